import made_up_cubes as made_up
import numpy as np
import pandas as pd
import pytest

from gpenkf_nb.cubes.grids import cells_with_land
from gpenkf_nb.postcodes.land import read_land, write_land
from gpenkf_nb.postcodes.table import write_postcode_table


def is_land(land, x, y):
    return bool(land.sel(x=x, y=y, method="nearest"))


def land_of(folder, places):
    table = pd.DataFrame(places, columns=["x", "y", "england_wales"])
    table.astype({"x": float, "y": float, "england_wales": bool}).to_parquet(folder / "p.parquet")
    write_land(folder / "p.parquet", folder / "land.nc")
    return read_land(folder / "land.nc")


def test_an_empty_moor_is_land_and_the_sea_is_not():
    land = read_land(made_up.land())
    assert is_land(land, *made_up.MOOR)
    assert is_land(land, 510_000, 180_000)
    assert not is_land(land, 508_000, 180_000)


def test_the_border_runs_midway_between_english_and_scottish_postcodes(tmp_path):
    sides = np.arange(0, 20_000, 500)
    land = land_of(tmp_path, [(3e5 + x, 5e5 + y, y < 10_000) for x in sides for y in sides])
    assert is_land(land, 310_000, 509_000)
    assert not is_land(land, 310_000, 511_000)


def test_scattered_postcodes_still_give_unbroken_land(tmp_path):
    places = np.random.default_rng(0).uniform(3e5, 4e5, (400, 2))
    land = land_of(tmp_path, [(x, y, True) for x, y in places])
    assert land.sel(x=slice(3.2e5, 3.8e5), y=slice(3.2e5, 3.8e5)).all()


def test_one_postcode_makes_an_island(tmp_path):
    land = land_of(tmp_path, [(4e5, 3e5, True)])
    assert is_land(land, 4e5, 3e5)
    assert not is_land(land, 4.2e5, 3e5)


@pytest.mark.parametrize("places", [[], [(325_000, 673_000, False)], [(-5e6, 9e6, True)]])
def test_no_usable_postcode_makes_no_land(tmp_path, places):
    assert not land_of(tmp_path, places).any()


@pytest.mark.parametrize("cell", [200, 500, 1_000, 3_300, 25_000])
def test_a_cell_is_land_if_any_land_overlaps_it(cell):
    land = read_land(made_up.land()).sel(x=slice(505e3, 515e3), y=slice(155e3, 165e3))
    x, y = (start + cell * np.arange(-2, 30) for start in (507_030.0, 157_010.0))
    across, up = (
        (np.abs(centres[:, None] - land[axis].to_numpy()) < (cell + 500) / 2).astype(int)
        for centres, axis in ((x, "x"), (y, "y"))
    )
    expected = up @ land.to_numpy() @ across.T > 0
    assert 0 < expected.mean() < 1
    np.testing.assert_array_equal(cells_with_land(land, x, y), expected)


def test_real_postcodes_give_england_and_wales(real_data, tmp_path):
    write_postcode_table(real_data / "codepo_gb.zip", tmp_path / "p.parquet", threads=1)
    write_land(tmp_path / "p.parquet", tmp_path / "land.nc")
    land = read_land(tmp_path / "land.nc")
    assert float(land.sum()) / 4 == pytest.approx(151_100, rel=0.02)
    ashore = {"Dartmoor": (260, 82), "Snowdon": (261, 354), "Cross Fell": (369, 534)}
    afloat = {"the Solent": (455, 97), "the Wash": (555, 345), "Dumfries": (297, 576)}
    for name, (x, y) in (ashore | afloat).items():
        assert is_land(land, 1000 * x, 1000 * y) == (name in ashore), name
