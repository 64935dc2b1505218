"""How a run turns homes into a filter's covariates and ids."""

import functools
import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from gpenkf_nb.errors import InputError
from gpenkf_nb.housing import homes
from gpenkf_nb.housing.further import Category, Further, class_of
from gpenkf_nb.housing.rows import Rows, points
from gpenkf_nb.sales.covariates import column_of
from gpenkf_nb.tables.hashing import mix

# The coding rests on whole batches, up to the first that brings this many values. Later ones cannot
# change it, so an update leaves old cubes alone.
_EARLY_SALES = 200
# A type rarer than this would be a map of homes that are hardly there, as semis in the Barbican.
_LEAST_SHARE_OF_REFERENCE = 0.02
# Above this share, there are enough sales without a value to learn their own price and scatter.
_OFTEN_UNKNOWN = 0.05
_FLAGS = "types_stated", "knows_past"


@dataclass(frozen=True)
class Coding:
    types: list[str]  # the letters of the run's types, the reference home's first
    further: Sequence[Further] = ()
    types_stated: bool = True  # by any of the earliest sales
    knows_past: bool = True  # of each home. The earlier releases' runs did not

    @classmethod
    def from_sales(
        cls,
        batches: Iterable[pd.DataFrame],
        property_types: Sequence[str] | None,
        covariates: Mapping[str, str] | None = None,
    ) -> Self:
        """`batches` are in order, and read only as far as needed. Their prices play no part."""
        kinds = dict(sorted((covariates or {}).items()))
        counts = Counter[str]()
        early: dict[str, list[pd.DataFrame]] = {name: [] for name in kinds}
        offered, waiting = Counter[str](), set(kinds)
        for sales in batches:
            if counts.total() < _EARLY_SALES:
                counts.update(sales["property_type"].value_counts().to_dict())
            for name in sorted(waiting):
                offered[name] += len(sales)
                early[name].append(sales[class_of(kinds[name]).stated(sales, name, kinds[name])])
                if sum(map(len, early[name])) >= _EARLY_SALES:
                    waiting.remove(name)
            if counts.total() >= _EARLY_SALES and not waiting:
                break
        further = [_further(name, kinds[name], early[name], offered[name]) for name in kinds]
        types = _reference_first(homes.modelled_types(property_types), counts)
        coding = cls(types, further, counts[types[0]] > 0)
        if twice := [name for name, count in Counter(coding.names).items() if count > 1]:
            raise InputError(
                f"The run would have two covariates called {twice[0]}: type, tenure and newness "
                "are always used. Leave that column out of its covariates, or rename it."
            )
        return coding

    @classmethod
    def from_attributes(cls, attributes: Mapping[str, Any]) -> Self:
        """From a cube's."""
        further = json.loads(attributes.get("further_columns", "[]"))
        types = attributes["property_types"].split()
        for each in further:
            each.pop("limits", None)  # past which an earlier release took a value as unknown
        further = [class_of(each["kind"])(**each) for each in further]
        return cls(types, further, *(bool(attributes.get(name)) for name in _FLAGS))

    def attributes(self, *, pooled: bool) -> dict[str, Any]:
        """What a cube says of the homes that it maps. A filter without covariates pools them."""
        home = homes.describe_mixture(self.types) if pooled else self.describe(self.types[0])
        return {
            "reference_home": home,
            "property_types": " ".join(self.types),
            **{name: int(getattr(self, name)) for name in _FLAGS},
            "further_columns": json.dumps([asdict(each) for each in self.further]),
        }

    def describe(self, letter: str) -> str:
        """The home of this type that the maps are for."""
        values = [each.describe(None, letter) for each in self.further]
        return homes.describe_home(letter) + "".join(values)

    @property
    def kinds(self) -> dict[str, str]:
        return {each.name: each.kind for each in self.further}

    def blank_homes(self, count: int) -> pd.DataFrame:
        """Homes of which nothing is known, with every column that a coding reads."""
        blanks: dict[str, Any] = dict.fromkeys(["property_type", "new_build", "tenure"], "")
        blanks |= dict.fromkeys(["postcode_key", "home_key"], np.uint64(0))
        for name, kind in self.kinds.items():
            blanks[column_of(name, kind)] = "" if kind == "category" else np.nan
        return pd.DataFrame(blanks, index=range(count))

    @functools.cached_property
    def names(self) -> list[str]:
        """Of the covariates: one for each way in which a home may differ from the reference."""
        names = list(homes.differences(self.blank_homes(0), self.types))
        for each in self.further:
            names += [*each.labels, _unknown(each)]
        return names + ["resale"] * self.knows_past

    def rows(self, sales: pd.DataFrame, time: Any = None) -> Rows:
        """An unknown value is taken as typical, and marked in a covariate of its own."""
        nothing = np.full(len(sales), np.nan)
        return Rows(
            points(sales),
            self._values(sales),
            self._keys(sales),
            np.log(sales["price"].to_numpy(float)) if "price" in sales else nothing,
            nothing if time is None else np.broadcast_to(time, len(sales)),
        )

    def covariates(self, asked: pd.DataFrame) -> pd.DataFrame:
        """Those with which to ask a filter about these homes."""
        return pd.DataFrame(self.to_ask(self._values(asked)), columns=self.names, copy=False)

    def to_ask(self, covariates: np.ndarray) -> np.ndarray:
        """Rare unknown values are mostly blunders, whose effect is learned but not passed on."""
        rare = [self.names.index(_unknown(each)) for each in self._rarely_unknown]
        if rare:
            covariates = covariates.copy()
            covariates[:, rare] = 0
        return covariates

    def unknown_scatter(self, covariates: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """What unknown values add to a sale's variance, where the filter has not learned it."""
        scatter = np.zeros(len(covariates))
        for each in self._rarely_unknown:
            mark = self.names.index(_unknown(each))
            scatter += covariates[:, mark] * each.spread(effects[mark - len(each.labels) : mark])
        return scatter

    def ids(self, sales: pd.DataFrame) -> np.ma.MaskedArray:
        return np.ma.masked_equal(self._keys(sales), 0)

    @property
    def _rarely_unknown(self) -> list[Further]:
        return [each for each in self.further if not each.often_unknown]

    def _values(self, sales: pd.DataFrame) -> np.ndarray:
        columns = list(homes.differences(sales, self.types).values())
        for each in self.further:
            columns += [*each.columns(sales), ~each.known(sales)]
        columns += [np.zeros(len(sales))] * self.knows_past  # only a model can tell a resale
        return np.column_stack(columns).astype(float)

    def _keys(self, sales: pd.DataFrame) -> np.ndarray:
        """The home, and its type within its postcode."""
        home, postcode = (sales[name].to_numpy(np.uint64) for name in ("home_key", "postcode_key"))
        kind = homes.letters(sales["property_type"]).view(np.uint32).astype(np.uint64)
        return np.column_stack([home, mix(mix(postcode), kind) * ((postcode != 0) & (kind != 0))])

    def reports(self, batches: Iterable[pd.DataFrame]) -> list[str]:
        """A sentence on each further column that some sales do not state."""
        counts = [Counter[str]() for _ in self.further]
        for sales in batches if self.further else []:
            for each, count in zip(self.further, counts, strict=True):
                count["all"] += len(sales)
                count["blank"] += int((~each.stated(sales, each.name, each.kind)).sum())
                count["odd"] += int(each.odd(sales).sum()) if isinstance(each, Category) else 0
        pairs = zip(self.further, counts, strict=True)
        return [each.report(count) for each, count in pairs if count["blank"] or count["odd"]]


def _unknown(further: Further) -> str:
    return f"{further.name} unknown"


def _reference_first(types: list[str], counts: Counter[str]) -> list[str]:
    enough = _LEAST_SHARE_OF_REFERENCE * sum(counts[letter] for letter in types)
    reference = next(letter for letter in types if counts[letter] >= enough)
    return [reference, *(letter for letter in types if letter != reference)]


def _further(name: str, kind: str, parts: list[pd.DataFrame], n_offered: int) -> Further:
    early = pd.concat(parts)
    if early.empty:
        zero = ", zero" * (kind == "log")
        cure = "" if kind == "category" else ", or take a column of words as category"
        raise InputError(
            f"The covariate {name} is blank{zero} or unreadable in all {n_offered:,} sales. "
            f"Leave it out{cure}."
        )
    return class_of(kind).of(early, name, kind, 1 - len(early) / n_offered > _OFTEN_UNKNOWN)
