"""What homes are truly worth in the simulated market. Every value is a log price.

The numbers are made up to look roughly like England and Wales. They describe no real market.
Its changes are waves and straight stretches, which no filter here assumes.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpenkf_nb.tables import hashing

NEW_BUILD_EFFECT = 0.12
LEASEHOLD_EFFECT = -0.08
SITE_SD = 0.12
SITE_DRIFT_SD = 0.04
TYPE_AT_SITE_SD = 0.07
HOME_SD = 0.14

# Beside a semi-detached home, at these dates. Flats gain on houses until 2008, and then fall back.
_TYPE_DATES = (1995, 2008, 2016, 2022)
_TYPE_EFFECTS = {
    "D": (0.50, 0.40, 0.41, 0.45),
    "S": (0.0, 0.0, 0.0, 0.0),
    "T": (-0.24, -0.14, -0.17, -0.16),
    "F": (-0.42, -0.24, -0.32, -0.46),
    "O": (0.1, 0.1, 0.1, 0.1),
}
# A boom of 20% a year, a crash of 18%, a long recovery and a second boom.
_NATIONAL_TREND = (
    [1995, 1996.5, 2001.5, 2004.5, 2007.8, 2009.2, 2010.3, 2013, 2017, 2020.4, 2022.7, 2024, 2100],
    np.log([42, 43, 70, 122, 148, 121, 133, 132, 166, 176, 222, 214, 980]) + np.log(1000),
)
# Around Manchester, prices gain 0.3 on the nation's in 2016-18 and give it back by 2023.
# The cycle repeats, so that any span of dates sees part of one.
BOOM_CENTRE = (384_000.0, 398_000.0)
_BOOM_RADIUS = 35_000.0
_BOOM_CYCLE = ([2016.0, 2019.0], [0.0, 0.3])
_BOOM_YEARS = 7.0

LONDON = (529_000.0, 180_000.0)
_HILLS = [  # centre, radius, height
    (LONDON, 110_000, 0.55),
    (LONDON, 22_000, 0.45),
    ((527_000, 180_000), 6_000, 0.65),
    ((545_000, 258_000), 9_000, 0.35),
    ((451_000, 207_000), 9_000, 0.35),
    ((365_000, 170_000), 20_000, 0.35),
    ((430_000, 540_000), 45_000, -0.25),
    ((300_000, 200_000), 25_000, -0.3),
]


class _Ripple(NamedTuple):
    """A sum of waves that resembles a draw from a Gaussian process with these scales."""

    sd: float
    metres: float
    years: float = np.inf


_RIPPLES = (
    *(_Ripple(0.08, 50_000), _Ripple(0.1, 12_000), _Ripple(0.1, 3_000), _Ripple(0.06, 500)),
    # Regions, boroughs and neighbourhoods that part.
    *(_Ripple(0.05, 60_000, 4), _Ripple(0.04, 5_000, 5), _Ripple(0.03, 800, 8)),
)
_FLAT_RIPPLES = (_Ripple(0.07, 8_000, 15),)  # what a flat is worth beside a house, by place
_WAVES = 24
_ROWS_IN_CACHE = 256
_SITE_CYCLE_YEARS = 40


def true_log_price(
    x: ArrayLike, y: ArrayLike, time_in_years: ArrayLike, property_type: ArrayLike = "S"
) -> np.ndarray:
    """The surface: a usual resale home, which is a leasehold if a flat and else a freehold."""
    given = np.broadcast_arrays(x, y, time_in_years, property_type)
    x, y, time = (np.asarray(each, float).ravel() for each in given[:3])
    kinds = given[3].astype("U1").ravel()
    total = np.interp(time, *_NATIONAL_TREND) + _ripples(_RIPPLES, x, y, time)
    total += sum(height * bump(x, y, centre, radius) for centre, radius, height in _HILLS)
    boom = np.interp(time, *_BOOM_CYCLE, period=_BOOM_YEARS)
    total += boom * bump(x, y, BOOM_CENTRE, _BOOM_RADIUS)
    for kind, effects in _TYPE_EFFECTS.items():
        rows = np.flatnonzero(kinds == kind)
        total[rows] += np.interp(time[rows], _TYPE_DATES, effects)
        if kind == "F":
            total[rows] += LEASEHOLD_EFFECT + _ripples(_FLAT_RIPPLES, x[rows], y[rows], time[rows])
    return total.reshape(given[0].shape)


def true_log_value(
    x: ArrayLike,
    y: ArrayLike,
    time_in_years: ArrayLike,
    property_type: ArrayLike,
    new_build: ArrayLike,
    tenure: ArrayLike,
    home_key: ArrayLike = 0,
) -> np.ndarray:
    """One home's value, about which its prices scatter: the surface and all its offsets.

    The arguments are a batch's columns, and broadcast. A `home_key` of 0 is a site's usual home.
    """
    kinds = np.asarray(property_type, "U1")
    site, home = site_keys(x, y), np.atleast_1d(np.asarray(home_key, np.uint64))
    turns = np.asarray(time_in_years, float) / _SITE_CYCLE_YEARS + hashing.uniform(site, 3)
    return (
        true_log_price(x, y, time_in_years, kinds)
        + NEW_BUILD_EFFECT * (np.asarray(new_build, "U1") == "Y")
        + LEASEHOLD_EFFECT * (1.0 * (np.asarray(tenure, "U1") == "L") - (kinds == "F"))
        + SITE_SD * _normal(site)
        + SITE_DRIFT_SD * np.sqrt(2) * _cosine(turns)
        + TYPE_AT_SITE_SD * _normal(hashing.mix(site, kinds.view(np.uint32)))
        + HOME_SD * _normal(home) * (home != 0)
    )


def site_keys(x: ArrayLike, y: ArrayLike) -> np.ndarray:
    """Fixed by the place alone, so that a site is the same in every file."""
    east, north = (np.atleast_1d(axis).astype(np.uint64) for axis in (x, y))
    return hashing.mix(east << np.uint64(32), north)


def bump(x: np.ndarray, y: np.ndarray, centre: tuple[float, float], radius: float) -> np.ndarray:
    # Capped, because the exponential is slow where it underflows.
    return np.exp(-np.minimum(((x - centre[0]) ** 2 + (y - centre[1]) ** 2) / (2 * radius**2), 50))


def _normal(keys: np.ndarray) -> np.ndarray:
    return np.sqrt(-2 * np.log1p(-hashing.uniform(keys, 1))) * _cosine(hashing.uniform(keys, 2))


def _cosine(turns: np.ndarray) -> np.ndarray:
    return np.cos((2 * np.pi * turns).astype(np.float32))  # many times faster than in float64


def _ripples(
    ripples: tuple[_Ripple, ...], x: np.ndarray, y: np.ndarray, time: np.ndarray
) -> np.ndarray:
    rates, heights = _waves(ripples)
    points = np.column_stack([x, y, time - 2010, np.ones(len(x))]).astype(np.float32)
    total = np.empty(len(x))
    for start in range(0, len(x), _ROWS_IN_CACHE):
        angles = points[start : start + _ROWS_IN_CACHE] @ rates
        total[start : start + _ROWS_IN_CACHE] = np.cos(angles, out=angles) @ heights
    return total


@functools.cache
def _waves(ripples: tuple[_Ripple, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Each wave's radians per metre east and north and per year, and its phase; and its height."""
    rates = []
    for ripple in ripples:
        keys = hashing.mix(np.arange(4 * _WAVES, dtype=np.uint64), int(ripple.metres) << 16)
        *axes, phase = keys.reshape(4, _WAVES)
        scales = np.array([[ripple.metres], [ripple.metres], [ripple.years]])
        rates.append([*_normal(np.array(axes)) / scales, 2 * np.pi * hashing.uniform(phase, 1)])
    heights = np.repeat([ripple.sd * np.sqrt(2 / _WAVES) for ripple in ripples], _WAVES)
    return np.hstack(rates).astype(np.float32), heights.astype(np.float32)
