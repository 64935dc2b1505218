"""`gpenkf index`."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from gpenkf_nb.errors import InputError

if TYPE_CHECKING:
    from gpenkf_nb.housing.index import Index

_LEVELS = ("all", "district", "ward", "postcode-district", "postcode-sector")


def declare(verbs: argparse._SubParsersAction) -> None:
    index = verbs.add_parser(
        "index",
        help="a monthly house-price index for each area, as CSV",
        epilog="It follows a fixed basket of each area's homes, in hindsight, so the latest months "
        "are revised as sales come in.",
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
    shapes = index.add_argument_group("with --areas")
    shapes.add_argument("--layer", help="the layer to read, if the file has several")
    shapes.add_argument("--code-column", metavar="NAME", help="the column that tells areas apart")
    shapes.add_argument("--name-column", metavar="NAME", help="the column that names them")
    index.set_defaults(action=_index)


def _index(arguments: argparse.Namespace) -> None:
    from gpenkf_nb.cubes.published import from_one_edition
    from gpenkf_nb.housing.index import as_csv

    index = from_one_edition(arguments.directory, lambda: _computed(arguments))
    print(*index.notes, index.attribution, sep="\n", file=sys.stderr)
    sys.stdout.buffer.write(as_csv(index).encode())  # UTF-8, whatever the locale


def _computed(arguments: argparse.Namespace) -> "Index":
    from gpenkf_nb.housing.index import choose_run, price_index

    choices = {key: getattr(arguments, key) for key in ("layer", "code_column", "name_column")}
    run = choose_run(arguments.directory, arguments.run, arguments.type)
    shapes = None
    if arguments.areas:
        from gpenkf_nb.housing.areas_file import read_shapes

        shapes = read_shapes(arguments.areas, **choices)
    elif any(choices.values()):
        raise InputError("--layer, --code-column and --name-column describe a file: give --areas.")
    return price_index(
        run, by=arguments.by, shapes=shapes, property_type=arguments.type, base=arguments.base
    )
