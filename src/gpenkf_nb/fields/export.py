"""`gpenkf export` of a table's run: its history in hindsight as NetCDF, or one map as a GeoTIFF."""

from pathlib import Path

import netCDF4
import numpy as np

from gpenkf_nb.atomic import atomic_path
from gpenkf_nb.cubes.template import run_attributes, write_netcdf
from gpenkf_nb.cubes.tiff import write_geotiff
from gpenkf_nb.errors import InputError
from gpenkf_nb.fields.estimates import names_of
from gpenkf_nb.fields.finished import FinishedField
from gpenkf_nb.limits import require_disk
from gpenkf_nb.tables.progress import progress
from gpenkf_nb.tables.values import inert

_CELLS_AT_ONCE = 1 << 17


def export(
    run: FinishedField,
    out: Path,
    *,
    date: str | None = None,
    start: str | None = None,
    end: str | None = None,
) -> str:
    """Write `out`, and return what to tell the user."""
    kind = out.suffix.lower()
    if kind not in (".nc", ".tif", ".tiff") or out.is_dir():
        raise InputError(f"Give a file ending in .nc for NetCDF or .tif for a GeoTIFF, not {out}.")
    if (start or end) and (date or kind != ".nc"):
        raise InputError("--start and --end are for a history in a .nc file, without --date.")
    times = np.array([run.time_of(date, "--date")]) if date else run.between(start, end)
    times = times if kind == ".nc" else times[-1:]
    about, names = run.description, names_of(run.description)
    when = " to ".join(dict.fromkeys(map(run.timeline.label, times[[0, -1]])))
    subject = ", ".join(filter(None, ["SIMULATED " * about.simulated + about.label, when]))
    (_write_netcdf if kind == ".nc" else _write_geotiff)(run, out, times, subject)
    lines = [
        f"Wrote {out}: {len(times):,} map(s) of {inert(subject)}, in hindsight.",
        f"{run.mask.sum():,} of {run.mask.size:,} cells have values: {', '.join(names)}.",
    ]
    return "\n".join(filter(None, [*lines, inert(about.attribution)]))


def _write_netcdf(run: FinishedField, out: Path, times: np.ndarray, subject: str) -> None:
    canvas, names = run.canvas, names_of(run.description)
    is_timed = run.timeline.step is not None
    dims = ("time", "y", "x")[not is_timed :]
    cube = canvas.frame().assign_attrs(
        run_attributes(run.name, run.region.as_json(), "Observations")
    )
    cube.attrs["comment"] = f"{subject}. Each map rests on all the data, later ones too."
    if is_timed:
        cube = cube.assign_coords(time=("time", times[:1], canvas.time_attributes))
    blank = np.zeros((1, *canvas.shape)[not is_timed :], "float32")
    cube = cube.assign({name: (dims, blank, canvas.attributes(name)) for name in names})
    at_once = max(_CELLS_AT_ONCE // run.mask.size, 1)
    with atomic_path(out) as draft, progress("Mapping", len(times), unit="map") as bar:
        size = 4 * len(names) * len(times) * int(run.mask.sum())
        require_disk(draft.parent, size, "The maps", "Make room, or give --start and --end.")
        write_netcdf(cube, draft, "time")
        with netCDF4.Dataset(draft, "a") as file:
            for first in range(0, len(times), at_once):
                some = times[part := slice(first, min(first + at_once, len(times)))]
                for name, maps in canvas.maps(run.posterior, some, run.mask).items():
                    file[name][part if is_timed else ...] = maps if is_timed else maps[0]
                if is_timed:
                    file["time"][part] = some
                bar.update(len(some))


def _write_geotiff(run: FinishedField, out: Path, times: np.ndarray, subject: str) -> None:
    about, canvas = run.description, run.canvas
    bands = {name: maps[0] for name, maps in canvas.maps(run.posterior, times, run.mask).items()}
    tags = {
        "attribution": about.attribution,
        "run": run.name,
        "date": run.timeline.texts(times)[0],
        "simulated": str(about.simulated).lower(),
        "limit": "" if about.above is None else f"{about.above:g}",
    }
    write_geotiff(
        out,
        canvas.cells,
        bands,
        crs=run.region.space.system,
        units=[canvas.attributes(name).get("units", "") for name in bands],
        description=subject,
        tags={name: text for name, text in tags.items() if text},
    )
