"""Opening a finished working folder from Python."""

import os
from pathlib import Path

from gpenkf_nb.housing.sales_run import SalesRun


def open_run(directory: str | os.PathLike[str], *, run: str | None = None) -> SalesRun:
    """The results in the `--out` of a `gpenkf run`. `run` names the one to ask, as `--run` does.

    They give `price`, `total`, `comparables`, `index` and `predict`, as DataFrames.
    """
    # Each kind of folder has a class of its own, which is chosen here.
    return SalesRun(Path(directory).expanduser().absolute(), run)
