"""Public spatial benchmarks by location alone: our defaults beside GPBoost."""

import functools

import numpy as np
import pandas as pd
from scipy.stats import norm

from benchmarks import gpboost_peer
from benchmarks.common import THREADS, best_time, duration, require_peers, rmse, table, threads
from benchmarks.histories import data_file
from benchmarks.reference import Split
from gpenkf_nb import LocalGPEnKF
from gpenkf_nb.cubes.reading import Z95

HEATON = "Heaton, satellite"
N_SEEDS = 10
# name: the file, its coordinates and their kind, and the column to predict
FIELDS = {
    HEATON: ("heaton-satellite", ["Lon", "Lat"], "planar", "TrueTemp"),
    "Heaton, simulated": ("heaton-simulated", ["Lon", "Lat"], "planar", "TrueTemp"),
    "Argo, 100 dbar": ("argo2016", ["lon", "lat"], "lonlat", "temp100"),
    "King County": ("king-county", ["long", "lat"], "lonlat", "price"),
    "Lucas County": ("lucas-county", ["x", "y"], "planar", "price"),
}


@functools.cache
def split(name: str) -> Split:
    """Heaton's files fix their own. Otherwise a random fifth is held out."""
    file, coordinates, _, target = FIELDS[name]
    rows = pd.read_csv(data_file(f"fields/{file}.csv.gz")).dropna(subset=target)
    X, y = rows[coordinates].to_numpy(), rows[target].to_numpy(float)
    if "MaskTemp" in rows:
        held_out = rows["MaskTemp"].isna().to_numpy()
    else:
        held_out = np.random.default_rng(0).permutation(len(y)) < len(y) // 5
    columns = X, np.log(y) if target == "price" else y, np.empty((len(y), 0))
    return Split(*(column[part] for part in (~held_out, held_out) for column in columns))


def local(name: str, resolution: float | None = None, seed: int = 0) -> tuple[np.ndarray, ...]:
    data = split(name)
    model = LocalGPEnKF(resolution=resolution, coordinates=FIELDS[name][2], random_state=seed)
    return model.fit(data.X, data.y).predict(data.X_test, return_std=True, include_noise=True)


@functools.cache
def vecchia(name: str) -> gpboost_peer.Answer:
    """Degrees reach it as points on a sphere, so that it has true distances too."""
    require_peers("gpboost")
    data = split(name)
    if FIELDS[name][2] == "lonlat":
        data = data._replace(X=_on_sphere(data.X), X_test=_on_sphere(data.X_test))
    return gpboost_peer.krige(tuple(data))


def _on_sphere(degrees: np.ndarray) -> np.ndarray:
    lon, lat = np.radians(degrees).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def scores(y: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> list[str]:
    """RMSE, a Gaussian's CRPS, and the coverage of its 95% interval."""
    z = (y - mean) / sd
    crps = np.mean(sd * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5))
    return [f"{rmse(y - mean):.3f}", f"{crps:.3f}", f"{np.mean(np.abs(z) <= Z95):.1%}"]


def report() -> str:
    rows = []
    for name in FIELDS:
        data, theirs = split(name), vecchia(name)
        with threads(THREADS):
            seconds, ours = best_time(functools.partial(local, name), 3)
        ratio = f"{duration(theirs.seconds)}, {theirs.seconds / seconds:.0f}× ours"
        label = f"{name}: {len(data.y):,} points"
        rows.append([label, "`LocalGPEnKF`", *scores(data.y_test, *ours), duration(seconds)])
        rows.append(["", "GPBoost", *scores(data.y_test, theirs.mean, theirs.sd), ratio])
    errors = [rmse(local(HEATON, seed=seed)[0] - split(HEATON).y_test) for seed in range(N_SEEDS)]
    return (
        table(["field", "model", "RMSE", "CRPS", "95% cover", "time"], rows)
        + f"\n\nOn {N_SEEDS} seeds the satellite task has a mean RMSE of {np.mean(errors):.3f} "
        f"and a range of {np.ptp(errors):.3f}."
    )
