from datetime import date, datetime

import made_up_maps as town
import pytest

from gpenkf_nb.housing.maps.surroundings import Surroundings
from gpenkf_nb.housing.maps.words import PRICE, describe_period
from gpenkf_nb.pipeline.config_files import read_config
from gpenkf_nb.pipeline.settings import resolve
from gpenkf_nb.pipeline.steps import origins
from gpenkf_nb.plots.steps import dated_steps


def test_a_title_names_a_district_only_if_the_sales_fill_it(tmp_path):
    town.write_postcodes(tmp_path)
    box = (500_000, 560_000, 150_000, 210_000)
    around = Surroundings.read(tmp_path / "postcodes" / "postcodes.parquet", box)
    x, y, name = around.x, around.y, around.whereabouts
    assert name(x < 530_000) == "in Westshire"
    assert name(x > 0) == "around London"
    assert name((x > 530_000) & (x < 536_000) & (y < 169_000)) == "around South Croydon"
    assert name(x < 0) == ""


@pytest.mark.parametrize(
    ("end", "step", "label"),
    [
        (datetime(2024, 2, 4, 13), "hour", "4 Feb 2024 13:00"),
        (date(2024, 2, 4), "week", "the week ending 4 Feb 2024"),
        (date(2024, 6, 30), "quarter", "Q2 2024"),
        (date(2024, 12, 31), "year", "2024"),
    ],
)
def test_a_step_has_a_name_that_can_follow_since(end, step, label):
    assert dated_steps([end], step)[0].label == label


def test_a_new_label_for_a_column_redraws_the_maps_and_nothing_else(request):
    root = request.config.rootpath
    defaults, schema = (
        read_config(root / name)
        for name in ("config/config.yaml", "workflow/schemas/config.schema.yaml")
    )
    inputs = {"versions": {}, "references": [{"path": "p.zip"}], "inputs": []}
    before, after = (
        origins({**inputs, "config": resolve(defaults, changes, schema)})
        for changes in ({}, {"columns": {"tfarea": {"label": "floor area", "unit": "m²"}}})
    )
    changed = {step for step in before if before[step] != after[step]}
    assert changed == {"paper/draw_maps", "detailed/draw_maps"}


@pytest.mark.parametrize(
    ("first", "last", "words"),
    [
        ("2024-02-01", "2024-02-29", "February 2024"),
        ("2024-01-01", "2024-03-31", "Jan to Mar 2024"),
        ("2019-01-01", "2019-12-31", "2019"),
        ("1995-01-01", "2023-03-31", "Jan 1995 to Mar 2023"),
        ("2024-01-29", "2024-02-04", "29 Jan 2024 to 4 Feb 2024"),
    ],
)
def test_a_period_is_named_as_people_would(first, last, words):
    assert describe_period(date.fromisoformat(first), date.fromisoformat(last)) == words


def test_a_count_of_sales_is_rounded_down_and_says_so():
    counts = [PRICE.count(n, simulated=False) for n in (1, 2_000, 13_611)]
    assert counts == ["1 sale", "2,000 sales", "over 13,000 sales"]
