# Conventions. A rule is named verb_noun and has a log under LOGS, a benchmark beside it, threads,
# `mem_mb`, `runtime` and `conda: ENVIRONMENT`. Its script makes one call inside
# `with job(snakemake):`, which keeps the log and turns a user's mistake into one line.

import functools
import re

from gpenkf_nb.pipeline import cube_list, needs, sources, versions
from gpenkf_nb.pipeline.needs import megabytes, scaled
from gpenkf_nb.pipeline.settings import cut_settings, expand_runs, selection, with_region

# `root` is empty for real data and "demo/" for the demo.
RESULTS = f"{config['root']}results"
LOGS = f"{config['root']}logs"
RESOURCES = f"{config['root']}resources"
SYNTHETIC = f"{RESULTS}/synthetic"
ENVIRONMENT = "../../environment.yml"

RUNS = expand_runs(config["runs"])
ANY_RUN = "|".join(map(re.escape, RUNS))
SALES = sources.sales_sources(config["sales"], RESOURCES)
POSTCODES = sources.postcode_source(config["postcodes"]["source"], RESOURCES)


def run_settings(wildcards):
    return RUNS[wildcards.run]


# Cached, because Snakemake asks again after it has deleted the list that the answer comes from.
@functools.cache
def edition(run):
    return cube_list.edition(Path(RESULTS, run))


def longest_first(wildcards):
    return int(run_settings(wildcards)["method"] == "local")


def synthetic_result(name, caption, label):
    return report(
        f"{SYNTHETIC}/{name}",
        caption=f"../report/synthetic_{caption}.rst",
        category="Synthetic study",
        labels={"result": label},
    )


def sized(need):
    """A resource that depends on the run's region, and grows with each retry."""

    def resource(wildcards, input, attempt):
        batches = f"{RESULTS}/{wildcards.run}/batches"
        return attempt * need(with_region(run_settings(wildcards), batches), batches)

    return resource


def run_result(name, caption, label):
    return report(
        f"{RESULTS}/{{run}}/{name}",
        caption=f"../report/{caption}.rst",
        category="House prices",
        subcategory="{run}",
        labels={"result": label},
    )
