from snakemake.utils import min_version

min_version("9.27")

from gpenkf_nb.pipeline import session

# There is no `configfile` directive: its deep merge could neither drop a run nor change its kind.
config, demo_config, stations_config = session.begin(
    defaults=workflow.source_path("config/config.yaml"),
    demo=[workflow.source_path(f"config/{name}.yaml") for name in ("demo", "demo-stations")],
    schema=workflow.source_path("workflow/schemas/config.schema.yaml"),
    overrides=config,
)
shell.prefix(session.SHELL_PREFIX)


report: "workflow/report/workflow.rst"


include: "workflow/rules/stages.smk"


module demo:
    snakefile:
        "workflow/rules/stages.smk"
    config:
        demo_config


use rule * from demo as demo_*


module stations:
    snakefile:
        "workflow/rules/stages.smk"
    config:
        stations_config


use rule * from stations as stations_*


rule all:
    default_target: True
    input:
        rules.results.input,
        [] if "data" in config else rules.synthetic.input,


rule demo:
    input:
        rules.demo_results.input,
        rules.demo_synthetic.input,


rule demo_stations:
    input:
        rules.stations_results.input,


onsuccess:
    session.finish(has_failed=False)


onerror:
    session.finish(has_failed=True)
