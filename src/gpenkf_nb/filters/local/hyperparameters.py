"""What is learned of the prior, apart from the state that it governs."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.kernels import rows
from gpenkf_nb.filters.local.keys import mix


class Centring(NamedTuple):
    """Where the level and effects start. Effects are per `unit` of a covariate from `origin`."""

    level: float
    spread: float
    origin: np.ndarray
    unit: np.ndarray
    effects: np.ndarray

    def standard(self, covariates: np.ndarray, ones: int = 0) -> np.ndarray:
        """After that many columns of `ones`."""
        out = np.empty((len(covariates), ones + len(self.unit)))
        table, origin = (np.require(each, float, ["C", "W"]) for each in (covariates, self.origin))
        rows.standardise(table, origin, 1 / self.unit, out)
        return out


@dataclass(frozen=True)
class Hyperparameters:
    """`offsets`, `fades` and `roaming` have an entry for the site and then for each kind of id.

    An id that is not `roaming` is a part of one site. `scales` go with `lengthscales`, finest
    first, which are distances after points are multiplied by `matrix`.
    """

    noise: float
    offsets: np.ndarray
    scales: np.ndarray
    lengthscales: np.ndarray
    fades: np.ndarray
    roaming: np.ndarray
    warp: np.ndarray  # the three of `kernels.conditionals`

    @property
    def variances(self) -> np.ndarray:
        return np.concatenate([[self.noise], self.offsets, self.scales])

    @property
    def local(self) -> float:
        """The variance of an observation about the smooth surface."""
        return float(self.noise + self.offsets.sum())

    @property
    def matrix(self) -> np.ndarray:
        along, slant, overall = self.warp
        size = np.hypot(along, slant)
        shear = np.array([[along, slant], [slant, -along]]) * (np.sinh(size) / size if size else 0)
        return np.exp(overall) * (np.cosh(size) * np.eye(2) + shear)

    @property
    def mean_lengthscales(self) -> np.ndarray:
        """In the user's units: the geometric mean of the longest and shortest directions."""
        return self.lengthscales / np.exp(self.warp[2])

    @property
    def anisotropy(self) -> tuple[float, float]:
        """The longest lengthscale over the shortest, and its angle in degrees."""
        along, slant, _ = self.warp
        size = np.hypot(along, slant)
        return np.exp(2 * size), np.degrees(np.arctan2(-slant, -along)) / 2 % 180 if size else 0.0

    def with_variances(self, variances: np.ndarray) -> "Hyperparameters":
        noise, offsets, scales = np.split(variances, [1, 1 + len(self.offsets)])
        return replace(self, noise=float(noise[0]), offsets=offsets, scales=scales)

    def with_ids(self, n_keys: int) -> "Hyperparameters":
        """These, with a first guess for each new kind of id."""
        extra = n_keys - len(self.offsets)
        return replace(
            self,
            offsets=np.append(self.offsets, np.full(extra, tuning.UNREPEATED_SHARE * self.noise)),
            fades=np.append(self.fades, np.zeros(extra)),
            roaming=np.append(self.roaming, np.zeros(extra, bool)),
        )

    def nested(self, keys: np.ndarray) -> np.ndarray:
        """`keys`, with each id that is a part of a site made that site's own."""
        if not keys[:, 1:].any():
            return keys
        keys = keys.copy()
        for column in 1 + np.flatnonzero(~self.roaming[1:]):
            keys[:, column] = np.where(keys[:, column], mix(keys[:, column], keys[:, 0]), 0)
        return keys
