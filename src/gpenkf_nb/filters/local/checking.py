"""Finding readings and sensors that the others do not bear out."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from gpenkf_nb.filters.local.likelihoods.gaussian import Gaussian

_OUTLIER = 5.0  # deviations: one sound reading in two million, were errors Gaussian
_BIASED, _WINDOW = 3.0, 11  # deviations, for the middle one of so many readings in a row
_SHORTEST_RUN = 5  # of one value, for a sensor to be called stuck

# From whether to leave out each row's whole sensor, and the rows that no other may rest on.
Predictor = Callable[[bool, np.ndarray], Gaussian]


def check(
    predict: Predictor, y: np.ndarray, sensors: np.ndarray, times: np.ndarray
) -> pd.DataFrame:
    """The second round does without what the first doubted, which clears its neighbours."""
    order, doubted = np.lexsort((times, sensors)), np.zeros(len(y), bool)
    for _ in range(2):
        said = predict(False, doubted)
        expected, z = said.moments()[0], said.score(y)
        reason = np.where(np.abs(z) > _OUTLIER, "outlier", "")
        if np.ptp(times) and len(np.unique(sensors)) < len(y) / _SHORTEST_RUN:
            said, faults = predict(True, doubted), np.empty(len(y), reason.dtype)
            scores = said.score(y)
            faults[order] = _faults(y[order], scores[order], sensors[order])
            faulty = (faults != "") & (sensors != 0)
            reason[faulty], z[faulty] = faults[faulty], scores[faulty]
            expected[faulty] = said.moments()[0, faulty]
        if not (doubted := reason != "").any():
            break
    return pd.DataFrame({"expected": expected, "z": z, "flag": doubted, "reason": reason})


def _faults(y: np.ndarray, z: np.ndarray, sensors: np.ndarray) -> np.ndarray:
    """Of rows in order of sensor and time, whose `z` is against the other sensors."""
    middle = pd.Series(z).groupby(sensors).rolling(_WINDOW, center=True, min_periods=5).median()
    repeats = np.append(False, (np.diff(y) == 0) & (np.diff(sensors) == 0))
    runs = np.cumsum(~repeats) - 1
    lengths = np.bincount(runs)[runs]
    # Rounded or sparse values repeat by chance, and a run is sound if the others agree with it.
    unlikely = repeats.mean() ** (lengths - 1) * len(y) < 0.01
    stuck = (lengths >= _SHORTEST_RUN) & unlikely & (np.bincount(runs, z**2)[runs] > lengths)
    return np.select([stuck, np.abs(middle.to_numpy()) > _BIASED], ["stuck", "biased"], "")
