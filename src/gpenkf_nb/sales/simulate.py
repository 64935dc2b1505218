"""Simulated sales in the official layout, at real postcodes, drawn from a known price surface.

The numbers here are made up to look roughly like England and Wales. They describe no real market.
"""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import ArrayLike

from gpenkf_nb.atomic import atomic_path
from gpenkf_nb.errors import InputError
from gpenkf_nb.postcodes.keys import postcode_text
from gpenkf_nb.postcodes.table import read_columns
from gpenkf_nb.sales.codes import letters
from gpenkf_nb.sales.ids import SIMULATED_ID_PREFIX
from gpenkf_nb.tables import calendar, columns, hashing
from gpenkf_nb.tables.progress import progress
from gpenkf_nb.tables.values import SIMULATED_MARK

# Effects on log price, beside a resale semi-detached freehold.
TYPE_EFFECTS = {"D": 0.42, "S": 0.0, "T": -0.16, "F": -0.38, "O": 0.1}
NEW_BUILD_EFFECT = 0.12
LEASEHOLD_EFFECT = -0.08
SITE_SD = 0.15
NOISE_SD = 0.2
MISTYPED_SHARE = 0.001

# Around Manchester, prices gain 0.3 on the nation's in 2016-18 and give it back by 2023.
# The cycle repeats, so that any span of dates sees part of one.
BOOM_CENTRE = (384_000.0, 398_000.0)
BOOM_RADIUS = 35_000.0
_BOOM_CYCLE = ([2016.0, 2019.0], [0.0, 0.3])
_BOOM_PERIOD = 7.0

_LONDON = (529_000.0, 180_000.0)
_HILLS = [  # centre, radius, height
    (_LONDON, 110_000, 0.55),
    (_LONDON, 22_000, 0.45),
    ((527_000, 180_000), 6_000, 0.65),
    ((545_000, 258_000), 9_000, 0.35),
    ((451_000, 207_000), 9_000, 0.35),
    ((365_000, 170_000), 20_000, 0.35),
    ((430_000, 540_000), 45_000, -0.25),
    ((300_000, 200_000), 25_000, -0.3),
]
_RIPPLES = {50_000: 0.08, 12_000: 0.1, 3_000: 0.1}  # lengthscale: standard deviation
_WAVES = 24
_NATIONAL_TREND = (
    [1995, 1997, 2004, 2008, 2009.3, 2013, 2017, 2020, 2022.7, 2024, 2100],
    np.log([42e3, 46e3, 112e3, 145e3, 122e3, 132e3, 166e3, 178e3, 220e3, 218e3, 980e3]),
)
_BLOCK_ROWS = 100_000
_HEX = np.frombuffer(b"0123456789ABCDEF", np.uint8)


def true_log_price(
    x: ArrayLike, y: ArrayLike, time_in_years: ArrayLike, property_type: str = "S"
) -> np.ndarray:
    """The noise-free log price of a resale home: a leasehold if a flat, else a freehold."""
    x, y, time = np.asarray(x, float), np.asarray(y, float), np.asarray(time_in_years, float)
    home = TYPE_EFFECTS[property_type] + LEASEHOLD_EFFECT * (property_type == "F")
    hills = sum(height * _bump(x, y, centre, radius) for centre, radius, height in _HILLS)
    boom = np.interp(time, *_BOOM_CYCLE, period=_BOOM_PERIOD) * _bump(
        x, y, BOOM_CENTRE, BOOM_RADIUS
    )
    return np.interp(time, *_NATIONAL_TREND) + home + hills + _ripples(x, y) + boom


def _bump(x: np.ndarray, y: np.ndarray, centre: tuple[float, float], radius: float) -> np.ndarray:
    return np.exp(-0.5 * ((x - centre[0]) ** 2 + (y - centre[1]) ** 2) / radius**2)


