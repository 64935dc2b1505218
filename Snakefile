from snakemake.utils import min_version

min_version("9.27")

from gpenkf_nb.pipeline import session

# There is no `configfile` directive: its deep merge could neither drop a run nor change its kind.
config, demo_config = session.begin(
    defaults=workflow.source_path("config/config.yaml"),
    demo=workflow.source_path("config/demo.yaml"),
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


rule all:
    default_target: True
    input:
        rules.prices.input,
        rules.synthetic.input,


rule demo:
    input:
        rules.demo_prices.input,
        rules.demo_synthetic.input,


onsuccess:
    session.finish(has_failed=False)


onerror:
    session.finish(has_failed=True)
