"""The points at which the paper's filter holds the function."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpenkf_nb.errors import InputError
from gpenkf_nb.filters.common.validation import check_bounds, check_count

_LEAST_SPAN = 1e-12  # of a column's value, so that rounding cannot merge the nodes


class Grid:
    """The region that a `GPEnKF` learns, and its grid points Xg. Give `shape` or `points`.

    Parameters
    ----------
    bounds : one (low, high) pair for each of the D input columns.
    shape : the number of evenly spaced nodes on each axis, both ends included.
    points : (K, D) irregular grid points. They take the dense solve, which costs K³ a member.
    """

    def __init__(
        self,
        bounds: ArrayLike,
        shape: Sequence[int] | None = None,
        *,
        points: ArrayLike | None = None,
    ) -> None:
        self.bounds = check_bounds(bounds)
        if (shape is None) == (points is None):
            raise InputError("A Grid needs either shape, such as [25, 25], or points, not both.")
        self.shape = None if shape is None else _check_shape(shape, len(self.bounds))
        self.points = None if points is None else _check_points(points, self.bounds)

    def __repr__(self) -> str:
        nodes = f"shape={list(self.shape)}" if self.shape else f"points=<{node_count(self)} points>"
        return f"Grid(bounds={self.bounds.tolist()}, {nodes})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and describe(self) == describe(other)

    def __hash__(self) -> int:
        return hash(repr(self))


def node_count(grid: Grid) -> int:
    return math.prod(grid.shape or ()) if grid.points is None else len(grid.points)


def describe(grid: Grid) -> dict[str, Any]:
    """The arguments that build `grid`, as plain lists."""
    points = None if grid.points is None else grid.points.tolist()
    return {"bounds": grid.bounds.tolist(), "shape": grid.shape, "points": points}


def product(axes: Sequence[np.ndarray]) -> np.ndarray:
    """Every combination of the values on `axes`, as (K, D) points; the last axis runs fastest."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def grid_around(X: np.ndarray) -> Grid:
    """A grid for points like X. Past three columns it is some of the points themselves."""
    low, high = X.min(axis=0), X.max(axis=0)
    varied = high > low
    # A constant column has no length of its own, and its value says only where the origin is. It
    # borrows the shortest of the others', since too long a one makes bands narrow beside the data.
    borrowed = (high - low)[varied].min() if varied.any() else 1.0
    margin = 0.1 * np.where(varied, high - low, np.maximum(borrowed, _LEAST_SPAN * np.abs(low)))
    bounds = np.column_stack([low - margin, high + margin])
    shape = {1: [51], 2: [15, 15], 3: [7, 7, 7]}.get(X.shape[1])
    if shape:
        return Grid(bounds, shape)
    distinct = np.unique(X, axis=0)
    chosen = np.linspace(0, len(distinct) - 1, min(len(distinct), 80)).round().astype(int)
    return Grid(bounds, points=distinct[chosen])


def _check_shape(shape: Any, n_axes: int) -> tuple[int, ...]:
    if np.ndim(np.array(shape, dtype=object)) != 1 or len(shape) != n_axes:
        raise InputError(
            f"shape={shape!r} needs one size for each pair of bounds, such as {[25] * n_axes}."
        )
    return tuple(check_count("Each size in shape", size, 2) for size in shape)


def _check_points(points: ArrayLike, bounds: np.ndarray) -> np.ndarray:
    try:
        checked = np.array(points, dtype=float, order="C")
    except (TypeError, ValueError):
        checked = np.empty(0)
    if checked.ndim != 2 or checked.shape[1] != len(bounds) or not len(checked):
        raise InputError(f"points must be a table of numbers with {len(bounds)} column(s).")
    if not ((checked >= bounds[:, 0]) & (checked <= bounds[:, 1])).all():
        raise InputError("Some grid points are outside the bounds, or NaN. Widen the bounds.")
    if len(np.unique(checked, axis=0)) < len(checked):
        raise InputError("Some grid points are repeated. Give each once.")
    return checked
