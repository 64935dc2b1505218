"""The local filter's state as flat, named arrays, and back."""

from collections.abc import Mapping

import numpy as np

from gpenkf_nb.filters.local.batch import Batch
from gpenkf_nb.filters.local.drift import Drift
from gpenkf_nb.filters.local.learning import Belief
from gpenkf_nb.filters.local.stream import Cascade
from gpenkf_nb.filters.local.surface import Prior, Surface

_STREAM = ("n_learned", "settled", "n_outliers", "errors")
_SURFACE = ("variances", "mean", "linear", "information", "age")
_DRIFT = ("mean", "recent", "covariance", "first_rates", "rates", "evidence", "seen")


def flatten(stream: Cascade) -> dict[str, np.ndarray]:
    surface = stream.surface
    parts = {
        "stream": {name: getattr(stream, name) for name in _STREAM},
        "kept": stream.kept._asdict(),
        "belief": {"variances": stream.belief.variances, "precision": stream.belief.precision},
        "prior": surface.prior._asdict(),
        "surface": {name: getattr(surface, name) for name in _SURFACE},
        "sites": surface.sites.arrays(),
        **{f"scale{index}": scale.arrays() for index, scale in enumerate(surface.scales)},
    }
    if stream.drift:
        parts["drift"] = {name: getattr(stream.drift, name) for name in _DRIFT}
    return {
        # NetCDF has no booleans.
        f"{part}_{name}": np.asarray(int(value) if isinstance(value, bool) else value)
        for part, values in parts.items()
        for name, value in values.items()
    }


def restore(stream: Cascade, arrays: Mapping[str, np.ndarray]) -> None:
    """Give a new `stream` the state that `flatten` took from one of the same design."""
    parts: dict[str, dict] = {}
    for label, array in arrays.items():
        part, name = label.split("_", 1)
        parts.setdefault(part, {})[name] = array if array.ndim else array.item()

    design = stream.design
    scales = design.scales()
    for index, scale in enumerate(scales):
        scale.restore(parts[f"scale{index}"])
    stream.surface = Surface(scales, Prior(**parts["prior"]), parts["surface"]["variances"])
    stream.surface.sites.restore(parts["sites"])
    stream.kept = Batch(**parts["kept"])
    stream.belief = Belief(**parts["belief"], free=np.isnan(design.given))
    vars(stream).update(parts["stream"])
    vars(stream.surface).update(parts["surface"])
    if "drift" in parts:
        stream.drift = Drift(design.extent, design.lengthscales[0])
        vars(stream.drift).update(parts["drift"])
