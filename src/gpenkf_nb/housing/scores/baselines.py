"""Two predictors of next month's prices that know date and type, as an estate agent would."""

from collections import deque

import numpy as np

from gpenkf_nb.housing.history import TYPE_LETTERS, ResoldHomes
from gpenkf_nb.postcodes.keys import district_keys, sector_keys

# The usual least number of comparable sales for a valuation.
_FEWEST_COMPARABLES = 3
# A ratio of two medians is an index only if each is steady: 30 sales fix one to about 5%.
_FEWEST_FOR_AN_INDEX = 30
_PRICE_BITS = np.uint64(32)


class RecentMedians:
    """The median log price of each group of sales, over the latest batches that had any sale."""

    def __init__(self, n_batches: int) -> None:
        # A group's number above a float32 price: one sort of these orders the prices in each group.
        self._window = deque([np.empty(0, np.uint64)], maxlen=n_batches)
        self._numbers: dict[int, int] = {}

    def step(
        self, areas: np.ndarray, types: np.ndarray, prices: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each sale's median and the count behind it, before this batch; then learn the batch."""
        distinct, inverse = np.unique(areas, return_inverse=True)
        known = self._numbers
        numbers = np.array([known.setdefault(area, len(known)) for area in distinct.tolist()], int)
        groups = (numbers[inverse] * (len(TYPE_LETTERS) + 1) + types).astype(np.uint64)
        asked, inverse = np.unique(groups << _PRICE_BITS, return_inverse=True)
        recent = np.concatenate(self._window)
        recent.sort()
        first = np.searchsorted(recent, asked)
        counts = np.searchsorted(recent, asked + (np.uint64(1) << _PRICE_BITS)) - first
        medians, some = np.full(len(asked), np.nan), counts > 0
        middles = first[some] + np.array([counts[some] - 1, counts[some]]) // 2
        medians[some] = np.log(recent[middles].astype(np.uint32).view(np.float32)).mean(axis=0)
        if len(groups):
            self._window.append(groups << _PRICE_BITS | prices.astype(np.float32).view(np.uint32))
        return medians[inverse], counts[inverse]


class DatedBaselines:
    """`sector_median` and `last_price`, as docs/scores.md defines them."""

    NAMES = ("sector_median", "last_price")

    def __init__(self, resold: ResoldHomes, batches_a_year: int) -> None:
        self._resold = resold
        self._sector, self._district, self._type, self._all = (
            RecentMedians(batches_a_year) for _ in range(4)
        )
        # Each home's last log price, less each of the three indices at the time.
        self._premiums = np.full((3, len(resold)), np.nan, np.float32)
        self._sold = np.zeros(len(resold), bool)

    def step(self, sales: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Each baseline's log prices for a batch, and which sales are resales; then learn it.

        The log prices are NaN until a sale has been learned.
        """
        postcodes, types, prices = sales["postcode_key"], sales["property_type"], sales["price"]
        alike = np.zeros(len(prices), int)
        sector = self._sector.step(sector_keys(postcodes), types, prices)
        district = self._district.step(district_keys(postcodes), types, prices)
        of_type = self._type.step(alike, types, prices)
        overall, _ = self._all.step(alike, alike, prices)

        local = [_given(_FEWEST_COMPARABLES, *level) for level in (sector, district, of_type)]
        median = _first_known([*local, overall])
        steady = [_given(_FEWEST_FOR_AN_INDEX, *level) for level in (district, of_type)]
        rows, homes = self._resold.find(sales["home_key"])
        indices = np.array([*steady, overall])[:, rows]
        last_price, resale = median.copy(), np.zeros(len(prices), bool)
        last_price[rows] = _first_known([*(self._premiums[:, homes] + indices), median[rows]])
        resale[rows] = self._sold[homes]

        log_prices = np.log(prices[rows])
        if len(rows) and np.isnan(overall[0]):  # the first batch is its own index
            indices[-1] = np.median(np.log(prices))
        self._premiums[:, homes], self._sold[homes] = log_prices - indices, True
        return dict(zip(self.NAMES, (median, last_price), strict=True)), resale


def _given(fewest: int, medians: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return np.where(counts >= fewest, medians, np.nan)


def _first_known(choices: list[np.ndarray]) -> np.ndarray:
    chosen = choices[0]
    for choice in choices[1:]:
        chosen = np.where(np.isnan(chosen), choice, chosen)
    return chosen
