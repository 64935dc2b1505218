"""What is fixed before any data."""

from dataclasses import dataclass, replace

import numpy as np

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.absorbing import Manner
from gpenkf_nb.filters.local.hyperparameters import Hyperparameters
from gpenkf_nb.filters.local.lattice import Extent
from gpenkf_nb.filters.local.learning import Freedom

_REACH = tuning.CHOSEN_RATIO**2 * 1.01  # a grid's error shows in scales up to this much finer


@dataclass(frozen=True)
class Design:
    """Whatever is None is learned. `warps` says which of a stretch's three parts may be."""

    extent: Extent
    lengthscales: np.ndarray | None
    scale_variances: np.ndarray | None
    site_variance: float | None
    noise_variance: float | None
    warps: tuple[bool, bool, bool]
    n_members: int
    n_covariates: int
    robust: bool

    @property
    def manner(self) -> Manner:
        given = self.scale_variances, self.noise_variance
        return Manner(self.robust, all(variance is None for variance in given))

    def given(self, n_keys: int, n_scales: int) -> np.ndarray:
        """The variances in the order of `Hyperparameters`, with NaN for those to be learned."""
        scales = [None] * n_scales if self.scale_variances is None else self.scale_variances
        ids = [None] * (n_keys - 1)
        return np.array([self.noise_variance, self.site_variance, *ids, *scales], dtype=float)

    def freedom(self, n_keys: int, n_scales: int, span: float, *, updating: bool) -> Freedom:
        warps = np.array(self.warps) & (not updating)  # the grids are laid out by then
        return Freedom(np.isnan(self.given(n_keys, n_scales)), warps, span, updating)

    def mending(self, learned: Hyperparameters) -> Hyperparameters:
        """`learned`, with room for the grids' own errors in each variance that was not given."""
        scales, noise = learned.scales.copy(), learned.noise
        rises = learned.lengthscales / learned.lengthscales[0]
        if self.scale_variances is None:
            for index in range(len(scales) - 2, -1, -1):
                coarser = scales[index + 1 :][rises[index + 1 :] <= _REACH * rises[index]]
                scales[index] = max(scales[index], tuning.GRID_ERROR * coarser.max(initial=0))
        if self.noise_variance is None:
            noise = max(noise, tuning.LEAST_NOISE * scales[rises <= _REACH**2].max())
        return replace(learned, scales=scales, noise=noise)
