"""Reading a cube, one iteration at a time.

It uses netCDF4 alone, because xarray imports Dask, which would double the time of `gpenkf price`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from statistics import NormalDist

import netCDF4
import numpy as np

from gpenkf_nb.cubes.grids import Cells
from gpenkf_nb.errors import InputError

FORMAT_VERSION = 1
MAPS = ("log_price_mean", "log_price_variance", "price")
EPOCH = date(1970, 1, 1)
Z95 = NormalDist().inv_cdf(0.975)


@dataclass(frozen=True)
class Step:
    """One iteration of a cube. Means, variances and effects are of log price."""

    iteration: int
    n_sales: int
    first_date: date
    last_date: date
    mean: np.ndarray
    variance: np.ndarray
    scatter: float  # the variance of one sale about the surface
    effects: dict[str, tuple[float, float]]  # mean and standard deviation, by covariate

    @property
    def dates(self) -> str:
        """Such as "March 2024", or "2 Jan 2024 to 5 Feb 2024"."""
        first, last = self.first_date, self.last_date
        if first == last.replace(day=1) and (last + timedelta(1)).day == 1:
            return f"{first:%B %Y}"
        return " to ".join(dict.fromkeys(f"{day.day} {day:%b %Y}" for day in (first, last)))

    @property
    def caption(self) -> str:
        sales = f"{self.n_sales:,} sale{'' if self.n_sales == 1 else 's'}"
        return f"After batch {self.iteration}, which added {sales} from {self.dates}"


class Cube:
    """All of a cube that is small. `step` reads the rest, while the file is open."""

    def __init__(self, file: netCDF4.Dataset) -> None:
        file.set_auto_mask(False)
        self._file = file
        self.attributes = {name: file.getncattr(name) for name in file.ncattrs()}
        self.run: str = file.run
        self.simulated = bool(file.simulated)
        self.attribution: str = file.attribution
        self.types: list[str] = file.property_types.split()
        self.iterations: list[int] = file["iteration"][:].tolist()
        self.cells = Cells(file["x"][:], file["y"][:])
        self.land = file["land_mask"][:].astype(bool)

    def step(self, position: int) -> Step:
        def read(name: str) -> np.ndarray:
            return self._file[name][position]

        effects = {}
        if "effect" in self._file.variables:
            moments = zip(read("effect").tolist(), read("effect_sd").tolist(), strict=True)
            effects = dict(zip(self._file["covariate"][:].tolist(), moments, strict=True))
        scatter = [
            name for name in ("noise_variance", "site_variance") if name in self._file.variables
        ]
        return Step(
            iteration=self.iterations[position],
            n_sales=int(read("batch_size")),
            first_date=EPOCH + timedelta(int(read("batch_first_date"))),
            last_date=EPOCH + timedelta(int(read("batch_last_date"))),
            mean=read("log_price_mean"),
            variance=read("log_price_variance"),
            scatter=sum(float(read(name)) for name in scatter),
            effects=effects,
        )


@contextmanager
def open_cube(path: Path) -> Iterator[Cube]:
    damaged = InputError(
        f"{path} is damaged, or is not a price cube. Delete it and run the workflow again."
    )
    try:
        file = netCDF4.Dataset(path)
    except (FileNotFoundError, PermissionError):
        raise
    except OSError as error:
        raise damaged from error
    with file:
        version = getattr(file, "format_version", FORMAT_VERSION)
        if int(version) > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, newer than this release's "
                f"{FORMAT_VERSION}. Upgrade gpenkf-nb to open it."
            )
        if "log_price_mean" not in file.variables:
            raise damaged
        try:
            yield Cube(file)
        except RuntimeError as error:
            # Damage inside a map shows only when that map is read.
            if str(error).startswith("NetCDF"):
                raise damaged from error
            raise
