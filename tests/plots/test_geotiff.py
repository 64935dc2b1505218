import made_up_cubes as made_up
import made_up_maps as town
import netCDF4
import numpy as np
import pytest
import rasterio
from fixtures import make_settled as settled

from gpenkf_nb.cli import main

CENTRE = (525_500, 171_500)  # of a cell
BANDS = ("typical_price", "typical_low", "typical_high", "sale_low", "sale_high")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    town.write_run(folder, provenance={"simulated": True, "attribution": town.MARKUP})
    return folder


def export(directory, out, *flags):
    assert main(["export", str(directory), str(out), *flags]) == 0
    return rasterio.open(out)


def test_the_raster_is_north_up_on_the_national_grid_with_named_bands(results, tmp_path, capsys):
    with export(results, tmp_path / "new folder" / "price.TIF") as raster:
        assert raster.crs.to_epsg() == 27700
        assert raster.transform[:6] == (1_000, 0, 500_000, 0, -1_000, 210_000)
        assert raster.descriptions == BANDS
        np.testing.assert_allclose(
            next(raster.sample([CENTRE])), town.five_prices(*CENTRE, 37), 1e-5
        )
        tags = raster.tags()
    assert town.MARKUP in tags["attribution"]
    assert tags["last_date"] == "2023-01-31"
    assert "SIMULATED" in tags["TIFFTAG_IMAGEDESCRIPTION"]
    assert "SIMULATED" in capsys.readouterr().out


def test_a_date_and_a_type_choose_the_map_and_its_blanks(results, tmp_path):
    with export(results, tmp_path / "a.tif", "--date", "2021-01", "--type", "flat") as raster:
        found, *blanks = raster.sample([CENTRE, town.LATE, town.NEVER, town.SEA])
        assert (np.array(blanks) == raster.nodata).all()
    np.testing.assert_allclose(found, town.five_prices(*CENTRE, 13, "flat"), 1e-5)
    with export(results, tmp_path / "a.tif") as raster:
        late, never = raster.sample([town.LATE, town.NEVER], 1, masked=True)
    assert (late.count(), never.count()) == (1, 0)


@pytest.mark.parametrize(
    ("words", "cure"),
    [
        (["sales.csv"], "ending in .tif"),
        (["a.tif", "--date", "1999"], "from 2020-01-01 to 2023-01-31"),
        (["a.tif", "--date", "soon"], "Write it as 2020-06-15"),
        (["a.tif", "--type", "castle"], "Use flat or"),
        (["a.tif", "--type", "other"], "is not modelled"),
        (["a.tif", "--run", "city"], "Choose from: town"),
    ],
)
def test_a_refusal_names_the_cure_and_leaves_the_file(results, tmp_path, capsys, words, cure):
    out = tmp_path / words[0]
    out.write_text("mine")
    assert main(["export", str(results), str(out), *words[1:]]) == 1
    assert cure in capsys.readouterr().err
    assert out.read_text() == "mine"


def test_a_type_has_no_map_before_it_was_first_sold(tmp_path, capsys):
    cube = town.write_run(tmp_path)[0] / "surface.nc"
    with netCDF4.Dataset(cube, "r+") as file:
        file["effect"][0, list(made_up.EFFECTS).index("flat")] = 0
    asked = ["export", str(tmp_path), str(tmp_path / "a.tif"), "--type", "flat", "--date"]
    assert (main([*asked, "2020-01"]), main([*asked, "2021-01"])) == (1, 0)
    assert "Give a later date" in capsys.readouterr().err


def test_each_run_of_the_first_release_exports_its_cubes_prices(tmp_path):
    work = settled.unpack(tmp_path)
    for run in ("town", "paper", "detailed"):
        with netCDF4.Dataset(work / "results" / run / "surface.nc") as cube:
            rows, columns = np.nonzero(cube["land_mask"][:])
            places = np.column_stack([cube["x"][:][columns], cube["y"][:][rows]])[:200]
            prices = cube["price"][-1][rows, columns][:200]
        assert len(prices)
        with export(work, tmp_path / "old.tif", "--run", run) as raster:
            np.testing.assert_allclose(np.ravel([*raster.sample(places, 1)]), prices, 1e-5)
