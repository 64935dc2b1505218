"""The bounds and resolution that suit a set of sales."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from gpenkf_nb.postcodes.land import ENGLAND_AND_WALES

AUTO = "auto"
_COUNTRY = np.array(ENGLAND_AND_WALES)
_SPOT = 100  # metres. A spot with sales stands for a postcode or two
_SQUARE = 1000
# Sales are in one place if a chain of neighbouring blocks of this many squares joins them. The
# wider blocks are for sales so sparse that the narrow ones would make strays of many.
_BLOCKS = (2, 8, 32)
# A place is no stray if it has a village's worth of spots, or a fair share of the sales.
_FEWEST_SPOTS, _LEAST_SHARE = 10, 0.02
# Nor if it lies this near to the other places, as a share of their extent.
_NEAR = 0.25
_MOST_STRAYS = 0.05
# Bounds that would take this share of the country's take them all.
_NATIONAL_SHARE = 0.5
# By the longer side, up to: the metres that bounds are multiples of.
_ROUND_NUMBERS = {10e3: 1e3, 25e3: 2e3, 80e3: 5e3, np.inf: 10e3}
_MARGIN = 200.0
# By the area in km², up to: the resolution of a town, a city, a county and the country.
_RESOLUTIONS = {600: 100, 6_400: 250, 40_000: 500, np.inf: 1000}
_FEWEST_CELLS = 4


class Region(NamedTuple):
    bounds: list[list[float]]
    resolution: float | None


def choose_region(
    places: Iterable[np.ndarray],
    bounds: Sequence[Sequence[float]] | str | None = AUTO,
    resolution: float | str | None = AUTO,
) -> Region:
    """Put numbers for `auto`. `places` yields the (n, 2) metres of the sales, in any pieces."""
    if isinstance(bounds, str):
        cell = 0.0 if isinstance(resolution, str) else resolution or 0.0
        box = _rounded(_without_strays(*_count(places)), cell)
    else:
        box = _COUNTRY if bounds is None else np.array(bounds)
    if isinstance(resolution, str):
        area = _area(box) / 1e6
        resolution = next(side for most, side in _RESOLUTIONS.items() if area <= most)
    return Region(box.astype(float).tolist(), resolution)


def _count(places: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The (n, 2) corners of the spots with sales, and the sales in each square of the country."""
    size = np.ptp(_COUNTRY, axis=1)
    sold = np.zeros((size // _SPOT).astype(int), bool)
    sales = np.zeros((size // _SQUARE).astype(int), int)
    for piece in places:
        piece = piece - _COUNTRY[:, 0]
        spot = (piece[((piece >= 0) & (piece < size)).all(axis=1)] / _SPOT).astype(int)
        sold[*spot.T] = True
        np.add.at(sales, tuple(spot.T // (_SQUARE // _SPOT)), 1)
    spots = np.unravel_index(np.flatnonzero(sold), sold.shape)  # far quicker than argwhere
    return np.column_stack(spots) * _SPOT, sales


def _without_strays(spots: np.ndarray, sales: np.ndarray) -> np.ndarray:
    """The least box round the sales, but for a few that lie far from the rest."""
    if not len(spots):
        return _COUNTRY
    squares = spots // _SQUARE
    # Each spot is credited with an equal part of its square's sales.
    _, square, n_spots = np.unique(
        np.ravel_multi_index(tuple(squares.T), sales.shape), return_inverse=True, return_counts=True
    )
    share = sales[*squares.T] / n_spots[square] / sales.sum()
    for width in _BLOCKS:
        blocks = np.zeros(np.array(sales.shape) // width + 1, bool)
        blocks[*(squares // width).T] = True
        place = ndimage.label(blocks, np.ones((3, 3)))[0][*(squares // width).T]
        large = (np.bincount(place) >= _FEWEST_SPOTS) | (np.bincount(place, share) >= _LEAST_SHARE)
        if not large.any():
            continue
        low, high = spots[large[place]].min(axis=0), spots[large[place]].max(axis=0)
        margin = _NEAR * (high - low).max()
        near = ((spots >= low - margin) & (spots <= high + margin)).all(axis=1)
        if share[~near].sum() <= _MOST_STRAYS:
            spots = spots[near]
            break
    return np.column_stack([spots.min(axis=0), spots.max(axis=0) + _SPOT]) + _COUNTRY[:, :1]


def _rounded(box: np.ndarray, cell: float) -> np.ndarray:
    """Widened to round numbers, so that another month of sales seldom moves it."""
    sides = np.ptp(box, axis=1)
    step = next(step for most, step in _ROUND_NUMBERS.items() if sides.max() <= most)
    margin = np.maximum(_MARGIN, (_FEWEST_CELLS * cell - sides) / 2)
    low, high = np.floor((box[:, 0] - margin) / step), np.ceil((box[:, 1] + margin) / step)
    box = (step * np.column_stack([low, high])).clip(_COUNTRY[:, :1], _COUNTRY[:, 1:])
    return _COUNTRY if _area(box) >= _NATIONAL_SHARE * _area(_COUNTRY) else box


def _area(box: np.ndarray) -> float:
    return float(np.prod(np.ptp(box, axis=1)))
