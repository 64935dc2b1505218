"""The parts of a saved state, and what they say together of points in the plane.

The lasting surface is a cascade: offsets, scales from the finest, then the level and effects. Each
stage stored how it responds to the coarser ones, so rows pass through them in that order.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gpenkf_nb.filters.local.keys import mix
from gpenkf_nb.filters.local.lattice import Lattice
from gpenkf_nb.legacy.grids import Extent, Pyramid, parts
from gpenkf_nb.legacy.level import Level
from gpenkf_nb.legacy.offsets import Offsets
from gpenkf_nb.legacy.regions import Regions
from gpenkf_nb.legacy.scale import Scale
from gpenkf_nb.legacy.tails import Tails


class Places(NamedTuple):
    """`design` is ones and the standard covariates. `keys` name the site and each id, or are 0."""

    points: np.ndarray
    design: np.ndarray
    times: np.ndarray
    keys: np.ndarray

    def take(self, rows: slice | np.ndarray) -> "Places":
        return Places(*(column[rows] for column in self))


class Lasting(NamedTuple):
    """What all but the drift says. Places are along the last axis."""

    mean: np.ndarray
    variance: np.ndarray  # of the level, effects and scales
    local: np.ndarray  # the variance of the local effects
    noise: np.ndarray
    offsets: np.ndarray  # (1 + K, S): each one's variance
    named: np.ndarray  # (1 + K, S): whether the site has been seen, and each id given
    seen: np.ndarray  # (2, 1 + K, S): each one's count of rows, and its last time
    contrasts: np.ndarray  # (1 + P, S): the factors on the errors of the level and effects
    loadings: np.ndarray  # (scales, S): the factor on each scale's own error


class Model:
    def __init__(self, arrays: Mapping[str, np.ndarray], extent: Extent, depth: int) -> None:
        self.arrays, self.extent, self.pyramid = arrays, extent, Pyramid(extent, depth)
        along, slant, overall = arrays["learned_warp"]
        size = np.hypot(along, slant)
        shear = np.array([[along, slant], [slant, -along]]) * (np.sinh(size) / size if size else 0)
        self.matrix = np.exp(overall) * (np.cosh(size) * np.eye(2) + shear)
        sides = np.array(extent)[:, None] * self.matrix
        self._corner, self._warped = np.minimum(sides, 0).sum(axis=0), np.abs(sides).sum(axis=0)
        n_scales, n_keys = len(arrays["learned_scales"]), len(arrays["learned_offsets"])
        self.scales = [Scale(tuple(self._warped), arrays, index) for index in range(n_scales)]
        self.offsets = [Offsets(arrays, column) for column in range(n_keys)]
        self.linear, self.unit = arrays["surface_linear"], arrays["centring_unit"]
        self.covariance = arrays["surface_reference"] * np.linalg.inv(arrays["surface_information"])
        self.local_variance = arrays["learned_noise"] + arrays["learned_offsets"].sum()
        self.tails = Tails(arrays["tails_counts"])
        self.level = Level(arrays) if "level_rates" in arrays else None
        self.regions = Regions(arrays, self.pyramid) if self.level and depth else None

    def design(self, covariates: np.ndarray) -> np.ndarray:
        standard = (covariates - self.arrays["centring_origin"]) / self.unit
        return np.column_stack([np.ones(len(covariates)), standard])

    def inside(self, places: Places) -> Places:
        return places._replace(points=places.points.clip(0, self.extent))

    def warp(self, points: np.ndarray) -> np.ndarray:
        """`points` as the scales see them."""
        return (points @ self.matrix - self._corner).clip(0, self._warped)

    def nested(self, keys: np.ndarray) -> np.ndarray:
        """`keys`, with each id that does not roam made its site's own."""
        within = (keys != 0) & (self.arrays["learned_roaming"] == 0)
        within[:, 0] = False
        return np.where(within, mix(keys, keys[:, :1]), keys)

    def scatter(self, points: np.ndarray, design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The factor on every variance, and the whole factor on the noise's and the offsets'."""
        by_place = np.exp(self.pyramid.read(self.arrays["scatter_field"], points))
        logarithm = design[:, 1:] @ self.arrays["scatter_effects"]
        return by_place, by_place * np.exp(logarithm.clip(-7, 7))

    def read_lasting(self, places: Places) -> Lasting:
        """Of no more places than one of `parts`, all within the bounds."""
        arrays, size, keys = self.arrays, len(places.times), self.nested(places.keys)
        # These rows observe zero, so their residuals will be minus the predictions.
        rows = np.column_stack([np.zeros(size), places.design])
        found = np.empty((3, *keys.T.shape))
        for column in arrays["surface_order"]:
            found[:, column] = self.offsets[column].read(keys[:, column], places.times, rows)
        for column in np.flatnonzero(arrays["learned_roaming"]):
            own = np.tile([0.0, 1.0], (size, 1))
            found[:, column] = self.offsets[column].read(keys[:, column], places.times, own)
            rows[:, 0] += own[:, 0]
        mean = arrays["centring_level"] - rows[:, 0] + rows[:, 1:] @ self.linear

        contrasts, loadings = rows[:, 1:], np.empty((len(self.scales), size))
        points, variance = self.warp(places.points), np.zeros(size)
        for scale, loading in zip(self.scales, loadings, strict=True):
            loading[:] = contrasts[:, 0]
            own_mean, own_variance, responses = scale.read(points)
            mean += loadings[0] * own_mean
            variance += loading**2 * own_variance
            contrasts -= loading[:, None] * responses
        variance += np.einsum("ij,ij->i", contrasts @ self.covariance, contrasts)

        effects, unsure = self.pyramid.read(arrays["effects_fields"], places.points)
        varying = contrasts.T[1 : 1 + len(effects)]
        by_place, factors = self.scatter(places.points, places.design)
        return Lasting(
            mean + (varying * effects).sum(axis=0),
            by_place * variance,
            (varying**2 * unsure).sum(axis=0),
            factors * arrays["learned_noise"],
            factors * found[0],
            np.vstack([found[1, 0] > 0, keys.T[1:] != 0]),
            found[1:],
            contrasts.T * np.sqrt(by_place),
            loadings * np.sqrt(by_place),
        )

    def read_drift(self, places: Places) -> np.ndarray:
        """(2, S): the mean and variance, with hindsight in the past."""
        if self.level:
            regional = self.regions.read(places.points, places.times) if self.regions else 0.0
            return self.level.read(places.times, places.design) + regional
        # Every row had the time zero, and nothing says how long a unit of time is.
        return np.outer([0, 0.3 * self.local_variance], np.log1p(np.abs(places.times)))

    def read_inherited(self, points: np.ndarray) -> np.ndarray:
        """(2, S): the drift that format 1 had found, a fixed map. Later drift has its variance."""
        if "inherited_fields" not in self.arrays:
            return np.zeros((2, len(points)))
        lattice = Lattice(self.extent, float(self.arrays["inherited_spacing"]), 2)
        i, j, weights = lattice.taps(points)
        mean, variance = (
            self.arrays["inherited_fields"][:, i * lattice.shape[1] + j] * weights
        ).sum(2)
        return np.array([mean, variance.clip(0) * (self.level is None)])

    def predict(self, places: Places) -> tuple[np.ndarray, np.ndarray]:
        """(3, S): the mean, its variance, and a new observation's further one. And `seen`."""
        size = len(places.times)
        moments, seen = np.empty((3, size)), np.empty((2, len(self.offsets), size))
        for part in parts(size):
            moments[:, part], seen[..., part] = self._predict(places.take(part))
        moments[1:] *= self.tails.widening
        return moments, seen

    def _predict(self, asked: Places) -> tuple[np.ndarray, np.ndarray]:
        places = self.inside(asked)
        found = self.read_lasting(places)
        variance = found.variance + found.local + (found.offsets * found.named).sum(axis=0)
        scatter = found.noise + (found.offsets * ~found.named).sum(axis=0)

        # Past the bounds there are no nodes: fade from the edge to the prior.
        arrays, design = self.arrays, places.design
        beyond = np.hypot(*((asked.points - places.points) @ self.matrix).T)
        kept = np.exp(-(np.minimum(beyond / arrays["learned_lengthscales"][0], 10) ** 2))
        far_mean = arrays["centring_level"] + design @ self.linear
        far_variance = arrays["learned_scales"].sum() + (design @ self.covariance * design).sum(1)
        mean = found.mean + (1 - kept) * (far_mean - found.mean)
        variance += (1 - kept**2) * (far_variance - variance)

        moved, unsure = self.read_drift(places) + self.read_inherited(places.points)
        return np.array([mean + moved, variance + unsure, scatter]), found.seen
