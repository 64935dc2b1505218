rule write_record:
    input:
        prompt(FOLDER.request, lambda: "write_record" in PLAN.up_to_date),
        unless_done("write_record", *DOWNLOADS),
    output:
        str(FOLDER.request),
    log:
        f"{LOGS}/write_record.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=scaled(500),
        runtime=scaled(120),
    params:
        config=lambda _: json.dumps(PLAN.config),
    shell:
        job("write_record", arguments="{params.config:q}")


rule read_postcodes:
    input:
        the_record("read_postcodes"),
    output:
        receipt("read_postcodes"),
    log:
        f"{LOGS}/read_postcodes.log",
    benchmark:
        f"{LOGS}/read_postcodes.tsv"
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        mem_mb=scaled(2000, per_mb=2, of=references_size),
        runtime=scaled(10, per_mb=0.01, of=references_size),
    shell:
        job("read_postcodes")


rule simulate_sales:
    input:
        the_record("read_sales"),
        rules.read_postcodes.output,
    output:
        sales=f"{RESOURCES}/{sources.SIMULATED}",
    log:
        f"{LOGS}/simulate_sales.log",
    benchmark:
        f"{LOGS}/simulate_sales.tsv"
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        mem_mb=scaled(2000),
        runtime=scaled(10 + (config[SECTION].get("simulate") or 0) / 1e6),
    shell:
        job("simulate_sales", arguments="{output.sales:q}")


rule read_sales:
    input:
        the_record("read_sales"),
        rules.read_postcodes.output,
        rules.simulate_sales.output if config[SECTION].get("simulate") else [],
    output:
        receipt("read_sales"),
    log:
        f"{LOGS}/read_sales.log",
    benchmark:
        f"{LOGS}/read_sales.tsv"
    conda:
        ENVIRONMENT
    threads: lambda wildcards: needs.reading_threads(inputs_size(wildcards))
    resources:
        mem_mb=scaled(3000, per_mb=0.5, of=inputs_size),
        runtime=scaled(10, per_mb=0.01, of=inputs_size),
    shell:
        job("read_sales")


rule read_data:
    input:
        the_record("read_data"),
    output:
        receipt("read_data"),
    log:
        f"{LOGS}/read_data.log",
    benchmark:
        f"{LOGS}/read_data.tsv"
    conda:
        ENVIRONMENT
    threads: lambda wildcards: needs.reading_threads(inputs_size(wildcards))
    resources:
        # A table is read whole, and may be compressed.
        mem_mb=scaled(2000, per_mb=100, of=lambda _: inputs_size(_) + references_size(_) / 5),
        runtime=scaled(10, per_mb=0.1, of=inputs_size),
    shell:
        job("read_data")
