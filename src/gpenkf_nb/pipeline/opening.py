"""Opening a finished working folder from Python."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from gpenkf_nb.cubes.published import results_of_a_table

if TYPE_CHECKING:
    from gpenkf_nb.fields.table_run import TableRun
    from gpenkf_nb.housing.sales_run import SalesRun


def open_run(directory: str | os.PathLike[str], *, run: str | None = None) -> "SalesRun | TableRun":
    """The results in the `--out` of a `gpenkf run`. `run` names the one to ask, as `--run` does.

    They give `predict` and `index`, and for sales `price`, `total` and `comparables`.
    """
    folder = Path(directory).expanduser().absolute()
    if results_of_a_table(folder):
        from gpenkf_nb.fields.table_run import TableRun

        return TableRun(folder, run)
    from gpenkf_nb.housing.sales_run import SalesRun

    return SalesRun(folder, run)
