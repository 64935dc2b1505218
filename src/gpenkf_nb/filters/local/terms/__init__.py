"""The model: a sum of terms. Each file's `terms(data, learned)` yields its own."""

from gpenkf_nb.filters.local.terms import (
    cycles,
    detail,
    effects,
    level,
    offsets,
    regions,
    scales,
    weather,
)

MODEL = offsets, detail, weather, scales, regions, level, cycles, effects
