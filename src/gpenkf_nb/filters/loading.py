"""Opening a saved estimator of either kind."""

import os

from gpenkf_nb.errors import InputError
from gpenkf_nb.filters.common.storage import read_state
from gpenkf_nb.filters.local.estimator import LocalGPEnKF
from gpenkf_nb.filters.paper.estimator import GPEnKF


def load(path: str | os.PathLike[str]) -> GPEnKF | LocalGPEnKF:
    """Open a model written by `save`. It continues bit for bit as the saved one would have."""
    state = read_state(path)
    if state.estimator == "GPEnKF":
        return GPEnKF._restore(state)
    if state.estimator == "LocalGPEnKF":
        return LocalGPEnKF._restore(state)
    raise InputError(f"{path} holds a {state.estimator}. Upgrade gpenkf-nb to open it.")
