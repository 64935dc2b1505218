"""A run to draw and export, on made_up_cubes' island, with named districts and wards."""

import csv
import functools
import itertools
import string
from unittest import mock

import made_up_cubes as made_up
import numpy as np

from gpenkf_nb.housing.coding import Coding
from gpenkf_nb.housing.finished import POSTCODE_TABLE, FinishedRun
from gpenkf_nb.housing.maps.drawing import read_scene
from gpenkf_nb.postcodes.table import write_postcode_table

MARKUP = r'</script><b id="injected">{{ 7 * 7 }} $\nosuchsymbol$'
ITERATIONS = (1, 13, 25, 37)  # the Januaries of 2020 to 2023
WARDS = {(0, 0): "St. Anne's", (0, 1): MARKUP, (1, 0): "Fenside", (1, 1): "Ynys Môn"}
# The first place is sold near from the start, the second from 2022, and the third never.
HOME, LATE, NEVER = (525_000, 171_000), (537_000, 175_000), (530_000, 198_000)
SEA = (507_000, 170_000)
_surface = made_up.surface


def postcode_at(x, y):
    """They lie on a 2 km lattice."""
    column, row = (x - 511_000) // 2_000, (y - 161_000) // 2_000
    return f"ZZ{1 + column // 10} {row // 10}" + "".join(
        string.ascii_uppercase[each] for each in (column, row)
    )


def sold(x, y, iteration):
    return (y < 194_000) & ((x < 532_000) | (iteration >= 25))


def local_flat_effect(y):
    return (y - 180_000) / 80_000


def log_price(x, y, iteration, kind="semi_detached"):
    """The east rises faster."""
    local = local_flat_effect(y) if kind == "flat" else 0
    drift = iteration * (x - 510_000) / 4e6
    return made_up.log_price(x, y, iteration / 10) + drift + made_up.EFFECTS.get(kind, 0) + local


def write_postcodes(folder):
    source = folder / "postcodes.csv"
    with source.open("w", encoding="utf-8", newline="") as file:
        rows = csv.writer(file)
        areas = ["district_code", "district_name", "ward_code", "ward_name"]
        rows.writerow(["postcode", "easting", "northing", *areas])
        for x, y in itertools.product(*(range(a + 1_000, b, 2_000) for a, b in made_up.ISLAND)):
            east, north = int(x > 530_000), int(y > 180_000)
            district = [f"E0799900{east}", ["Westshire", "Eastshire"][east]]
            ward = [f"E059990{east}{north}", WARDS[east, north]]
            rows.writerow([postcode_at(x, y), x, y, *district, *ward])
    write_postcode_table(source, folder / "postcodes" / "postcodes.parquet", threads=1)


def surface(iteration, **options):
    """Flats' discount varies from south to north, and their scatter is half the others'."""
    maps = _surface(iteration, **options)
    maps["f_mean"] += log_price(maps["x0"], maps["x1"], iteration)
    maps["f_mean"] -= made_up.log_price(maps["x0"], maps["x1"], iteration)
    if "effect" not in maps:
        return maps
    maps = maps.assign_coords(coarse0=maps["x0"].values[::5], coarse1=maps["x1"].values[::5])
    is_flat, zero = maps["covariate"] == "flat", 0 * maps["coarse0"] * maps["coarse1"]
    return maps.assign(
        local_effect=is_flat * (zero + local_flat_effect(maps["coarse1"])),
        scatter=zero + made_up.NOISE + made_up.SITE,
        scatter_effect=is_flat * np.log(0.5),
    )


def write_run(folder, iterations=ITERATIONS, further=(), **options):
    """Make `folder` a folder of results with the run `town`. Gives the arguments of `draw_run`."""
    write_postcodes(folder)
    coding = functools.partial(Coding, further=further)
    with mock.patch.multiple(made_up, surface=surface, Coding=coding):
        cube = made_up.write_run(folder / "town", iterations, **{"sold": sold, **options})
    return cube.parent, made_up.land(), folder / POSTCODE_TABLE


def inputs_of(run):
    """The same, for a run's folder among whole results."""
    return run, (run.parent / POSTCODE_TABLE).with_name("land.nc"), run.parent / POSTCODE_TABLE


def scene_of(run, land, postcodes, columns=None):
    return read_scene(FinishedRun(run), land, postcodes, columns or {})


def five_prices(x, y, iteration, kind="semi_detached", scatter=made_up.NOISE + made_up.SITE):
    """The typical price, its 95% range, and that of one sale."""
    variance = made_up.variance(x) + made_up.EFFECT_SD**2 * (kind in made_up.EFFECTS)
    scatter *= 0.5 if kind == "flat" else 1
    sd, sale_sd = np.sqrt([variance, variance + scatter])
    offsets = 1.959964 * np.array([0, -sd, sd, -sale_sd, sale_sd])
    return np.exp(log_price(x, y, iteration, kind) + offsets)
