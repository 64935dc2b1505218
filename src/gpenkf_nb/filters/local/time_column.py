"""Taking the times out of a table."""

import numbers
from typing import Any

import numpy as np

from gpenkf_nb.errors import InputError


def split_time(X: Any, column: Any, width: int | None) -> tuple[Any, Any, int]:
    """X with zeros in place of the `column`, which is a name or a position; that column; and its
    position. The model learned `width` columns, if it has learned any."""
    is_frame = hasattr(X, "iloc")
    table: Any = X if is_frame or isinstance(X, np.ndarray) else np.array(X, dtype=object)
    names = list(getattr(table, "columns", []))
    count = table.shape[1] if table.ndim == 2 else 0
    if width not in (None, count):
        raise InputError(
            f"X has {count} columns, but the model learned {width}, with the time among them. "
            "Give the same columns in every call."
        )
    if isinstance(column, numbers.Integral) and -count <= int(column) < count:
        position = int(column) % count
    elif isinstance(column, str) and names.count(column) == 1:
        position = names.index(column)
    else:
        has = f"the columns {names}" if names else f"{count} columns with no names"
        raise InputError(
            f"time_column={column!r} is not in X, which has {has}. Name or number one."
        )
    if is_frame:
        rest = table.copy(deep=False)
        rest.isetitem(position, np.zeros(len(rest)))
        return rest, table.iloc[:, position], position
    rest = table.copy()
    rest[:, position] = 0
    return rest, table[:, position], position
