"""The basket that an index follows: every home that has sold, once, as it was at its last sale."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from gpenkf_nb.housing.history import ResoldHomes, read_table
from gpenkf_nb.tables import hashing

_PIECE_ROWS = 500_000


class Basket(NamedTuple):
    """A row for each type and tenure at each place, with the mean of its homes' covariates."""

    postcode_key: np.ndarray
    xy: np.ndarray
    covariates: np.ndarray
    n_homes: np.ndarray
    sold_at: list[np.ndarray]  # for each batch, the place of each of its sales


def gather_baskets(
    files: Sequence[Path],
    covariates_of: Callable[[pd.DataFrame], pd.DataFrame],
    letters: Sequence[str | None],
    first_day: int,
) -> list[Basket]:
    """Of each type, or of all for None. Homes sold before `first_day` count, but not as sales."""
    resold = ResoldHomes(files)
    gathered = [(np.zeros(len(resold), bool), _Places()) for _ in letters]
    for piece in _latest_first(files):
        table = pa.concat_tables(piece)
        batches = np.repeat(np.arange(len(piece)), [len(batch) for batch in piece])
        counted = table["date"].cast(pa.int32()).to_numpy() >= first_day
        every = table.to_pandas(date_as_object=False, use_threads=False)
        for letter, (seen, places) in zip(letters, gathered, strict=True):
            own = every["property_type"].isin([letter]).to_numpy() if letter else slice(None)
            rows = places.find(sales := every[own])
            starts = batches[own][counted[own]].searchsorted(range(1, len(piece)))
            places.sold_at += np.split(rows[counted[own]], starts)

            # A sale without an address counts as a home of its own.
            latest = np.ones(len(sales), bool)
            resales, homes = resold.find(sales["home_key"].to_numpy())
            latest[resales] = ~seen[homes] & (np.diff(homes, prepend=-1) > 0)
            seen[homes] = True
            # A home is new only once, and the basket is priced on every date.
            as_resold = sales[latest].assign(new_build="N")
            places.add_homes(rows[latest], covariates_of(as_resold).to_numpy(float))
    return [places.basket() for _, places in gathered]


def _latest_first(files: Sequence[Path]) -> Iterator[list[pa.Table]]:
    """Batches in pieces large enough that pandas' overhead does not count."""
    piece, n_rows = [], 0
    for file in reversed(files):
        piece.append(read_table(file))
        n_rows += len(piece[-1])
        if n_rows >= _PIECE_ROWS or file == files[0]:
            yield piece
            piece, n_rows = [], 0


class _Places:
    """The distinct places seen so far, with their counts of homes and sums of covariates."""

    def __init__(self) -> None:
        self.postcodes, self.xy = np.empty(0, np.uint64), np.empty((0, 2))
        self.totals = np.empty((1, 0))
        self.sold_at: list[np.ndarray] = []  # as a basket's, with the latest batch first
        self._keys = pd.Index(self.postcodes)

    def find(self, sales: pd.DataFrame) -> np.ndarray:
        """The row of each sale, after adding those that are new. Kinds of home are kept apart,
        since the model knows nothing of one that is half a flat."""
        postcodes, xy = sales["postcode_key"].to_numpy(), sales[["x", "y"]].to_numpy(float)
        bits = np.ascontiguousarray(xy, np.float32).view(np.uint64)[:, 0]
        kinds = pd.util.hash_pandas_object(sales[["property_type", "tenure"]], index=False)
        keys = hashing.mix(hashing.mix(hashing.mix(bits), postcodes), kinds.to_numpy())
        rows = self._keys.get_indexer(keys)
        unknown = np.flatnonzero(rows < 0)
        if len(unknown):
            new, first, inverse = np.unique(keys[unknown], return_index=True, return_inverse=True)
            rows[unknown] = len(self._keys) + inverse
            self._keys = self._keys.append(pd.Index(new))
            self.postcodes = np.concatenate([self.postcodes, postcodes[unknown[first]]])
            self.xy = np.concatenate([self.xy, xy[unknown[first]]])
        return rows.astype(np.int32)

    def add_homes(self, rows: np.ndarray, covariates: np.ndarray) -> None:
        n_places = len(self._keys)
        totals = np.array([np.bincount(rows, z, n_places) for z in [None, *covariates.T]], float)
        totals[:, : self.totals.shape[1]] += self.totals
        self.totals = totals

    def basket(self) -> Basket:
        n_homes, sums = self.totals[0], self.totals[1:]
        # A home's kind may change, and a row with no homes would lose its sales.
        fullest = pd.Series(n_homes).groupby([self.postcodes, *self.xy.T]).transform("idxmax")
        fullest = fullest.to_numpy(np.int32)
        sold_at = [fullest[rows] for rows in reversed(self.sold_at)]
        return Basket(self.postcodes, self.xy, (sums / n_homes.clip(1)).T, n_homes, sold_at)
