"""The effects that all places share, as groups of columns made from the covariates.

A group's coefficients have one prior variance, which is learned. A covariate has a line, a bend
and two ends; a category has a column for each level; and two covariates may interact.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.kernels import effects as kernel
from gpenkf_nb.filters.local.kernels.effects import LEVEL, OTHER
from gpenkf_nb.filters.local.likelihoods.tails import usual_values
from gpenkf_nb.filters.local.rows import Rows

_SUMMARY = 0, 0.1, 0.5, 0.9, 1
_FARTHEST = 1e4  # deviations past the data. Larger columns would swamp the ensemble's seven digits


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
        return _products(*self._plan, covariates)

    def fill(self, table: np.ndarray, covariates: np.ndarray, main: slice, own: slice) -> None:
        """Put the main factors and the columns into `table` (S, F), if it is wide enough."""
        for plan, part in (self._main_plan, main), (self._plan, own):
            if part.start < part.stop <= table.shape[1]:
                kernel.columns(*plan, np.ascontiguousarray(covariates), table, part.start)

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
    def _plan(self) -> tuple[np.ndarray, np.ndarray]:
        return _plan([column for group in self.groups for column in group.columns])

    @cached_property
    def _main_plan(self) -> tuple[np.ndarray, np.ndarray]:
        return _plan([[factor] for factor in self.main])


def evaluate(factors: Sequence[Factor], covariates: np.ndarray) -> np.ndarray:
    """(factors, S)."""
    return _products(*_plan([[factor] for factor in factors]), covariates)


def _plan(columns: list[list[Factor]]) -> tuple[np.ndarray, np.ndarray]:
    """The distinct factors and each column's pair of them, as `kernels.effects` takes those."""
    factors = list(dict.fromkeys(factor for column in columns for factor in column))
    places = {factor: place for place, factor in enumerate(factors)}
    pairs = [[*(places[factor] for factor in column), len(factors)][:2] for column in columns]
    return np.array(factors, float).reshape(-1, 7), np.array(pairs, np.int64).reshape(-1, 2)


def _products(factors: np.ndarray, pairs: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    table = np.empty((len(covariates), len(pairs)))
    if table.size:
        kernel.columns(factors, pairs, np.ascontiguousarray(covariates, float), table, 0)
    return table.T


def lines_and_levels(rows: Rows, values: np.ndarray, weights: np.ndarray) -> Basis:
    """A first basis, fitted by ridge regression. Its lines level off where the data ends, or where
    values stand apart, so that a mistyped covariate has no leverage."""
    covariates, groups, reference, usual = rows.covariates, [], [], []
    variance = (tuning.EFFECT_SD / max(covariates.shape[1], 1)) ** 2
    for p, column in enumerate(covariates.T):
        numbers = column[column < LEVEL]
        some = numbers[usual_values(numbers)[0]] if len(numbers) else np.zeros(1)
        least, low, middle, high, most = np.quantile(some, _SUMMARY, method="lower").tolist()
        reference.append(0.0 if least <= 0 <= most else middle)
        if (least, most) == (0, 1) or low == high:
            low, high = least, most + (least == most) * max(abs(most), 1.0)
        usual.append([low, high])
        # By its deviation alone, a rare category would get a huge prior.
        mean, unit = float(some.mean()), float(max(some.std(), (most - least) / 8))
        unit = unit if unit > 1e-12 * abs(mean) else max(abs(mean), 1.0)
        if len(numbers):
            line = Factor(p, mean, 1 / unit, 1 / unit, least, most)
            groups.append(
                Group.of("line", [[line]], variance if most > least else tuning.EFFECT_SD**2)
            )
        if len(numbers) < len(column):
            groups.append(Group.of("levels", [[each] for each in _levels(p, column)], variance))

    basis = Basis(groups, [], reference, usual)
    columns, plain = basis.columns(covariates).copy(), _plain(groups)
    # Within eras, or a covariate that grows commoner would be credited with the trend.
    edges = np.quantile(rows.times, np.linspace(0, 1, math.isqrt(rows.size) // 4 + 1)[1:])
    eras = edges.searchsorted(rows.times)
    for column in columns:
        column -= (np.bincount(eras, weights * column) / (np.bincount(eras, weights) + 1e-300))[
            eras
        ]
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
    """With lines that go on, and every bend and interaction that so many rows could show."""
    lines: list[Factor] = []
    groups, room = [], len(covariates) // tuning.ROWS_PER_COLUMN
    for group in basis.groups:
        if group.kind != "line":
            groups.append(group)
            continue
        ((ended,),), (effect,) = group.columns, group.effects
        reach = _FARTHEST / ended.up
        line = ended._replace(low=ended.low - reach, high=ended.high + reach)
        groups.append(group._replace(columns=[[line]]))
        if len(np.unique(_numbers(line, covariates))) > 2:
            # Past the data a slope may change by a third of itself, so ranges widen there.
            ends = (
                [line._replace(knot=ended.low, up=0.0)],
                [line._replace(knot=ended.high, down=0.0)],
            )
            groups.append(Group.of("ends", list(ends), (effect**2 + group.variance / 10) / 9))
            lines.insert(0 if ended in basis.main else len(lines), line)
    for group in (*_bends(lines, covariates), *_pairs(basis.main, covariates)):
        if (room := room - len(group.columns)) >= 0:
            groups.append(group)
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
    """Products of two lines, and then those with a V in place of either."""
    shapes, values, curved = [[line] for line in main], evaluate(main, covariates), []
    for own, line in zip(shapes, main, strict=True):
        if (
            line.knot < LEVEL
            and line.low < (middle := np.median(_numbers(line, covariates))) < line.high
        ):
            own.append(_centred(line._replace(knot=float(middle), down=-line.down), covariates))
    for a, b in combinations(range(len(main)), 2):
        table = np.array([np.ones(len(covariates)), values[a], values[b], values[a] * values[b]])
        if np.linalg.matrix_rank(table @ table.T, rtol=1e-10) == 4:  # else it says nothing new
            straight, *others = ([u, v] for u in shapes[a] for v in shapes[b])
            yield Group.of("pair", [straight], tuning.SHAPE_VARIANCE)
            curved += [Group.of("pair", others, tuning.SHAPE_VARIANCE)] if others else []
    yield from curved
