"""Errors on the reference set, with every model on the same five random splits."""

import functools
from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from benchmarks import reference
from benchmarks.common import rmse, table
from benchmarks.reference import Split
from gpenkf_nb import GPEnKF, Grid, LocalGPEnKF
from gpenkf_nb.cubes.reading import Z95
from gpenkf_nb.housing.scores.held_out import AREAS, areas_of
from gpenkf_nb.postcodes.land import ENGLAND_AND_WALES
from gpenkf_nb.scores.baselines import N_NEIGHBOURS
from tests import naive_local

N_SPLITS = 5
Model = Callable[[Split], tuple[np.ndarray, ...]]


def nearest_neighbours(data: Split) -> tuple[np.ndarray]:
    return (data.y[KDTree(data.X).query(data.X_test, N_NEIGHBOURS)[1]].mean(axis=1),)


def papers_filter(data: Split) -> tuple[np.ndarray, ...]:
    model = GPEnKF(Grid(ENGLAND_AND_WALES, [25, 25]), "dual", 200, random_state=0)
    for rows in np.arange(2000).reshape(20, 100):
        model.partial_fit(data.X[rows], data.y[rows])
    return model.predict(data.X_test, return_std=True, include_noise=True)


MODELS: dict[str, Model] = {
    "constant": lambda data: (np.full(len(data.y_test), data.y.mean()),),
    "the paper's dual filter, 2,000 sales": papers_filter,
    "ten nearest neighbours": nearest_neighbours,
    "exact GP, one scale": reference.exact_gp,
    "random forest": reference.forest,
    "`LocalGPEnKF`, one batch": reference.local,
    "`LocalGPEnKF`, 50 batches": functools.partial(reference.local, n_batches=50),
}


def errors(sets: dict[str, list[Split]]) -> str:
    def cell(model: Model, splits: list[Split]) -> str:
        if model is reference.exact_gp and len(splits[0].y) > 20_000:
            return "too large"
        scores = [rmse(model(data)[0] - data.y_test) for data in splits]
        return f"{np.mean(scores):.3f} ± {np.std(scores, ddof=1):.3f}"

    rows = [[name, *(cell(model, s) for s in sets.values())] for name, model in MODELS.items()]
    return table(["RMSE of log price", *sets], rows)


def coverage(sets: dict[str, list[Split]]) -> str:
    def cells(splits: list[Split]) -> list[str]:
        covered: dict[str, list[bool]] = {area: [] for area in ("all", *AREAS)}
        for data in splits:
            mean, sd = reference.local(data)
            reach = KDTree(data.X).query(data.X_test, N_NEIGHBOURS)[0][:, -1]
            for area, inside in {"all": slice(None), **areas_of(data.X_test, reach)}.items():
                covered[area] += list((np.abs(data.y_test - mean) <= Z95 * sd)[inside])
        return [f"{np.mean(each):.1%} of {len(each):,}" for each in covered.values()]

    header = ["95% intervals cover", "all", "London", "elsewhere", "sparse areas"]
    return table(header, [[name, *cells(splits)] for name, splits in sets.items()])


def beside_the_exact_gp(splits: list[Split], n_sales: int = 4000) -> str:
    """Both get the same fixed variances: those learned from the split's training flats."""
    ratios = []
    for data in splits:
        X, y = data.X[:n_sales], data.y[:n_sales]
        learned = LocalGPEnKF(ENGLAND_AND_WALES, 1000, random_state=0).fit(data.X, data.y)
        names = ("lengthscales", "scale_variances", "site_variance", "noise_variance")
        fixed = {name: getattr(learned, f"{name}_") for name in names}
        model = LocalGPEnKF(ENGLAND_AND_WALES, 1000, robust=False, random_state=0, **fixed)
        mean, sd = model.fit(X, y).predict(data.X_test, return_std=True)
        exact_mean, exact_sd = naive_local.exact_gp(X, y, data.X_test, **fixed)
        errors = rmse(mean - data.y_test) / rmse(exact_mean - data.y_test)
        ratios.append([errors, sd.mean() / exact_sd.mean()])
    errors, spread = np.mean(ratios, axis=0)
    return (
        f"With the same fixed variances on {n_sales:,} flats, the RMSE is {errors:.3f} times the "
        "exact multi-scale GP's,\n"
        f"and the mean standard deviation of the function is {spread:.3f} times its."
    )


def report() -> str:
    sets = {
        name: [reference.split(seed, flats=flats) for seed in range(N_SPLITS)]
        for name, flats in [("flats, location only", True), ("all homes, with type", False)]
    }
    flats = sets["flats, location only"]
    return "\n\n".join([errors(sets), coverage(sets), beside_the_exact_gp(flats)])
