"""The columns of the effects. Factors are as in `basis`, and covariates as in `rows`."""

import numpy as np

from gpenkf_nb.filters.common.runtime import inline_kernel, kernel

# A covariate that is no number is a multiple of this, which no accepted number reaches.
LEVEL = 2.0**256
BLANK, OTHER = LEVEL, 2 * LEVEL  # the levels with names follow
COVARIATE, KNOT, DOWN, UP, LOW, HIGH, MEAN = range(7)


@inline_kernel
def _is_named(factors: np.ndarray, covariate: float, level: float) -> bool:
    named = False
    for f in range(len(factors)):
        named |= factors[f, COVARIATE] == covariate and factors[f, KNOT] == level != OTHER
    return named


@kernel
def columns(
    factors: np.ndarray, pairs: np.ndarray, covariates: np.ndarray, out: np.ndarray, first: int
) -> None:
    """Fill `out` from column `first` on, with the products of `pairs` of factors. One past the last
    factor is the number one. Where a number is wanted, a blank or a level gives zero."""
    values = np.ones(len(factors) + 1)
    for row in range(len(covariates)):
        for f in range(np.uint64(len(factors))):
            value, knot = covariates[row, np.uint64(factors[f, COVARIATE])], factors[f, KNOT]
            if knot < LEVEL:
                gap = min(max(value, factors[f, LOW]), factors[f, HIGH]) - knot
                found = max(gap, 0.0) * factors[f, UP] + min(gap, 0.0) * factors[f, DOWN]
                values[f] = found - factors[f, MEAN] if value < LEVEL else 0.0
            else:
                rest = knot == OTHER and value >= LEVEL
                own = (
                    not _is_named(factors, factors[f, COVARIATE], value) if rest else value == knot
                )
                values[f] = factors[f, UP] * own - factors[f, MEAN]
        for c in range(np.uint64(len(pairs))):
            product = values[np.uint64(pairs[c, 0])] * values[np.uint64(pairs[c, 1])]
            out[row, np.uint64(first) + c] = product
