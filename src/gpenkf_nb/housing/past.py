"""What a home's earlier sales add to its covariates."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gpenkf_nb.housing.coding import Coding
from gpenkf_nb.housing.rows import Rows

if TYPE_CHECKING:
    from gpenkf_nb.filters.local.posterior import Posterior

# Years. These only lay out the two covariates: the bends of their effects are learned.
_HALF_NEW = 4.0
_WHOLLY_RESOLD = 0.25  # by when a sale is another one, and not the same seen in hindsight
_SAME_SALE = 1 / 12  # a sale is dated by its completion, and agreed before


def with_past(posterior: "Posterior", coding: Coding, homes: Rows, time: Any) -> np.ndarray:
    """Their covariates, with `new_build` fading from a sale as new, and `resale` after any sale."""
    known = np.flatnonzero(homes.keys[:, 0])
    if not (coding.knows_past and len(known) and posterior.clock.span):
        return homes.covariates
    now = np.broadcast_to(posterior.now if time is None else time, homes.size)[known]
    own = homes.take(known)
    covariates = homes.covariates.copy()
    new = coding.names.index("new_build")
    times, then = posterior.past(own.points, own.covariates, now, own.ids)
    ages = now[:, None] - times
    with np.errstate(divide="ignore"):
        newness = 1 / (1 / then[..., new] + ages.clip(0) / _HALF_NEW)
    newness = np.where(ages > -_SAME_SALE, newness, 0.0).max(axis=1)
    covariates[known, new] = np.maximum(own.covariates[:, new], newness)
    covariates[known, -1] = np.nan_to_num(ages / _WHOLLY_RESOLD).clip(0, 1).max(axis=1)
    return covariates
