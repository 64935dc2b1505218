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
    threads: lambda wildcards, input: needs.filter_threads(run_settings(wildcards), input.batches)
    resources:
        mem_mb=lambda wildcards, input, attempt: attempt
        * needs.filter_memory(run_settings(wildcards), input.batches),
        runtime=lambda wildcards, input, attempt: attempt
        * needs.filter_minutes(run_settings(wildcards), input.batches),
    params:
        run=run_settings,
        selection=selection(config),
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
    conda:
        ENVIRONMENT
    resources:
        mem_mb=lambda wildcards, attempt: attempt * needs.cube_memory(run_settings(wildcards)),
        runtime=scaled(10, per_mb=0.02, of=lambda input: megabytes(Path(input.cubes).parent)),
    script:
        "../scripts/combine_cubes.py"


rule score_run:
    input:
        cubes=rules.assimilate_batches.output.cubes,
        batches=rules.cut_batches.output.batches,
        summary=rules.read_sales.output.summary,
    output:
        metrics=report(
            f"{RESULTS}/{{run}}/metrics.json",
            caption="../report/metrics.rst",
            category="House prices",
            subcategory="{run}",
            labels={"result": "scores in full"},
        ),
        calibration=report(
            f"{RESULTS}/{{run}}/calibration.png",
            caption="../report/calibration.rst",
            category="House prices",
            subcategory="{run}",
            labels={"result": "calibration"},
        ),
    log:
        f"{LOGS}/{{run}}/score_run.log",
    benchmark:
        f"{LOGS}/{{run}}/score_run.tsv"
    conda:
        ENVIRONMENT
    threads: lambda wildcards, input: needs.threads_for(megabytes(input.batches))
    resources:
        mem_mb=scaled(2000, per_mb=3),
        runtime=scaled(10, per_mb=0.1),
    script:
        "../scripts/score_run.py"


rule draw_maps:
    input:
        surface=rules.combine_cubes.output.surface,
        land=rules.read_postcodes.output.land,
    output:
        [
            report(
                f"{RESULTS}/{{run}}/{field}_{batch}.png",
                caption=f"../report/{field}.rst",
                category="House prices",
                subcategory="{run}",
                labels={"result": f"{title} after the {batch} batch"},
            )
            for field, title in [("mean", "price"), ("sd", "uncertainty")]
            for batch in ["first", "last"]
        ],
        page=f"{RESULTS}/{{run}}/map.html",
    log:
        f"{LOGS}/{{run}}/draw_maps.log",
    benchmark:
        f"{LOGS}/{{run}}/draw_maps.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=lambda wildcards, attempt: attempt * needs.cube_memory(run_settings(wildcards)),
        runtime=scaled(10, per_mb=0.01),
    script:
        "../scripts/draw_maps.py"


rule tabulate_scores:
    input:
        metrics=expand(rules.score_run.output.metrics, run=RUNS),
    output:
        table=report(
            f"{RESULTS}/scores.csv",
            caption="../report/scores.rst",
            category="House prices",
            subcategory="all runs",
            labels={"result": "scores"},
        ),
        summary=f"{RESULTS}/summary.txt",
    log:
        f"{LOGS}/tabulate_scores.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=scaled(500),
        runtime=scaled(5),
    params:
        runs=RUNS,
    script:
        "../scripts/tabulate_scores.py"


rule prices:
    input:
        rules.read_sales.output.summary,
        rules.tabulate_scores.output,
        expand(rules.assimilate_batches.output, run=RUNS),
        expand(rules.combine_cubes.output, run=RUNS),
        expand(rules.score_run.output, run=RUNS),
        expand(rules.draw_maps.output, run=RUNS),
