"""Columns that are not plain numbers: dates become counts, and the rest get their cure."""

import datetime
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gpenkf_nb.errors import InputError

# For each column, a NumPy type such as "datetime64[s]", or None for numbers.
DateUnits = Sequence[str | None]


def refuse_masked(name: str, values: Any) -> None:
    """NumPy's conversions drop a mask, and would pass its fill values off as data."""
    parts = values if isinstance(values, list | tuple) else [values]
    masked = sum(np.ma.count_masked(part) for part in parts if isinstance(part, np.ma.MaskedArray))
    if masked:
        raise InputError(
            f"{name} has {masked:,} masked value(s), which are missing, as NaN is. Leave those "
            f"rows out of every argument: np.ma.getmaskarray({name}) marks them."
        )


def refuse_text_and_shapes(name: str, values: Any) -> None:
    """Say what to pass instead, if that is why `values` could not be read as numbers."""
    for label, column in _columns(values):
        for value in np.asarray(column, dtype=object):
            if hasattr(value, "geom_type"):
                raise InputError(
                    f"{name} holds geometries. Pass their coordinates as columns of numbers: "
                    "points.get_coordinates() in GeoPandas, or shapely.get_coordinates(points)."
                )
            if isinstance(value, str | bytes) and not _is_number(value):
                raise InputError(
                    f"Column {label!r} of {name} holds text or categories, such as {value!r}. "
                    "Give each category a column of 0 and 1, with pandas.get_dummies or "
                    "scikit-learn's OneHotEncoder, and turn dates into datetime64."
                )


def date_units(X: Any) -> list[str | None] | None:
    """The unit of each column of X, or None if no column holds dates or durations."""
    found = [_as_dates(column) for _, column in _columns(X)] if _may_hold_dates(X) else []
    units = [None if dates is None else str(dates.dtype) for dates in found]
    return units if any(units) else None


def count_dates(X: Any, units: DateUnits | None) -> Any:
    """X with its dates and durations as counts of `units`. Numbers are taken as such counts."""
    if not date_units(X):
        return X
    given = list(_columns(X))
    if units is None or len(units) != len(given):
        units = [None] * len(given)
    counted = []
    for (label, column), unit in zip(given, units, strict=True):
        dates = _as_dates(column)
        counted.append(column if dates is None else _count(label, dates, unit))
    if not hasattr(X, "iloc"):
        return np.column_stack(counted).reshape(np.shape(X))
    table = X.copy()
    for index, column in enumerate(counted):
        table.isetitem(index, column)
    return table


def _count(label: Any, dates: np.ndarray, unit: str | None) -> np.ndarray:
    if np.isnat(dates).any():
        raise InputError(f"Column {label!r} of X has missing dates (NaT). Drop those rows.")
    if unit is None:
        unit = str(dates.dtype)
        warnings.warn(
            f"Column {label!r} of X holds dates, but the model knows it as numbers, so it is "
            f"read as counts of {unit}. Check that this is the unit that the model learned in.",
            stacklevel=5,
        )
    wanted = np.dtype(unit)
    if wanted.kind != dates.dtype.kind:
        raise InputError(
            f"Column {label!r} of X is {dates.dtype}, but the model learned it as {wanted}. "
            "Give dates for dates, and durations for durations."
        )
    if wanted == dates.dtype:
        return dates.astype(np.float64)
    if wanted.kind == "M" and _is_calendar(wanted) and not _is_calendar(dates.dtype):
        # Months differ in length, so the fraction is of the date's own month.
        whole = dates.astype(wanted)
        start, end = (_seconds(edge) for edge in (whole, (whole.view(np.int64) + 1).view(wanted)))
        return whole.astype(np.float64) + (_seconds(dates) - start) / (end - start)
    if wanted.kind == "M" and not _is_calendar(wanted):
        return _seconds(dates) / _tick(wanted)
    return dates.astype(np.float64) * _tick(dates.dtype) / _tick(wanted)


def _seconds(dates: np.ndarray) -> np.ndarray:
    """Since 1970, as floats: NumPy's own conversion to a fine unit overflows in silence."""
    dates = dates.astype("datetime64[D]") if _is_calendar(dates.dtype) else dates
    return dates.astype(np.float64) * _tick(dates.dtype)


def _tick(kind: np.dtype) -> float:
    """One unit in seconds; for months and years, their mean."""
    unit, count = np.datetime_data(kind)
    if _is_calendar(kind):
        return float(np.array(count, f"m8[{unit}]").astype("m8[s]").astype(np.float64))
    return float(np.array(count, f"m8[{unit}]") / np.timedelta64(1, "s"))


def _is_calendar(kind: np.dtype) -> bool:
    return np.datetime_data(kind)[0] in ("Y", "M")


def _may_hold_dates(X: Any) -> bool:
    if hasattr(X, "iloc") and X.ndim == 2:
        return any(kind.kind in "MmO" for kind in X.dtypes)
    return not hasattr(X, "iloc") and _as_array(X).dtype.kind in "MmO"


def _as_dates(column: Any) -> np.ndarray | None:
    """A column as datetime64 in UTC or as timedelta64, or None if it holds neither."""
    if getattr(column.dtype, "tz", None) is not None:
        column = column.dt.tz_convert(None)
    values = np.asarray(column)
    if values.dtype.kind in "Mm":
        return values
    first = values[0] if values.dtype == object and len(values) else None
    if not isinstance(first, datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64):
        return None
    import pandas as pd

    if isinstance(first, datetime.timedelta | np.timedelta64):
        return np.asarray(pd.to_timedelta(values))
    return np.asarray(pd.to_datetime(values, utc=True).tz_convert(None))


def _columns(values: Any) -> Iterator[tuple[Any, Any]]:
    if hasattr(values, "iloc") and values.ndim == 2:
        yield from values.items()
    elif (table := _as_array(values)).ndim in (1, 2):
        yield from enumerate(table.T if table.ndim == 2 else [table])


def _as_array(values: Any) -> np.ndarray:
    try:
        return np.asarray(values)
    except (TypeError, ValueError):  # ragged, which scikit-learn's own check will say
        return np.empty(())


def _is_number(text: str | bytes) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
