# No `default-resources` here: it would replace a site's own, account and partition included.
# The rules state their threads, memory and run time, and raise the last two on each retry.
executor: slurm
jobs: 50
local-cores: 2
retries: 2
latency-wait: 60
rerun-incomplete: true
