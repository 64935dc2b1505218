"""`gpenkf inspect`."""

import argparse
import json
from pathlib import Path


def declare(verbs: argparse._SubParsersAction) -> None:
    inspect = verbs.add_parser("inspect", help="show, as JSON, how a sales file is understood")
    inspect.add_argument("file", type=Path, metavar="FILE")
    inspect.set_defaults(action=_inspect)


def _inspect(arguments: argparse.Namespace) -> None:
    from gpenkf_nb.sales.inspection import inspect_file

    print(json.dumps(inspect_file(arguments.file), indent=2))
