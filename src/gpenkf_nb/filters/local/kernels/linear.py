"""Linear interpolation between the centres of square cells."""

import numpy as np

from gpenkf_nb.filters.common.runtime import kernel


@kernel
def read(fields: np.ndarray, points: np.ndarray, side: float, out: np.ndarray) -> None:
    """Write `fields` (F, I, J) at `points` to `out` (F, S). Past the outer centres, flat."""
    last_i, last_j = fields.shape[1] - 1, fields.shape[2] - 1
    for point in range(len(points)):
        x, y = points[point, 0] / side - 0.5, points[point, 1] / side - 0.5
        x, y = x if x > 0.0 else 0.0, y if y > 0.0 else 0.0
        x, y = x if x < last_i else float(last_i), y if y < last_j else float(last_j)
        i, j = np.uint64(x), np.uint64(y)
        u, v = x - i, y - j
        k, m = np.uint64(i + (u > 0.0)), np.uint64(j + (v > 0.0))
        for f in range(len(fields)):
            low = fields[f, i, j] + v * (fields[f, i, m] - fields[f, i, j])
            high = fields[f, k, j] + v * (fields[f, k, m] - fields[f, k, j])
            out[f, point] = low + u * (high - low)
