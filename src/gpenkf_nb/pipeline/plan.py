"""Telling Snakemake which steps to run, by the times of input files alone.

Those it always compares, whatever its rerun triggers and with or without its metadata. The rule
that writes the record is given a newer input when anything is out of date, and a step whose receipt
holds takes the record as `ancient`.
"""

import os
from functools import cached_property
from pathlib import Path

from gpenkf_nb import checksums
from gpenkf_nb.cubes.published import read_record
from gpenkf_nb.errors import InputError
from gpenkf_nb.pipeline import publishing, record, steps
from gpenkf_nb.pipeline.config_files import Config
from gpenkf_nb.pipeline.folder import Folder
from gpenkf_nb.pipeline.session import stop


class Plan:
    """Nothing is read until a rule asks, so a target pays only for its own folder."""

    def __init__(self, config: Config) -> None:
        self.config = {key: value for key, value in config.items() if key != "root"}
        self.folder = Folder(Path(config["root"]))

    @cached_property
    def up_to_date(self) -> set[str]:
        """The steps that need not run, with `publish_results` and `write_record` if all hold."""
        checksums.recall(self.folder.root)
        try:
            wanted = record.describe(self.config, self.folder)
            holding = steps.holding(self.folder, wanted)
            if not (
                publishing.is_current(self.folder, wanted, holding)
                and read_record(self.folder.receipt("publish_results"))
            ):
                return set(holding)
        except (InputError, OSError) as error:
            stop(str(error))
        is_asked = read_record(self.folder.request) == wanted
        return {*holding, *(["publish_results", "write_record"] if is_asked else [])}


def prompt(output: Path, *, is_due: bool) -> str:
    """An input for the rule that makes `output`, which is the newer of the two if that `is_due`.

    It is a folder, since Snakemake would overlook a small file whose content is as it was.
    """
    folder = Path(".snakemake", f"gpenkf-due-{checksums.digest(str(output))[:8]}")
    folder.mkdir(parents=True, exist_ok=True)
    if is_due:
        folder.touch()
        if output.exists() and (last := output.stat().st_mtime) >= folder.stat().st_mtime:
            os.utime(folder, (last + 0.01, last + 0.01))
    return str(folder)
