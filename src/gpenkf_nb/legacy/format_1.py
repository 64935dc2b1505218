"""A local filter of format 1, as those fields of format 2 that its answers need.

That format kept no history, so the rows behind it all count as seen at its last time.
"""

from collections.abc import Mapping

import numpy as np

from gpenkf_nb.filters.common.storage import SavedState
from gpenkf_nb.filters.local.frame import Frame
from gpenkf_nb.filters.local.keys import site_keys
from gpenkf_nb.legacy.grids import Extent, Pyramid
from gpenkf_nb.legacy.scale import BLOCK, Layout
from gpenkf_nb.legacy.tails import N_BINS

Arrays = Mapping[str, np.ndarray]
_DRIFT_NODES = 28  # along the longer side


def migrate(state: SavedState) -> SavedState:
    saved, old = state.settings, state.arrays
    frame, count = Frame(np.array(saved["bounds"]), saved["resolution"]), saved["n_covariates"]
    params = saved["design_params"] | {"coordinates": "planar", "resolution": frame.resolution}
    noise, site, *scales = old["surface_variances"]
    lengthscales = 2 * frame.resolution * 4.0 ** np.arange(len(scales))
    if params["lengthscales"] is not None:
        lengthscales = np.sort(np.array(params["lengthscales"], float), axis=None)
    points, records = old["kept_points"], _site_records(old, site / noise)
    n_rows, depth = max(len(points), int(records[:, 1].sum())), 0
    # The cells' fields are all zero, but their size says which draws are shared.
    while Pyramid(frame.extent, depth + 1).size <= (16_384 if n_rows >= 65_536 else n_rows / 8):
        depth += 1
    shape = Pyramid(frame.extent, depth).shape

    same = "kept_points", "kept_values", "kept_covariates", "surface_linear", "surface_information"
    new = {
        **{name: old[name] for name in same},
        **{f"centring_{name[6:]}": old[name] for name in old if name.startswith("prior_")},
        "kept_times": np.zeros(len(points)),
        "kept_keys": site_keys(points)[:, None],
        "kept_weights": np.ones(len(points)),
        "learned_noise": noise,
        "learned_offsets": [site],
        "learned_scales": scales,
        "learned_lengthscales": lengthscales,
        "learned_fades": [0.0],
        "learned_roaming": [0],
        "learned_warp": np.zeros(3),
        "surface_reference": noise,
        "surface_order": [0],
        "model_n_outliers": old["stream_n_outliers"],
        "effects_fields": np.zeros((2, min(count, 16), *shape)),
        "scatter_field": np.zeros(shape),
        "scatter_effects": np.zeros(count),
        "tails_counts": np.zeros(N_BINS),
        "offsets0_keys": site_keys(old["sites_keys"].view(np.float64)),
        "offsets0_records": records,
    }
    for index, length in enumerate(lengthscales):
        new |= _nodes(old, index, frame.extent, length, params["n_members"], count)
    if "drift_mean" in old:
        new["inherited_spacing"] = max(max(frame.extent) / _DRIFT_NODES, 2 * lengthscales[0])
        new["inherited_fields"] = [old["drift_mean"], old["drift_covariance"].diagonal()]
        new["inherited_rates"] = [old["drift_rates"][0], old["drift_rates"][1:].sum()]

    settled = bool(old["stream_settled"])
    settings = saved | {
        "design_params": params,
        "columns": {"count": len(frame.bounds), "names": saved["feature_names"]},
        "n_further": 0,
        "clock": {"origin": saved["time"], "first": 0.0, "last": 0.0, "dated": None},
        "progress": {"n_rows": n_rows if settled else len(points), "settled": settled},
        "pyramid_depth": depth,
    }
    return SavedState(state.estimator, settings, {n: np.asarray(a) for n, a in new.items()}, 2)


def _site_records(old: Arrays, ratio: float) -> np.ndarray:
    """Those were (age, sums...), and lost the evidence for their age whenever they were read."""
    ages, sums = old["sites_records"][:, 0], old["sites_records"][:, 1:]
    kept = np.exp(ages - old["surface_age"])
    sums = sums * (kept / (1 + (1 - kept) * ratio * sums[:, 1]))[:, None]
    counts = np.maximum(np.rint(old["sites_records"][:, 2]), 1)
    return np.column_stack([np.zeros(len(sums)), counts, sums[:, 1], sums])


def _nodes(
    old: Arrays, index: int, extent: Extent, length: float, n_members: int, n_covariates: int
) -> dict[str, np.ndarray]:
    """The finest scale's lattice held the whole mean, so it keeps every node."""
    touched, nodes, tile = (old[f"scale{index}_{name}"] for name in ("touched", "nodes", "prior"))
    held = np.argwhere(touched if index else np.ones_like(touched)).T
    blocks = np.zeros([-(-size // BLOCK) for size in touched.shape], bool)
    blocks[tuple(held // BLOCK)] = True
    corners = np.argwhere(blocks) * BLOCK
    layout = Layout(extent, length, n_members, corners)
    i, j = np.divmod(np.arange(BLOCK * layout.block_width), layout.block_width)
    priors = np.append(
        range(layout.tile_size), layout.tile_slots(corners[:, :1] + i, corners[:, 1:] + j)
    )
    members = tile.reshape(layout.tile_size, -1).astype(np.float32)[priors]
    responses, mean = np.zeros((len(priors), 2 + n_covariates), np.float32), np.zeros(len(priors))
    slots = layout.slots(*np.nonzero(touched))
    members[slots] = nodes[:, :n_members]
    responses[slots] = nodes[:, n_members:][:, : 2 + n_covariates]
    if not index:
        mean[layout.slots(*held)] = old["surface_mean"].ravel() - old["surface_linear"][0]
    found = {"corners": corners, "members": members, "responses": responses, "mean": mean}
    return {f"scale{index}_{name}": array for name, array in found.items()}
