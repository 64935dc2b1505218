"""`gpenkf predict`."""

import argparse
import sys
from pathlib import Path

from gpenkf_nb.cli import _tables
from gpenkf_nb.errors import InputError


def declare(verbs: argparse._SubParsersAction) -> None:
    predict = verbs.add_parser(
        "predict",
        help="a table's value at the places and times of another, as CSV",
        epilog="It adds the mean, sd and 95% range of a reading, or the reason for none.",
    )
    predict.add_argument("directory", type=Path, metavar="DIR", help="the --out of a finished run")
    predict.add_argument("file", type=Path, metavar="POINTS", help="a table of places and times")
    predict.add_argument("--run", help="the run to ask, if not the most detailed")
    _tables.declare_flags(predict, "if POINTS differs from the run's table", _tables.OF_READING)
    predict.set_defaults(action=_predict)


def _predict(arguments: argparse.Namespace) -> None:
    from gpenkf_nb.cubes.published import results_of_a_table
    from gpenkf_nb.pipeline.opening import open_run
    from gpenkf_nb.tables.every_cell import to_csv

    if (hints := _tables.given(arguments)) and not results_of_a_table(arguments.directory):
        raise InputError(
            "Sales are asked about by postcode or by named coordinates. Give no flags."
        )
    table = open_run(arguments.directory, run=arguments.run).predict(arguments.file, **hints)
    sys.stderr.writelines(f"{note}\n" for note in table.attrs["notes"])
    sys.stdout.buffer.write(to_csv(table).encode())  # UTF-8, whatever the locale
