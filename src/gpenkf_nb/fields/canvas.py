"""The cells of a table's map as rows to ask about, and the answers as CF variables."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely

from gpenkf_nb.fields import outline
from gpenkf_nb.fields.estimates import MEANINGS, Rows, estimate, names_of
from gpenkf_nb.fields.region import Region
from gpenkf_nb.observations.description import Description
from gpenkf_nb.tables.rasters import Raster, read_raster

if TYPE_CHECKING:
    import xarray as xr

    from gpenkf_nb.filters.local.posterior import Posterior

_ROWS_AT_ONCE = 1 << 16
_DATED = {
    "standard_name": "time",
    "units": "seconds since 1970-01-01",
    "units_metadata": "leap_seconds: none",
    "calendar": "proleptic_gregorian",
}


class Canvas:
    """Maps are (y, x) from the south. A mask marks the cells that have values."""

    def __init__(self, description: Description, batches_dir: Path) -> None:
        self.description, self.region = description, Region.read(batches_dir)
        self.cells, areas = self.region.cells, outline.read(batches_dir)
        self.names, self.polygons = [name for name, _ in areas], [area for _, area in areas]
        self.shape = len(self.cells.y), len(self.cells.x)

    def rows_at(self, points: np.ndarray) -> pd.DataFrame:
        """Of the table's coordinates: with each covariate from its raster, or else typical."""
        about = self.description
        rows = pd.DataFrame(
            {"x": points[:, 0], "y": points[:, 1], "site": "", "exposure": about.per}
        )
        for each in about.covariates:
            rows[each.column] = self.sample(each.column, points) if each.raster else each.typical
        return rows

    def sample(self, column: str, points: np.ndarray) -> np.ndarray:
        return self._rasters[column].at(points[:, 0], points[:, 1], self.description.habits.system)

    def near(self, places: np.ndarray, among: np.ndarray | None = None) -> np.ndarray:
        """The mask of the cells within reach of `places`. Only those `among` some are tried."""
        mask = self._usable & (True if among is None else among.ravel())
        if mask.any():
            cells = self._rows.loc[mask, ["x", "y"]].to_numpy()
            mask[mask] = self.region.space.nearest(np.unique(places, axis=0), cells) <= self._reach
        return mask.reshape(self.shape)

    def maps(self, posterior: "Posterior", times: Any, mask: np.ndarray) -> dict[str, np.ndarray]:
        """(time, y, x), with NaN off the mask."""
        rows, times = self._rows[mask.ravel()], np.asarray(times, float)
        names = names_of(self.description)
        found = np.empty((len(names), len(times) * len(rows)), "float32")
        for start in range(0, found.shape[1], _ROWS_AT_ONCE):
            stop = min(start + _ROWS_AT_ONCE, found.shape[1])
            step, cell = np.divmod(np.arange(start, stop), len(rows))
            asked = Rows(rows.iloc[cell].assign(time=times[step]), self.description)
            found[:, start:stop] = [*estimate(posterior, asked).values()]
        maps = np.full((len(names), len(times), *self.shape), np.nan, "float32")
        maps[:, :, mask] = found.reshape(len(names), len(times), len(rows))
        return dict(zip(names, maps, strict=True))

    def frame(self) -> "xr.Dataset":
        """The axes, the grid mapping, and the attributes that say what the maps are of."""
        import xarray as xr

        about, system = self.description, self.region.space.system
        # CF has no length of an unknown unit. "m" would be a guess, and with "1" GDAL does not
        # place the map, so a plain plane's axes have no units.
        axes = {
            name: {"axis": name.upper(), "standard_name": f"projection_{name}_coordinate"}
            for name in "xy"
        }
        for stated in system.cs_to_cf() if system else []:
            axes[stated["axis"].lower()] = stated
        coords: dict[str, Any] = {
            name: (name, getattr(self.cells, name), axes[name]) for name in "xy"
        }
        if system:  # as a coordinate, it stays with a map that is taken out of the cube
            coords["crs"] = ((), np.int32(0), {"long_name": system.name, **system.to_cf()})
        attributes = {
            "title": "Simulated " * about.simulated + about.label,
            "simulated": np.int32(about.simulated),
            "attribution": about.attribution,
            "family": about.family,
            "value_transform": about.transform or "none",  # rioxarray takes `transform` for its own
        }
        return xr.Dataset(coords=coords, attrs={k: v for k, v in attributes.items() if v != ""})

    def attributes(self, name: str) -> dict[str, Any]:
        """Of the map `name`."""
        about = self.description
        stated = {
            "long_name": MEANINGS[name].format(about.label),
            "units": "1" if name == "above" or about.family != "gaussian" else about.units,
            "grid_mapping": "crs" if self.region.space.crs else "",
            "limit": about.above if name == "above" else "",
        }
        return {"_FillValue": np.float32("nan")} | {k: v for k, v in stated.items() if v != ""}

    @property
    def time_attributes(self) -> dict[str, str]:
        if not self.description.timeline.dated:
            return {"long_name": self.description.habits.columns["time"]}
        return _DATED

    @cached_property
    def centres(self) -> np.ndarray:
        """(cells, 2) on the map, row by row."""
        return np.stack(np.meshgrid(*self.cells), axis=-1).reshape(-1, 2)

    @cached_property
    def _rows(self) -> pd.DataFrame:
        return self.rows_at(self.region.space.to_data(self.centres))

    @cached_property
    def _usable(self) -> np.ndarray:
        """The cells that are on the globe, on every raster and within any polygons."""
        usable = np.isfinite(self._rows[["x", "y", *self._rasters]].to_numpy()).all(axis=1)
        if len(self.polygons):
            found = shapely.STRtree(shapely.points(self.centres)).query(self.polygons, "intersects")
            usable &= np.isin(np.arange(len(usable)), found[1])
        return usable

    @cached_property
    def _reach(self) -> float:
        """However coarse the cells, a place reaches its own."""
        space, middle = self.region.space, self.centres[len(self.centres) // 2]
        corners = space.cartesian(
            space.to_data(middle + self.region.resolution * np.array([[0], [0.5]]))
        )
        return float(np.fmax(self.region.reach, np.linalg.norm(corners[1] - corners[0])))

    @cached_property
    def _rasters(self) -> dict[str, Raster]:
        about = self.description
        return {
            each.column: read_raster(about.folder / each.raster)
            for each in about.covariates
            if each.raster
        }
