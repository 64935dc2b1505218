"""`gpenkf init`."""

import argparse
import shlex
from pathlib import Path


def declare(verbs: argparse._SubParsersAction) -> None:
    init = verbs.add_parser(
        "init", help="copy the Snakemake workflow and its config, to edit and run"
    )
    init.add_argument("directory", type=Path, metavar="DIR", help="a new or empty folder")
    init.set_defaults(action=_init)


def _init(arguments: argparse.Namespace) -> None:
    from gpenkf_nb.pipeline.installation import copy_workflow

    copy_workflow(arguments.directory)
    print(
        f"Edit {arguments.directory / 'config' / 'config.yaml'}, then run:\n"
        f"    cd {shlex.quote(str(arguments.directory))} && snakemake --cores 2"
    )
