"""The saved form of a running filter. A migration from an older format goes in `restore`."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpenkf_nb.filters.paper.basis import Basis
from gpenkf_nb.filters.paper.ensemble import Ensemble
from gpenkf_nb.filters.paper.grid import Grid, describe
from gpenkf_nb.filters.paper.options import Settings
from gpenkf_nb.filters.paper.stream import Stream

_SCALARS = ("own_grid", "wanted", "warming", "least_noise", "centre", "scale")
_ARRAYS = ("g", "eta", "eta_start", "eta_spread", "reach", "modes", "misfit_sums", "visited")
_NUMBERS = ("noise", "noise_weight")


def export(stream: Stream) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The plain values and the arrays that `restore` needs."""
    plain = {
        "settings": dataclasses.asdict(stream.settings),
        "grid": describe(stream.basis.grid),
        "generator": stream.rng.bit_generator.state,
        "scalars": {name: getattr(stream, name) for name in _SCALARS},
    }
    arrays = {name: np.asarray(getattr(stream.state, name)) for name in _ARRAYS + _NUMBERS}
    return plain, arrays | {"kept": stream.kept}


def restore(plain: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> Stream:
    settings, rng = Settings(**plain["settings"]), np.random.default_rng()
    rng.bit_generator.state = plain["generator"]
    fields: dict[str, Any] = {name: arrays[name] for name in _ARRAYS}
    fields |= {name: float(arrays[name]) for name in _NUMBERS}
    state = Ensemble(**fields)
    basis = Basis(Grid(**plain["grid"]), settings.kernel, settings.n_members)
    scalars = {name: plain["scalars"][name] for name in _SCALARS}
    return Stream(settings, basis=basis, rng=rng, kept=arrays["kept"], _state=state, **scalars)
