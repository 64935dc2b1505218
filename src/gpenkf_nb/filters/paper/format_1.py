"""A filter saved in format 1, which kept its members but no sums of its data.

It answers from those members until its next batch, which brings a fit.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpenkf_nb.filters.common.runtime import exclusive
from gpenkf_nb.filters.paper import ensemble
from gpenkf_nb.filters.paper.ensemble import Ensemble
from gpenkf_nb.filters.paper.stream import Stream


def upgrade(stream: Stream, scalars: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> Stream:
    """Fill in a `stream` that has only its settings and its grid."""
    reach, noise = np.log(arrays["reach"]), float(arrays["noise"])

    def for_each_axis(rows: np.ndarray, unit: np.ndarray) -> np.ndarray:
        return np.vstack([rows[:1], rows[1:-1] - unit, rows[-1:]])

    eta, start = (for_each_axis(arrays[name], reach) for name in ("eta", "eta_start"))
    stream.state = Ensemble(arrays["g"], eta, start, for_each_axis(arrays["eta_spread"], 0 * reach))
    stream.centre, stream.scale = scalars["centre"], scalars["scale"]
    stream.warming = scalars["warming"] and scalars["own_grid"]
    stream.theta, stream.kernels = np.append(start[:-1], np.log(noise)), eta[:-1].copy()
    stream.rest = stream.doubt = np.empty((len(stream.summed.nodes), 0))
    by_side = arrays["misfit_sums"]
    stream.unresolved = max(_misfit(by_side.sum(axis=1)), _misfit(by_side.reshape(-1, 3)))
    stream.noise = noise
    if stream.settings.noise_variance is None:
        stream.noise = max(noise - stream.unresolved, 0.1 * noise)

    with exclusive():
        if scalars["warming"]:  # it still has every row
            X, y = arrays["kept"][:, :-1], arrays["kept"][:, -1]
            stream.sums.add(stream.summed, X, y, np.ones(len(y)), stream.rng)
        else:
            _sum_what_the_members_know(stream, arrays["modes"], noise)
    return stream


def _sum_what_the_members_know(stream: Stream, prior_modes: np.ndarray, noise: float) -> None:
    """Stand in for the data by the members' mean at the nodes, weighted to give their spread."""
    basis, nodes, sums = stream.basis, stream.summed.nodes, stream.sums
    members = ensemble.predict_members(stream.state, basis, nodes)
    mean, variance = members.mean(axis=1), members.var(axis=1, ddof=1) + 1e-12 * noise
    prior = (basis.interpolate(np.ascontiguousarray(prior_modes), nodes) ** 2).sum(axis=1)
    # Nodes share their errors, so each counts for its part of the independent ones.
    scaled = (members - mean[:, None]) / np.sqrt(variance[:, None])
    spectrum = np.linalg.svd(scaled, compute_uv=False) ** 2
    share = spectrum.sum() ** 2 / (spectrum @ spectrum) / len(nodes)
    # A small ensemble knows less than its spread claims, by the misfit that it had seen.
    w = share * noise * (1 / (variance + stream.unresolved) - 1 / prior.clip(1e-300)).clip(0)
    X, y = basis.low + nodes * basis.width, stream.centre + stream.scale * mean
    sums.add(stream.summed, X, y, w, stream.rng)

    # The rows that they stand for had weight one, and noise.
    sums.moments[0], sums.sample = w.sum(), sums.sample[:0]
    scatter = w.sum() * noise * stream.scale**2
    sums.gram[-1, -1] += scatter
    sums.moments[-1] += scatter


def _misfit(totals: np.ndarray) -> float:
    """The variance that format 1 added to its bands, from its totals of innovations."""
    capped, _, weight = totals.T
    squares = float(weight @ weight)
    excess = float(capped @ capped - weight.sum()) - 0.5 * (2 * squares) ** 0.5
    return 1.5 * excess / squares if excess > 0 else 0.0
