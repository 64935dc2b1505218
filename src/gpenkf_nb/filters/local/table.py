"""Tables as people hold them, as numbers: with times, categories, text and blanks."""

import numbers
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpenkf_nb.errors import InputError
from gpenkf_nb.filters.local.kernels.effects import BLANK, LEVEL, OTHER

_MOST_NAMES = 1000  # of one column's levels. A column with more belongs in `ids`
_PLACES = (
    ({"longitude", "lon", "long", "lng"}, {"latitude", "lat"}),
    ({"easting", "east"}, {"northing", "north"}),
    ({"x"}, {"y"}),
)


@dataclass
class Levels:
    """The names of the levels so far in each column of one argument, by the column's position."""

    names: dict[str, list[str]] = field(default_factory=dict)

    def split(self, table: Any, *, learning: bool) -> tuple[Any, dict[int, np.ndarray]]:
        """A DataFrame with zeros for its levels and blanks, and by column their codes, else zero.
        New levels are named if `learning`."""
        codes: dict[int, np.ndarray] = {}
        if not hasattr(table, "iloc"):
            return table, codes
        rest = (table.to_frame() if table.ndim == 1 else table).copy(deep=False)
        for position, (_, column) in enumerate(rest.items()):
            if (found := _numbers_and_text(column)) is not None:
                values, text = found
                codes[position] = np.where(np.isnan(values), BLANK, 0.0)
                codes[position][text.index] = self._codes(str(position), text, learning)
                rest.isetitem(position, np.where(codes[position], 0.0, values))
        return rest if codes else table, codes

    def name(self, position: int, code: float) -> str:
        special = {BLANK: "(blank)", OTHER: "(other)"}
        return special.get(code) or self.names[str(position)][round(code / LEVEL) - 3]

    def _codes(self, column: str, text: Any, learning: bool) -> np.ndarray:
        import pandas as pd

        known = self.names.get(column, [])
        if learning and len(text):
            counts = text[~text.isin(known)].value_counts().sort_index()
            commonest = counts.sort_values(ascending=False, kind="stable").index.tolist()
            known = self.names[column] = [*known, *commonest][:_MOST_NAMES]
        return (pd.Index(known, dtype=object).get_indexer(text) + 3) * LEVEL


def with_codes(table: np.ndarray, codes: dict[int, np.ndarray]) -> np.ndarray:
    for position, own in codes.items():
        table[:, position] += own
    return table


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
            f"time_column={column!r} is not in X, which has {has}. "
            "Give the name or the position of the column of times."
        )
    if is_frame:
        rest = table.copy(deep=False)
        rest.isetitem(position, np.zeros(len(rest)))
        return rest, table.iloc[:, position], position
    rest = table.copy()
    rest[:, position] = 0
    return rest, table[:, position], position


def places_first(X: Any, positions: list[int], *, by_name: bool) -> list[int]:
    """The `positions` in X, with any that are named as coordinates first."""
    names = [str(name).strip().lower() for name in getattr(X, "columns", [])] if by_name else []
    for axes in _PLACES if names else ():
        found = [[place for place in positions if names[place] in axis] for axis in axes]
        if [len(each) for each in found] == [1, 1]:
            first = [each[0] for each in found]
            return first + [place for place in positions if place not in first]
    return positions


def _numbers_and_text(column: Any) -> tuple[np.ndarray, Any] | None:
    """NaN where there is no number, and the text by position. None for a column that is plain
    numbers, or is for other code to read or refuse."""
    import pandas as pd

    column = column.reset_index(drop=True)
    if isinstance(column.dtype, pd.CategoricalDtype):
        parsed = pd.Series(np.nan, column.index)
    elif column.dtype.kind in "biuf" and not column.hasnans:
        return None
    elif column.dtype.kind in "biuf":
        parsed = column.astype("Float64")
    elif column.dtype.kind in "OUS" and all(
        isinstance(each, str | int | float | np.number | np.bool_)
        for each in column.dropna().iloc[:100]
    ):
        parsed = pd.to_numeric(column.astype(object), errors="coerce")
    else:
        return None
    text = column[parsed.isna() & column.notna()].astype(str).astype(object).str.strip()
    values = parsed.to_numpy(float, na_value=np.nan)
    return values, text[text != ""]
