"""Parquet, GeoPackage, GeoJSON and NetCDF, whose columns have types and may have a CRS."""

import json
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from gpenkf_nb.errors import InputError
from gpenkf_nb.tables.unpack import Text

Contents = tuple[pd.DataFrame, str | None, dict[str, str]]  # the columns, their CRS and units
Reader = Callable[[Path, str | None], Contents]

GEOMETRY = "geometry x", "geometry y"  # the columns that stand for a geometry
_GEOJSON = re.compile(rb'(\xef\xbb\xbf)?\s*\{.*?"FeatureCollection"', re.DOTALL)
_CF_NAMES = {
    "longitude": "longitude",
    "latitude": "latitude",
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
    "degrees_east": "longitude",
    "degrees_north": "latitude",
    "timeseries_id": "station",
}


def reader_for(head: bytes) -> Reader | None:
    """From a file's first bytes."""
    if head.startswith(b"PAR1"):
        return _parquet
    if head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")):
        return _netcdf
    return _features if head.startswith(b"SQLite format 3") or _GEOJSON.match(head) else None


def read(reader: Reader, text: Text, wanted: str | None) -> Contents:
    try:
        with warnings.catch_warnings(action="ignore"):
            return reader(text.path, wanted)
    except InputError as error:
        raise InputError(f"{text.name} {error}") from None
    except (OSError, ValueError, RuntimeError) as error:
        cause = str(error).replace(str(text.path), text.name).splitlines()[0]
        raise InputError(f"{text.name} is damaged ({cause}). Export it again.") from None


def _parquet(path: Path, _: str | None) -> Contents:
    with pq.ParquetFile(path) as file:
        table = file.read(use_threads=False)
    cells, crs = table.to_pandas(date_as_object=False, ignore_metadata=True), None
    if geo := json.loads((table.schema.metadata or {}).get(b"geo", "{}")):
        stated = geo["columns"][geo["primary_column"]].get("crs", "EPSG:4326")
        crs = json.dumps(stated) if isinstance(stated, dict) else stated
        cells = _with_centres(cells, cells.pop(geo["primary_column"]).to_numpy())
    return cells, crs, {}


def _features(path: Path, wanted: str | None) -> Contents:
    import pyogrio

    layers = [name for name, _ in pyogrio.list_layers(path)]
    fields = {name: pyogrio.read_info(path, layer=name)["fields"] for name in layers}
    holding = [name for name in layers if wanted in fields[name]] or layers
    if len(holding) != 1:
        raise InputError(
            f"has the layers {', '.join(holding)}. Save the one you want as its own file."
        )
    meta, _, shapes, columns = pyogrio.raw.read(
        path, layer=holding[0], force_2d=True, datetime_as_string=True
    )
    cells = pd.DataFrame(dict(zip(meta["fields"], columns, strict=True)))
    if shapes is None:
        return cells, None, {}
    crs = None if "Undefined" in (meta["crs"] or "")[:40] else meta["crs"]
    return _with_centres(cells, shapes), crs, {}


def _with_centres(cells: pd.DataFrame, shapes: np.ndarray) -> pd.DataFrame:
    import shapely

    centres = shapely.bounds(shapely.centroid(shapely.from_wkb(shapes, on_invalid="ignore")))
    return cells.assign(**dict(zip(GEOMETRY, centres.T, strict=False)))


def _netcdf(path: Path, wanted: str | None) -> Contents:
    """A row for each element of one variable, with whatever shares its dimensions."""
    import xarray as xr

    with xr.open_dataset(path, engine="netcdf4", decode_timedelta=False) as opened:
        data = _without_ragged_arrays(opened.load())
    if not data.data_vars:
        raise InputError("has no variables. Export it again.")
    named = [name for name in data.data_vars if str(name).lower() == (wanted or "").lower()]
    main = data.variables[max(named or data.data_vars, key=lambda name: data[name].size)]
    columns, units = {}, {}
    for name, variable in data.variables.items():
        if set(variable.dims) <= set(main.dims) and "grid_mapping_name" not in variable.attrs:
            said = (variable.attrs.get(key) for key in ("standard_name", "units", "cf_role"))
            role = next((_CF_NAMES[each] for each in said if str(each) in _CF_NAMES), name)
            label = str(name if role in data.variables or role in columns else role)
            cells = variable.copy(data=_plain(variable.values), deep=False).to_base_variable()
            columns[label] = cells.set_dims(dict(main.sizes)).values.ravel()
            units[label] = str(variable.attrs.get("units", ""))
    return pd.DataFrame(columns), cf_crs(data, main), units


def cf_crs(data: Any, variable: Any) -> str | None:
    """Of a variable in an xarray Dataset."""
    import pyproj

    if (name := variable.attrs.get("grid_mapping")) not in data.variables:
        return None
    return pyproj.CRS.from_cf(data[name].attrs).to_wkt()


def _plain(cells: np.ndarray) -> np.ndarray:
    """Names may come as bytes, and the dates of other calendars as objects."""
    if cells.dtype.kind not in "SO":
        return cells
    texts = [
        each.decode(errors="replace") if isinstance(each, bytes) else each for each in cells.flat
    ]
    return np.array([*map(str, texts)], object).reshape(cells.shape)


def _without_ragged_arrays(data: Any) -> Any:
    """CF's two ways to say which station each observation is of, as a station for each."""
    import xarray as xr

    for variable in list(data.variables.values()):
        if samples := variable.attrs.get("sample_dimension"):
            owners = np.repeat(np.arange(variable.size), variable.values.astype(int))
            data = data.isel({variable.dims[0]: xr.Variable(samples, owners)})
        elif stations := variable.attrs.get("instance_dimension"):
            data = data.isel({stations: xr.Variable(variable.dims, variable.values.astype(int))})
    return data
