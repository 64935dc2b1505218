wildcard_constraints:
    run=ANY_RUN,


rule cut_batches:
    input:
        table=rules.read_sales.output.table,
    output:
        batches=directory(f"{RESULTS}/{{run}}/batches"),
    log:
        f"{LOGS}/{{run}}/cut_batches.log",
    benchmark:
        f"{LOGS}/{{run}}/cut_batches.tsv"
    priority: longest_first
    conda:
        ENVIRONMENT
    threads: lambda wildcards, input: needs.threads_for(megabytes(input.table))
    resources:
        mem_mb=scaled(2000, per_mb=3),
        runtime=scaled(10, per_mb=0.03),
    params:
        cut=lambda wildcards: cut_settings(run_settings(wildcards)),
        code=versions.code_version(),
    script:
        "../scripts/cut_batches.py"


# Snakemake deletes a job's outputs before it runs, so the cubes, predictions and checkpoints are
# not declared. The list of cubes stands for them.
rule assimilate_batches:
    input:
        batches=rules.cut_batches.output.batches,
        summary=rules.read_sales.output.summary,
        postcodes=rules.read_postcodes.output.table,
        land=rules.read_postcodes.output.land,
    output:
        cubes=f"{RESULTS}/{{run}}/cubes.json",
    log:
        f"{LOGS}/{{run}}/assimilate_batches.log",
    benchmark:
        f"{LOGS}/{{run}}/assimilate_batches.tsv"
    priority: longest_first
    conda:
        ENVIRONMENT
    threads: lambda wildcards, input: sized(needs.filter_threads)(wildcards, input, 1)
    resources:
        mem_mb=sized(needs.filter_memory),
        runtime=sized(needs.filter_minutes),
    params:
        run=run_settings,
        selection=selection(config),
        edition=lambda wildcards: edition(wildcards.run),
    script:
        "../scripts/assimilate_batches.py"


rule combine_cubes:
    input:
        cubes=rules.assimilate_batches.output.cubes,
    output:
        surface=f"{RESULTS}/{{run}}/surface.nc",
    log:
        f"{LOGS}/{{run}}/combine_cubes.log",
    benchmark:
        f"{LOGS}/{{run}}/combine_cubes.tsv"
    priority: longest_first
    conda:
        ENVIRONMENT
    resources:
        mem_mb=sized(lambda run, _: needs.cube_memory(run)),
        runtime=scaled(10, per_mb=0.02, of=lambda input: megabytes(Path(input.cubes).parent)),
    script:
        "../scripts/combine_cubes.py"
