# Loaded twice: once for the real data, and once as the demo's module with its own config.


include: "common.smk"
include: "inputs.smk"
include: "runs.smk"
include: "synthetic.smk"
