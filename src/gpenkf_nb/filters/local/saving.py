"""The local filter's saved format: every field by name, written and read here alone."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from gpenkf_nb.filters.common.storage import SavedState
from gpenkf_nb.filters.local import arguments
from gpenkf_nb.filters.local.answers import Answers
from gpenkf_nb.filters.local.batch import Batch, join
from gpenkf_nb.filters.local.design import Design
from gpenkf_nb.filters.local.drift import Drift
from gpenkf_nb.filters.local.hyperparameters import Centring, Hyperparameters
from gpenkf_nb.filters.local.inherited import InheritedDrift
from gpenkf_nb.filters.local.lattice import Lattice
from gpenkf_nb.filters.local.model import Model
from gpenkf_nb.filters.local.offsets import Offsets
from gpenkf_nb.filters.local.pyramid import Pyramid
from gpenkf_nb.filters.local.stream import Progress, Stream
from gpenkf_nb.filters.local.surface import Surface
from gpenkf_nb.filters.local.tails import Tails
from gpenkf_nb.filters.local.times import Clock

Arrays = Mapping[str, np.ndarray]
# For each part, the attributes that are saved as they are. A field's name is "part_attribute".
_FIELDS = {
    "kept": ("points", "covariates", "times", "keys", "values", "weights", "draws"),
    "centring": ("level", "spread", "origin", "unit", "effects"),
    "learned": ("noise", "offsets", "scales", "lengthscales", "fades", "roaming", "warp"),
    "surface": ("reference", "linear", "information", "order"),
    "model": ("n_outliers", "n_recorded", "n_solved"),
    "effects": ("sums", "fields"),
    "scatter": ("sums", "moments", "field", "information", "effects"),
    "level": ("local", "span", "rates", "times", "sums"),
    "regions": ("local", "span", "rates", "width", "bins", "moments", "sums"),
}


def up_to_date(state: SavedState) -> SavedState:
    """The one place where a file of an older format is migrated."""
    if state.version == 1:
        from gpenkf_nb.filters.local import format_1

        return format_1.migrate(state)
    return state


def flatten(answers: Answers) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The settings and arrays, apart from the estimator's own."""
    stream = answers.stream
    model, surface = stream.model, stream.model.surface
    settings = {
        "bounds": answers.frame.bounds,
        "resolution": answers.frame.resolution,
        "n_covariates": stream.design.n_covariates,
        "n_further": answers.n_further,
        "covariate_names": answers.covariate_names,
        "clock": asdict(answers.clock),
        "progress": asdict(stream.progress),
        "pyramid_depth": model.pyramid.depth,
        "generator": stream.rng.bit_generator.state,
    }
    parts = {"kept": join(stream.kept), "centring": surface.centring, "learned": surface.learned}
    arrays = {"stream_recent": stream.recent, "tails_counts": model.tails.counts}
    for part, holder in (parts | _holders(model)).items():
        for name in _FIELDS[part]:
            value = np.asarray(getattr(holder, name))
            # NetCDF has no booleans.
            arrays[f"{part}_{name}"] = value.astype(np.uint8) if value.dtype == bool else value
    for index, scale in enumerate(surface.scales):
        used = scale.n_slots
        arrays[f"scale{index}_corners"] = scale.corners
        arrays[f"scale{index}_members"] = scale.members[:used, : scale.n_members]
        arrays[f"scale{index}_responses"] = scale.responses[:used, : scale.n_responses]
        arrays[f"scale{index}_mean"] = scale.mean[:used]
    for index, store in enumerate(surface.offsets):
        arrays[f"offsets{index}_keys"], arrays[f"offsets{index}_records"] = (
            store.keys,
            store.records,
        )
    if model.inherited:
        arrays["inherited_spacing"] = np.array(model.inherited.lattice.spacing)
        arrays["inherited_fields"] = model.inherited.fields
        arrays["inherited_rates"] = model.inherited.rates
    return settings, arrays


def restore(state: SavedState) -> Answers:
    saved, arrays = state.settings, state.arrays
    params = saved["design_params"]
    frame = arguments.FRAMES[params["coordinates"]](np.array(saved["bounds"]), saved["resolution"])
    design = arguments.make_design(params, frame, saved["n_covariates"])
    stream = Stream(design, np.random.default_rng())
    stream.rng.bit_generator.state = saved["generator"]
    stream.progress, stream.recent = Progress(**saved["progress"]), arrays["stream_recent"]
    stream.kept = [Batch(**_part(arrays, "kept"))]
    stream.model = _model(design, Pyramid(design.extent, saved["pyramid_depth"]), arrays)
    return Answers(
        frame, Clock(**saved["clock"]), stream, saved["n_further"], saved["covariate_names"]
    )


def _model(design: Design, pyramid: Pyramid, arrays: Arrays) -> Model:
    learned = _part(arrays, "learned")
    learned["roaming"] = learned["roaming"].astype(bool)
    centring = Centring(**_part(arrays, "centring"))
    surface = Surface(design.extent, design.n_members, centring, Hyperparameters(**learned))
    for index, scale in enumerate(surface.scales):
        members, responses, mean = (
            arrays[f"scale{index}_{n}"] for n in ("members", "responses", "mean")
        )
        scale.start(members[: scale.tile_size])
        scale.add_blocks(arrays[f"scale{index}_corners"])
        scale.members[: len(mean), : scale.n_members] = members
        scale.responses[: len(mean), : scale.n_responses] = responses
        scale.mean[: len(mean)] = mean
    for index in range(len(surface.learned.offsets)):
        surface.offsets.append(Offsets(0))
        surface.offsets[-1].restore(
            arrays[f"offsets{index}_keys"], arrays[f"offsets{index}_records"]
        )

    model = Model.around(design.extent, surface, pyramid)
    model.tails = Tails(arrays["tails_counts"])
    if "level_rates" in arrays:
        model.drift = Drift(pyramid, centring, 1.0, 1.0)
    for part, holder in _holders(model).items():
        for name, value in _part(arrays, part).items():
            setattr(holder, name, value)
    if model.drift:
        model.drift.level.refresh()
        model.drift.regions.refresh()
    if "inherited_fields" in arrays:
        lattice = Lattice(design.extent, arrays["inherited_spacing"].item(), 2)
        model.inherited = InheritedDrift(
            lattice, arrays["inherited_fields"], arrays["inherited_rates"]
        )
    return model


def _holders(model: Model) -> dict[str, Any]:
    holders = {
        "surface": model.surface,
        "model": model,
        "effects": model.effects,
        "scatter": model.scatter,
    }
    return holders | (
        {"level": model.drift.level, "regions": model.drift.regions} if model.drift else {}
    )


def _part(arrays: Arrays, part: str) -> dict[str, Any]:
    found = {name: arrays[f"{part}_{name}"] for name in _FIELDS[part]}
    return {name: array if array.ndim else array.item() for name, array in found.items()}
