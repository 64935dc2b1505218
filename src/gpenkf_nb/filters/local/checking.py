"""Finding readings and sensors that the others do not bear out."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from gpenkf_nb.filters.local.likelihoods.gaussian import Gaussian

_OUTLIER = 5.0  # deviations: one sound reading in two million, were errors Gaussian
_WINDOW = 11  # readings in a row, whose median error tells of a bias
_BIASED = 3.0  # deviations from the other sensors
_SHIFTED = 6.0  # robust deviations of such medians, from the sensor's own usual one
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
    by_sensor = pd.Series(z).groupby(sensors)
    middle = by_sensor.rolling(_WINDOW, center=True, min_periods=5).median().fillna(0).to_numpy()
    usual = by_sensor.transform("median").to_numpy()
    shift = np.abs(middle - usual)
    shifted = (shift > _SHIFTED * 1.4826 * np.median(shift)) & (np.abs(middle) > np.abs(usual))
    repeats = np.append(False, (np.diff(y) == 0) & (np.diff(sensors) == 0))
    runs = np.cumsum(~repeats) - 1
    lengths = np.bincount(runs)[runs]
    # Rounded or sparse values repeat by chance, and a run is sound if the others agree with it.
    unlikely = repeats.mean() ** (lengths - 1) * len(y) < 0.01
    stuck = (lengths >= _SHORTEST_RUN) & unlikely & (np.bincount(runs, z**2)[runs] > lengths)
    return np.select([stuck, shifted | (np.abs(middle) > _BIASED)], ["stuck", "biased"], "")
