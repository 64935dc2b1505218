"""`gpenkf export`."""

import argparse
from pathlib import Path

from gpenkf_nb.errors import InputError


def declare(verbs: argparse._SubParsersAction) -> None:
    export = verbs.add_parser(
        "export", help="write a map as a GeoTIFF, or all the maps of a table as NetCDF"
    )
    export.add_argument(
        "directory", type=Path, metavar="DIR", help="the folder that `gpenkf run --out` made"
    )
    export.add_argument(
        "file", type=Path, metavar="FILE", help="the file to write, ending in .tif or .nc"
    )
    export.add_argument("--date", help="the map's date, such as 2020-06; default: the last")
    export.add_argument("--start", metavar="DATE", help="the first date of a .nc file")
    export.add_argument("--end", metavar="DATE", help="the last date of a .nc file")
    export.add_argument("--type", help="for sales, the type of home, such as flat")
    export.add_argument("--run", help="the name of the run to ask; default: the most detailed")
    export.set_defaults(action=_export)


def _export(arguments: argparse.Namespace) -> None:
    from gpenkf_nb.cubes.published import from_one_edition, results_of_a_table

    write = _of_a_table if results_of_a_table(arguments.directory) else _of_sales
    print(from_one_edition(arguments.directory, lambda: write(arguments)))


def _of_a_table(arguments: argparse.Namespace) -> str:
    from gpenkf_nb.fields.export import export
    from gpenkf_nb.fields.finished import FinishedField

    if arguments.type:
        raise InputError(
            f"--type is for sales, and {arguments.directory} was made from a table. Leave it out."
        )
    run = FinishedField.open(arguments.directory, arguments.run)
    return export(
        run, arguments.file, date=arguments.date, start=arguments.start, end=arguments.end
    )


def _of_sales(arguments: argparse.Namespace) -> str:
    from gpenkf_nb.housing.maps.export import export_command

    if arguments.start or arguments.end:
        raise InputError(
            "--start and --end are for results made from a table. For sales, give --date."
        )
    question = arguments.directory, arguments.file, arguments.date, arguments.type, arguments.run
    return export_command(*question)
