"""A local filter saved in format 1, as today's fields. It gives the answers that it gave.

That format kept no history, so the rows behind it all count as seen at its last time.
"""

from dataclasses import asdict

import numpy as np

from gpenkf_nb.filters.common.storage import SavedState
from gpenkf_nb.filters.local import arguments, ladder
from gpenkf_nb.filters.local.frame import Frame
from gpenkf_nb.filters.local.kernels.ensemble import BLOCK
from gpenkf_nb.filters.local.keys import site_keys
from gpenkf_nb.filters.local.local_effects import LocalEffects
from gpenkf_nb.filters.local.noise import Scatter
from gpenkf_nb.filters.local.pyramid import Pyramid
from gpenkf_nb.filters.local.saving import Arrays
from gpenkf_nb.filters.local.scale import Scale
from gpenkf_nb.filters.local.stream import Progress
from gpenkf_nb.filters.local.tails import Tails
from gpenkf_nb.filters.local.times import Clock

_DRIFT_NODES = 28  # along the longer side, in that format


def migrate(state: SavedState) -> SavedState:
    saved, old = state.settings, state.arrays
    frame, count = Frame(np.array(saved["bounds"]), saved["resolution"]), saved["n_covariates"]
    params = saved["design_params"] | {"coordinates": "planar", "resolution": frame.resolution}
    design = arguments.make_design(params, frame, count)
    assert design.lengthscales is not None
    noise, site, *scales = old["surface_variances"]
    points, records = old["kept_points"], _site_records(old, site / noise)
    n_rows = max(len(points), int(records[:, 1].sum()))
    pyramid = Pyramid.with_at_most(frame.extent, ladder.n_cells(n_rows))
    effects, scatter = LocalEffects(pyramid, count), Scatter(pyramid, count)

    new = {
        **{
            f"kept_{name}": old[f"kept_{name}"]
            for name in ("points", "values", "covariates", "draws")
        },
        "kept_times": np.zeros(len(points)),
        "kept_keys": site_keys(points)[:, None],
        "kept_weights": np.ones(len(points)),
        **{f"centring_{name[6:]}": old[name] for name in old if name.startswith("prior_")},
        "learned_noise": noise,
        "learned_offsets": [site],
        "learned_scales": scales,
        "learned_lengthscales": design.lengthscales,
        "learned_fades": [0.0],
        "learned_roaming": [0],
        "learned_warp": np.zeros(3),
        "surface_reference": noise,
        "surface_linear": old["surface_linear"],
        "surface_information": old["surface_information"],
        "surface_order": [0],
        "model_n_outliers": old["stream_n_outliers"],
        "model_n_recorded": 0,
        "model_n_solved": 0,
        "effects_sums": effects.sums,
        "effects_fields": effects.fields,
        **{
            f"scatter_{n}": getattr(scatter, n)
            for n in ("sums", "moments", "field", "information", "effects")
        },
        "stream_recent": np.empty((0, 3)),
        "tails_counts": Tails().counts,
        "offsets0_keys": site_keys(old["sites_keys"].view(np.float64)),
        "offsets0_records": records,
    }
    for index, lengthscale in enumerate(design.lengthscales):
        scale = Scale(frame.extent, lengthscale, design.n_members, count)
        new |= {f"scale{index}_{name}": value for name, value in _nodes(scale, old, index).items()}
    if "drift_mean" in old:
        new["inherited_spacing"] = max(max(frame.extent) / _DRIFT_NODES, 2 * design.lengthscales[0])
        new["inherited_fields"] = [old["drift_mean"], old["drift_covariance"].diagonal()]
        new["inherited_rates"] = [old["drift_rates"][0], old["drift_rates"][1:].sum()]

    settled, n_learned = bool(old["stream_settled"]), int(old["stream_n_learned"])
    n_rows = n_rows if settled else len(points)
    progress = Progress(
        n_rows, n_rows - len(points) + n_learned, 0, n_learned, len(records), settled
    )
    settings = saved | {
        "design_params": params,
        "columns": {"count": len(frame.bounds), "names": saved["feature_names"]},
        "n_further": 0,
        "clock": asdict(Clock(origin=saved["time"])),
        "progress": asdict(progress),
        "pyramid_depth": pyramid.depth,
    }
    return SavedState(state.estimator, settings, {name: np.asarray(a) for name, a in new.items()})


def _site_records(old: Arrays, ratio: float) -> np.ndarray:
    """Those were (age, sums...), and lost the evidence for their age whenever they were read."""
    ages, sums = old["sites_records"][:, 0], old["sites_records"][:, 1:]
    kept = np.exp(ages - old["surface_age"])
    sums = sums * (kept / (1 + (1 - kept) * ratio * sums[:, 1]))[:, None]
    counts = np.maximum(np.rint(old["sites_records"][:, 2]), 1)
    return np.column_stack([np.zeros(len(sums)), counts, sums[:, 1], sums])


def _nodes(scale: Scale, old: Arrays, index: int) -> dict[str, np.ndarray]:
    """The finest scale's lattice held the whole mean, so it keeps every node."""
    touched, nodes = old[f"scale{index}_touched"].astype(bool), old[f"scale{index}_nodes"]
    scale.start(old[f"scale{index}_prior"])
    i, j = np.nonzero(touched)
    held = np.indices(touched.shape).reshape(2, -1) if index == 0 else np.array([i, j])
    blocks = np.zeros(scale.directory.shape, bool)
    blocks[tuple(held // BLOCK)] = True
    scale.add_blocks(np.argwhere(blocks) * BLOCK)
    n, used = scale.n_members, scale.n_slots
    scale.members[scale.slots(i, j), :n] = nodes[:, :n]
    scale.responses[scale.slots(i, j), : scale.n_responses] = nodes[:, n : n + scale.n_responses]
    if index == 0:
        scale.mean[scale.slots(*held)] = old["surface_mean"].ravel() - old["surface_linear"][0]
    return {
        "corners": scale.corners,
        "members": scale.members[:used, :n],
        "responses": scale.responses[:used, : scale.n_responses],
        "mean": scale.mean[:used],
    }
