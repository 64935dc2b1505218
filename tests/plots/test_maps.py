import made_up_cubes as made_up
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from matplotlib.text import Text

from gpenkf_nb.plots import maps
from gpenkf_nb.plots.explorer import write_map
from gpenkf_nb.plots.scene import SEA, price_ticks
from gpenkf_nb.postcodes.land import write_land


@pytest.fixture
def figures(monkeypatch):
    """Each figure that gets saved, by the name of its file."""
    saved, save = {}, maps.save_figure
    monkeypatch.setattr(maps, "save_figure", lambda f, p: (saved.update({p.name: f}), save(f, p)))
    return saved


def colour_at(figure, png, x, y):
    pixels = imread(png)
    to_figure = figure.axes[0].transData - figure.transFigure
    across, up = to_figure.transform((x, y))
    return pixels[int((1 - up) * pixels.shape[0]), int(across * pixels.shape[1]), :3]


def words(figure):
    return " ".join(" ".join(text.get_text() for text in figure.findobj(Text)).split())


@pytest.mark.parametrize("cell", [1_000, 20_000])
def test_the_sea_is_masked_and_dearer_land_is_darker_on_any_grid(tmp_path, figures, cell):
    maps.draw_maps(made_up.write_run(tmp_path, cell=cell), made_up.land(), tmp_path)
    assert set(figures) == {"mean_first.png", "mean_last.png", "sd_first.png", "sd_last.png"}
    sea, cheap, dear = (
        colour_at(figures["mean_last.png"], tmp_path / "mean_last.png", x, 170_000)
        for x in (507_000, 513_000, 547_000)
    )
    np.testing.assert_allclose(sea, to_rgb(SEA), atol=0.01)
    assert dear.sum() < cheap.sum() - 0.5
    for expected in ("London", "£", "February 2020", "HM Land Registry", "semi-detached"):
        assert expected in words(figures["mean_last.png"])
    assert "January 2020" in words(figures["sd_first.png"])
    assert not {"SIMULATED", "Leeds"} & set(words(figures["mean_last.png"]).split())


def test_every_map_of_simulated_sales_says_so_and_dollars_stay_text(tmp_path, figures):
    provenance = {"simulated": True, "attribution": r"$\nosuchsymbol$"}
    maps.draw_maps(made_up.write_run(tmp_path, provenance=provenance), made_up.land(), tmp_path)
    assert ["SIMULATED" in words(figure) for figure in figures.values()] == [True] * 4


def test_a_run_of_one_cell_with_no_land_still_gets_its_pictures(tmp_path):
    pd.DataFrame({"x": [0.0], "y": [0.0], "england_wales": [False]}).to_parquet(tmp_path / "p.pq")
    write_land(tmp_path / "p.pq", tmp_path / "land.nc")
    cube = made_up.write_run(tmp_path, [1], bounds=((0, 1_000), (0, 1_000)))
    maps.draw_maps(cube, tmp_path / "land.nc", tmp_path)
    write_map(cube, tmp_path / "land.nc", tmp_path / "map.html")
    assert len(list(tmp_path.glob("*.png"))) == 4
    assert "After batch 1" in (tmp_path / "map.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("prices", [(2e5, 2.02e5), (1e5, 3e5), (9e4, 3.1e5), (6e4, 3e6), (1, 1e8)])
def test_any_range_of_prices_gets_a_few_true_labels(prices):
    ticks = price_ticks(*np.log(prices))
    assert 3 <= len(ticks) <= 12
    for position, label in ticks.items():
        assert float(label[1:].replace(",", "")) == pytest.approx(np.exp(position))