def _ripples(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """A sum of fixed waves that resembles a draw from a Gaussian process at each scale."""
    total = np.zeros(np.broadcast(x, y).shape)
    for lengthscale, sd in _RIPPLES.items():
        draws = hashing.uniform(np.arange(3 * _WAVES, dtype=np.uint64), lengthscale << 16)
        for size, turn, phase in draws.reshape(_WAVES, 3):
            wavenumber = np.sqrt(-2 * np.log1p(-size)) / lengthscale
            along = x * np.cos(2 * np.pi * turn) + y * np.sin(2 * np.pi * turn)
            angle = (wavenumber * along + 2 * np.pi * phase).astype(np.float32)  # a faster cosine
            total += sd * np.sqrt(2 / _WAVES) * np.cos(angle)
    return total


def write_simulated_sales(
    postcode_table: Path,
    out: Path,
    *,
    n_sales: int,
    start: calendar.DateLike,
    end: calendar.DateLike,
    seed: int,
) -> None:
    """Write `n_sales` rows dated `start` to `end`, in no order, a block at a time."""
    span = (
        calendar.to_day(start, "The simulation's start"),
        calendar.to_day(end, "The simulation's end"),
    )
    if n_sales < 1 or not 0 <= span[0] <= span[1]:
        raise InputError("A simulation needs at least one sale, and a start from 1970 to its end.")
    key, x, y, england_wales = read_columns(postcode_table, ["key", "x", "y", "england_wales"])
    if not england_wales.any():
        raise InputError("The postcode table has no postcode in England or Wales to put sales at.")
    # Some postcodes, like new blocks of flats, see many more sales than others.
    busyness = np.cumsum(england_wales * np.log1p(-hashing.uniform(key, 1)) ** 2)
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="all_valid")
    with (
        atomic_path(out) as draft,
        draft.open("wb") as file,
        progress("Simulating sales", n_sales, unit="sale", unit_scale=True) as bar,
    ):
        for done in range(0, n_sales, _BLOCK_ROWS):
            rng = np.random.default_rng([seed, *span, done])
            n_rows = min(_BLOCK_ROWS, n_sales - done)
            rows = np.searchsorted(busyness, rng.random(n_rows) * busyness[-1], side="right")
            pyarrow.csv.write_csv(_block(rng, key[rows], x[rows], y[rows], span), file, options)
            bar.update(n_rows)


def _block(
    rng: np.random.Generator, key: np.ndarray, x: np.ndarray, y: np.ndarray, span: tuple[int, int]
) -> pa.Table:
    n_rows = len(key)
    dates = rng.integers(*span, n_rows, endpoint=True, dtype=np.int32)
    is_flat = rng.random(n_rows) < 0.13 + 0.5 * _bump(x, y, _LONDON, 14_000)
    kinds = np.where(is_flat, "F", rng.choice(["D", "S", "T"], n_rows, p=[0.3, 0.35, 0.35]))
    is_additional = rng.random(n_rows) < 0.05
    kinds[is_additional & (rng.random(n_rows) < 0.3)] = "O"
    is_new = rng.random(n_rows) < 0.1
    is_leasehold = rng.random(n_rows) < np.where(kinds == "F", 0.97, 0.06)
    log_price = true_log_price(x, y, calendar.to_years(dates + 0.5)) + _site_effects(x, y)
    log_price += sum(effect * (kinds == kind) for kind, effect in TYPE_EFFECTS.items())
    log_price += NEW_BUILD_EFFECT * is_new + LEASEHOLD_EFFECT * is_leasehold
    prices = np.exp(log_price + rng.normal(0, NOISE_SD, n_rows)).round(-2)
    mistyped = rng.random(n_rows) < MISTYPED_SHARE
    prices[mistyped] *= rng.choice([1e-3, 1e-2, 1e2, 1e3], mistyped.sum())
    postcodes = pc.binary_replace_slice(postcode_text(key), -3, -3, " ")
    place = [f"{SIMULATED_MARK} {part}" for part in ("STREET", "TOWN", "DISTRICT", "COUNTY")]
    street, town, district, county = (pa.repeat(name, n_rows) for name in place)
    blank = pa.repeat("", n_rows)
    fields = [
        _ids(rng, n_rows),
        pa.array(prices.clip(min=1).astype(np.int64)),
        pc.binary_join_element_wise(pa.array(dates, pa.date32()).cast(pa.string()), "00:00", " "),
        pc.if_else(rng.random(n_rows) < 0.002, blank, postcodes),
        letters(kinds.view(np.uint32).astype(np.uint8)),
        pc.if_else(is_new, "Y", "N"),
        pc.if_else(is_leasehold, "L", "F"),
        *[pa.array(rng.integers(1, 200, n_rows)), blank, street, blank, town, district, county],
        pc.if_else(is_additional, "B", "A"),
        pa.repeat("A", n_rows),
    ]
    return pa.table(fields, names=[str(number) for number in range(len(fields))])


def _site_effects(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """A normal deviate fixed by the place alone, so that it is the same in every file."""
    site = hashing.mix(x.astype(np.uint64) << np.uint64(32), y.astype(np.uint64))
    radius = np.sqrt(-2 * np.log1p(-hashing.uniform(site, 1)))
    return SITE_SD * radius * np.cos(2 * np.pi * hashing.uniform(site, 2))


def _ids(rng: np.random.Generator, n_rows: int) -> pa.Array:
    template = np.frombuffer(f"{{{SIMULATED_ID_PREFIX}xxxx-{'x' * 12}}}".encode(), np.uint8)
    text = np.tile(template, (n_rows, 1))
    text[:, template == ord("x")] = _HEX[rng.integers(16, size=(n_rows, 16), dtype=np.uint8)]
    return columns.strings(np.full(n_rows, len(template)), text)
