"""Reading a cube of prices, one iteration at a time.

It uses netCDF4 alone, because xarray imports Dask, which would double the time of `gpenkf price`.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from gpenkf_nb.cubes.grids import Cells
from gpenkf_nb.cubes.reading import FORMAT_VERSION, Z95, check_format, damaged, open_file
from gpenkf_nb.errors import InputError
from gpenkf_nb.tables.values import EPOCH


def describe_dates(first: date, last: date) -> str:
    """Such as "March 2024", or "2 Jan 2024 to 5 Feb 2024"."""
    if first == last.replace(day=1) and (last + timedelta(1)).day == 1:
        return f"{first:%B %Y}"
    return " to ".join(dict.fromkeys(f"{day.day} {day:%b %Y}" for day in (first, last)))


@dataclass(frozen=True)
class Step:
    """One iteration of a cube. Means, variances and effects are of log price."""

    iteration: int
    first_date: date
    last_date: date
    mean: np.ndarray
    variance: np.ndarray
    mask: np.ndarray  # where the sales say anything
    scatter: float  # the variance of one sale about the surface, over the whole map
    sale_quantiles: tuple[float, float]  # the 95% range of one sale, in standard deviations
    effects: dict[str, tuple[float, float]]  # mean and standard deviation, by covariate
    # These are on the cube's `coarse` cells. A filter may have none.
    local_scatter: np.ndarray | None
    local_effects: dict[str, np.ndarray]  # to add to `effects`
    scatter_effects: dict[str, float]  # the logarithm of a factor on the scatter

    @property
    def dates(self) -> str:
        return describe_dates(self.first_date, self.last_date)


class Cube:
    """All of a cube that is small. `step` and `mask` read the rest, while the file is open."""

    def __init__(self, file: netCDF4.Dataset) -> None:
        file.set_auto_mask(False)
        for variable in file.variables.values():
            if variable.ndim > 2:  # a map is read once, but NetCDF would keep 64 MB of them
                variable.set_var_chunk_cache(size=0)
        self._file = file
        self._series: dict[str, np.ndarray] = {}
        self.attributes = {name: file.getncattr(name) for name in file.ncattrs()}
        self.run: str = file.run
        self.settings: dict[str, Any] = json.loads(file.run_config)
        self.simulated = bool(file.simulated)
        self.attribution: str = file.attribution
        self.types: list[str] = file.property_types.split()
        self.iterations: list[int] = file["iteration"][:].tolist()
        firsts, lasts = (
            [EPOCH + timedelta(day) for day in file[f"batch_{end}_date"][:].tolist()]
            for end in ("first", "last")
        )
        self.periods = list(zip(firsts, lasts, strict=True))
        # False if the batches were drawn at random, so that an iteration is no date.
        self.by_period = "period" in self.settings.get("batches", ["period"])
        self.cells = Cells(file["x"][:], file["y"][:])
        self.coarse = Cells(self.cells.x[:1], self.cells.y[:1])
        if "coarse_x" in file.variables:
            self.coarse = Cells(file["coarse_x"][:], file["coarse_y"][:])
        self.land = file["land_mask"][:].astype(bool)

    def position_of(self, day: date) -> int:
        """The position of the first iteration that had seen `day`."""
        if not self.by_period:
            raise InputError(
                f"The run {self.run} draws its batches at random, so it has no map for a date. "
                "Leave out the date, or ask a run whose batches have a period."
            )
        first, last = self.periods[0][0], self.periods[-1][1]
        if not first <= day <= last:
            raise InputError(
                f"The run {self.run} has no map for {day}. Give a date from {first} to {last}."
            )
        return next(place for place, (_, end) in enumerate(self.periods) if day <= end)

    def mask(self, position: int) -> np.ndarray:
        """Where the sales say anything, as (y, x). The first release priced every cell."""
        if "sales_mask" not in self._file.variables:
            return np.ones_like(self.land)
        return self._file["sales_mask"][position].astype(bool)

    @property
    def sales_counts(self) -> list[int]:
        """Of each iteration."""
        if "batch_size" not in self._file.variables:
            return [0] * len(self.iterations)
        return self._whole("batch_size").tolist()

    def step(self, position: int, *, maps: bool = True) -> Step:
        """Without `maps`, the mean, variance and mask are empty."""
        file, nothing = self._file, np.empty((0, 0))

        def read(name: str, default: Any) -> Any:
            return self._whole(name)[position].tolist() if name in file.variables else default

        def by_covariate(values: Any) -> dict[str, Any]:
            names = self._whole("covariate").tolist() if len(values) else []
            return dict(zip(names, values, strict=True))

        quantiles = read("error_quantile", [-Z95, Z95])
        return Step(
            iteration=self.iterations[position],
            first_date=self.periods[position][0],
            last_date=self.periods[position][1],
            mean=file["log_price_mean"][position] if maps else nothing,
            variance=file["log_price_variance"][position] if maps else nothing,
            mask=self.mask(position) if maps else nothing,
            scatter=read("noise_variance", 0.0)
            + read("site_variance", 0.0)
            + sum(read("id_variance", [])),
            sale_quantiles=(quantiles[0], quantiles[-1]),
            effects=by_covariate([*zip(read("effect", []), read("effect_sd", []), strict=True)]),
            local_scatter=file["scatter"][position] if "scatter" in file.variables else None,
            local_effects=by_covariate(
                file["local_effect"][position] if "local_effect" in file.variables else []
            ),
            scatter_effects=by_covariate(read("scatter_effect", [])),
        )

    def _whole(self, name: str) -> np.ndarray:
        if name not in self._series:
            self._series[name] = self._file[name][:]
        return self._series[name]


@contextmanager
def open_cube(path: Path) -> Iterator[Cube]:
    with open_file(path, netCDF4.Dataset) as file:
        check_format(path, int(getattr(file, "format_version", FORMAT_VERSION)))
        if "log_price_mean" not in file.variables:
            raise damaged(path)
        try:
            yield Cube(file)
        except RuntimeError as error:
            # Damage inside a map shows only when that map is read.
            if str(error).startswith("NetCDF"):
                raise damaged(path) from error
            raise
