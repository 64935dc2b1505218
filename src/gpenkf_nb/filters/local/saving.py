"""The local filter's saved format: every field by name, written and read here alone."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from gpenkf_nb.filters.local.basis import Basis
from gpenkf_nb.filters.local.filter import Filter
from gpenkf_nb.filters.local.likelihoods.tails import Tails
from gpenkf_nb.filters.local.prior import Prior
from gpenkf_nb.filters.local.rows import Archive, Rows
from gpenkf_nb.filters.local.sites import Sites
from gpenkf_nb.filters.local.stream import Stream
from gpenkf_nb.filters.local.surface import Surface
from gpenkf_nb.filters.local.survey import Settings, Survey
from gpenkf_nb.filters.local.walks import Record

_SITES = "keys", "points", "sums", "mean"


def flatten(stream: Stream) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Plain settings, and arrays."""
    saved = {
        "settings": asdict(stream.settings),
        "generator": stream.rng.bit_generator.state,
        "n_learned": stream.n_learned,
    }
    if not stream.n_learned:
        return saved, {}
    model, surface = stream.filter, stream.filter.surface
    saved |= {
        "survey": {
            name: value for name, value in asdict(model.prior.data).items() if name != "settings"
        },
        "logs": model.prior.logs,
        "dropped": model.prior.dropped,
        "walks": {walk.term.name: walk.interval for walk in model.walks},
        "n_outliers": model.n_outliers,
        "n_events": model.n_events,
    }
    arrays = {f"rows_{name}": column for name, column in stream.archive.rows._asdict().items()}
    arrays |= {f"sites_{name}": getattr(surface.sites, name) for name in _SITES}
    arrays |= {
        "linear": surface.linear,
        "information": surface.information,
        "errors": model.tails.sample,
    }
    for index, scale in enumerate(surface.scales):
        arrays |= {f"scale{index}_{name}": each for name, each in scale.arrays.items()}
    for index, walk in enumerate(model.walks):
        names = [f"walk{index}_{name}" for name in Record._fields[1:]]
        arrays |= dict(zip(names, walk.record[1:], strict=True))
    return saved, arrays


def restore(saved: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> Stream:
    settings = Settings(**saved["settings"] | {"extent": tuple(saved["settings"]["extent"])})
    stream = Stream(settings, np.random.default_rng())
    stream.rng.bit_generator.state, stream.n_learned = saved["generator"], saved["n_learned"]
    if not stream.n_learned:
        return stream
    data = Survey(
        settings, **saved["survey"] | {"basis": Basis.restore(**saved["survey"]["basis"])}
    )
    prior = Prior(data, saved["logs"], saved["dropped"])
    surface = Surface(prior)
    surface.linear, surface.information = arrays["linear"], arrays["information"]
    surface.sites = Sites(*(arrays[f"sites_{name}"] for name in _SITES))
    for index, scale in enumerate(surface.scales):
        scale.restore(*(arrays[f"scale{index}_{name}"] for name in scale.SAVED))
    records = {
        name: Record(interval, *(arrays[f"walk{index}_{each}"] for each in Record._fields[1:]))
        for index, (name, interval) in enumerate(saved["walks"].items())
    }
    stream.archive = Archive(Rows(*(arrays[f"rows_{name}"] for name in Rows._fields)))
    stream.filter = Filter(prior, surface, Tails(arrays["errors"]))
    stream.filter.n_outliers, stream.filter.n_events = saved["n_outliers"], saved["n_events"]
    stream.filter.adopt(prior, records)
    return stream
