"""Simulated sales in the official layout: a fixed stock of homes, sold at random in the market."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from gpenkf_nb.atomic import atomic_path
from gpenkf_nb.errors import InputError
from gpenkf_nb.postcodes.keys import BLANK, postcode_text
from gpenkf_nb.postcodes.table import read_columns
from gpenkf_nb.sales.addresses import home_keys
from gpenkf_nb.sales.codes import letters
from gpenkf_nb.sales.ids import SIMULATED_ID_PREFIX
from gpenkf_nb.sales.market import LONDON, bump, site_keys, true_log_value
from gpenkf_nb.tables import calendar, columns, hashing
from gpenkf_nb.tables.progress import progress
from gpenkf_nb.tables.values import SIMULATED_MARK

# A price scatters about its home's value as Student's t, with these scales.
NOISE_SCALES = {"D": 0.1, "S": 0.08, "T": 0.09, "F": 0.12, "O": 0.3}
NOISE_DEGREES = 4
MISTYPED_SHARE = 0.001

_HOMES_A_POSTCODE = 16  # so 31 million sales are of about 17 million homes
_LIKE_THEIR_NEIGHBOURS = 0.65  # the share of homes that are of their site's own type
_FLATS_A_BLOCK = 12
_NEW_YEARS, _REBUILT_YEARS = 3, 30  # a site's homes are new builds for one stretch of each cycle
_BLOCK_ROWS = 50_000
_BLOCKS_AHEAD = 16  # bounds memory if the disk is slow
_OFFICIAL_CSV = pyarrow.csv.WriteOptions(include_header=False, quoting_style="all_valid")
_HEX = np.frombuffer(b"0123456789ABCDEF", np.uint8)


class _Homes(NamedTuple):
    postcode: np.ndarray  # keys
    x: np.ndarray
    y: np.ndarray
    number: np.ndarray  # within the postcode, from 0


def write_simulated_sales(
    postcode_table: Path,
    out: Path,
    *,
    n_sales: int,
    start: calendar.DateLike,
    end: calendar.DateLike,
    seed: int,
    threads: int = 1,
) -> None:
    """Write `n_sales` rows dated `start` to `end`, in no order of date, a block at a time.

    The homes and their values are the same for every seed and span.
    """
    span = (
        calendar.to_day(start, "The simulation's start"),
        calendar.to_day(end, "The simulation's end"),
    )
    if n_sales < 1 or not 0 <= span[0] <= span[1]:
        raise InputError("A simulation needs at least one sale, and a start from 1970 to its end.")
    key, x, y, england_wales = read_columns(postcode_table, ["key", "x", "y", "england_wales"])
    if not england_wales.any():
        raise InputError("The postcode table has no postcode in England or Wales to put sales at.")
    sizes = england_wales * np.ceil(-_HOMES_A_POSTCODE * np.log1p(-hashing.uniform(key, 1)))
    firsts = np.r_[0, np.cumsum(sizes, dtype=np.int64)]

    def block(done: int) -> pa.Buffer:
        rng = np.random.default_rng([seed, *span, done])
        sold = rng.integers(firsts[-1], size=min(_BLOCK_ROWS, n_sales - done))
        sold.sort()  # which keeps the search in cache
        rows = np.searchsorted(firsts, sold, side="right") - 1
        shuffled = rng.permutation(len(sold))
        sold, rows = sold[shuffled], rows[shuffled]
        homes = _Homes(key[rows], x[rows], y[rows], sold - firsts[rows])
        text = pa.BufferOutputStream()
        pyarrow.csv.write_csv(_sales(rng, homes, span), text, _OFFICIAL_CSV)
        return text.getvalue()

    starts = range(0, n_sales, _BLOCK_ROWS)
    with (
        atomic_path(out) as draft,
        draft.open("wb") as file,
        progress("Simulating sales", n_sales, unit="sale", unit_scale=True) as bar,
        ThreadPoolExecutor(threads) as pool,
    ):
        for first in range(0, len(starts), _BLOCKS_AHEAD):
            for text in pool.map(block, starts[first : first + _BLOCKS_AHEAD]):
                file.write(text)
                bar.update(min(_BLOCK_ROWS, n_sales - bar.n))


def _sales(rng: np.random.Generator, homes: _Homes, span: tuple[int, int]) -> pa.Table:
    n_rows = len(homes.number)
    dates = rng.integers(*span, n_rows, endpoint=True, dtype=np.int32)
    years, site = calendar.to_years(dates + 0.5), site_keys(homes.x, homes.y)
    kinds, tenures = _kinds_and_tenures(homes, site)
    is_new = (years / _REBUILT_YEARS + hashing.uniform(site, 4)) % 1 < _NEW_YEARS / _REBUILT_YEARS
    new_builds = np.where(is_new, "Y", "N")
    address = _addresses(homes.number, kinds == "F")
    keys = home_keys(homes.postcode, {role: at.view(pa.binary()) for role, at in address.items()})
    value = true_log_value(homes.x, homes.y, years, kinds, new_builds, tenures, keys)
    scales = sum(scale * (kinds == kind) for kind, scale in NOISE_SCALES.items())
    prices = np.exp(value + (scales * rng.standard_t(NOISE_DEGREES, n_rows)).clip(-3, 3)).round(-2)
    mistyped = rng.random(n_rows) < MISTYPED_SHARE
    prices[mistyped] *= rng.choice([1e-3, 1e-2, 1e2, 1e3], mistyped.sum())
    is_additional = (rng.random(n_rows) < 0.035) | (kinds == "O")
    is_placed = rng.random(n_rows) > 0.002
    postcodes = postcode_text(np.where(is_placed, homes.postcode, np.uint64(BLANK)))
    place = [f"{SIMULATED_MARK} {part}" for part in ("STREET", "TOWN", "DISTRICT", "COUNTY")]
    street, town, district, county = (pa.repeat(name, n_rows) for name in place)
    days, day_of_row = np.unique(dates, return_inverse=True)
    written_days = pa.array(days, pa.date32()).cast(pa.string())
    fields = [
        _ids(rng, n_rows),
        pa.array(prices.clip(min=1).astype(np.int64)),
        pc.binary_join_element_wise(written_days, "00:00", " ").take(day_of_row),
        pc.if_else(is_placed, pc.binary_replace_slice(postcodes, -3, -3, " "), ""),
        *map(_letters, (kinds, new_builds, tenures)),
        *[address["paon"], address["saon"], street, pa.repeat("", n_rows), town, district, county],
        _letters(np.where(is_additional, "B", "A")),
        pa.repeat("A", n_rows),
    ]
    return pa.table(fields, names=[str(number) for number in range(len(fields))])


def _kinds_and_tenures(homes: _Homes, site: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    home = hashing.mix(hashing.mix(homes.postcode), homes.number)
    chooser = np.where(hashing.uniform(home, 5) < _LIKE_THEIR_NEIGHBOURS, site, home)
    is_flat = hashing.uniform(chooser, 6) < 0.13 + 0.5 * bump(homes.x, homes.y, LONDON, 14_000)
    house = np.searchsorted([0.3, 0.64, 0.985], hashing.uniform(chooser, 7))
    kinds = np.where(is_flat, "F", np.array(list("DSTO"))[house])
    is_leasehold = hashing.uniform(chooser, 8) < np.where(is_flat, 0.97, 0.06)
    return kinds, np.where(is_leasehold, "L", "F")


def _addresses(numbers: np.ndarray, is_flat: np.ndarray) -> dict[str, pa.Array]:
    """A house has a number. A flat has its block's, and one of its own."""
    blocks, flats = np.divmod(numbers, _FLATS_A_BLOCK)
    paons = pa.array(np.arange(1, numbers.max() + 2)).cast(pa.string())
    saons = pa.array(["", *(f"FLAT {number + 1}" for number in range(_FLATS_A_BLOCK))])
    return {
        "paon": paons.take(np.where(is_flat, blocks, numbers)),
        "saon": saons.take(is_flat * (flats + 1)),
    }


def _letters(codes: np.ndarray) -> pa.Array:
    return letters(codes.view(np.uint32).astype(np.uint8))


def _ids(rng: np.random.Generator, n_rows: int) -> pa.Array:
    template = np.frombuffer(f"{{{SIMULATED_ID_PREFIX}xxxx-{'x' * 12}}}".encode(), np.uint8)
    text = np.tile(template, (n_rows, 1))
    text[:, template == ord("x")] = _HEX[rng.integers(16, size=(n_rows, 16), dtype=np.uint8)]
    return columns.strings(np.full(n_rows, len(template)), text)
