"""LightGBM on the next-month test, with the features that a careful practitioner would build.

Trees cannot follow a rising market past the prices that they have seen, so they predict a sale's
price over the market's level. Every feature of a sale comes from the months before its own.
"""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from benchmarks.common import THREADS, Unavailable

REFIT_MONTHS = 12
_SETTINGS = {
    "objective": "huber",
    "alpha": 0.1,
    "learning_rate": 0.05,
    "num_leaves": 31,
    "min_data_in_leaf": 20,
    "feature_fraction": 0.6,
    "max_bin": 127,
    "deterministic": True,
    "force_col_wise": True,
    "verbose": -1,
}
_N_TREES = 500
_NESTED = ("type", "type in sector", "postcode", "type in postcode", "home")
_SALES_LIKE_THE_PRIOR = 1.0  # in shrinking a group's mean towards the group above it
_SALES_LIKE_THE_LAST_LEVEL = 15  # in smoothing the market's level
_HALF_LIVES = {"type": 6, "type in sector": 12, "postcode": 120, "type in postcode": 120}  # months
_RECENT_MONTHS = 36
_AREA_ELASTICITY = 0.75  # a start for comparing homes of different size; the trees do the rest
_LARGEST_SURPRISE = 0.7


def forecast(sales: pd.DataFrame, first_month: int) -> tuple[np.ndarray, np.ndarray]:
    """Log prices from `first_month` on, and ranks among the errors of the last three years."""
    try:
        import lightgbm
    except ImportError:
        raise Unavailable("install LightGBM: pip install '.[peers]'") from None

    table, start = features(sales)
    month, y = sales["month"].to_numpy(), sales["log_price"].to_numpy()
    mean, rank = np.full((2, len(sales)), np.nan)
    # One more fit, a year early, gives the first scored year some errors to take its ranges from.
    for refit in range(first_month - REFIT_MONTHS, month.max() + 1, REFIT_MONTHS):
        known, asked = (
            (month > 0) & (month < refit),
            (month >= refit) & (month < refit + REFIT_MONTHS),
        )
        if not (known.any() and asked.any()):
            continue
        data = lightgbm.Dataset(table[known], (y - start)[known])
        trees = lightgbm.train({**_SETTINGS, "num_threads": THREADS}, data, _N_TREES)
        mean[asked] = start[asked] + trees.predict(table[asked], num_threads=THREADS)
        recent = (month < refit) & (month >= refit - _RECENT_MONTHS) & ~np.isnan(mean)
        for kind in np.unique(sales["type"][asked]):
            alike = sales["type"].to_numpy() == kind
            errors = np.sort(
                (y - mean)[recent & alike if (recent & alike).sum() >= 100 else recent]
            )
            below = np.searchsorted(errors, (y - mean)[asked & alike])
            rank[asked & alike] = (below + 0.5) / (len(errors) + 1)
    return mean, rank


