"""A table gives the same observations however it was saved, or an error that names the flag."""

import gzip
import json

import numpy as np
import pyogrio
import pyproj
import pytest
import rasterio
import shapely
import xarray as xr

from gpenkf_nb.errors import InputError
from gpenkf_nb.observations.description import Description
from gpenkf_nb.observations.simulate import VALUE, simulate_stations
from gpenkf_nb.observations.table import build_table
from gpenkf_nb.observations.transforms import choose_transform
from gpenkf_nb.tables.rasters import read_raster

TABLE = simulate_stations(14, 5).rename(columns={VALUE: "haze"})
TABLE["haze"] *= 50  # so that some values have thousands
TABLE["haze"] = TABLE["haze"].round(1) + 0.25
PLAIN = "station,date,lon,lat,haze\n"


@pytest.fixture
def read(tmp_path):
    def build(*files, **settings):
        paths = []
        for number, file in enumerate(files):
            paths.append(tmp_path / f"{number}.csv" if isinstance(file, str) else file)
            if isinstance(file, str):
                paths[-1].write_text(file, encoding="utf-8")
        inputs = [{"path": path, "sha256": ""} for path in paths]
        settings = {"value": "haze", "max_rejected": 0.05, **settings}
        build_table(inputs, settings, tmp_path / "data", threads=1)
        about = Description.read(tmp_path / "data")
        return about.rows(), about, json.loads((about.folder / "summary.json").read_bytes())

    return build


def in_german(path):
    names = ["Messstelle", "Datum", "Länge", "Breite", "Haze [µg/m³]"]
    table = TABLE.assign(haze=TABLE["haze"].map("{:_}".format).str.translate({46: ",", 95: "."}))
    text = table.set_axis(names, axis=1).to_csv(
        sep=";", decimal=",", date_format="%d.%m.%Y", index=False
    )
    path.write_bytes(f"Messwerte;;;;\r\nStand: 1.2.2024;;;;\r\n\r\n{text}".encode("cp1252"))


def in_russian(path):
    names = ["Станция", "Дата", "Долгота", "Широта", "haze"]
    TABLE.set_axis(names, axis=1).to_csv(path, sep=";", decimal=",", encoding="cp1251")


def in_america(path):
    table = TABLE.assign(haze=TABLE["haze"].map("{:,}".format), longitude=TABLE["longitude"] + 360)
    path.write_bytes(gzip.compress(table[::-1].to_csv(date_format="%m/%d/%y 12:00 AM").encode()))


def in_parts(path):
    parts = {name: getattr(TABLE["date"].dt, name) for name in ("day", "month", "year")}
    west = TABLE["longitude"].map(lambda east: f"{-east}° W")
    TABLE.drop(columns="date").assign(**parts, longitude=west).to_csv(path, sep="\t", index=False)


def as_geopackage(path):
    points = shapely.to_wkb(shapely.points(TABLE[["longitude", "latitude"]]))
    columns = [
        TABLE["station"].to_numpy(object),
        TABLE["date"].to_numpy("M8[D]"),
        TABLE["haze"].values,
    ]
    path = path.with_suffix(".gpkg")
    pyogrio.raw.write(
        path, points, columns, ["name", "day", "haze"], geometry_type="Point", crs="EPSG:4326"
    )
    return path


def as_netcdf(path, ragged=False):
    places = TABLE.groupby("station").first()
    data = {
        "e": ("n", places["longitude"].values, {"standard_name": "longitude"}),
        "nn": ("n", places["latitude"].values, {"units": "degrees_north"}),
        "code": ("n", places.index.to_numpy("S"), {"cf_role": "timeseries_id"}),
    }
    if ragged:
        rows = TABLE.sort_values("station")
        data["size"] = ("n", rows.groupby("station").size().values, {"sample_dimension": "obs"})
        data |= {"time": ("obs", rows["date"].values), "haze": ("obs", rows["haze"].values)}
    else:
        wide = TABLE.pivot(index="date", columns="station", values="haze")
        data |= {"time": wide.index.values, "haze": (("time", "n"), wide.values)}
    xr.Dataset(data).to_netcdf(path)


