rule read_postcodes:
    input:
        sources.made_here([POSTCODES]),
    output:
        table=f"{RESULTS}/postcodes/postcodes.parquet",
        land=f"{RESULTS}/postcodes/land.nc",
    log:
        f"{LOGS}/read_postcodes.log",
    benchmark:
        f"{LOGS}/read_postcodes.tsv"
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        mem_mb=scaled(2000, per_mb=2, of=lambda _: megabytes(POSTCODES.path)),
        runtime=scaled(10, per_mb=0.01, of=lambda _: megabytes(POSTCODES.path)),
    params:
        source=lambda _: POSTCODES.path,
        stamps=lambda _: sources.stamps([POSTCODES]),
        # All else is made from this table, so an upgrade remakes it all but the cubes that hold.
        version=versions.code_version(),
    script:
        "../scripts/read_postcodes.py"


rule simulate_sales:
    input:
        postcodes=rules.read_postcodes.output.table,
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
        runtime=scaled(10 + (config["sales"]["simulate"] or 0) / 1e6),
    params:
        n_sales=config["sales"]["simulate"],
        start=config["sales"]["start"],
        end=config["sales"]["end"],
    script:
        "../scripts/simulate_sales.py"


# rejected.csv is not declared: Snakemake would delete it just when too many rejects stop the job.
rule read_sales:
    input:
        sales=sources.made_here(SALES),
        postcodes=rules.read_postcodes.output.table,
    output:
        table=directory(f"{RESULTS}/sales/table"),
        summary=f"{RESULTS}/sales/summary.json",
    log:
        f"{LOGS}/read_sales.log",
    benchmark:
        f"{LOGS}/read_sales.tsv"
    conda:
        ENVIRONMENT
    threads: lambda _: needs.reading_threads(megabytes(*(s.path for s in SALES)))
    resources:
        mem_mb=scaled(3000, per_mb=0.5, of=lambda _: megabytes(*(s.path for s in SALES))),
        runtime=scaled(10, per_mb=0.01, of=lambda _: megabytes(*(s.path for s in SALES))),
    params:
        files=lambda _: [source.path for source in SALES],
        stamps=lambda _: sources.stamps(SALES),
        selection=selection(config),
        covariates=sorted(
            {pair for run in RUNS.values() for pair in (run.get("covariates") or {}).items()}
        ),
        max_rejected=config["sales"]["max_rejected"],
    script:
        "../scripts/read_sales.py"
