rule tabulate_scores:
    input:
        the_record("tabulate_scores"),
        expand(rules.score_run.output, run=RUNS),
    output:
        receipt("tabulate_scores"),
    log:
        f"{LOGS}/tabulate_scores.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=scaled(500),
        runtime=scaled(5),
    shell:
        job("tabulate_scores")


rule scores:
    input:
        rules.tabulate_scores.output,


rule index:
    input:
        expand(rules.index_prices.output, run=INDEXED_RUNS),


rule maps:
    input:
        expand(rules.draw_maps.output, run=RUNS),


rule publish_results:
    input:
        the_record("publish_results"),
        rules.scores.input,
        rules.index.input,
        rules.maps.input,
    output:
        receipt("publish_results"),
    log:
        f"{LOGS}/publish_results.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=scaled(2000),
        runtime=scaled(60),
    shell:
        job("publish_results")


# These two rules do nothing. They let a published file be a target, or an input of another rule.
rule name_reported_results:
    input:
        rules.publish_results.output,
    output:
        reported([""], "scores.csv", "scores", "scores"),
        reported(RUNS, "metrics.json", "metrics", "scores in full"),
        reported(RUNS, "calibration.png", "calibration", "calibration"),
        reported([] if IS_TABLE else RUNS, "bias.png", "bias", "bias by year"),
        reported([] if IS_TABLE else RUNS, "mean_first.png", "mean", "price after the first batch"),
        reported(RUNS, "mean_last.png", "mean", "map after the last batch"),
        reported(
            [] if IS_TABLE else RUNS, "sd_first.png", "sd", "uncertainty after the first batch"
        ),
        reported(RUNS, "sd_last.png", "sd", "uncertainty after the last batch"),
        reported([] if IS_TABLE else RUNS, "change.png", "change", "change over the whole period"),
        reported(INDEXED_RUNS, "index.csv", "index_table", "index as a table"),
        reported(INDEXED_RUNS, "index.png", "index", "index"),
    localrule: True


rule name_result:
    input:
        rules.publish_results.output,
    output:
        update(f"{RESULTS}/{{file}}"),
    wildcard_constraints:
        file="|".join(
            [f"(?:{'|'.join(map(re.escape, RUNS))}|sales|postcodes|data)/.+", "summary.txt"]
        ),
    localrule: True


rule results:
    input:
        rules.publish_results.output,
        rules.name_reported_results.output,


rule prices:
    input:
        rules.results.input,
