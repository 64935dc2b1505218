"""The effects that all places share, as groups of columns made from the covariates.

A group's coefficients have one prior variance, which is learned. A covariate has a line, a bend
and two ends; a category has a column for each level; and two covariates may interact.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.rows import LEVEL, OTHER


class Factor(NamedTuple):
    """A function of one covariate: a slope on either side of a `knot`, flat past `low` and `high`,
    less its `mean`. If the knot is a level, it is `up` at that level and zero elsewhere."""

    covariate: int
    knot: float
    down: float
    up: float
    low: float = -LEVEL
    high: float = LEVEL
    mean: float = 0.0


class Group(NamedTuple):
    """Each of its `columns` is a factor, or the product of two. `effects` are first guesses."""

    kind: str  # "line", "levels", "bend", "ends" or "pair"
    columns: list[list[Factor]]
    variance: float
    effects: list[float]

    @classmethod
    def of(cls, kind: str, columns: list[list[Factor]], variance: float) -> "Group":
        return cls(kind, columns, variance, [0.0] * len(columns))

    @property
    def covariates(self) -> list[int]:
        return [factor.covariate for factor in self.columns[0]]


@dataclass(frozen=True)
class Basis:
    """The `main` factors are the few by which rows are alike, and whose effects may vary.

    An effect is reported between the ends of its covariate's `usual` values, with the others at
    their `reference`: zero, or the median if zero is beyond the data.
    """

    groups: list[Group]
    main: list[Factor]
    reference: list[float]
    usual: list[list[float]]

    @classmethod
    def restore(cls, groups: list, main: list, **others: Any) -> "Basis":
        """From its fields as plain lists."""
        own = [
            Group(kind, [[Factor(*each) for each in column] for column in columns], *rest)
            for kind, columns, *rest in groups
        ]
        return cls(own, [Factor(*each) for each in main], **others)

    @cached_property
    def owners(self) -> np.ndarray:
        """Each column's group."""
        return np.array([g for g, group in enumerate(self.groups) for _ in group.columns], int)

    @property
    def variances(self) -> np.ndarray:
        return np.array([group.variance for group in self.groups])[self.owners]

    @property
    def effects(self) -> np.ndarray:
        return np.array([effect for group in self.groups for effect in group.effects])

    def columns(self, covariates: np.ndarray) -> np.ndarray:
        """(columns, S)."""
        if not self.groups:
            return np.empty((0, len(covariates)))
        factors, first, products, second = self._plan
        values = evaluate(factors, covariates)
        columns = values[first]
        columns[products] *= values[second]
        return columns

    def contrasts(self) -> tuple[list[Factor], np.ndarray, np.ndarray]:
        """Each line and level, and what one unit of it adds to the columns and the main factors."""
        plain = _plain(self.groups)
        ends, steps = np.tile(self.reference, (2, len(plain), 1)), np.ones(len(plain))
        for row, (covariate, knot, *_) in enumerate(plain):
            ends[:, row, covariate] = (0.0, knot) if knot >= LEVEL else self.usual[covariate]
            steps[row] = 1.0 if knot >= LEVEL else np.ptp(self.usual[covariate])
        low, high = ends
        of_main = evaluate(self.main, high) - evaluate(self.main, low)
        return plain, ((self.columns(high) - self.columns(low)) / steps).T, (of_main / steps).T

    @cached_property
    def _plan(self) -> tuple[np.ndarray, list[int], list[int], list[int]]:
        columns = [column for group in self.groups for column in group.columns]
        factors = list(dict.fromkeys(factor for column in columns for factor in column))
        places = {factor: place for place, factor in enumerate(factors)}
        products = [place for place, column in enumerate(columns) if len(column) > 1]
        first, second = [places[c[0]] for c in columns], [places[columns[p][1]] for p in products]
        return np.array(factors), first, products, second


def evaluate(factors: Sequence[Factor] | np.ndarray, covariates: np.ndarray) -> np.ndarray:
    """(factors, S). Where a number is wanted, a blank or a level gives zero."""
    covariate, knot, down, up, low, high, mean = np.reshape(factors, (-1, 7)).T[..., None]
    values = covariates.T[covariate[:, 0].astype(int)]
    gaps = values.clip(low, high) - knot
    found = np.where(values < LEVEL, gaps * np.where(gaps > 0, up, down) - mean, 0.0)
    for row in np.flatnonzero(knot >= LEVEL):
        own = covariate == covariate[row]
        named = knot[own & (knot >= LEVEL) & (knot != OTHER)]
        rest = (values[row] >= LEVEL) & ~np.isin(values[row], named) if knot[row] == OTHER else 0
        found[row] = up[row] * ((values[row] == knot[row]) | rest) - mean[row]
    return found


