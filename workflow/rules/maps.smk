rule draw_maps:
    input:
        surface=rules.combine_cubes.output.surface,
        land=rules.read_postcodes.output.land,
        postcodes=rules.read_postcodes.output.table,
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
        report(
            f"{RESULTS}/{{run}}/change.png",
            caption="../report/change.rst",
            category="House prices",
            subcategory="{run}",
            labels={"result": "change over the whole period"},
        ),
        page=f"{RESULTS}/{{run}}/map.html",
    log:
        f"{LOGS}/{{run}}/draw_maps.log",
    benchmark:
        f"{LOGS}/{{run}}/draw_maps.tsv"
    priority: longest_first
    conda:
        ENVIRONMENT
    resources:
        mem_mb=sized(needs.drawing_memory),
        runtime=scaled(10, per_mb=0.01),
    script:
        "../scripts/draw_maps.py"


rule maps:
    input:
        expand(rules.draw_maps.output, run=RUNS),