def features(sales: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """The features, and a first estimate of each log price for the trees to correct."""
    own = sales[["x", "y", "type"]].assign(
        new_build=sales["new_build"] == "Y", leasehold=sales["tenure"] == "L"
    )
    size = np.zeros(len(sales))
    if "floor_area" in sales:
        own["floor_area"] = area = sales["floor_area"].where(sales["floor_area"].between(10, 2000))
        size = _AREA_ELASTICITY * np.log(area / 80).fillna(0).to_numpy()
    past, parts = _Past(sales, sales["log_price"].to_numpy() - size, size), []
    for month, rows in sales.groupby("month").indices.items():
        parts.append(past.describe(month, rows))
        past.learn(month, rows, parts[-1]["estimate"])
    table = own.assign(**{name: np.concatenate([p[name] for p in parts]) for name in parts[0]})
    start = table.pop("level") + table["estimate"] + size
    return table.astype(float), start.to_numpy()


class _Past:
    """The sales so far, each as its `worth`: log price, less the market's level at the time."""

    def __init__(self, sales: pd.DataFrame, y: np.ndarray, size: np.ndarray) -> None:
        self._y, self._size, self._month = y, size, sales["month"].to_numpy()
        self._xy, self._type = sales[["x", "y"]].to_numpy(), sales["type"].to_numpy()
        self._new = (sales["new_build"] == "Y").to_numpy()
        self._groups = {name: sales[name].to_numpy() for name in _NESTED}
        self._sums = {name: np.zeros((3, of.max() + 1)) for name, of in self._groups.items()}
        self._last = {name: np.full(of.max() + 1, -1) for name, of in self._groups.items()}
        self._worth, self._surprise = np.full((2, len(y) + 1), np.nan)  # -1 is no sale
        self._levels = [np.median(y[self._month == 0])]

    def describe(self, month: int, rows: np.ndarray) -> dict[str, np.ndarray]:
        levels = self._levels
        found = {"level": levels[-1], "calendar month": month % 12}
        for lag in (3, 12):
            found[f"growth in {lag}"] = levels[-1] - levels[max(-1 - lag, -len(levels))]
        for lag in (3, 12):
            recent = slice(np.searchsorted(self._month, month - lag), rows[0])
            found[f"surprise in {lag}"] = (
                np.median(self._surprise[recent]) if recent.start < rows[0] else 0
            )
        found = {name: np.full(len(rows), value, float) for name, value in found.items()}
        means = {}
        for name in _NESTED:
            group = self._groups[name][rows]
            weight, total, squares = self._sums[name][:, group]
            means[name] = np.where(weight > 0, total / weight.clip(1e-300), np.nan)
            spread = np.sqrt((squares / weight.clip(1e-300) - means[name] ** 2).clip(0))
            found |= {f"{name} weight": weight, f"{name} spread": spread}
        estimate = np.nan_to_num(means["type"])
        for name in ("type in sector", "type in postcode", "home"):
            weight = found[f"{name} weight"]
            share = weight / (weight + _SALES_LIKE_THE_PRIOR)
            estimate = estimate + share * np.nan_to_num(means[name] - estimate)
        for name in ("type in postcode", "home"):
            last = self._last[name][self._groups[name][rows]]
            means[f"{name} last"] = self._worth[last]
            found[f"{name} last age"] = np.where(last >= 0, month - self._month[last], np.nan)
            found[f"{name} last new"] = np.where(last >= 0, self._new[last], np.nan)
            found[f"{name} last surprise"] = self._surprise[last]
            found[f"{name} last size"] = np.where(
                last >= 0, self._size[rows] - self._size[last], np.nan
            )
        near, others = self._neighbours(month, rows)
        relative = {name: mean - estimate for name, mean in (means | near).items()}
        return {**found, **relative, **others, "estimate": estimate}

    def learn(self, month: int, rows: np.ndarray, estimate: np.ndarray) -> None:
        self._surprise[rows] = self._y[rows] - self._levels[-1] - estimate
        gain = len(rows) / (len(rows) + _SALES_LIKE_THE_LAST_LEVEL)
        self._levels.append(self._levels[-1] + gain * np.median(self._surprise[rows]))
        self._worth[rows] = self._y[rows] - self._levels[-1]
        # One mistyped price must not spoil its neighbours' means.
        limits = estimate - _LARGEST_SURPRISE, estimate + _LARGEST_SURPRISE
        worth = self._worth[rows].clip(*limits)
        for name in _NESTED:
            group, sums = self._groups[name][rows], self._sums[name]
            sums *= 0.5 ** (1 / _HALF_LIVES.get(name, np.inf))
            for power in range(3):
                np.add.at(sums[power], group, worth**power)
            self._last[name][group] = rows

    def _neighbours(self, month: int, rows: np.ndarray) -> tuple[dict, dict]:
        """The worth of comparable sales nearby; and how far they are, and how they surprised."""
        worths = {name: np.full(len(rows), np.nan) for name in ("near 5", "near 20", "like 5")}
        others = {name: np.full(len(rows), np.nan) for name in ("reach", "near surprise")}
        earlier = np.arange(rows[0])
        for kind in np.unique(self._type[rows]):
            asked = self._type[rows] == kind
            alike = earlier[self._type[earlier] == kind]
            recent = alike[self._month[alike] >= month - _RECENT_MONTHS]
            if len(recent) < 2:
                continue
            tree = KDTree(self._xy[recent], balanced_tree=False)
            distance, near = tree.query(self._xy[rows[asked]], min(20, len(recent)))
            worths["near 5"][asked] = np.median(self._worth[recent[near[:, :5]]], axis=1)
            worths["near 20"][asked] = np.median(self._worth[recent[near]], axis=1)
            others["reach"][asked] = distance[:, :5].max(axis=1)
            others["near surprise"][asked] = np.median(self._surprise[recent[near]], axis=1)
            # Of any age, but close in date and size too: a year is like 10 m, a tenth larger 50 m.
            facts = np.c_[self._xy, self._month * (10 / 12), self._size * 700]
            tree = KDTree(facts[alike], balanced_tree=False)
            _, like = tree.query(facts[rows[asked]], min(5, len(alike)))
            worths["like 5"][asked] = np.median(self._worth[alike[like]], axis=1)
        return worths, others