def lines_and_levels(covariates: np.ndarray, values: np.ndarray, weights: np.ndarray) -> Basis:
    """A basis with no bends, whose effects are those of a ridge regression."""
    groups, reference, usual = [], [], []
    variance = (tuning.EFFECT_SD / max(covariates.shape[1], 1)) ** 2
    for p, column in enumerate(covariates.T):
        numbers = column[column < LEVEL]
        some = numbers if len(numbers) else np.zeros(1)
        least, low, middle, high, most = np.quantile(some, [0, 0.1, 0.5, 0.9, 1], method="lower")
        reference.append(0.0 if least <= 0 <= most else float(middle))
        ends = (low, high) if low < high else (least, max(most, least + (least == most)))
        usual.append([float(end) for end in ends])
        # By its deviation alone, a rare category would get a huge prior.
        mean, unit = float(some.mean()), float(max(some.std(), (most - least) / 8))
        unit = unit if unit > 1e-12 * abs(mean) else max(abs(mean), 1.0)
        if len(numbers):
            own = variance if most > least else tuning.EFFECT_SD**2
            groups.append(Group.of("line", [[Factor(p, mean, 1 / unit, 1 / unit)]], own))
        if len(numbers) < len(column):
            groups.append(Group.of("levels", [[each] for each in _levels(p, column)], variance))

    basis = Basis(groups, [], reference, usual)
    columns, plain = basis.columns(covariates), _plain(groups)
    gram, pull = (columns * weights) @ columns.T, columns @ (weights * values)
    effects = np.linalg.solve(gram + np.diag(1 / basis.variances), pull)
    # A stiff ridge shares the credit among columns that say the same.
    credit = np.linalg.solve(gram + np.eye(len(gram)) * weights.sum() / 10, pull) * columns.std(1)
    main = np.sort(np.argsort(-np.abs(credit), kind="stable")[: tuning.MAIN_COVARIATES])
    groups = [
        group._replace(effects=effects[basis.owners == g].tolist())
        for g, group in enumerate(groups)
    ]
    return Basis(groups, [plain[i] for i in main if plain[i].knot != OTHER], reference, usual)


def with_shapes(basis: Basis, covariates: np.ndarray) -> Basis:
    """With every bend and interaction that so many rows could show."""
    groups, room = list(basis.groups), len(covariates) // tuning.ROWS_PER_COLUMN
    lines = [group.columns[0][0] for group in basis.groups if group.kind == "line"]
    lines.sort(key=lambda line: line not in basis.main)
    for group in (*_bends(lines, covariates), *_pairs(basis.main, covariates)):
        if (room := room - len(group.columns)) >= 0:
            groups.append(group)
    return replace(basis, groups=groups)


def with_ends(basis: Basis, covariates: np.ndarray) -> Basis:
    """Where the data ends a slope may change by half of itself, so that ranges widen there."""
    groups = list(basis.groups)
    for group in basis.groups:
        line = group.columns[0][0]
        if group.kind == "line" and len(np.unique(numbers := _numbers(line, covariates))) > 2:
            low, high = np.quantile(numbers, [tuning.END, 1 - tuning.END], method="nearest")
            ends = [[line._replace(knot=low, up=0.0)], [line._replace(knot=high, down=0.0)]]
            groups.append(Group.of("ends", ends, (group.effects[0] ** 2 + group.variance) / 8))
    return replace(basis, groups=groups)


def _plain(groups: list[Group]) -> list[Factor]:
    return [
        each for group in groups if group.kind in ("line", "levels") for (each,) in group.columns
    ]


def _levels(covariate: int, column: np.ndarray) -> list[Factor]:
    """The commonest levels, and one for all the rest."""
    levels, counts = np.unique(column[(column >= LEVEL) & (column != OTHER)], return_counts=True)
    common = [i for i in np.argsort(-counts, kind="stable")[: tuning.MOST_LEVELS] if counts[i] > 1]
    return [
        *(Factor(covariate, levels[i], 0.0, 2.0, mean=2 * counts[i] / len(column)) for i in common),
        Factor(covariate, OTHER, 0.0, 2.0),
    ]


def _numbers(factor: Factor, covariates: np.ndarray) -> np.ndarray:
    column = covariates[:, factor.covariate]
    return column[column < LEVEL]


def _centred(factor: Factor, covariates: np.ndarray) -> Factor:
    present = covariates[covariates[:, factor.covariate] < LEVEL][:, [factor.covariate]]
    return factor._replace(mean=float(evaluate([factor._replace(covariate=0)], present).mean()))


def _bends(lines: list[Factor], covariates: np.ndarray) -> Iterator[Group]:
    """The slope changes at each knot, from the middle outwards: a linear spline."""
    for line in lines:
        numbers = _numbers(line, covariates)
        inner = numbers[(numbers > numbers.min()) & (numbers < numbers.max())]
        if len(inner):
            knots = np.unique(np.quantile(inner, tuning.BEND_KNOTS, method="nearest")).tolist()
            middle = np.median(numbers)
            hinges = [line._replace(knot=k, up=0.0) for k in knots if k < middle]
            hinges += [line._replace(knot=k, down=0.0) for k in knots if k >= middle]
            columns = [[_centred(hinge, covariates)] for hinge in hinges]
            yield Group.of("bend", columns, tuning.SHAPE_VARIANCE)


def _pairs(main: list[Factor], covariates: np.ndarray) -> Iterator[Group]:
    """Products of two lines, and then those with a V in place of either. All level off."""
    lines, kinks = [], []
    for factor in main:
        kink = []
        if factor.knot < LEVEL and len(np.unique(numbers := _numbers(factor, covariates))) > 2:
            low, middle, high = np.quantile(numbers, [tuning.END, 0.5, 1 - tuning.END]).tolist()
            factor = factor._replace(low=low, high=high)
            if low < middle < high:
                kink = [_centred(factor._replace(knot=middle, down=-factor.down), covariates)]
        lines.append(factor)
        kinks.append(kink)
    values, curved = evaluate(lines, covariates), []
    for a, b in combinations(range(len(main)), 2):
        table = np.array([np.ones(len(covariates)), values[a], values[b], values[a] * values[b]])
        if np.linalg.matrix_rank(table @ table.T, rtol=1e-10) == 4:  # else it says nothing new
            yield Group.of("pair", [[lines[a], lines[b]]], tuning.SHAPE_VARIANCE)
            others = [[u, v] for u in (lines[a], *kinks[a]) for v in (lines[b], *kinks[b])][1:]
            curved += [Group.of("pair", others, tuning.SHAPE_VARIANCE)] if others else []
    yield from curved
