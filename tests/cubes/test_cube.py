import json
import shutil
from pathlib import Path

import made_up_cubes as made_up
import netCDF4
import numpy as np
import pytest
import rioxarray
import xarray as xr
from cf_checker import assert_follows_cf

from gpenkf_nb import GPEnKF, Grid, LocalGPEnKF
from gpenkf_nb.cubes.combine import combine_cubes
from gpenkf_nb.cubes.template import with_attributes
from gpenkf_nb.errors import InputError
from gpenkf_nb.housing.cubes.contents import CubeMaker, provenance_attributes
from gpenkf_nb.housing.cubes.reading import open_cube
from gpenkf_nb.housing.homes import covariates
from gpenkf_nb.housing.quotes import from_map, in_pounds

FORMAT_1 = Path(__file__).with_name("format_1_cube.nc")
ITERATIONS = (1, 2, 10)

pytestmark = [
    pytest.mark.filterwarnings("ignore:The ioos_sos checker is deprecated"),
    pytest.mark.filterwarnings("ignore:Use `@` matmul"),
]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return made_up.write_run(tmp_path_factory.mktemp("run"), ITERATIONS).parent


@pytest.fixture(scope="module", params=["local", "dual"])
def fitted(request, tmp_path_factory):
    """A real filter, what it needs to predict the reference home, and its cube."""
    rng = np.random.default_rng(0)
    X = rng.uniform(*np.transpose(made_up.ISLAND), (400, 2))
    y = made_up.log_price(*X.T, 0) + rng.normal(0, 0.2, 400)
    if request.param == "dual":
        model = GPEnKF(Grid(made_up.BOUNDS, [6, 5]), method="dual", random_state=0).fit(X, y)
    else:
        sales = xr.Dataset({"property_type": ("sale", rng.choice(["S", "F"], 400))})
        design = covariates(sales.to_dataframe().assign(new_build="N", tenure=""), None)
        model = LocalGPEnKF(made_up.BOUNDS, 2_000, random_state=0)
        model.partial_fit(X, y - 0.5 * design["flat"], covariates=design, time=2020.0)
    path = tmp_path_factory.mktemp("fitted") / "cube.nc"
    maker, surface = CubeMaker(made_up.land(), "r", {}, made_up.PROVENANCE, {}), model.to_xarray()
    mask = np.ones(surface["f_mean"].shape[::-1], bool)
    path.write_bytes(maker.make(surface, mask, 1, made_up.batch(1)))
    return model, path


def test_the_cube_of_each_filter_follows_cf(fitted, tmp_path):
    assert_follows_cf(fitted[1], tmp_path)


def test_the_combined_cube_follows_cf(run, tmp_path):
    assert_follows_cf(run / "surface.nc", tmp_path)


def test_a_cube_keeps_everything_that_its_filter_learned(fitted):
    model, path = fitted
    surface, step = model.to_xarray(), xr.load_dataset(path).isel(iteration=0)
    np.testing.assert_allclose(step["log_price_mean"], surface["f_mean"].T, rtol=1e-6)
    np.testing.assert_allclose(step["log_price_variance"], surface["f_variance"].T, rtol=1e-6)
    for name, learned in surface.drop_dims(["x0", "x1"]).variables.items():
        if "coarse1" in learned.dims[1:]:
            np.testing.assert_allclose(step[name], learned.values.swapaxes(-1, -2), rtol=1e-6)
        else:
            kept = {"coarse0": "coarse_x", "coarse1": "coarse_y"}.get(name, name)
            np.testing.assert_array_equal(step[kept], learned)


def test_a_cube_holds_the_surface_and_its_batch(run):
    cube = xr.load_dataset(run / "cubes" / "iter_0002.nc")
    assert cube["price"].dims == ("iteration", "y", "x")
    cell = cube.sel(iteration=2, x=540_500, y=170_500)
    assert cell["price"] == pytest.approx(np.exp(made_up.log_price(540_500, 170_500, 2)), rel=1e-5)
    assert cell["effect"].sel(covariate="flat") == -0.5
    assert (cell["land_mask"], cube["land_mask"].sel(x=565_500, y=170_500)) == (1, 0)
    assert (cell["batch_size"], cell["batch_last_date"]) == (200, np.datetime64("2020-02-29"))
    assert json.loads(cube.attrs["input_checksums"]) == made_up.PROVENANCE["inputs"]
    assert "database right 2020" in cube.attrs["attribution"]
    assert (cube.attrs["format_version"], cube.attrs["seed"], cube.attrs["simulated"]) == (1, 7, 0)


def test_a_map_can_be_selected_by_date(run):
    cube = xr.load_dataset(run / "surface.nc").swap_dims(iteration="time")
    assert cube.sel(time="2020-02")["iteration"].values.tolist() == [2]
    assert cube.sel(time="2020-09-20", method="nearest")["iteration"] == 10
    assert (cube["batch_first_date"] < cube["time"]).all()
    assert (cube["time"] < cube["batch_last_date"]).all()


