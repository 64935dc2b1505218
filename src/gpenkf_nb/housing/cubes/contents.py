"""Making a cube of prices: its variables, and the attributes that make them CF."""

from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from gpenkf_nb.cubes.grids import cells_with_land
from gpenkf_nb.cubes.template import Field, Template, as_json, run_attributes
from gpenkf_nb.postcodes.land import read_land
from gpenkf_nb.tables.calendar import to_years
from gpenkf_nb.tables.values import EPOCH

PROBABILITIES = np.array([0.025, 0.1, 0.25, 0.75, 0.9, 0.975])
_PROBABILITY_AXIS = ("probability", PROBABILITIES, {"long_name": "probability of a lower price"})

_SALES_ATTRIBUTION = (
    "Contains HM Land Registry data © Crown copyright and database right {year}. "
    "This data is licensed under the Open Government Licence v3.0."
)
_SIMULATED_ATTRIBUTION = "Simulated sales: these are not real prices."
_AXES = {"x0": "x", "x1": "y", "coarse0": "coarse_x", "coarse1": "coarse_y"}
# CF takes its units from UDUNITS, which knows no currency.
_ON_THE_MAP = {"units": "1", "grid_mapping": "crs"}
_DAYS = {"units": f"days since {EPOCH}"}  # in CF's default calendar, the standard one


class CubeMaker:
    def __init__(
        self,
        land: Path,
        run: str,
        config: dict[str, Any],
        provenance: dict[str, Any],
        subject: dict[str, Any],
    ) -> None:
        """`subject` holds the attributes that say what the maps are of."""
        self._land, self._template = read_land(land), Template()
        self._attributes = {
            **run_attributes(run, config, "Sales"),
            **subject,
            **provenance_attributes(provenance),
        }

    def make(
        self,
        surface: xr.Dataset,
        mask: np.ndarray,
        iteration: int,
        batch: dict[str, Any],
        quantiles: np.ndarray | None = None,
    ) -> bytes:
        """The cube of `surface`, a filter's `to_xarray()`, after the manifest's `batch`.

        `quantiles` are those of a sale's error, at `PROBABILITIES`.
        """
        fields, axes = _fields(surface, mask, iteration, batch), {}
        if quantiles is not None:
            meaning = {"long_name": "quantile of the error of one sale, in standard deviations"}
            fields["error_quantile"] = ("probability",), quantiles, meaning
            axes["probability"] = _PROBABILITY_AXIS

        def frame() -> xr.Dataset:
            return _frame(surface, self._land).assign_coords(axes).assign_attrs(self._attributes)

        return self._template.filled(fields, frame)


def provenance_attributes(provenance: dict[str, Any]) -> dict[str, Any]:
    simulated = bool(provenance["simulated"])
    sales = _SALES_ATTRIBUTION.format(year=provenance["data_year"])
    credits = [_SIMULATED_ATTRIBUTION if simulated else sales, provenance["attribution"] or ""]
    return {
        "title": f"{'Simulated house' if simulated else 'House'} prices in England and Wales",
        "simulated": np.int32(simulated),
        "attribution": " ".join(" ".join(credits).split()),
        "config": as_json(provenance["config"]),
        "seed": np.int64(provenance["seed"]),
        "input_checksums": as_json(provenance["inputs"]),
    }


def _fields(
    surface: xr.Dataset, mask: np.ndarray, iteration: int, batch: dict[str, Any]
) -> dict[str, Field]:
    """All that changes from one cube of a run to the next."""
    learned = {
        str(name): _field(str(name), variable)
        for name, variable in surface.variables.items()
        if name not in surface.dims
    }
    (dims, mean, _), (_, variance, _) = learned.pop("f_mean"), learned.pop("f_variance")
    maps = {
        "log_price_mean": (mean, "mean of the natural logarithm of the typical price in pounds"),
        "log_price_variance": (variance, "variance of that logarithm of the typical price"),
        "price": (np.exp(mean), "typical (median) price in pounds sterling"),
        "sales_mask": (mask.astype("int8"), "1 where a cell is within reach of the sales so far"),
    }
    return {
        **{
            name: (dims, values, {"long_name": meaning, **_ON_THE_MAP})
            for name, (values, meaning) in maps.items()
        },
        **_batch_record(iteration, batch),
        **learned,
    }


def _frame(surface: xr.Dataset, land: xr.DataArray) -> xr.Dataset:
    """All that the cubes of a run share: the axes, the projection and the land."""
    axes = {
        _AXES.get(str(name), name): _axis(str(name), surface.variables[name])
        for name in surface.dims
        if name in surface.variables
    }
    meaning = {
        "standard_name": "land_binary_mask",
        "long_name": "1 where a cell holds land of England or Wales",
    }
    on_land = cells_with_land(land, axes["x"].values, axes["y"].values).astype("int8")
    projection = {"long_name": "British National Grid", **pyproj.CRS.from_epsg(27700).to_cf()}
    return xr.Dataset(
        {"land_mask": (("y", "x"), on_land, meaning | _ON_THE_MAP)},
        # As a coordinate, `crs` stays with a map that is taken out of the cube.
        coords={**axes, "crs": ((), np.int32(0), projection)},
    )


def _field(name: str, variable: xr.Variable) -> Field:
    """One of the filter's variables, whatever it is. Maps are turned to (y, x)."""
    dims, values = [_AXES.get(str(dim), str(dim)) for dim in variable.dims], variable.values
    attributes = {"long_name": name.replace("_", " "), **variable.attrs}
    if dims[-2:] in (["x", "y"], ["coarse_x", "coarse_y"]):
        dims[-2:] = dims[-1], dims[-2]
        values = values.swapaxes(-1, -2).astype("float32", order="C")
    elif values.dtype == "int64":
        values = values.astype("int32")
    return tuple(dims), values, attributes


def _axis(name: str, variable: xr.Variable) -> xr.Variable:
    if name not in _AXES:
        return xr.Variable(name, variable.values, _field(name, variable)[2])
    letter = _AXES[name][-1]
    attributes = {"long_name": "easting" if letter == "x" else "northing", "units": "m"}
    # CF allows a projection one pair of axes, so the coarse pair is left plain.
    if _AXES[name] == letter:
        attributes |= {"standard_name": f"projection_{letter}_coordinate", "axis": letter.upper()}
    return xr.Variable(_AXES[name], variable.values.astype("float64"), attributes)


def _batch_record(iteration: int, batch: dict[str, Any]) -> dict[str, Field]:
    first, last = (
        (date.fromisoformat(batch[f"{end}_date"]) - EPOCH).days for end in ("first", "last")
    )
    middle = (first + last + 1) // 2
    if batch.get("time") is not None:
        # Not the middle of a first batch into which many thin periods were folded.
        days = np.arange(first, last + 1)
        middle = days[np.argmin(np.abs(to_years(days + 0.25) - batch["time"]))]
    numbers = {
        # No units: rioxarray fails on a coordinate whose units look like a number.
        "iteration": (iteration, "number of the batch last assimilated", {}),
        "time": (middle, "middle of the batch", {"standard_name": "time", **_DAYS}),
        "batch_size": (
            batch["n_train"],
            "sales in the batch, without the held-out ones",
            {"units": "1"},
        ),
        "batch_first_date": (first, "first date of the batch", _DAYS),
        "batch_last_date": (last, "last date of the batch", _DAYS),
    }
    return {
        name: ((), np.array(value, "int32"), {"long_name": meaning, **attributes})
        for name, (value, meaning, attributes) in numbers.items()
    }
