wildcard_constraints:
    run="|".join(map(re.escape, RUNS)),


rule cut_batches:
    input:
        the_record("{run}/cut_batches"),
        receipt(steps.reading(config)),
    output:
        receipt("{run}/cut_batches"),
    log:
        f"{LOGS}/{{run}}/cut_batches.log",
    benchmark:
        f"{LOGS}/{{run}}/cut_batches.tsv"
    priority: longest_first
    conda:
        ENVIRONMENT
    threads: lambda wildcards: needs.threads_for(size_of(f"{SECTION}/table")(wildcards))
    resources:
        mem_mb=scaled(2000, per_mb=3, of=size_of(f"{SECTION}/table")),
        runtime=scaled(10, per_mb=0.03, of=size_of(f"{SECTION}/table")),
    shell:
        job("cut_batches", "{wildcards.run}")


rule assimilate_batches:
    input:
        the_record("{run}/assimilate_batches"),
        rules.cut_batches.output,
    output:
        receipt("{run}/assimilate_batches"),
    log:
        f"{LOGS}/{{run}}/assimilate_batches.log",
    benchmark:
        f"{LOGS}/{{run}}/assimilate_batches.tsv"
    priority: longest_first
    conda:
        ENVIRONMENT
    threads: lambda wildcards: sized(needs.filter_threads)(wildcards, 1)
    resources:
        mem_mb=sized(needs.filter_memory),
        runtime=sized(needs.filter_minutes),
    shell:
        job("assimilate_batches", "{wildcards.run}")


rule score_run:
    input:
        the_record("{run}/score_run"),
        rules.assimilate_batches.output,
    output:
        receipt("{run}/score_run"),
    log:
        f"{LOGS}/{{run}}/score_run.log",
    benchmark:
        f"{LOGS}/{{run}}/score_run.tsv"
    conda:
        ENVIRONMENT
    threads: lambda wildcards: needs.threads_for(size_of("{run}/batches")(wildcards))
    resources:
        mem_mb=scaled(2000, per_mb=3, of=size_of("{run}/batches")),
        runtime=scaled(10, per_mb=0.1, of=size_of("{run}/batches")),
    shell:
        job("score_run", "{wildcards.run}")


rule index_prices:
    input:
        the_record("{run}/index_prices"),
        rules.assimilate_batches.output,
    output:
        receipt("{run}/index_prices"),
    log:
        f"{LOGS}/{{run}}/index_prices.log",
    benchmark:
        f"{LOGS}/{{run}}/index_prices.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=scaled(2000, per_mb=2, of=size_of("{run}/batches")),
        runtime=scaled(10, per_mb=0.02, of=size_of("{run}/batches")),
    shell:
        job("index_prices", "{wildcards.run}")


rule draw_maps:
    input:
        the_record("{run}/draw_maps"),
        rules.assimilate_batches.output,
    output:
        receipt("{run}/draw_maps"),
    log:
        f"{LOGS}/{{run}}/draw_maps.log",
    benchmark:
        f"{LOGS}/{{run}}/draw_maps.tsv"
    priority: longest_first
    conda:
        ENVIRONMENT
    resources:
        mem_mb=sized(needs.drawing_memory),
        runtime=scaled(10, per_mb=0.01, of=size_of("{run}/surface.nc")),
    shell:
        job("draw_maps", "{wildcards.run}")
