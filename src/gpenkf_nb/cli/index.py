"""`gpenkf index`."""

import argparse
import sys
from pathlib import Path

from gpenkf_nb.errors import InputError

_LEVELS = ("all", "district", "ward", "postcode-district", "postcode-sector")


def declare(verbs: argparse._SubParsersAction) -> None:
    index = verbs.add_parser(
        "index",
        help="each area's house-price index, or its mean of a table's value, as CSV",
        epilog="For sales it follows a fixed basket of each area's homes. It is in hindsight, so "
        "the latest dates are revised as data come in.",
    )
    index.add_argument("directory", type=Path, metavar="DIR", help="the --out of a finished run")
    where = index.add_mutually_exclusive_group()
    where.add_argument(
        "--by", type=str.lower, choices=_LEVELS, help="default: wards for a town, else districts"
    )
    where.add_argument(
        "--areas", type=Path, metavar="FILE", help="your own polygons: GeoJSON or GeoPackage"
    )
    index.add_argument("--type", help="only detached, semi-detached, terraced, flat or other")
    index.add_argument(
        "--base",
        metavar="DATE",
        help="the month at which the index is 100, if not the first; adds the index's own range",
    )
    index.add_argument("--run", help="the run to ask, if not the most detailed")
    dates = index.add_argument_group("for a table")
    dates.add_argument("--start", metavar="DATE", help="default: the first step")
    dates.add_argument("--end", metavar="DATE", help="default: the last step")
    shapes = index.add_argument_group("with --areas")
    shapes.add_argument("--layer", help="the layer to read, if the file has several")
    shapes.add_argument("--code-column", metavar="NAME", help="the column that tells areas apart")
    shapes.add_argument("--name-column", metavar="NAME", help="the column that names them")
    index.set_defaults(action=_index)


def _index(arguments: argparse.Namespace) -> None:
    from gpenkf_nb.cubes.published import results_of_a_table
    from gpenkf_nb.pipeline.opening import open_run
    from gpenkf_nb.tables.every_cell import to_csv

    choices = "areas", "base", "layer", "code_column", "name_column"
    dates = {name: day for name in ("start", "end") if (day := getattr(arguments, name))}
    if dates and not results_of_a_table(arguments.directory):
        raise InputError("--start and --end are for the run of a table. Leave them out.")
    table = open_run(arguments.directory, run=arguments.run).index(
        arguments.by,
        property_type=arguments.type,
        **{name: getattr(arguments, name) for name in choices},
        **dates,
    )
    sys.stderr.writelines(f"{note}\n" for note in table.attrs["notes"])
    sys.stdout.buffer.write(to_csv(table).encode())  # UTF-8, whatever the locale
