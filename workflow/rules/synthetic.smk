FILTERS = {"joint": "Joint", "dual": "Dual", "liu_west": "Liu-West"}
SYNTHETIC_METHODS = {**FILTERS, "classic": "Classic GP"}
SYNTHETIC_FORMS = [*SYNTHETIC_METHODS, *(f"{method}_published" for method in FILTERS)]
STUDY = json.dumps({"versions": record.versions(), "steps": config["synthetic"]["steps"]})
STUDY_RECORD = FOLDER.receipt("write_study_record")


# The study has a record of its own, since it needs no sales.
rule write_study_record:
    input:
        prompt(
            STUDY_RECORD,
            lambda: STUDY_RECORD.exists() and STUDY_RECORD.read_bytes() == STUDY.encode(),
        ),
    output:
        str(STUDY_RECORD),
    log:
        f"{LOGS}/synthetic/write_record.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=scaled(100),
        runtime=scaled(1),
    params:
        study=lambda _: STUDY,
    shell:
        "printf %s {params.study:q} >{output:q} 2>{log:q}"


# One job gives the same stream to every method, on one thread, so that their times compare.
rule run_synthetic:
    input:
        rules.write_study_record.output,
    output:
        **{method: f"{SYNTHETIC}/runs/{method}_{{seed}}.nc" for method in SYNTHETIC_FORMS},
    log:
        f"{LOGS}/synthetic/run_{{seed}}.log",
    benchmark:
        f"{LOGS}/synthetic/run_{{seed}}.tsv"
    wildcard_constraints:
        seed=r"\d+",
    priority: -1  # the maps come first, and these fill the cores that they leave
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        # The classic GP needs memory as the square of the steps, and time as the fourth power.
        mem_mb=scaled(1000 + 200 * (config["synthetic"]["steps"] / 200) ** 2),
        runtime=scaled(10 + 2 * (config["synthetic"]["steps"] / 200) ** 4),
    params:
        steps=config["synthetic"]["steps"],
    shell:
        job("run_synthetic", arguments="{wildcards.seed} {params.steps} {output:q}")


rule report_synthetic:
    input:
        expand(rules.run_synthetic.output, seed=range(config["synthetic"]["runs"])),
    output:
        table=synthetic_result("table.csv", "table", "table"),
        markdown=f"{SYNTHETIC}/table.md",
        histories=f"{SYNTHETIC}/histories.csv",
        target=synthetic_result("target.png", "target", "target function"),
        history=synthetic_result("history.png", "history", "error against step"),
        bands=[
            synthetic_result(f"{method}_band.png", "band", f"{title}: band")
            for method, title in SYNTHETIC_METHODS.items()
        ],
        hyperparameters=[
            synthetic_result(
                f"{method}_hyperparameters.png",
                "hyperparameters",
                f"{title}: hyperparameters",
            )
            for method, title in FILTERS.items()
        ],
    log:
        f"{LOGS}/synthetic/report.log",
    benchmark:
        f"{LOGS}/synthetic/report.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=scaled(1000),
        runtime=scaled(10),
    shell:
        job("report_synthetic", arguments="{input:q}")


rule synthetic:
    input:
        rules.report_synthetic.output,
    localrule: True
