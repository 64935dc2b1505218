"""A history from cubes, for a model that cannot look back: each date knows only its past."""

from collections.abc import Callable, Sequence

import numpy as np

from gpenkf_nb.plots.fields import Field, channels, spaced
from gpenkf_nb.plots.ground import Ground

# A browser unpacks this many values, over all fields, channels and dates, in well under a second.
_MOST_VALUES = 16_000_000
# An early map is nearly flat, so a change from it would mostly show what was learned since. A map
# has settled once it shows this share of the last one's pattern.
_SETTLED = 0.9


def follow_cubes(
    ground: Ground,
    read: Callable[[int], Sequence[Sequence[np.ndarray]]],
    n_dates: int,
    n_kinds: int,
) -> list[Field]:
    """`read(date)` gives each kind's mean, variance and scatter, on the cube's cells."""
    knots = spaced(n_dates, max(_MOST_VALUES // (3 * n_kinds * len(ground.numbers)), 2))
    shares, levels, kept = ground.shares.ravel()[ground.numbers], [], []
    for date in range(n_dates):
        values = [channels(*map(ground.cut, maps)) for maps in read(date)]
        levels.append([each[0] @ shares for each in values])
        if date in knots:
            kept.append(values)
    return [
        Field.through(ground.numbers, knots, values, level, ground.cells)
        for values, level in zip(zip(*kept, strict=True), np.transpose(levels), strict=True)
    ]


def first_mapped(ground: Ground, mask: Callable[[int], np.ndarray], n_dates: int) -> np.ndarray:
    """For each cell, the first date whose `mask` holds it. A mask only grows."""
    first = np.full(ground.mapped.shape, n_dates)
    for date in range(n_dates):
        first -= mask(date)[ground.window]
    return first


def first_settled(ground: Ground, field: Field) -> int:
    patterns = field.patterns[0]
    shown = patterns @ (patterns[-1] * ground.shares.ravel()[ground.numbers])
    return field.knots[int(np.argmax(shown >= _SETTLED * shown[-1]))]
