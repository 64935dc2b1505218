"""Made-up postcodes, surfaces and cubes, whose right answers are known by formula."""

import atexit
import functools
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from gpenkf_nb.cubes.combine import combine_cubes
from gpenkf_nb.housing.coding import Coding
from gpenkf_nb.housing.cubes.contents import CubeMaker
from gpenkf_nb.housing.homes import modelled_types
from gpenkf_nb.postcodes.keys import postcode_keys
from gpenkf_nb.postcodes.land import write_land

# A square island round London, with an empty moor on it, and bounds that include some sea.
ISLAND = ((510_000, 550_000), (160_000, 200_000))
MOOR = (520_000, 190_000)
BOUNDS = ((500_000, 570_000), (150_000, 210_000))
NAMED = {
    "ZZ11AA": (530_250, 180_750, True),
    "ZZ22BB": (549_000, 161_000, True),
    "ZZ33CC": (384_000, 398_000, True),
    "ZZ44DD": (325_000, 673_000, False),
}
EFFECTS = {"terraced": -0.2, "detached": 0.4, "flat": -0.5, "other": 0.0, "new_build": 0.1}
EFFECT_SD, NOISE, SITE = 0.02, 0.05, 0.03
PROVENANCE = {
    "config": {"holdout": 0.1},
    "seed": 7,
    "inputs": [{"name": "made-up.csv", "sha256": "0" * 64}],
    "attribution": "Made-up postcodes.",
    "data_year": 2020,
    "simulated": False,
}


def log_price(x, y, iteration):
    return 12.5 + (x - 530_000) / 50_000 - (y - 180_000) / 100_000 + 0.05 * iteration


def variance(x):
    return np.where(x > 545_000, 0.09, 0.0025)


@functools.cache
def land():
    """The path of land.nc, with postcodes.parquet beside it. Made once for all the tests."""
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder)
    x, y = (a.ravel() for a in np.meshgrid(*(np.arange(*side, 500.0) for side in ISLAND)))
    settled = np.hypot(x - MOOR[0], y - MOOR[1]) > 6_000
    rows = [(f"Y{i}", *xy, True) for i, xy in enumerate(zip(x[settled], y[settled], strict=True))]
    rows += [(postcode, *place) for postcode, place in NAMED.items()]
    table = pd.DataFrame(rows, columns=["postcode", "x", "y", "england_wales"])
    table["key"] = postcode_keys(pa.array(list(table["postcode"].str.ljust(5, "Y")), pa.binary()))
    table.sort_values("key").to_parquet(folder / "postcodes.parquet", index=False)
    write_land(folder / "postcodes.parquet", folder / "land.nc")
    return folder / "land.nc"


def surface(iteration, *, cell=1_000, effects=EFFECTS, bounds=BOUNDS, roughness=0):
    """In the layout of a filter's `to_xarray`. Without effects, that of the paper's filter."""
    x, y = (np.arange(low + cell / 2, high, cell) for low, high in bounds)
    across, up = np.meshgrid(x, y, indexing="ij")
    bumps = np.random.default_rng(iteration).normal(0, roughness, across.shape)
    maps = xr.Dataset(
        {
            "f_mean": (("x0", "x1"), log_price(across, up, iteration) + bumps),
            "f_variance": (("x0", "x1"), variance(across)),
            "noise_variance": NOISE,
        },
        coords={"x0": x, "x1": y},
    )
    if effects is None:
        return maps.assign(lengthscale=("member", [9e3, 1e4, 11e3]))
    return maps.assign(
        site_variance=SITE,
        n_outliers=iteration,
        scale_variance=("scale", [0.1, 0.02]),
        effect=("covariate", list(effects.values())),
        effect_sd=("covariate", np.full(len(effects), EFFECT_SD)),
        effect_covariance=(("covariate", "covariate_b"), EFFECT_SD**2 * np.eye(len(effects))),
    ).assign_coords(covariate=list(effects), scale=[8e3, 2e3])


def batch(iteration):
    """The manifest entry of a monthly batch; the first is January 2020."""
    month = pd.Period("2020-01") + (iteration - 1)
    first, last = (str(day.date()) for day in (month.start_time, month.end_time))
    return {"n_train": 100 * iteration, "first_date": first, "last_date": last}


def write_run(folder, iterations=(1, 2), *, types=None, provenance=None, sold=None, **options):
    """Write a run's cubes and surface.nc, and return the latter's path.

    `sold(x, y, iteration)` is the mask, which is otherwise everywhere.
    """
    effects = options.get("effects", EFFECTS)
    coding = Coding(modelled_types(types), types_stated=any((effects or {}).values()))
    config = {"property_types": types, "batches": {"period": "month"}}
    provenance, mapped = PROVENANCE | (provenance or {}), coding.attributes(pooled=effects is None)
    maker = CubeMaker(land(), folder.name, config, provenance, mapped)
    (folder / "cubes").mkdir(parents=True, exist_ok=True)
    paths = [folder / "cubes" / f"iter_{iteration:04d}.nc" for iteration in iterations]
    for iteration, path in zip(iterations, paths, strict=True):
        maps = surface(iteration, **options)
        x, y = np.meshgrid(maps["x0"], maps["x1"])
        mask = sold(x, y, iteration) if sold else np.ones(x.shape, bool)
        path.write_bytes(maker.make(maps, mask, iteration, batch(iteration)))
    combine_cubes(paths, folder / "surface.nc")
    return folder / "surface.nc"
