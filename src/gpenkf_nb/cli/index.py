"""`gpenkf index`."""

import argparse
import sys
from pathlib import Path

from gpenkf_nb.errors import InputError

_LEVELS = ("all", "district", "ward", "postcode-district", "postcode-sector")


def declare(verbs: argparse._SubParsersAction) -> None:
    index = verbs.add_parser(
        "index",
        help="print each area's house-price index, or its mean value through time, as CSV",
        epilog="For sales, the same homes are priced on every date. Each date is estimated from "
        "all the data, later dates included, so the latest are revised as more come in.",
    )
    index.add_argument(
        "directory", type=Path, metavar="DIR", help="the folder that `gpenkf run --out` made"
    )
    where = index.add_mutually_exclusive_group()
    where.add_argument(
        "--by",
        type=str.lower,
        choices=_LEVELS,
        help="for sales, the kind of area; default: wards for a town, else districts",
    )
    where.add_argument(
        "--areas", type=Path, metavar="FILE", help="a GeoJSON or GeoPackage file of your own areas"
    )
    index.add_argument("--type", help="for sales, use only this type of home, such as flat")
    index.add_argument(
        "--base",
        metavar="DATE",
        help="the month at which the index is 100; adds the 95%% range of the change since then",
    )
    index.add_argument("--run", help="the name of the run to ask; default: the most detailed")
    dates = index.add_argument_group("for a table")
    dates.add_argument("--start", metavar="DATE", help="the first date to print")
    dates.add_argument("--end", metavar="DATE", help="the last date to print")
    shapes = index.add_argument_group("with --areas")
    shapes.add_argument("--layer", help="the layer to read, if the file has several")
    shapes.add_argument("--code-column", metavar="NAME", help="the column of the areas' codes")
    shapes.add_argument("--name-column", metavar="NAME", help="the column of their names")
    index.set_defaults(action=_index)


def _index(arguments: argparse.Namespace) -> None:
    from gpenkf_nb.cubes.published import results_of_a_table
    from gpenkf_nb.pipeline.opening import open_run
    from gpenkf_nb.tables.every_cell import to_csv

    choices = "areas", "base", "layer", "code_column", "name_column"
    dates = {name: day for name in ("start", "end") if (day := getattr(arguments, name))}
    if dates and not results_of_a_table(arguments.directory):
        raise InputError("--start and --end are for results made from a table. Leave them out.")
    table = open_run(arguments.directory, run=arguments.run).index(
        arguments.by,
        property_type=arguments.type,
        **{name: getattr(arguments, name) for name in choices},
        **dates,
    )
    sys.stderr.writelines(f"{note}\n" for note in table.attrs["notes"])
    sys.stdout.buffer.write(to_csv(table).encode())  # UTF-8, whatever the locale
