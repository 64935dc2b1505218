"""`gpenkf inspect`."""

import argparse
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from gpenkf_nb.cli import _tables
from gpenkf_nb.errors import InputError

_FLAGS = ("value", *_tables.OF_READING, "site", "family", "exposure", "missing")


def declare(verbs: argparse._SubParsersAction) -> None:
    inspect = verbs.add_parser("inspect", help="show, as JSON, how a file is understood")
    inspect.add_argument(
        "file", type=Path, metavar="FILE", help="a file of readings, sales or postcodes"
    )
    _tables.declare_flags(inspect, "for a table", _FLAGS)
    inspect.set_defaults(action=_inspect)


def _inspect(arguments: argparse.Namespace) -> None:
    flags = _tables.given(arguments)
    found = _as_a_table(arguments.file, flags) if flags else _as_any(arguments.file)
    print(json.dumps(found, indent=2))


def _as_any(file: Path) -> dict[str, Any]:
    from gpenkf_nb.sales.inspection import inspect_file, require_sales

    found = None
    try:
        if (found := inspect_file(file))["kind"] == "sales":
            require_sales(file)
    except InputError as error:
        with suppress(InputError):
            return _as_a_table(file, {})
        if found is None:
            raise error from None
    return found


def _as_a_table(file: Path, flags: dict[str, Any]) -> dict[str, Any]:
    from gpenkf_nb.observations.table import inspect_table
    from gpenkf_nb.pipeline.config_files import tidied, validated
    from gpenkf_nb.pipeline.installation import read_schema

    schema = read_schema()
    config = validated(
        tidied({"data": flags, "runs": {"any": {"method": "local"}}}, schema), schema
    )
    return inspect_table(file.expanduser(), config["data"])
