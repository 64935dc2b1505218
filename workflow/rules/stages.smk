# Loaded once for the real data, and again as each demo's module with its own config.


include: "common.smk"
include: "downloads.smk"
include: "inputs.smk"
include: "runs.smk"
include: "results.smk"
include: "synthetic.smk"