FORMS = {
    "German": in_german,
    "Russian": in_russian,
    "American": in_america,
    "parts of dates": in_parts,
    "Parquet": TABLE.to_parquet,
    "workbook": lambda path: TABLE.to_excel(path, engine="openpyxl", startrow=2, index=False),
    "GeoPackage": as_geopackage,
    "NetCDF": as_netcdf,
    "ragged NetCDF": lambda path: as_netcdf(path, ragged=True),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_observations(read, tmp_path, form):
    rows, about, _ = read(FORMS[form](path := tmp_path / "table.xlsx") or path)
    expected = TABLE.sort_values(["date", "longitude"])
    assert rows["site"].tolist() == expected["station"].tolist()
    assert (about.timeline.native(rows["time"]) == expected["date"]).all()
    found = rows[["x", "y", "value"]].to_numpy()
    assert found == pytest.approx(expected[["longitude", "latitude", "haze"]].to_numpy(), abs=1e-9)
    assert (about.timeline.step, about.habits.crs, about.simulated) == ("day", "EPSG:4326", True)
    assert about.units == ("µg/m³" if form == "German" else "")


def test_every_dropped_row_is_counted_and_listed(read):
    odd = ["A,2024-01-02,1,2,-999", "A,2024-01-03,1,2,", "A,2024-01-04,1,2,off", "B,2024-01-04,,,3"]
    odd += [
        "A,2024-01-05,1,2,=1+1",
        "A,2024-02-31,1,2,3",
        "A,2204-01-01,1,2,3",
        "A,2024-01-06,1,2,3,4",
    ]
    text = TABLE.to_csv(index=False)
    rows, about, summary = read(text + "\n".join([*odd, text.splitlines()[1]]))
    assert len(rows) == summary["rows_kept"] == len(TABLE) == summary["rows_read"] - 9
    assert summary["dropped"] == dict.fromkeys(
        [
            *("stand-in for a missing value", "no value", "text for a value", "no place"),
            *("unreadable value", "unreadable time", "stray time", "too many cells", "repeated"),
        ],
        1,
    )
    assert (
        f"0.csv,{len(TABLE) + 6},unreadable value,'=1+1\n"
        in (about.folder / "rejected.csv").read_text()
    )
    assert -999 in read(text + odd[0], missing=[])[0]["value"].values


def test_a_later_file_corrects_withdraws_and_adds_even_without_coordinates(read):
    days = [
        f"{site},{day}/01/2024,{site[-1]},5,1\n" for site in ("007", "008") for day in (12, 13, 14)
    ]
    later = "Station;Date;Haze\n7;12/01/2024;2,5\n8;12/01/2024;\n8;02/01/2024;3\n"
    rows, about, summary = read(PLAIN + "".join(days), later)
    found = list(zip(about.timeline.texts(rows["time"]), rows["x"], rows["value"], strict=True))
    assert found[:3] == [("2024-01-02", 8, 3), ("2024-01-12", 7, 2.5), ("2024-01-13", 7, 1)]
    assert summary["dropped"] == {"no value": 1, "replaced by a later file": 2}


@pytest.mark.parametrize(
    ("text", "flag", "cure", "first"),
    [
        ("x,y,date,haze\n1,2,01/02/2024,3", "--date-order", {"date_order": "day"}, "2024-02-01"),
        ("x;y;haze\n1;2;1.250", "--decimal", {"decimal": "comma"}, None),
        ("a,b,haze\n1,2,3", "--x and --y", {"x": "a", "y": "b"}, None),
        ("x,y,sent,due,haze\n1,2,2024-01-01,2024-01-02,3", "--time", {"time": "due"}, "2024-01-02"),
        ("lon,lat,haze\n1,5000000,3", "--crs", {"crs": "EPSG:25832"}, None),
        ("x,y,haze\n1,2,0", "--transform", {"transform": "sqrt"}, None),
    ],
)
def test_what_a_file_cannot_say_is_asked_for_by_its_flag(read, text, flag, cure, first):
    header, row = text.split("\n")
    text = "\n".join([header, *(f"{number}{row}" for number in range(1, 5))])
    with pytest.raises(InputError, match=flag):
        read(text, transform="log")
    summary = read(text, **cure)[2]
    assert (summary["rows_kept"], summary["first_date"]) == (4, first)


@pytest.mark.parametrize(
    ("times", "step", "last"),
    [
        (["2024-03-31T01:00+01:00", "2024-03-31T03:00+02:00"], "hour", "2024-03-31T01:00:00"),
        (["2024-03-31T00:00+01:00", "2024-04-01T00:00+02:00"], "day", "2024-04-01"),
        (["13/03/2024 09.00", "13/03/2024 10.00"], "hour", "2024-03-13T10:00:00"),
        (["1961-W01", "1961-W02"], "week", "1961-01-09"),
        (["févr. 2024", "mars 2024"], "month", "2024-03-01"),
        (["45292", "45383"], "quarter", "2024-04-01"),
        (["1999", "2000"], "year", "2000-01-01"),
        (["5", "10"], 5.0, "10"),
    ],
)
def test_the_step_is_that_at_which_stations_report(read, times, step, last):
    _, about, summary = read(PLAIN + "".join(f"{n},{t},{n},2,3\n" for t in times for n in range(3)))
    assert (about.timeline.step, summary["last_date"]) == (step, last)


@pytest.mark.parametrize(("back", "name"), [(np.exp, "log"), (np.square, "sqrt"), (np.abs, None)])
def test_the_transform_is_that_which_evens_the_scatter(back, name):
    rng = np.random.default_rng(0)
    places = rng.random((2000, 2))
    values = back(1 + 4 * places[:, 0] + rng.normal(0, 0.2, 2000))
    assert choose_transform(places, np.zeros(2000), values) == name


@pytest.mark.parametrize(
    "options", [{}, {"compress": "lzw", "predictor": 3}, {"driver": "AAIGrid"}]
)
def test_a_raster_is_read_where_gdal_places_it(tmp_path, options):
    values = np.add.outer(100 * np.arange(3), np.arange(4)).astype("float32")
    values[2, 3] = -9999
    profile = {"driver": "GTiff", "width": 4, "height": 3, "count": 1, "dtype": "float32"}
    profile |= {"crs": "EPSG:32632", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 5e6)}
    with rasterio.open(tmp_path / "dem", "w", nodata=-9999, **profile | options) as file:
        file.write(values, 1)
    x, y, crs = 5e5 + np.array([15, 20, 35, 90]), 5e6 - np.array([5, 10, 25, 5]), None
    if "driver" not in options:
        x, y = pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform(x, y)
        crs = pyproj.CRS(4326)
    found = read_raster(tmp_path / "dem").at(x, y, crs)
    assert found == pytest.approx([1, 51.5, np.nan, np.nan], abs=1e-3, nan_ok=True)
