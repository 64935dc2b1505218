"""Passes over narrow tables, on which NumPy spends more time between rows than within them."""

import numpy as np

from gpenkf_nb.filters.common.runtime import kernel


@kernel
def standardise(table: np.ndarray, origin: np.ndarray, scale: np.ndarray, out: np.ndarray) -> None:
    """Write (`table` − `origin`)·`scale` to the last columns of `out`, and ones to the others."""
    first = out.shape[1] - len(scale)
    for row in range(len(table)):
        for column in range(first):
            out[row, column] = 1.0
        for column in range(len(scale)):
            out[row, np.uint64(first + column)] = (table[row, column] - origin[column]) * scale[
                column
            ]
