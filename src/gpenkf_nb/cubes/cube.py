"""Writing a filter's surface as a CF NetCDF cube."""

import json
import shutil
from datetime import date
from importlib.metadata import version
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pyproj
import xarray as xr

from gpenkf_nb.atomic import atomic_path
from gpenkf_nb.cubes.grids import cells_with_land
from gpenkf_nb.cubes.reading import EPOCH, FORMAT_VERSION, open_cube
from gpenkf_nb.postcodes.land import read_land

_SALES_ATTRIBUTION = (
    "Contains HM Land Registry data © Crown copyright and database right {year}. "
    "This data is licensed under the Open Government Licence v3.0."
)
_SIMULATED_ATTRIBUTION = "Simulated sales: these are not real prices."
_MAP_DIMS = ("iteration", "y", "x")
# Deflate's lowest level, after shuffling, saves nearly as much as its highest.
_COMPRESSION = {"zlib": True, "complevel": 1, "shuffle": True}


class CubeWriter:
    """Writes the cubes of one run. Nothing in a cube depends on when or where it was written."""

    def __init__(
        self, land: Path, run: str, config: dict, provenance: dict, subject: dict[str, str]
    ) -> None:
        """`subject` holds the attributes that say what the maps are of."""
        self._land = read_land(land)
        self._attributes = {
            "Conventions": "CF-1.11",
            "format_version": np.int32(FORMAT_VERSION),
            "source": f"gpenkf-nb {version('gpenkf-nb')}",
            "history": "Sales were assimilated in batches by an ensemble Kalman filter.",
            "run": run,
            "run_config": _as_json(config),
            **subject,
            **_provenance_attributes(provenance),
        }
        self._grid: xr.Dataset | None = None

    def write(self, surface: xr.Dataset, iteration: int, batch: dict[str, Any], out: Path) -> None:
        """Write `surface`, a filter's `to_xarray()`, as it stands after the manifest's `batch`."""
        if self._grid is None:
            self._grid = _grid(self._land, surface["x0"].to_numpy(), surface["x1"].to_numpy())
        cube = xr.merge(
            [_maps(surface), self._grid, _batch_record(batch), _learned(surface)],
            combine_attrs="no_conflicts",
        )
        # No units: rioxarray fails on a coordinate whose units look like a number.
        number = {"long_name": "number of the batch last assimilated"}
        cube = cube.assign_coords(iteration=("iteration", np.array([iteration], "int32"), number))
        cube.attrs = self._attributes
        with atomic_path(out) as draft:
            cube.to_netcdf(
                draft, engine="netcdf4", encoding=_encoding(cube), unlimited_dims=["iteration"]
            )


def restamp(path: Path, provenance: dict[str, Any]) -> None:
    """Give a cube that a rerun keeps the provenance that a fresh run would have given it."""
    attributes = _provenance_attributes(provenance)
    with open_cube(path) as cube:
        if all(cube.attributes.get(name) == value for name, value in attributes.items()):
            return
    with atomic_path(path) as draft:
        shutil.copyfile(path, draft)
        with netCDF4.Dataset(draft, "a") as file:
            file.setncatts(attributes)


def _provenance_attributes(provenance: dict[str, Any]) -> dict[str, Any]:
    simulated = bool(provenance["simulated"])
    sales = _SALES_ATTRIBUTION.format(year=provenance["data_year"])
    credits = [_SIMULATED_ATTRIBUTION if simulated else sales, provenance["attribution"] or ""]
    return {
        "title": f"{'Simulated house' if simulated else 'House'} prices in England and Wales",
        "simulated": np.int32(simulated),
        "attribution": " ".join(" ".join(credits).split()),
        "config": _as_json(provenance["config"]),
        "seed": np.int64(provenance["seed"]),
        "input_checksums": _as_json(provenance["inputs"]),
    }


def _as_json(content: Any) -> str:
    # YAML turns a date in the config into a `date`, hence `default`.
    return json.dumps(content, sort_keys=True, default=str)


def _maps(surface: xr.Dataset) -> xr.Dataset:
    mean, variance = (
        surface[name].transpose("x1", "x0").to_numpy().astype("float32", order="C")
        for name in ("f_mean", "f_variance")
    )
    maps = {
        "log_price_mean": (mean, "mean of the natural logarithm of the typical price in pounds"),
        "log_price_variance": (variance, "variance of that logarithm of the typical price"),
        "price": (np.exp(mean), "typical (median) price in pounds sterling"),
    }
    # CF takes its units from UDUNITS, which knows no currency.
    shared = {"units": "1", "grid_mapping": "crs"}
    return xr.Dataset(
        {
            name: (_MAP_DIMS, values[np.newaxis], {"long_name": meaning, **shared})
            for name, (values, meaning) in maps.items()
        }
    )


def _grid(land: xr.DataArray, x: np.ndarray, y: np.ndarray) -> xr.Dataset:
    mask = {
        "standard_name": "land_binary_mask",
        "long_name": "1 where a cell holds land of England or Wales",
        "units": "1",
        "grid_mapping": "crs",
    }
    projection = {"long_name": "British National Grid", **pyproj.CRS.from_epsg(27700).to_cf()}
    return xr.Dataset(
        {"land_mask": (("y", "x"), cells_with_land(land, x, y).astype("int8"), mask)},
        # As a coordinate, `crs` stays with a map that is taken out of the cube.
        coords={
            "x": _axis("x", "easting", x),
            "y": _axis("y", "northing", y),
            "crs": ((), np.int32(0), projection),
        },
    )


def _axis(name: str, meaning: str, centres: np.ndarray) -> xr.Variable:
    attributes = {
        "standard_name": f"projection_{name}_coordinate",
        "long_name": meaning,
        "units": "m",
        "axis": name.upper(),
    }
    return xr.Variable(name, centres.astype("float64"), attributes)


def _batch_record(batch: dict[str, Any]) -> xr.Dataset:
    size = {"long_name": "sales in the batch, without the held-out ones", "units": "1"}
    record = xr.Dataset({"batch_size": ("iteration", np.array([batch["n_train"]], "int32"), size)})
    for end in ("first", "last"):
        day = np.array([(date.fromisoformat(batch[f"{end}_date"]) - EPOCH).days], "int32")
        attributes = {
            "long_name": f"{end} date of the batch",
            "units": f"days since {EPOCH}",
            "calendar": "standard",
            "units_metadata": "leap_seconds: none",
        }
        record[f"batch_{end}_date"] = ("iteration", day, attributes)
    return record


def _learned(surface: xr.Dataset) -> xr.Dataset:
    """The filter's hyperparameters and effects, whatever they are."""
    learned = surface.drop_dims(["x0", "x1"]).expand_dims("iteration").copy()
    learned.attrs = {}
    for name, variable in learned.variables.items():
        variable.attrs = {"long_name": str(name).replace("_", " "), **variable.attrs}
    return learned


def _encoding(cube: xr.Dataset) -> dict[Any, dict[str, Any]]:
    encoding: dict[Any, dict[str, Any]] = {}
    for name, variable in cube.variables.items():
        encoding[name] = {"_FillValue": None}
        if variable.dims[-2:] == ("y", "x"):
            encoding[name] |= {**_COMPRESSION, "chunksizes": variable.shape}
        elif variable.dtype.kind in "OU":
            encoding[name]["dtype"] = "S1"
        elif variable.dtype == "int64":
            encoding[name]["dtype"] = "int32"
    return encoding
