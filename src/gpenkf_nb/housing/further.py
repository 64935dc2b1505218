"""Further columns of a sales file, such as floor area, as covariates.

Each is measured from what is typical of the home's type, so that a home of which nothing is stated
is all zeros. What is typical is taken from a run's earliest sales, and never changes after.
"""

from collections import Counter
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from gpenkf_nb.errors import InputError
from gpenkf_nb.housing.homes import TYPE_NAMES, letters
from gpenkf_nb.sales.covariates import column_of

# Each level is a covariate with a map of its own, and the filter's time grows with their number.
MAX_LEVELS = 20
# Fewer sales of a type than this say less of it than all the sales do.
_FEWEST_OF_A_TYPE = 5


@dataclass(frozen=True)
class Number:
    """A column taken as `log` or `linear`."""

    name: str
    kind: str
    typical: dict[str, float]  # the median for each type's letter, and for "" overall
    variance: float  # about that median, on the covariate's scale
    often_unknown: bool

    @staticmethod
    def stated(sales: pd.DataFrame, name: str, kind: str) -> np.ndarray:
        """Zero has no logarithm, and is how many files write a blank size."""
        numbers = sales[column_of(name, kind)].to_numpy(float)
        return np.isfinite(numbers) & ((numbers > 0) | (kind != "log"))

    @classmethod
    def of(cls, early: pd.DataFrame, name: str, kind: str, often_unknown: bool) -> Self:
        numbers, types = (
            early[column_of(name, kind)].to_numpy(float),
            letters(early["property_type"]),
        )
        typical = {"": _median(numbers)}
        for letter in TYPE_NAMES:
            alike = numbers[types == letter]
            typical[letter] = _median(alike) if len(alike) >= _FEWEST_OF_A_TYPE else typical[""]
        usual = np.array([typical[each] for each in types])
        gaps = np.abs(_scaled(numbers, kind) - _scaled(usual, kind))
        # Clipped, so that a mistyped value does not widen every range.
        variance = np.mean(np.sort(gaps.clip(max=np.quantile(gaps, 0.98)) ** 2))
        return cls(name, kind, typical, float(variance), often_unknown)

    def known(self, sales: pd.DataFrame) -> np.ndarray:
        return self.stated(sales, self.name, self.kind)

    def columns(self, sales: pd.DataFrame) -> list[np.ndarray]:
        types, typical = letters(sales["property_type"]), np.empty(len(sales))
        for letter, value in self.typical.items():
            typical[types == letter] = value
        numbers = np.where(self.known(sales), sales[column_of(self.name, self.kind)], typical)
        return [_scaled(numbers, self.kind) - _scaled(typical, self.kind)]

    @property
    def labels(self) -> list[str]:
        return [f"log({self.name})" if self.kind == "log" else self.name]

    def spread(self, effects: np.ndarray) -> float:
        """The variance of log price that comes of not knowing the value."""
        return float(effects[0] ** 2 * self.variance)

    def describe(self, value: float | None, letter: str) -> str:
        """To follow a home's name. None stands for what is typical of the type."""
        shown = float(f"{self.typical[letter]:.4g}") if value is None else value
        return f", with {self.name} {shown:g}"

    def report(self, counts: Counter[str]) -> str:
        blank = "blank, or not above zero" if self.kind == "log" else "blank"
        return (
            f"{self.name} is unknown for {counts['blank']:,} of {counts['all']:,} sales: {blank}."
        )


@dataclass(frozen=True)
class Category:
    """A column of labels. Those that the earliest sales lack share one further level."""

    name: str
    kind: str
    shares: dict[str, float]  # of each level, the commonest first: that is the reference
    often_unknown: bool

    @staticmethod
    def stated(sales: pd.DataFrame, name: str, kind: str) -> np.ndarray:
        return (sales[column_of(name, kind)] != "").to_numpy(bool)

    @classmethod
    def of(cls, early: pd.DataFrame, name: str, kind: str, often_unknown: bool) -> Self:
        counts = Counter(early[column_of(name, kind)])
        if len(counts) > MAX_LEVELS:
            raise InputError(
                f"The category {name} has {len(counts):,} levels among the first {len(early):,} "
                f"sales that state it; the limit is {MAX_LEVELS}. Group its levels, or take a "
                "number as log or linear."
            )
        levels = sorted(counts, key=lambda level: (-counts[level], level))
        return cls(name, kind, {each: counts[each] / len(early) for each in levels}, often_unknown)

    def known(self, sales: pd.DataFrame) -> np.ndarray:
        return self.stated(sales, self.name, self.kind)

    def columns(self, sales: pd.DataFrame) -> list[np.ndarray]:
        """An unknown level is a blend of them all."""
        level = pd.Index(self.shares).get_indexer(sales[column_of(self.name, self.kind)])
        known = self.known(sales)
        columns = [
            np.where(known, level == number, share)
            for number, share in enumerate(self.shares.values())
        ]
        return [*columns[1:], known & (level < 0)]

    @property
    def labels(self) -> list[str]:
        return [*(f"{self.name}={level}" for level in list(self.shares)[1:]), f"{self.name} other"]

    def spread(self, effects: np.ndarray) -> float:
        shares, effects = np.array([*self.shares.values()]), np.array([0, *effects[:-1]])
        return float(shares @ (effects - shares @ effects) ** 2)

    def describe(self, value: str | None, letter: str) -> str:
        return f", with {self.name} {value or next(iter(self.shares))}"

    def report(self, counts: Counter[str]) -> str:
        return (
            f"{self.name} is unknown for {counts['blank']:,} of {counts['all']:,} sales, and "
            f"{counts['odd']:,} have a level that the earliest sales lack, and share one effect."
        )

    def odd(self, sales: pd.DataFrame) -> np.ndarray:
        listed = sales[column_of(self.name, self.kind)].isin(self.shares).to_numpy(bool)
        return self.known(sales) & ~listed


Further = Number | Category


def class_of(kind: str) -> type[Number] | type[Category]:
    return Category if kind == "category" else Number


def _scaled(numbers: np.ndarray, kind: str) -> np.ndarray:
    return np.log(numbers) if kind == "log" else numbers


def _median(numbers: np.ndarray) -> float:
    """One of the numbers, so that it reads as they do."""
    return float(np.quantile(numbers, 0.5, method="lower"))
