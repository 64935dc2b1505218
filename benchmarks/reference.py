"""The reference set of real sales, and the models that are compared on it."""

import functools
import os
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel

from benchmarks.common import ROOT, THREADS, Unavailable
from gpenkf_nb import LocalGPEnKF
from gpenkf_nb.housing.homes import covariates
from gpenkf_nb.postcodes.land import ENGLAND_AND_WALES
from gpenkf_nb.postcodes.table import write_postcode_table
from gpenkf_nb.sales.table import build_sales_table

SALES, POSTCODES = "pp-monthly-update-2025-04.csv", "codepo_gb.zip"
START = "2024-01-01"
# The best of a search on a tenth of the first split's training flats.
ONE_SCALE = {"variance": 0.2, "length_scale": 5000.0, "noise": 0.16}


class Split(NamedTuple):
    """Places, log prices and covariates, for training and then for testing."""

    X: np.ndarray
    y: np.ndarray
    Z: np.ndarray
    X_test: np.ndarray
    y_test: np.ndarray
    Z_test: np.ndarray


@functools.cache
def reference_sales() -> pd.DataFrame:
    """Category A sales from 2024 on, in the monthly file of April 2025."""
    folder = Path(os.environ.get("GPENKF_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not ((folder / SALES).is_file() and (folder / POSTCODES).is_file()):
        raise Unavailable(f"set GPENKF_TEST_DATA to a folder with {SALES} and {POSTCODES}.")
    with tempfile.TemporaryDirectory() as scratch:
        postcodes, out = Path(scratch, "postcodes.parquet"), Path(scratch, "sales")
        write_postcode_table(folder / POSTCODES, postcodes, threads=THREADS)
        selection = {"categories": ["A"], "start": START, "end": None, "holdout": 0.0}
        build_sales_table(
            [folder / SALES], postcodes, out, max_rejected=0.05, threads=THREADS, **selection
        )
        return pd.read_parquet(out / "table").sort_values("id")


def split(seed: int, *, flats: bool) -> Split:
    """A random tenth for testing. Flats have no covariates; all homes have their type."""
    sales = reference_sales()
    sales = sales[sales["property_type"] == "F"] if flats else sales
    types = covariates(sales, None)[[] if flats else ["terraced", "detached", "flat"]]
    columns = [sales[["x", "y"]].to_numpy(), np.log(sales["price"].to_numpy()), types.to_numpy()]
    test, train = np.split(np.random.default_rng(seed).permutation(len(sales)), [len(sales) // 10])
    return Split(*(column[rows] for rows in (train, test) for column in columns))


def local(data: Split, resolution: float = 1000, n_batches: int = 1) -> tuple[np.ndarray, ...]:
    model = LocalGPEnKF(ENGLAND_AND_WALES, resolution, random_state=0)
    for X, y, Z in zip(*(np.array_split(column, n_batches) for column in data[:3]), strict=True):
        model.partial_fit(X, y, covariates=Z)
    return model.predict(data.X_test, return_std=True, include_noise=True, covariates=data.Z_test)


def forest(data: Split) -> tuple[np.ndarray]:
    model = RandomForestRegressor(100, min_samples_leaf=3, n_jobs=THREADS, random_state=0)
    model.fit(np.hstack([data.X, data.Z]), data.y)
    return (model.predict(np.hstack([data.X_test, data.Z_test])),)


def exact_gp(data: Split) -> tuple[np.ndarray, np.ndarray]:
    kernel = ConstantKernel(ONE_SCALE["variance"]) * RBF(ONE_SCALE["length_scale"])
    model = GaussianProcessRegressor(kernel, alpha=ONE_SCALE["noise"], optimizer=None)
    mean, sd = model.fit(data.X, data.y - data.y.mean()).predict(data.X_test, return_std=True)
    return mean + data.y.mean(), np.sqrt(sd**2 + ONE_SCALE["noise"])
