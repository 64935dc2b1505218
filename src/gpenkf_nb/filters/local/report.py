"""What the filter has learned, in the user's units, as the variables of a Dataset."""

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.filter import Filter
from gpenkf_nb.filters.local.frame import Placed
from gpenkf_nb.filters.local.kernels.covariance import SIZE
from gpenkf_nb.filters.local.model import Fields
from gpenkf_nb.filters.local.rows import Rows
from gpenkf_nb.filters.local.stream import Stream
from gpenkf_nb.filters.local.terms.term import Stage, Term
from gpenkf_nb.filters.local.walks import Walk

_LARGEST_SQUARE = 16.0  # of a standard error, where it shows in the map of scatter


def learned(stream: Stream, time: float) -> Fields:
    model = stream.filter
    prior, square = model.prior, model.prior.data.unit**2
    scales = prior.scales
    offsets = [
        square * sum(term.variance for term in prior.terms if term.key == key)
        for key in range(len(prior.data.repeated))
    ]
    along, slant = prior.warp
    moving = [term for term in prior.terms if term.stage is Stage.WALK and not term.columns]
    fields: Fields = {
        "noise_variance": ((), square * prior.noise, "variance of the observation noise"),
        "site_variance": ((), offsets[0], "variance of the offsets of sites"),
        "scale_variance": (
            "scale",
            [square * t.variance for t in scales],
            "variance of each scale",
        ),
        "scale": ("scale", [term.length for term in scales], "lengthscale"),
        "anisotropy": (
            (),
            np.exp(2 * np.hypot(along, slant)),
            "longest lengthscale over the shortest",
        ),
        "anisotropy_angle": (
            (),
            np.degrees(np.arctan2(-slant, -along)) / 2 % 180 if along or slant else 0.0,
            "of the longest: degrees from x0 towards x1",
        ),
        "n_outliers": ((), model.n_outliers, "observations set aside as outliers so far"),
        "level_drift_rate": (
            (),
            square * sum(_rate(term) for term in moving if not term.length),
            "variance of the level's drift per unit time",
        ),
        "regional_drift_rate": (
            (),
            square * sum(_rate(term) for term in moving if term.length),
            "variance of regional drift per unit time",
        ),
    }
    if len(offsets) > 1:
        fields["id_variance"] = ("id_column", offsets[1:], "variance of the offsets of ids")
    if prior.data.basis.groups:
        plain, of_columns, of_main = prior.data.basis.contrasts()
        effects = of_columns @ model.surface.linear[1:]
        covariance = of_columns @ model.surface.covariance[1:, 1:] @ of_columns.T
        for walk in _effects(model, local=False):
            chains = walk.chains.at(np.array([time]), np.arange(walk.width))
            effects += of_main @ walk.means_at(np.array([time]), np.arange(walk.width))[0]
            covariance += of_main * chains.variances(0)[chains.times.searchsorted(time)] @ of_main.T
        covariance *= square * model.widening
        fields |= {
            "covariate": ("covariate", [factor[:2] for factor in plain], "covariate"),
            "effect": (
                "covariate",
                effects * prior.data.unit,
                "effect of one unit of each covariate",
            ),
            "effect_sd": ("covariate", np.sqrt(covariance.diagonal()), "uncertainty of the effect"),
            "effect_covariance": (
                ("covariate", "covariate_b"),
                covariance,
                "covariance of the effects",
            ),
            "scatter_effect": (
                "covariate",
                of_main @ prior.noise_effects,
                "effect of one unit of each covariate on the logarithm of the scatter",
            ),
        }
    return fields


def coarse_maps(stream: Stream, placed: Placed, time: float) -> dict[str, np.ndarray]:
    """The scatter (cells,), and any local effects (covariates, cells)."""
    model, rows = stream.filter, stream.archive.rows
    prior, size = model.prior, len(placed.points)
    zeros = (
        np.zeros((size, rows.covariates.shape[1])),
        np.zeros((size, rows.ids.shape[1]), np.uint64),
    )
    features = prior.features(Rows.of(placed.points, np.full(size, time), *zeros))
    offsets = [term for term in prior.held_by(Stage.NEIGHBOURS) if term.key is not None]
    usual = (prior.noise + sum(term.variance for term in offsets)) * features[:, SIZE] ** 2
    usual = (usual + model.surface.site_variance) * model.widening * prior.data.unit**2
    maps = {
        "scatter": placed.blend(usual * _relative_scatter(rows, placed.points, prior.data.side))
    }
    if prior.data.basis.groups:
        of_main = prior.data.basis.contrasts()[2]
        local = np.zeros((len(of_main), size))
        for own, column in zip(local, of_main, strict=True):
            features[:, prior.columns["covariates"]] = column * prior.data.unit
            for walk in _effects(model, local=True) if column.any() else []:
                walk.add_mean(features, own)
        maps["local_effect"] = placed.blend(local)
    return maps


def _rate(term: Term) -> float:
    """The variance that a unit of time adds, over times longer than the trend lasts."""
    return 2 * term.variance / (term.memory + (term.trend or 0.0))


def _effects(model: Filter, *, local: bool) -> list[Walk]:
    own = [walk for walk in model.walks if walk.term.columns == "covariates"]
    return [walk for walk in own if bool(walk.term.length) == local]


def _relative_scatter(rows: Rows, points: np.ndarray, side: float) -> np.ndarray:
    """The mean square of the latest errors around each point, over that of them all."""
    rows, cells = rows.take(slice(-tuning.LEARNING_ROWS, None)), tuning.COARSE_CELLS
    i, j = (rows.points * (cells / side)).astype(int).clip(0, cells - 1).T
    squares = np.minimum(rows.scores.astype(float) ** 2, _LARGEST_SQUARE) + 1e-12
    counts, sums = (
        4
        * np.pi
        * gaussian_filter(np.bincount(i * cells + j, each, cells**2).reshape(cells, -1), 1.0)
        for each in (np.ones(rows.size), squares / squares.mean())
    )
    shrunk = (sums + tuning.NEIGHBOURS) / (counts + tuning.NEIGHBOURS)
    return map_coordinates(shrunk, points.T * (cells / side) - 0.5, order=1, mode="nearest")
