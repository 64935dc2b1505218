"""`gpenkf run`."""

import argparse
import os
from pathlib import Path


def declare(verbs: argparse._SubParsersAction) -> None:
    run = verbs.add_parser(
        "run",
        help="turn sales into price cubes, scores and maps",
        epilog="Options after `--` go to Snakemake. Inputs that are named neither here nor in the "
        "config file are downloaded. Run the same command again to continue.",
    )
    files = run.add_mutually_exclusive_group()
    files.add_argument(
        "--sales",
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help="sales files or URLs, applied in order",
    )
    files.add_argument(
        "--add",
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help="files or URLs to apply after DIR's inputs, with its settings as last run",
    )
    run.add_argument(
        "--refresh", action="store_true", help="fetch again each download that has changed"
    )
    run.add_argument("--postcodes", metavar="FILE", help="a postcode file, folder or URL")
    run.add_argument("--out", type=Path, required=True, metavar="DIR", help="the working directory")
    run.add_argument("--cores", type=_cores, default="all", metavar="N", help="default: all")
    run.add_argument("--configfile", type=Path, metavar="F", help="changes to the default config")
    run.set_defaults(action=_run)


def _run(arguments: argparse.Namespace) -> None:
    from gpenkf_nb.pipeline.launch import Request, run_workflow

    run_workflow(Request(*(getattr(arguments, name) for name in Request._fields)))


def _cores(text: str) -> int:
    if text == "all":
        usable = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
        return len(usable) or os.cpu_count() or 1
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a whole number from 1 nor `all`")
    return int(text)
