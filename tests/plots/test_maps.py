import made_up_cubes as made_up
import made_up_maps as town
import numpy as np
import pandas as pd
import pytest
from fixtures import make_settled as settled
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.colors import to_hex, to_rgb
from matplotlib.image import imread
from matplotlib.text import Text

from gpenkf_nb.housing.maps.drawing import draw_run
from gpenkf_nb.plots import colours
from gpenkf_nb.plots.backdrop import Backdrop
from gpenkf_nb.postcodes.land import write_land


class Drawn:
    """A saved picture: its words, its key, and its colour at any place."""

    def __init__(self, backdrop, figure, out):
        texts = [
            each.get_text() for side in (figure, backdrop.figure) for each in side.findobj(Text)
        ]
        self.words = " ".join(" ".join(texts).split())
        self.fills = [to_hex(swatch.get_facecolor()) for swatch in figure.artists[:-1]]
        self.edges = [label.get_text() for label in figure.texts[2:-1]]
        self._pixels, self._to_pixel = imread(out), backdrop.figure.axes[0].transData

    def colour(self, x, y):
        """The commonest round the place, where a name or a border may pass."""
        across, up = self._to_pixel.transform((x, y)).astype(int)
        patch = self._pixels[::-1][up - 6 : up + 7, across - 6 : across + 7].reshape(-1, 3)
        shades, counts = np.unique(patch, axis=0, return_counts=True)
        return to_hex(shades[counts.argmax()])

    def limits(self, x, y):
        """The numbers on either side of the place's colour in the key."""
        numbers = [float(edge.strip("£k%±").replace("−", "-")) for edge in self.edges]
        position = self.fills.index(self.colour(x, y))
        return [-np.inf, *numbers, np.inf][position : position + 2]


def draw(run, land, postcodes):
    drawn, save = {}, Backdrop.save

    def save_and_keep(backdrop, surface, figure, out):
        save(backdrop, surface, figure, out)
        drawn[out.stem] = Drawn(backdrop, figure, out)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Backdrop, "save", save_and_keep)
        draw_run(run, land, postcodes, {})
    assert set(drawn) == {"mean_first", "mean_last", "sd_first", "sd_last", "change"}
    return drawn


@pytest.fixture(scope="module")
def pictures(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pictures")
    provenance = {"simulated": True, "attribution": town.MARKUP}
    return draw(*town.write_run(folder, provenance=provenance))


@pytest.mark.parametrize("place", [(513_000, 165_000), town.HOME, (527_000, 187_000)])
def test_the_key_gives_the_value_at_a_place(pictures, place):
    first, last = (np.exp(town.log_price(*place, each)) for each in (1, 37))
    for name, value in [
        ("mean_first", first / 1_000),
        ("mean_last", last / 1_000),
        ("change", 100 * (last / first - 1)),
    ]:
        low, high = pictures[name].limits(*place)
        assert 0.99 * low <= value <= 1.01 * high, name
    low, high = pictures["sd_last"].limits(*place)
    assert low <= 100 * np.sinh(1.96 * 0.05) <= high


def test_land_is_blank_until_a_home_near_it_is_sold(pictures):
    blank = {name: each.colour(*town.LATE) == colours.LAND for name, each in pictures.items()}
    assert {name for name in blank if blank[name]} == {"mean_first", "sd_first", "change"}
    assert pictures["mean_last"].colour(520_000, 194_700) == colours.LAND
    assert pictures["mean_last"].colour(509_000, 170_000) == colours.SEA


def test_a_picture_says_when_where_and_for_which_home(pictures):
    for expected in ("January 2023", "London", "semi-detached", "5 km", "GeoNames", town.MARKUP):
        assert expected in pictures["mean_last"].words
    assert "January 2020 to January 2023" in pictures["change"].words
    assert all("SIMULATED" in each.words for each in pictures.values())


@pytest.mark.parametrize(("months", "since", "warned"), [(2, "March", False), (9, "April", True)])
def test_change_is_measured_from_a_map_that_has_filled_in(
    tmp_path, monkeypatch, months, since, warned
):
    def filling_in(x, y, iteration):
        return 12.5 + (iteration > months) * (x - y - 350_000) / 50_000

    monkeypatch.setattr(town, "log_price", filling_in)
    words = draw(*town.write_run(tmp_path, range(1, 21), cell=5_000))["change"].words
    assert f"{since} 2020 to August 2021" in words
    assert ("filling in" in words) == warned


def test_a_cube_and_postcode_table_of_the_first_release_are_drawn(tmp_path):
    drawn = draw(*town.inputs_of(settled.unpack(tmp_path) / "results" / "paper"))
    assert "These are not two dates" in drawn["change"].words
    assert "SIMULATED" not in drawn["mean_last"].words


def test_a_run_of_one_cell_with_no_land_still_gets_its_pictures(tmp_path):
    table = pd.DataFrame({"key": [np.uint64(1)], "x": [0.0], "y": [0.0], "england_wales": [False]})
    table.to_parquet(tmp_path / "p.pq")
    write_land(tmp_path / "p.pq", tmp_path / "land.nc")
    cube = made_up.write_run(tmp_path, [1], bounds=((0, 1_000), (0, 1_000)))
    assert not draw(cube.parent, tmp_path / "land.nc", tmp_path / "p.pq")["mean_last"].fills
    assert "January 2020" in (tmp_path / "map.html").read_text(encoding="utf-8")


@given(st.floats(-6, 16), st.floats(0, 8))
def test_any_range_of_values_gets_rising_classes(low, span):
    for edges, fills in [
        colours.ratio_classes(colours.VALUE, low, low + span),
        colours.even_classes(colours.UNCERTAINTY, low, low + span),
        colours.change_classes(low / 6, (low + span) / 6, log=True),
        colours.change_classes(low, low + span, log=False),
    ]:
        assert np.isfinite(edges).all()
        assert (np.diff(edges) > 0).all()
        assert len(set(fills)) == len(edges) + 1


@pytest.mark.parametrize("ramp", [colours.VALUE, colours.UNCERTAINTY, colours.RISE, colours.FALL])
def test_each_ramp_darkens_whichever_cone_a_reader_lacks(ramp):
    linear = np.array([to_rgb(fill) for fill in ramp]) ** 2.2
    # The responses of the long and the medium cones, roughly. Either alone gives lightness.
    cones = linear @ np.array([[17.9, 43.5, 4.1], [3.5, 27.2, 3.9]]).T
    assert (np.diff(cones, axis=0) < 0).all()
