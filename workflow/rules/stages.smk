# Loaded twice: once for the real data, and once as the demo's module with its own config.


include: "common.smk"
include: "downloads.smk"
include: "inputs.smk"
include: "runs.smk"
include: "results.smk"
include: "synthetic.smk"
