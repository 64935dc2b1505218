rule score_run:
    input:
        cubes=rules.assimilate_batches.output.cubes,
        batches=rules.cut_batches.output.batches,
        summary=rules.read_sales.output.summary,
    output:
        metrics=run_result("metrics.json", "metrics", "scores in full"),
        calibration=run_result("calibration.png", "calibration", "calibration"),
        bias=run_result("bias.png", "bias", "bias by year"),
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


rule scores:
    input:
        rules.tabulate_scores.output,
        expand(rules.score_run.output, run=RUNS),
