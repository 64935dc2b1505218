"""Checks on what users pass to either estimator. None of them changes its input.

scikit-learn takes a second to import, so only input that is not a plain good array loads it.
"""

import numbers
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpenkf_nb.errors import InputError
from gpenkf_nb.filters.common import columns

# Points are taken to be in other units if they all lie this many widths outside the bounds, or
# look like degrees while the bounds are this many times wider than the globe's 360.
_FAR_OUTSIDE = 10
_WIDER_THAN_DEGREES = 50
_OUR_STREAM = 20180710
LARGEST_VALUE = 1e60  # so that no squared ratio of values overflows


def check_bounds(bounds: ArrayLike) -> np.ndarray:
    """Return `bounds` as a (D, 2) array of lows and highs."""
    cure = "Give one (low, high) pair for each input column, such as [(0, 10), (-5, 5)]."
    try:
        checked = np.array(bounds, dtype=float)
    except (TypeError, ValueError):
        checked = np.empty(0)
    if checked.ndim != 2 or checked.shape[1] != 2 or not len(checked):
        raise InputError(f"bounds={bounds!r} is not a list of pairs. {cure}")
    if not np.isfinite(checked).all() or (checked[:, 0] >= checked[:, 1]).any():
        raise InputError(f"bounds={bounds!r} needs each low finite and below its high. {cure}")
    return checked


