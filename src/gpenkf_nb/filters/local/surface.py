"""The local filter's lasting state: a cascade of offsets, scales, and a level with effects.

Each stage filters the observations as if everything coarser were known, and remembers how its
answer would respond to a change in that. Its innovations are the observations of the next stage.
This keeps the negative correlation between scales without the ensemble having to sample it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.batch import Batch, Places
from gpenkf_nb.filters.local.hyperparameters import Centring, Hyperparameters
from gpenkf_nb.filters.local.lattice import Extent
from gpenkf_nb.filters.local.offsets import Offsets
from gpenkf_nb.filters.local.scale import Scale


class Reading(NamedTuple):
    """What the surface says at some places. Variances of offsets are at the usual noise."""

    mean: np.ndarray
    smooth: np.ndarray  # the mean of the level and scales alone
    roaming: np.ndarray  # the mean of roaming ids' offsets
    variance: np.ndarray  # of the level, effects and scales
    offsets: np.ndarray  # (1 + K, S): the variance of each offset
    seen: np.ndarray  # (2, 1 + K, S): how many rows it has had, and the latest one's time or NaN
    contrasts: np.ndarray  # (S, 1 + P): how the mean responds to the level and to each effect

    def take(self, rows: np.ndarray) -> "Reading":
        by_row = (part[rows] for part in self[:4])
        return Reading(*by_row, self.offsets[:, rows], self.seen[..., rows], self.contrasts[rows])  # type: ignore[call-arg]

    @staticmethod
    def joined(parts: Sequence["Reading"]) -> "Reading":
        axes = 0, 0, 0, 0, -1, -1, 0
        return Reading(*map(np.concatenate, zip(*parts, strict=True), axes))


def warped(extent: Extent, matrix: np.ndarray) -> tuple[Extent, np.ndarray]:
    """The extent of the bounds once multiplied by `matrix`, and its low corner."""
    sides = np.array(extent)[:, None] * matrix
    width, height = np.abs(sides).sum(axis=0).tolist()
    return (width, height), np.minimum(sides, 0).sum(axis=0)


class Surface:
    """Rows are in units of the `reference` noise, so that the state outlasts a change of noise."""

    def __init__(
        self, extent: Extent, n_members: int, centring: Centring, learned: Hyperparameters
    ) -> None:
        self.centring, self.learned, self.reference = centring, learned, learned.noise
        self.n_members, self.matrix = n_members, learned.matrix
        self.extent, self.corner = warped(extent, self.matrix)
        self.scales = [self._scale(lengthscale) for lengthscale in learned.lengthscales]
        self.offsets: list[Offsets] = []
        self.order = np.empty(0, np.int64)  # the nested keys' columns, narrowest first
        self.linear, self.information = self._linear_prior()

    def start(self, rng: np.random.Generator) -> None:
        tiles: dict[int, np.ndarray] = {}
        for scale in self.scales:
            if scale.radius not in tiles:
                tiles[scale.radius] = scale.draw_prior(rng)
            scale.start(tiles[scale.radius])

    def adopt(self, learned: Hyperparameters, keys: np.ndarray, rng: np.random.Generator) -> None:
        """Go on with `learned`, which may have finer scales, or new kinds of id as in `keys`."""
        self.learned = learned
        while len(learned.lengthscales) > len(self.scales):
            self.scales.insert(0, self._scale(learned.lengthscales[-len(self.scales) - 1]))
            self.scales[0].start(self.scales[0].draw_prior(rng))
        new = np.arange(len(self.offsets), len(learned.offsets))
        for column in new:
            width = 2 if learned.roaming[column] else 2 + len(self.centring.unit)
            self.offsets.append(Offsets(width, np.float32 if column else np.float64))
        nested = [column for column in new if column and not learned.roaming[column]]
        nested.sort(key=lambda column: -_share_distinct(keys[:, column]))
        self.order = np.array([*nested, *self.order] if len(self.order) else [*nested, 0])

    def loosen_effects(self, covariates: np.ndarray) -> None:
        """Fit the prior of each effect that nothing has yet informed to its covariate's size.

        The unit of a covariate that has been constant so far is a guess.
        """
        sizes = np.mean(self.centring.standard(covariates) ** 2, axis=0) if len(covariates) else 0.0
        prior = self.reference / (tuning.EFFECT_PRIOR * self.centring.spread)
        unmoved = (self.information.diagonal()[1:] <= prior * (1 + 1e-9)) & (sizes > 1e-24)
        for index in np.flatnonzero(unmoved):
            self.information[1 + index, 1 + index] = prior * min(sizes[index], 1.0)  # type: ignore[index]

    @property
    def effects(self) -> np.ndarray:
        """The covariates' effects, in their own units."""
        return self.linear[1:] / self.centring.unit

    @property
    def linear_covariance(self) -> np.ndarray:
        return self.reference * np.linalg.inv(self.information)

    def place(self, points: np.ndarray) -> np.ndarray:
        """`points` as the scales see them."""
        if not self.learned.warp.any():
            return points
        # Unlike a matrix product, this gives a point the same digits in any batch.
        moved = points[:, :1] * self.matrix[0] + points[:, 1:] * self.matrix[1] - self.corner
        return moved.clip(0, self.extent)

    def read(self, places: Places, loadings: list[np.ndarray] | None = None) -> Reading:
        """`loadings` receives what multiplies each scale's own error."""
        size, learned = len(places.points), self.learned
        # These rows observe zero, so their residuals will be minus the predictions.
        rows = self._rows(np.zeros(size), places.covariates)
        keys, roaming = learned.nested(places.keys), np.zeros(size)
        offsets, seen = np.empty(keys.T.shape), np.empty((2, *keys.T.shape))
        for column in self.order:
            offsets[column], seen[:, column] = self.offsets[column].read(
                keys[:, column], places.times, self.offset_prior(column), rows
            )
        for column in np.flatnonzero(learned.roaming):
            own = np.tile([0.0, 1.0], (size, 1))
            offsets[column], seen[:, column] = self.offsets[column].read(
                keys[:, column], places.times, self.offset_prior(column), own
            )
            roaming -= own[:, 0]
        mean = self.centring.level + roaming - rows[:, 0] + rows[:, 2:] @ self.linear[1:]

        loading, points = rows[:, 1].copy(), self.place(places.points)
        smooth, variance = moments = np.zeros((2, size))
        smooth += self.linear[0]
        for scale, prior in zip(self.scales, learned.scales, strict=True):
            if loadings is not None:
                loadings.append(rows[:, 1].copy())
            scale.read(points, rows, prior, moments)
        contrasts = rows[:, 1:]
        variance += np.einsum("ij,ij->i", contrasts @ self.linear_covariance, contrasts)
        mean += loading * smooth
        return Reading(mean, smooth, roaming, variance, offsets * self.reference, seen, contrasts)

    def read_afar(self, covariates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance far from every observation."""
        design = self._rows(np.zeros(len(covariates)), covariates)[:, 1:]
        variance = np.einsum("ij,ij->i", design @ self.linear_covariance, design)
        return self.centring.level + design @ self.linear, self.learned.scales.sum() + variance

    def assimilate(self, batch: Batch, before: Reading, factors: np.ndarray) -> None:
        """Update with `batch`, whose noise and offsets are `factors` times the usual.

        `before` is the surface's reading at its places as the surface stands.
        """
        learned = self.learned
        keys, values, noise = (
            learned.nested(batch.keys),
            batch.values,
            learned.noise / batch.weights,
        )
        if learned.roaming.any():
            values, noise = self._without_roaming(batch, before, noise)
        rows = self._rows(values - self.centring.level, batch.covariates)
        rows *= np.sqrt(self.reference / noise)[:, None]
        for column in self.order:
            self.offsets[column].update(
                keys[:, column], batch.times, self.offset_prior(column), rows, np.ones(batch.size)
            )
        rows[:, 0] -= rows[:, 1] * before.smooth + rows[:, 2:] @ self.linear[1:]
        rows /= np.sqrt(factors)[:, None]

        points, left = self.place(batch.points), np.zeros((rows.shape[1],) * 2)
        for scale, prior in zip(self.scales, learned.scales, strict=True):
            points, rows, removed = scale.update(points, rows, prior / self.reference)
            left += removed
        left += rows.T @ rows
        self.information += left[1:, 1:]
        step = np.linalg.solve(self.information, left[1:, 0])
        self.linear += step

        coarser = self.scales[-1]
        change = np.full(coarser.n_slots, step[0])
        for scale in reversed(self.scales):
            change, coarser = scale.settle(coarser, change, step[0], step[1:]), scale

    def assimilate_again(self, batch: Batch, factors: np.ndarray) -> None:
        """Forget `batch`, which must be all that was seen, and take it in about today's means.

        A stage treats a change in the coarser ones as flat. The second time, that change is small.
        """
        self.linear, self.information = self._linear_prior()
        for store in self.offsets:
            store.restore(store.keys[:0], store.records[:0])
        for scale in self.scales:
            scale.forget()
        self.assimilate(batch, self.read(batch.places), factors)

    def offset_prior(self, column: int | np.integer) -> tuple[float, float]:
        return self.learned.offsets[column] / self.reference, self.learned.fades[column]

    def _without_roaming(
        self, batch: Batch, before: Reading, noise: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """An id met at many places is in no one stage of the cascade. It is learned from what the
        rest gets wrong, and the rest from the values less its mean."""
        errors, values = batch.values - before.mean, batch.values.copy()
        others = noise + before.variance + before.offsets.sum(axis=0)
        for column in np.flatnonzero(self.learned.roaming):
            store, question = self.offsets[column], (batch.keys[:, column], batch.times)
            old, new = np.tile([0.0, 1.0], (2, batch.size, 1))
            store.read(*question, self.offset_prior(column), old)
            rows = np.column_stack([errors - old[:, 0], np.ones(batch.size)])
            rows *= np.sqrt(self.reference / (others - before.offsets[column]))[:, None]
            store.update(*question, self.offset_prior(column), rows, np.ones(batch.size))
            variances, _ = store.read(*question, self.offset_prior(column), new)
            errors, values = errors - old[:, 0] + new[:, 0], values + new[:, 0]
            noise = noise + self.reference * variances
        return values, noise

    def _linear_prior(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and information of the level and effects."""
        effects, spread = self.centring.effects, self.centring.spread
        widths = np.array([1.0] + [tuning.EFFECT_PRIOR] * len(effects)) * spread
        return np.concatenate([[0.0], effects]), np.diag(self.reference / widths)

    def _rows(self, values: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        rows = self.centring.standard(covariates, ones=2)
        if len(rows) < len(values):  # one row of covariates for all, as in a map
            rows = rows.repeat(len(values), axis=0)
        rows[:, 0] = values
        return rows

    def _scale(self, lengthscale: float) -> Scale:
        return Scale(self.extent, lengthscale, self.n_members, len(self.centring.unit))


def _share_distinct(keys: np.ndarray) -> float:
    given = keys[keys != 0]
    return len(np.unique(given)) / max(len(given), 1)
