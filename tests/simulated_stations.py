"""One finished run on simulated stations, with a raster, polygons and a limit, for many tests."""

import json
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

from gpenkf_nb.observations.simulate import VALUE, simulate_stations

STATION = "SIMULATED 05"
AREAS = {"West </script>": (-32.5, -29), "East": (-29, -27)}  # the map is cut off east of these


def height(longitude):
    return 100 * np.sin(2 * longitude)


def readings():
    """Twenty days, in which haze falls by 0.3% a metre of height, and one reading is a blunder."""
    table = simulate_stations(20, 24)
    table[VALUE] = (table[VALUE] * np.exp(-0.003 * height(table["longitude"]))).round(1)
    table.loc[table.index[table["station"] == STATION][3], VALUE] = 4000
    return table


@pytest.fixture(scope="session")
def stations_run(copy_of):
    """The folder of the inputs, with the results in `out`."""
    return copy_of(run_stations)


def run_stations(folder):
    readings().to_csv(folder / "haze.csv", index=False)
    lon, lat = np.arange(-34, -24, 0.05), np.array([42.0, 50.0])
    xr.Dataset({"z": (("lat", "lon"), [height(lon)] * 2)}, {"lon": lon, "lat": lat}).to_netcdf(
        folder / "dem.nc"
    )
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": {
                "type": "Polygon",
                "coordinates": [[[w, 44], [e, 44], [e, 47], [w, 47], [w, 44]]],
            },
        }
        for name, (w, e) in AREAS.items()
    ]
    (folder / "areas.json").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    (folder / "c.yaml").write_text("holdout: 0.4")
    flags = "--data haze.csv --value haze --covariate height=dem.nc --clip areas.json --above 20"
    program = "import sys; from gpenkf_nb.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", program, "run", *flags.split(), "--configfile", "c.yaml"]
    subprocess.run([*command, "--out", "out"], cwd=folder, check=True)