def check_count(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    number = float(value) if isinstance(value, numbers.Real) else np.nan
    if not np.isfinite(number) or number < 0 or (number == 0 and not or_zero):
        kind = "zero or a positive" if or_zero else "a positive"
        raise InputError(f"{name} must be {kind} number, not {value!r}.")
    return number


def check_batch(
    estimator: Any, X: ArrayLike, y: ArrayLike, *, first: bool, allow_empty: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Return X (S, D) and y (S,) as finite float64, leaving `estimator` as it is.

    After a `first` batch is accepted, call `remember_columns`.
    """
    if allow_empty and y is not None and _is_empty_list(X) and _is_empty_list(y):
        return np.empty((0, getattr(estimator, "n_features_in_", 0))), np.empty(0)
    # scikit-learn's checks cost more than a small update, so plain good arrays skip them.
    clean = _is_clean(X, 2) and _is_clean(y, 1) and np.shape(X)[:1] == np.shape(y)
    if clean and (first or _has_same_columns(estimator, X)):
        return np.asarray(X), np.asarray(y)
    from sklearn.utils.validation import check_X_y, validate_data

    with _reading(X=X, y=y):
        if not first:
            flat = len(X.shape if hasattr(X, "shape") else np.asarray(X).shape) != 2
            validate_data(estimator, X, reset=False, skip_check_array=True, ensure_2d=not flat)
        points, targets = check_X_y(
            columns.count_dates(X, columns.date_units(X) if first else _date_units(estimator)),
            y,
            dtype=np.float64,
            order="C",
            y_numeric=True,
            ensure_min_samples=0 if allow_empty else 1,
            estimator=estimator,
        )
        targets = np.array(targets, np.float64)
    return check_range("X", np.array(points)), check_range("y", targets)


def check_numbers(name: str, values: ArrayLike) -> np.ndarray:
    """Return a finite float64 copy of `values`, in whatever shape they have."""
    columns.refuse_masked(name, values)
    try:
        given = np.asarray(values)
        if given.dtype.kind == "c":
            raise TypeError("they are complex")
        checked = np.array(given, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        columns.refuse_text_and_shapes(name, values)
        raise InputError(f"{name} must be real numbers, none missing: {error}.") from error
    return check_range(name, checked)


def check_weights(
    sample_weight: ArrayLike | None, n_rows: int, *, or_all_zero: bool = False
) -> np.ndarray:
    """Return (S,) weights, ones for None. The caller leaves out the rows of weight zero."""
    if sample_weight is None:
        return np.ones(n_rows)
    weights = check_numbers("sample_weight", sample_weight)
    if weights.shape not in ((), (n_rows,)):
        raise InputError(
            f"sample_weight has shape {weights.shape}. Give one weight for each of the "
            f"{n_rows} rows of X."
        )
    if (weights < 0).any():
        raise InputError("sample_weight has negative values. Give zero to leave a row out.")
    if n_rows and not or_all_zero and not weights.any():
        raise InputError("Every sample_weight is zero. Give some row a positive weight.")
    return np.full(n_rows, weights)


def without_unweighted(sample_weight: Any, X: Any, *others: Any) -> tuple[Any, ...]:
    """The arguments less their rows of weight zero, which may then hold anything. One that has no
    entry for each row is left for its own check."""
    weights = None if sample_weight is None else check_numbers("sample_weight", sample_weight)
    if weights is None or weights.shape != _length(X) or weights.all() or not weights.any():
        return sample_weight, X, *others
    from sklearn.utils import _safe_indexing  # public, despite its name

    rows = np.flatnonzero(weights)
    return weights[rows], *(
        _safe_indexing(each, rows) if _length(each) == weights.shape else each
        for each in (X, *others)
    )


def _length(values: Any) -> tuple[int, ...]:
    return (len(values),) if isinstance(values, list | tuple) else getattr(values, "shape", ())[:1]


@contextmanager
def _reading(**arguments: Any) -> Iterator[None]:
    """Refuse masked values, and explain a failure to read the arguments as numbers."""
    for name, values in arguments.items():
        columns.refuse_masked(name, values)
    try:
        yield
    except InputError:
        raise
    except (TypeError, ValueError):
        for name, values in arguments.items():
            columns.refuse_text_and_shapes(name, values)
        raise


def check_range(name: str, values: np.ndarray) -> np.ndarray:
    if not _in_range(values):
        raise InputError(
            f"{name} has NaN, infinity or values beyond {LARGEST_VALUE:g}. Drop those rows, "
            f"or rescale {name}."
        )
    return values


def remember_columns(estimator: Any, X: ArrayLike) -> None:
    """Record the number and names of the columns of X, as scikit-learn expects, and date units."""
    from sklearn.utils.validation import validate_data

    validate_data(estimator, X, reset=True, skip_check_array=True)
    estimator._date_units = columns.date_units(X)


def describe_columns(estimator: Any) -> dict[str, Any]:
    """What `remember_columns` recorded, as plain values for a saved file."""
    names = getattr(estimator, "feature_names_in_", None)
    return {
        "count": int(estimator.n_features_in_),
        "names": None if names is None else list(names),
        "date_units": _date_units(estimator),
    }


def restore_columns(estimator: Any, described: dict[str, Any]) -> None:
    """The reverse of `describe_columns`. Format 1 has no "date_units"."""
    estimator.n_features_in_ = described["count"]
    estimator._date_units = described.get("date_units")
    if described["names"] is not None:
        estimator.feature_names_in_ = np.array(described["names"], dtype=object)


def check_points(estimator: Any, X: ArrayLike) -> np.ndarray:
    """Return the points to predict at as a finite float64 (S, D) array."""
    if _is_clean(X, 2) and _has_same_columns(estimator, X):
        return np.asarray(X)
    from sklearn.utils.validation import validate_data

    with _reading(X=X):
        counted = columns.count_dates(X, _date_units(estimator))
        points = validate_data(
            estimator, counted, reset=False, dtype=np.float64, order="C", ensure_min_samples=0
        )
    # Numba compiles each kernel again for read-only arrays.
    return np.require(check_range("X", points), requirements="W")


def check_inside(X: np.ndarray, bounds: np.ndarray, *, learning: bool) -> np.ndarray:
    """Return which points are within `bounds`, refusing points that seem to be in other units.

    Stray points get a warning while `learning`; predicting outside the bounds is ordinary.
    """
    if X.shape[1] != len(bounds):
        raise InputError(
            f"X has {X.shape[1]} columns but the bounds have {len(bounds)}. "
            "Give one (low, high) pair for each column."
        )
    inside = np.ones(len(X), dtype=bool)
    for column, (low, high) in zip(X.T, bounds, strict=True):
        inside &= (column >= low) & (column <= high)
    if len(X) and _look_like_degrees(X, bounds):
        raise InputError(
            f"X looks like degrees, but the bounds are {bounds.tolist()}. Project longitude and "
            "latitude to the units of the bounds first, for example with pyproj."
        )
    if learning and not inside.all():
        width = bounds[:, 1] - bounds[:, 0]
        if (np.abs(X - bounds.mean(axis=1)) > _FAR_OUTSIDE * width).any(axis=1).all():
            raise InputError(
                f"Every point is far outside the bounds {bounds.tolist()}. "
                "Check the units and the order of the columns of X."
            )
        warnings.warn(
            f"{np.count_nonzero(~inside)} of {len(X)} points are outside the bounds "
            f"{bounds.tolist()} and were left out. Widen the bounds to use them.",
            stacklevel=4,
        )
    return inside


def require_some_inside(inside: np.ndarray, bounds: np.ndarray) -> None:
    """Refuse a first batch that leaves nothing to start from."""
    if not inside.any():
        raise InputError(
            f"No point of the first batch is inside the bounds {bounds.tolist()}. "
            "Check the units and the order of the columns of X, or widen the bounds."
        )


def make_generator(random_state: Any) -> np.random.Generator:
    """A generator of our own, seeded by None, an integer, or either kind of NumPy generator."""
    if isinstance(random_state, np.random.RandomState):
        random_state = int(random_state.randint(2**31))
    elif isinstance(random_state, np.random.Generator):
        random_state = int(random_state.integers(2**63))
    elif random_state is not None:
        random_state = check_count("random_state", random_state, 0)
    # Users often make their data from the same seed, and our draws must not repeat theirs.
    return np.random.default_rng(np.random.SeedSequence(random_state, spawn_key=[_OUR_STREAM]))


def _look_like_degrees(X: np.ndarray, bounds: np.ndarray) -> bool:
    return bool(
        len(bounds) == 2
        and (bounds[:, 1] - bounds[:, 0]).min() > 360 * _WIDER_THAN_DEGREES
        and np.abs(X).max() <= 180
        and (X % 1).any()  # a whole-numbered corner such as (0, 0) is no degree
    )


def _date_units(estimator: Any) -> columns.DateUnits | None:
    return getattr(estimator, "_date_units", None)


def _is_empty_list(values: Any) -> bool:
    return isinstance(values, list | tuple) and not values


def _has_same_columns(estimator: Any, X: ArrayLike) -> bool:
    named = hasattr(estimator, "feature_names_in_")
    return not named and np.shape(X)[1] == estimator.n_features_in_


def _is_clean(values: Any, ndim: int) -> bool:
    return bool(
        type(values) is np.ndarray
        and values.ndim == ndim
        and values.size
        and values.dtype == np.float64
        and values.flags.carray
        and _in_range(values)
    )


def _in_range(values: np.ndarray) -> bool:
    return bool(values.min(initial=0) >= -LARGEST_VALUE and values.max(initial=0) <= LARGEST_VALUE)
