"""The saved form of a running filter."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpenkf_nb.filters.paper import format_1
from gpenkf_nb.filters.paper.ensemble import Ensemble
from gpenkf_nb.filters.paper.grid import Grid, describe
from gpenkf_nb.filters.paper.options import Settings
from gpenkf_nb.filters.paper.published import Published
from gpenkf_nb.filters.paper.stream import Stream
from gpenkf_nb.filters.paper.sums import Sums

_MEMBERS = ("g", "eta", "eta_start", "eta_spread")
_SUMS = ("gram", "moments", "sample")
# For each kind of filter, its own plain values and its own arrays.
_FIELDS = {
    Published: (("centre", "scale", "noise", "steps"), ("g", "eta")),
    Stream: (
        (
            "centre",
            "scale",
            "unresolved",
            "remote",
            "noise",
            "haste",
            "walked",
            "rows_due",
            "news_due",
            "alarm",
        ),
        ("theta", "kernels", "doubt", "rest"),
    ),
}


def export(stream: Stream | Published) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The plain values and the arrays that `restore` needs."""
    scalars, arrays = ({name: getattr(stream, name) for name in n} for n in _FIELDS[type(stream)])
    if isinstance(stream, Stream):
        arrays |= {name: getattr(stream.state, name) for name in _MEMBERS}
        arrays |= {name: getattr(stream.sums, name) for name in _SUMS}
        scalars["origin"] = stream.sums.origin
    plain = {
        "settings": dataclasses.asdict(stream.settings),
        "grid": describe(stream.basis.grid),
        "generator": stream.rng.bit_generator.state,
        "scalars": scalars | {"warming": stream.warming},
    }
    return plain, arrays


def restore(plain: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> Stream | Published:
    settings, rng, scalars = (
        Settings(**plain["settings"]),
        np.random.default_rng(),
        plain["scalars"],
    )
    rng.bit_generator.state = plain["generator"]
    stream = (Published if settings.as_published else Stream)(settings, rng, scalars["warming"])
    stream.lay(Grid(**plain["grid"]))
    if isinstance(stream, Stream):
        if "gram" not in arrays:
            return format_1.upgrade(stream, scalars, arrays)
        stream.state = Ensemble(**{name: arrays[name] for name in _MEMBERS})
        stream.sums = Sums(origin=scalars["origin"], **{name: arrays[name] for name in _SUMS})
    for names, values in zip(_FIELDS[type(stream)], (scalars, arrays), strict=True):
        for name in names:
            setattr(stream, name, values[name])
    return stream
