"""`gpenkf predict`."""

import argparse
import sys
from pathlib import Path

from gpenkf_nb.cli import _tables
from gpenkf_nb.errors import InputError


def declare(verbs: argparse._SubParsersAction) -> None:
    predict = verbs.add_parser(
        "predict",
        help="print predictions for the places and times in a file, as CSV",
        epilog="Each row gains the mean, sd and 95% range (low, high) of a new reading, or the "
        "reason why it has no answer.",
    )
    predict.add_argument(
        "directory", type=Path, metavar="DIR", help="the folder that `gpenkf run --out` made"
    )
    predict.add_argument(
        "file", type=Path, metavar="POINTS", help="a table of places, with any times and covariates"
    )
    predict.add_argument("--run", help="the name of the run to ask; default: the most detailed")
    _tables.declare_flags(predict, "if POINTS differs from the run's table", _tables.OF_READING)
    predict.set_defaults(action=_predict)


def _predict(arguments: argparse.Namespace) -> None:
    from gpenkf_nb.cubes.published import results_of_a_table
    from gpenkf_nb.pipeline.opening import open_run
    from gpenkf_nb.tables.every_cell import to_csv

    if (hints := _tables.given(arguments)) and not results_of_a_table(arguments.directory):
        raise InputError(
            f"{arguments.directory} was made from sales, which take no flags that describe "
            "columns. Leave them out, and name the columns postcode, or easting and northing."
        )
    table = open_run(arguments.directory, run=arguments.run).predict(arguments.file, **hints)
    sys.stderr.writelines(f"{note}\n" for note in table.attrs["notes"])
    sys.stdout.buffer.write(to_csv(table).encode())  # UTF-8, whatever the locale