@pytest.mark.parametrize(
    ("options", "home"),
    [
        ({}, "freehold semi-detached house, not newly built"),
        ({"types": ["F"]}, "leasehold flat, not newly built"),
        ({"types": ["F"], "effects": None}, "flat"),
        ({"types": ["F", "T"], "effects": None}, "terraced house or flat"),
        ({"effects": None}, "home of any type"),
    ],
)
def test_a_cube_names_the_home_that_its_surface_is_for(tmp_path, options, home):
    path = made_up.write_run(tmp_path, [1], **options)
    assert xr.load_dataset(path).attrs["reference_home"] == home


def test_simulated_sales_are_not_credited_to_the_land_registry(tmp_path):
    cube = xr.load_dataset(made_up.write_run(tmp_path, [1], provenance={"simulated": True}))
    assert cube.attrs["simulated"] == 1
    assert "Simulated" in cube.attrs["title"]
    assert "Land Registry" not in cube.attrs["attribution"]


@pytest.mark.filterwarnings("ignore:In a future version of xarray")
def test_cubes_open_together_in_order_and_equal_the_combined_cube(run, tmp_path):
    backwards = sorted((run / "cubes").glob("*.nc"), reverse=True)
    combine_cubes(backwards, tmp_path / "surface.nc")
    combined = xr.load_dataset(tmp_path / "surface.nc")
    assert tuple(combined["iteration"]) == ITERATIONS
    with xr.open_mfdataset(backwards) as together:
        xr.testing.assert_identical(
            together.drop_vars("land_mask"), combined.drop_vars("land_mask")
        )


def test_cubes_on_different_grids_are_not_combined(run, tmp_path):
    other = made_up.write_run(tmp_path, [3], cell=2_000)
    with pytest.raises(InputError, match="other settings"):
        combine_cubes([run / "cubes" / "iter_0001.nc", other], tmp_path / "mixed.nc")
    assert not (tmp_path / "mixed.nc").exists()


def test_gdal_puts_the_map_in_the_right_place(run):
    with rioxarray.open_rasterio(f"netcdf:{run / 'surface.nc'}:log_price_mean") as raster:
        assert raster.rio.crs.to_epsg() == 27700
        assert raster.rio.bounds() == (500_000, 150_000, 570_000, 210_000)
        # Trafalgar Square, whose grid reference is about (530010, 180440).
        on_the_globe = (
            raster[0].rio.reproject("EPSG:4326").sel(x=-0.128, y=51.508, method="nearest")
        )
    assert float(on_the_globe) == pytest.approx(made_up.log_price(530_010, 180_440, 1), abs=0.03)


def test_a_map_taken_from_a_cube_keeps_its_projection(run):
    assert xr.load_dataset(run / "surface.nc")["price"].rio.crs.to_epsg() == 27700


def test_writing_again_gives_the_same_bytes(run, tmp_path):
    again = made_up.write_run(tmp_path / run.name, ITERATIONS[1:]).parent
    assert (again / "cubes/iter_0010.nc").read_bytes() == (run / "cubes/iter_0010.nc").read_bytes()


def test_a_restamped_cube_equals_a_fresh_one(tmp_path):
    news = {"data_year": 2021, "inputs": [{"name": "next.csv", "sha256": "1" * 64}]}
    kept = made_up.write_run(tmp_path / "kept" / "run", [1])
    fresh = made_up.write_run(tmp_path / "fresh" / "run", [1], provenance=news)
    kept.write_bytes(
        with_attributes(kept.read_bytes(), provenance_attributes(made_up.PROVENANCE | news))
    )
    xr.testing.assert_identical(xr.load_dataset(kept), xr.load_dataset(fresh))


def test_a_stored_cube_of_format_1_still_gives_its_prices():
    with open_cube(FORMAT_1) as cube:
        step = cube.step(-1)
        assert (step.iteration, cube.sales_counts[-1], step.dates) == (2, 200, "February 2020")
        prices = in_pounds(from_map(cube, step, np.array([[530e3, 180e3]]), "F")[0]).iloc[0]
        assert step.mask.all()
    assert prices["typical_price"] == pytest.approx(179_872, abs=1)
    assert prices["sale_high"] == pytest.approx(316_259, abs=2)


def test_a_cube_of_a_newer_format_is_refused(tmp_path):
    path = shutil.copyfile(FORMAT_1, tmp_path / "newer.nc")
    with netCDF4.Dataset(path, "a") as file:
        file.format_version = 2
    with pytest.raises(InputError, match=r"format version 2.*Upgrade"), open_cube(path):
        pass
    with pytest.raises(InputError, match="format version 2"):
        combine_cubes([FORMAT_1, path], tmp_path / "out.nc")


def test_a_damaged_cube_or_another_file_is_refused(tmp_path):
    whole = made_up.write_run(tmp_path, [1], cell=200, roughness=0.2).read_bytes()
    middle = len(whole) // 4
    (tmp_path / "cut.nc").write_bytes(whole[:middle])
    (tmp_path / "holed.nc").write_bytes(whole[:middle] + bytes(200_000) + whole[middle + 200_000 :])
    for path in (tmp_path / "cut.nc", tmp_path / "holed.nc", made_up.land()):
        with pytest.raises(InputError, match="damaged, or is not a"), open_cube(path) as cube:
            cube.step(0)
