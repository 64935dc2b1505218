"""`gpenkf export`."""

import argparse
from pathlib import Path

from gpenkf_nb.errors import InputError


def declare(verbs: argparse._SubParsersAction) -> None:
    export = verbs.add_parser(
        "export", help="write a map as a GeoTIFF, or a table's history as NetCDF"
    )
    export.add_argument("directory", type=Path, metavar="DIR", help="the --out of a finished run")
    export.add_argument(
        "file", type=Path, metavar="FILE", help="to write: .tif, or for a table .nc"
    )
    export.add_argument("--date", help="such as 2020-06; default: the last map")
    export.add_argument("--start", metavar="DATE", help="of the history in a .nc file")
    export.add_argument("--end", metavar="DATE")
    export.add_argument("--type", help="detached, semi-detached, terraced, flat or other")
    export.add_argument("--run", help="the run to ask, if not the most detailed")
    export.set_defaults(action=_export)


def _export(arguments: argparse.Namespace) -> None:
    from gpenkf_nb.cubes.published import from_one_edition, results_of_a_table

    write = _of_a_table if results_of_a_table(arguments.directory) else _of_sales
    print(from_one_edition(arguments.directory, lambda: write(arguments)))


def _of_a_table(arguments: argparse.Namespace) -> str:
    from gpenkf_nb.fields.export import export
    from gpenkf_nb.fields.finished import FinishedField

    if arguments.type:
        raise InputError(f"--type is for sales, and {arguments.directory} is of a table.")
    run = FinishedField.open(arguments.directory, arguments.run)
    return export(
        run, arguments.file, date=arguments.date, start=arguments.start, end=arguments.end
    )


def _of_sales(arguments: argparse.Namespace) -> str:
    from gpenkf_nb.housing.maps.export import export_command

    if arguments.start or arguments.end:
        raise InputError("--start and --end are for the run of a table. For sales, give --date.")
    question = arguments.directory, arguments.file, arguments.date, arguments.type, arguments.run
    return export_command(*question)
