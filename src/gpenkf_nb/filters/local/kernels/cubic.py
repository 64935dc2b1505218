"""Catmull-Rom interpolation along one axis of a regular grid. Positions are in nodes."""

from gpenkf_nb.filters.common.runtime import inline_kernel

Weights = tuple[float, float, float, float]


@inline_kernel
def stencil(position: float, size: int) -> tuple[int, int, Weights]:
    """The first node, the number of nodes and the weights that read an axis at `position`."""
    if size == 1:
        return 0, 1, (1.0, 0.0, 0.0, 0.0)
    position = position if position > 1.0 else 1.0
    position = position if position < size - 2.0 else size - 2.0
    below = int(position) if position < size - 3.0 else size - 3
    t = position - below
    s = 1.0 - t
    weights = (
        -0.5 * t * s * s,
        1.0 + t * t * (1.5 * t - 2.5),
        1.0 + s * s * (1.5 * s - 2.5),
        -0.5 * s * t * t,
    )
    return below - 1, 4, weights


@inline_kernel
def kept_share(w: Weights, lags: tuple[float, float, float]) -> float:
    """The share of the prior's variance that interpolation keeps, given the prior's correlations
    between nodes one, two and three apart."""
    return w[0] * w[0] + w[1] * w[1] + w[2] * w[2] + w[3] * w[3] + 2.0 * (
        lags[0] * (w[0] * w[1] + w[1] * w[2] + w[2] * w[3])
        + lags[1] * (w[0] * w[2] + w[1] * w[3])
        + lags[2] * w[0] * w[3]
    )  # fmt: skip
