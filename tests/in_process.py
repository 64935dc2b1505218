"""In place of `engine.run_snakemake`: the jobs that the plan asks for, in this process."""

import io
import json
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

from gpenkf_nb.cli import main
from gpenkf_nb.errors import InputError
from gpenkf_nb.pipeline import engine, record, steps
from gpenkf_nb.pipeline.folder import Folder
from gpenkf_nb.pipeline.messages import ERROR_PREFIX
from gpenkf_nb.pipeline.plan import Plan
from gpenkf_nb.pipeline.tasks import Tasks

EARLIER = {"read_sales": "read_postcodes", "tabulate_scores": "score_run"}
EARLIER |= {"read_data": "", "assimilate_batches": "cut_batches"}


def run_jobs(arguments, log):
    """As Snakemake: what is out of date and all after it, with a job's output deleted first."""
    config = json.loads(Path(arguments[arguments.index("--configfile") + 1]).read_bytes())
    with chdir(arguments[arguments.index("--directory") + 1]):
        folder, done = Folder(Path()), Plan(config | {"root": ""}).up_to_date
        ran, failed, said = set(), set(), ""
        wanted = steps.origins(record.describe(config, folder))
        order = ["write_record", *wanted, "publish_results"]
        if "--until" in arguments:
            rules = [*steps.RULES, "publish_results"]
            later = ["tabulate_scores", *rules[rules.index(arguments[-1]) + 1 :]]
            order = [step for step in order if step.rpartition("/")[2] not in later]
        for step in order:
            run, _, rule = step.rpartition("/")
            before = EARLIER.get(rule, "assimilate_batches")
            needed = {each for each in wanted if each in (before, f"{run}/{before}")}
            if rule == "cut_batches":
                needed = {steps.reading(config)}
            if rule in ("tabulate_scores", "publish_results"):
                needed = set(wanted)
            if needed & failed or "write_record" in failed:
                failed.add(step)
            elif step not in done or needed & ran:
                folder.receipt(step).unlink(missing_ok=True)
                try:
                    given = [json.dumps(config)] if rule == "write_record" else []
                    Tasks(folder, 1, run).perform(rule, *given)
                    ran.add(step)
                except (InputError, OSError) as error:
                    failed.add(step)
                    said += f"{ERROR_PREFIX}{error}\n"
    return said or None


def run_here(*words, cwd, fails=False):
    """All that `gpenkf run` prints, where Snakemake is not what is tested."""
    with (
        chdir(cwd),
        patch.object(engine, "run_snakemake", run_jobs),
        redirect_stdout(printed := io.StringIO()),
        redirect_stderr(printed),
    ):
        assert bool(main(["run", *map(str, words)])) == fails, printed.getvalue()
    return printed.getvalue()
