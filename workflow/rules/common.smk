# Conventions. A rule is named verb_noun and has a log under LOGS, a benchmark beside it, threads,
# `mem_mb`, `runtime` and `conda: ENVIRONMENT`. Its command is `job(NAME)`, which calls the task of
# that name: see gpenkf_nb/pipeline/tasks.py.
#
# A step takes the record and the receipts of earlier steps, and its output is its own receipt.
# Snakemake deletes a job's outputs before it runs, so no result is declared as the output of one.

import json
import re

from gpenkf_nb.pipeline import needs, plan, record, sources, steps
from gpenkf_nb.pipeline.needs import megabytes, scaled
from gpenkf_nb.pipeline.settings import expand_runs, with_region

PLAN = plan.Plan(config)
FOLDER = PLAN.folder
# `root` is empty for real data and a folder for each demo.
RESULTS = f"{config['root']}results"
LOGS = f"{config['root']}logs"
RESOURCES = f"{config['root']}resources"
SYNTHETIC = f"{RESULTS}/synthetic"
ENVIRONMENT = "../../environment.yml"

RUNS = expand_runs(config["runs"])
INDEXED_RUNS = [name for name, run in RUNS.items() if steps.is_indexed(run)]
SECTION = sources.section(config)
IS_TABLE = SECTION == "data"
INPUTS, REFERENCES = sources.sources_of(config, RESOURCES)
DOWNLOADS = [source.path for source in [*INPUTS, *REFERENCES] if source.url]


def job(task, run="''", arguments=""):
    start = f'exec "$GPENKF_PYTHON" -P -m gpenkf_nb.pipeline.job {FOLDER.root}'
    return f"{start} {{log:q}} {{threads}} {task} {run} {arguments}"


def receipt(step):
    return str(FOLDER.receipt(step))


def unless_done(step, *files):
    """Inputs whose times count only while `step` is out of date."""

    def inputs(wildcards):
        is_done = step.format(**wildcards) in PLAN.up_to_date
        return [ancient(file) if is_done else file for file in files]

    return inputs


def the_record(step):
    return unless_done(step, str(FOLDER.request))


def prompt(output, is_done):
    """An input that makes a rule run unless `is_done()`."""

    def newer(wildcards):
        file = plan.prompt(output, is_due=not is_done())
        return ancient(file) if is_done() else file

    return newer


def size_of(name):
    """For `scaled`: the megabytes of this file or folder among the latest results."""
    return lambda wildcards: megabytes(FOLDER.latest / name.format(**wildcards))


def inputs_size(wildcards):
    return megabytes(*(source.path for source in INPUTS))


def references_size(wildcards):
    return megabytes(*(source.path for source in REFERENCES))


def sized(need):
    """A resource that depends on the run's region, and grows with each retry."""

    def resource(wildcards, attempt):
        batches = str(FOLDER.latest / wildcards.run / "batches")
        return attempt * need(with_region(RUNS[wildcards.run], batches), batches)

    return resource


def longest_first(wildcards):
    return int(RUNS[wildcards.run]["method"] == "local")


def synthetic_result(name, caption, label):
    return report(
        f"{SYNTHETIC}/{name}",
        caption=f"../report/synthetic_{caption}.rst",
        category="Synthetic study",
        labels={"result": label},
    )


def reported(runs, name, caption, label):
    def one(run):
        return report(
            update(str(Path(RESULTS, run, name))),
            caption=f"../report/{caption}.rst",
            category="Maps" if IS_TABLE else "House prices",
            subcategory=run or "all runs",
            labels={"result": label},
        )

    return [one(run) for run in runs]
