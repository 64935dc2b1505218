"""`gpenkf export`."""

import argparse
from pathlib import Path


def declare(verbs: argparse._SubParsersAction) -> None:
    export = verbs.add_parser("export", help="write a map of prices as a GeoTIFF")
    export.add_argument("directory", type=Path, metavar="DIR", help="the --out of a finished run")
    export.add_argument("file", type=Path, metavar="FILE.tif", help="the file to write")
    export.add_argument("--date", help="such as 2020-06; default: the last map")
    export.add_argument("--type", help="detached, semi-detached, terraced, flat or other")
    export.add_argument("--run", help="the run to ask, if not the most detailed")
    export.set_defaults(action=_export)


def _export(arguments: argparse.Namespace) -> None:
    from gpenkf_nb.cubes.published import from_one_edition
    from gpenkf_nb.housing.maps.export import export_command

    question = arguments.directory, arguments.file, arguments.date, arguments.type, arguments.run
    print(from_one_edition(arguments.directory, lambda: export_command(*question)))
