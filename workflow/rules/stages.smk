# Loaded twice: once for the real data, and once as the demo's module with its own config.


include: "common.smk"
include: "downloads.smk"
include: "inputs.smk"
include: "runs.smk"
include: "scores.smk"
include: "index.smk"
include: "maps.smk"
include: "synthetic.smk"


rule prices:
    input:
        # Named here so that a deleted download is fetched again, even once results exist.
        sources.made_here([*SALES, POSTCODES]),
        rules.read_sales.output.summary,
        expand(rules.assimilate_batches.output, run=RUNS),
        expand(rules.combine_cubes.output, run=RUNS),
        rules.scores.input,
        rules.index.input,
        rules.maps.input,
