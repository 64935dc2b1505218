"""Opening a saved estimator of either kind, in any format."""

import os
from typing import TYPE_CHECKING, Any

from gpenkf_nb.errors import InputError
from gpenkf_nb.filters.common.storage import SavedState, read_state
from gpenkf_nb.filters.local.posterior import Posterior

if TYPE_CHECKING:
    from gpenkf_nb import GPEnKF, LocalGPEnKF


def load(path: str | os.PathLike[str]) -> "GPEnKF | LocalGPEnKF":
    """Open a model written by `save`. It continues bit for bit as the saved one would have."""
    from gpenkf_nb import GPEnKF, LocalGPEnKF

    state = read_state(path)
    if state.estimator == "GPEnKF":
        return GPEnKF._restore(state)
    if state.estimator == "LocalGPEnKF":
        return LocalGPEnKF._restore(*_local(state))
    raise InputError(f"{path} holds a {state.estimator}. Upgrade gpenkf-nb to open it.")


def load_posterior(path: str | os.PathLike[str]) -> Posterior:
    """Of a saved `LocalGPEnKF`, without the wait for scikit-learn."""
    return _local(read_state(path))[1]


def _local(state: SavedState) -> tuple[dict[str, Any], Posterior]:
    if state.version > 2 and "released" not in state.settings["stream"]:
        return state.settings, Posterior.restore(state)
    from gpenkf_nb.legacy.continued import restore

    return restore(state)
