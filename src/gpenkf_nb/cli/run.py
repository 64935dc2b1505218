"""`gpenkf run`."""

import argparse
import os
from pathlib import Path

from gpenkf_nb.cli import _tables


def declare(verbs: argparse._SubParsersAction) -> None:
    run = verbs.add_parser(
        "run",
        help="learn from a table or from house sales, and write maps and scores",
        epilog="Options after `--` go to Snakemake. Without --data, any sales and postcodes that "
        "are named neither here nor in the config file are downloaded. After an interruption, run "
        "the same command again to continue.",
    )
    files = run.add_mutually_exclusive_group()
    files.add_argument(
        "--sales",
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help="files or URLs of sales in England and Wales, applied in order",
    )
    files.add_argument(
        "--data",
        nargs="+",
        action="extend",
        dest="tables",
        metavar="FILE",
        help="tables of places, dates and values, applied in order",
    )
    files.add_argument(
        "--add",
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help="files or URLs to add to the results in DIR, with the same settings",
    )
    run.add_argument(
        "--refresh", action="store_true", help="fetch again each download that has changed"
    )
    run.add_argument(
        "--postcodes", metavar="FILE", help="the file, folder or URL that locates each postcode"
    )
    run.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="the folder for results and logs"
    )
    run.add_argument(
        "--cores",
        type=_cores,
        default="all",
        metavar="N",
        help="the number of cores to use; default: all",
    )
    run.add_argument(
        "--configfile",
        type=Path,
        metavar="FILE",
        help="a YAML file of changes to the default config",
    )
    run.add_argument(
        "--resolution", metavar="SIZE", help="the width of a map cell, usually in metres"
    )
    run.add_argument(
        "--bounds",
        nargs=4,
        metavar=("WEST", "EAST", "SOUTH", "NORTH"),
        help="the edges of the map, in the data's coordinates",
    )
    _tables.declare_flags(run, "with --data")
    run.set_defaults(action=_run)


def _run(arguments: argparse.Namespace) -> None:
    from gpenkf_nb.pipeline.launch import Request, run_workflow

    arguments.data = _tables.given(arguments) | (
        {"files": arguments.tables} if arguments.tables else {}
    )
    bounds = arguments.bounds and [arguments.bounds[:2], arguments.bounds[2:]]
    region = {"resolution": arguments.resolution, "bounds": bounds}
    arguments.region = {key: value for key, value in region.items() if value}
    run_workflow(Request(*(getattr(arguments, name) for name in Request._fields)))


def _cores(text: str) -> int:
    if text == "all":
        usable = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
        return len(usable) or os.cpu_count() or 1
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a whole number from 1 nor `all`")
    return int(text)
