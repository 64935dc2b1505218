# An index needs a model that follows prices through time.
INDEXED_RUNS = [
    name for name, run in RUNS.items() if run["method"] == "local" and "period" in run["batches"]
]


rule index_prices:
    input:
        surface=rules.combine_cubes.output.surface,
        cubes=rules.assimilate_batches.output.cubes,
        batches=rules.cut_batches.output.batches,
        postcodes=rules.read_postcodes.output.table,
    output:
        table=run_result("index.csv", "index_table", "index as a table"),
        plot=run_result("index.png", "index", "index"),
    log:
        f"{LOGS}/{{run}}/index_prices.log",
    benchmark:
        f"{LOGS}/{{run}}/index_prices.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=scaled(2000, per_mb=2, of=lambda input: megabytes(input.batches)),
        runtime=scaled(10, per_mb=0.02, of=lambda input: megabytes(input.batches)),
    script:
        "../scripts/index_prices.py"


rule index:
    input:
        expand(rules.index_prices.output, run=INDEXED_RUNS),
