"""The ratio study of the IAAO's standard: how level and how even estimate / price is."""

from typing import Any

import numpy as np

from gpenkf_nb.housing.history import TYPE_LETTERS
from gpenkf_nb.scores.measures import by_group

BANDS = ("lowest", "low", "middle", "high", "highest")
_EXTREME = 3.0  # interquartile ranges beyond a quartile: the standard's milder trimming
_MOST_SALES = 2_000_000  # evenly through time. More would cost memory, and change no digit


def ratio_study(
    paid: np.ndarray, errors: np.ndarray, years: np.ndarray, types: np.ndarray
) -> dict[str, Any]:
    """`errors` are log(price / estimate), and `types` are places in TYPE_LETTERS.

    Prices are first taken relative to their year's median. Otherwise a dear home would mostly be a
    recent one.
    """
    some = slice(None, None, -(-len(paid) // _MOST_SALES))
    prices, errors, years, types = paid[some].astype(float), errors[some], years[some], types[some]
    for year in np.unique(years):
        prices[years == year] /= np.median(prices[years == year])
    ratios = np.exp(-errors.astype(float))
    values = _values(prices, ratios)
    bands = np.searchsorted(np.quantile(values, np.arange(1, len(BANDS)) / len(BANDS)), values)

    def among(rows: np.ndarray) -> dict[str, Any]:
        return _study(prices[rows], ratios[rows])

    return {
        **_study(prices, ratios),
        "by_type": by_group(among, types, enumerate(TYPE_LETTERS)),
        "by_price_band": by_group(among, bands, enumerate(BANDS)),
    }


def _values(prices: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """Half the price and half the estimate. By price alone, every bargain would be a cheap home."""
    return prices * (1 + ratios / np.median(ratios)) / 2


def _study(prices: np.ndarray, ratios: np.ndarray) -> dict[str, Any]:
    logs = np.log(ratios)
    low, high = np.quantile(logs, [0.25, 0.75])
    kept = (logs >= low - _EXTREME * (high - low)) & (logs <= high + _EXTREME * (high - low))
    return {**_statistics(prices, ratios), "trimmed": _statistics(prices[kept], ratios[kept])}


def _statistics(prices: np.ndarray, ratios: np.ndarray) -> dict[str, Any]:
    median, doublings = np.median(ratios), np.log2(_values(prices, ratios))
    gaps, doublings = ratios / median - 1, doublings - doublings.mean()
    spread = np.sum(doublings**2)
    return {
        "n_test": len(ratios),
        "median_ratio": float(median),
        "cod": float(100 * np.abs(gaps).mean()),
        "prd": float(ratios.mean() / np.average(ratios, weights=prices)),
        "prb": float(np.sum(doublings * gaps) / spread) if spread > 1e-12 else None,
        # What the PRD would be if the same errors fell on the estimates at random.
        "prd_from_scatter": float(ratios.mean() * (1 / ratios).mean()),
    }
