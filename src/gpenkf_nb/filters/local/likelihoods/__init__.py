"""The observation model: how an observed value follows from the Gaussian process.

The filter only ever sees Gaussian rows. This package turns observations into those, and the
filter's answers back into the user's units.
"""

from gpenkf_nb.filters.local.likelihoods.counts import Bernoulli, Poisson
from gpenkf_nb.filters.local.likelihoods.gaussian import Gaussian, Log, Sqrt

FAMILIES: dict[str, type[Gaussian]] = {
    "gaussian": Gaussian,
    "log": Log,
    "sqrt": Sqrt,
    "poisson": Poisson,
    "bernoulli": Bernoulli,
}
