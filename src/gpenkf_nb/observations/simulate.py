"""Simulated daily readings of a made-up pollutant at made-up stations, for the second demo."""

import numpy as np
import pandas as pd

from gpenkf_nb.tables.values import SIMULATED_MARK

VALUE = "haze (µg/m³)"
_WEST, _SOUTH, _WIDTH, _HEIGHT = -32.0, 44.0, 6.0, 3.5  # open sea, so no real place is maligned
_WAVES = 60


def simulate_stations(n_days: int, n_stations: int = 40, seed: int = 0) -> pd.DataFrame:
    """A lasting pattern, weather that drifts and fades, a weekly cycle and noise, on a log scale.

    A tenth of the readings are missing, and the first station sticks for a fortnight.
    """
    rng = np.random.default_rng(seed)
    places = rng.random((n_stations, 2))

    def waves(length: float) -> np.ndarray:
        angles = places @ rng.normal(0, 1 / length, (2, _WAVES))
        return np.hstack([np.cos(angles), np.sin(angles)]) / np.sqrt(_WAVES)

    lasting, passing = 0.3 * waves(0.2) @ rng.normal(size=2 * _WAVES), 0.4 * waves(0.4)
    weather, logs = rng.normal(size=2 * _WAVES), np.empty((n_days, n_stations))
    for day in range(n_days):
        weather = 0.8 * weather + 0.6 * rng.normal(size=2 * _WAVES)
        logs[day] = 3 + lasting + passing @ weather + 0.1 * np.sin(2 * np.pi * day / 7)
    values = np.exp(logs + rng.normal(0, 0.08, logs.shape)).round(1)
    values[n_days // 2 :][:14, 0] = values[n_days // 2, 0]
    days, stations = np.nonzero(rng.random(values.shape) > 0.1)
    return pd.DataFrame(
        {
            "station": [f"{SIMULATED_MARK} {number + 1:02d}" for number in stations],
            "date": np.datetime64("2024-01-01") + days,
            "longitude": (_WEST + _WIDTH * places[stations, 0]).round(4),
            "latitude": (_SOUTH + _HEIGHT * places[stations, 1]).round(4),
            VALUE: values[days, stations],
        }
    )
