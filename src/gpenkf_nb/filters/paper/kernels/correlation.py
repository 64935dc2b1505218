"""The covariance kernels, as functions of the squared distance in lengthscales."""

import numpy as np

from gpenkf_nb.filters.common.lanes import Lanes, decay, sqrt
from gpenkf_nb.filters.common.runtime import inline_kernel

KERNELS = ("squared_exponential", "matern12", "matern32", "matern52")
SQUARED_EXPONENTIAL = 0


@inline_kernel
def correlate(family: int, squared: Lanes) -> Lanes:
    """The correlation for `family`, an index into KERNELS."""
    if family == SQUARED_EXPONENTIAL:
        return decay(squared)
    r = sqrt((2.0 * family - 1.0) * squared)
    linear, quadratic = 1.0 if family > 1 else 0.0, 1.0 / 3.0 if family > 2 else 0.0
    return (1.0 + r * (linear + r * quadratic)) * decay(r)


def correlation(family: int, squared: np.ndarray) -> np.ndarray:
    """`correlate` for a NumPy array."""
    if family == SQUARED_EXPONENTIAL:
        return np.exp(-np.minimum(squared, 80.0))
    r = np.minimum(np.sqrt((2 * family - 1) * squared), 80.0)
    return (1.0 + r * ((family > 1) + r * (family > 2) / 3)) * np.exp(-r)
