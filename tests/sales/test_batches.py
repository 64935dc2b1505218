import json

import made_up
import numpy as np
import pandas as pd
import pytest
from made_up import sale

from gpenkf_nb.errors import InputError
from gpenkf_nb.sales.batches import cut_batches, read_batch


def cut(built, **settings):
    """The manifest, and the batches."""
    unset = dict.fromkeys(["property_types", "bounds", "size", "count", "period"])
    out = built.folder / "batches"
    cut_batches(built.folder / "table", out, **(unset | {"seed": 0, "threads": 1} | settings))
    manifest = json.loads((out / "manifest.json").read_text())
    assert manifest["selected"] + sum(manifest["dropped"].values()) == len(built.sales)
    assert len(list(out.iterdir())) == len(manifest["batches"]) + 1
    return manifest, [read_batch(out / batch["file"]) for batch in manifest["batches"]]


def column(manifest, name):
    return [batch[name] for batch in manifest["batches"]]


@pytest.mark.parametrize(
    ("period", "code"), [("week", "W"), ("month", "M"), ("quarter", "Q"), ("year", "Y")]
)
def test_periods_are_the_calendar_s_with_the_empty_ones_present(period, code, build, places):
    built = build([*made_up.sales(200, places, end="2017-02-10"), sale(-1, date="2018-01-01")])
    manifest, batches = cut(built, period=period)
    periods = pd.PeriodIndex(pd.to_datetime(built.sales.date), freq=code)
    expected = pd.period_range(periods.min(), periods.max())
    assert column(manifest, "first_date") == list(expected.start_time.strftime("%F"))
    assert column(manifest, "last_date") == list(expected.end_time.strftime("%F"))
    for one, entry, batch in zip(expected, manifest["batches"], batches, strict=True):
        sales = built.sales[periods == one].drop(columns=["id", "date"])
        assert batch.drop(columns="date").to_numpy().tolist() == sales.to_numpy().tolist()
        assert (entry["n_train"], entry["n_held_out"]) == (
            (~sales.held_out).sum(),
            sales.held_out.sum(),
        )
        middle = one.start_time + (one.end_time - one.start_time) / 2
        assert entry["time"] == pytest.approx(middle.year + middle.day_of_year / 365.25, abs=0.005)


def test_a_draw_is_spread_over_a_file_in_date_order_and_follows_the_seed(build, places):
    rows = sorted(made_up.sales(4000, places), key=lambda row: row[2])
    built = build([[row[0], 1000 + n, *row[2:]] for n, row in enumerate(rows)])
    manifest, batches = cut(built, size=50, count=6, property_types=["F"])
    flats = built.sales[built.sales.property_type == "F"]
    assert column(manifest, "n_train") == [50] * 6
    assert column(manifest, "n_held_out") == [0] * 5 + [flats.held_out.sum()]
    drawn = pd.concat(batches).query("not held_out").price
    assert drawn.is_unique
    assert drawn.isin(flats.price[~flats.held_out]).all()
    assert np.histogram(drawn, bins=4, range=(1000, 5000))[0].min() > 50
    _, others = cut(built, size=50, count=6, property_types=["F"], seed=1)
    assert 0.2 < pd.concat(others).query("not held_out").price.isin(drawn).mean() < 0.5


@pytest.mark.parametrize(
    ("settings", "sizes"),
    [
        ({"size": 4}, [4, 4, 2]),
        ({"count": 3}, [3, 3, 4]),
        ({"size": 6, "count": 20}, [6, 4]),
        ({"count": 20}, [1] * 10),
    ],
)
def test_size_and_count_share_out_the_sales_there_are(settings, sizes, build):
    manifest, batches = cut(build([sale(n, n) for n in range(1, 11)], holdout=0), **settings)
    assert column(manifest, "n_train") == sizes
    assert sorted(pd.concat(batches).price) == list(range(1, 11))


@pytest.mark.parametrize("settings", [{"period": "month"}, {"size": 70, "count": 5}])
def test_batches_are_the_same_for_any_threads_and_parts(settings, build, places, small_pieces):
    rows = made_up.sales(600, places)
    expected, _ = cut(build(rows, out="whole"), **settings)
    small_pieces()
    assert cut(build(rows[::-1]), threads=3, **settings)[0] == expected


def test_an_update_changes_the_digests_of_the_months_it_touches_alone(build, places, small_pieces):
    small_pieces(bucket_rows=302)  # the update doubles the number of parts
    rows = [*made_up.sales(600, places), sale(-1, date="2017-03-05"), sale(-2, date="2017-08-05")]
    before = column(cut(build(rows), period="month")[0], "digest")
    update = [
        sale(-1, 999, "2017-03-05", status="C"),
        sale(-2, status="D"),
        sale(-3, date="2018-01-05"),
        [*rows[0][:15], "C"],
    ]
    after = column(cut(build(rows, update), period="month")[0], "digest")
    assert [n + 1 for n in range(12) if before[n] != after[n]] == [3, 8]
    assert len(after) == 13


def test_a_shorter_rerun_leaves_no_old_batch(build, places):
    built = build(made_up.sales(100, places))
    cut(built, period="month")
    assert len(cut(built, period="year")[1]) == 1


def test_bounds_pick_a_region(build, places):
    built = build(made_up.sales(300, places))
    manifest, batches = cut(built, period="year", bounds=[[0, 450_000], [200_000, 900_000]])
    inside = built.sales.query("x <= 450_000 and y >= 200_000")
    assert batches[0].price.tolist() == inside.price.tolist()
    assert manifest["dropped"] == {"outside the bounds": 300 - len(inside)}


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"period": "month", "property_types": ["F"]}, r"property_types \[F\] leave no sales"),
        ({"period": "month", "bounds": [[-1, 1], [51, 52]]}, "bounds .* metres"),
        ({"period": "fortnight"}, "week, month, quarter, year"),
        ({"period": "month", "size": 5}, "either"),
        ({}, "either"),
    ],
)
def test_settings_that_leave_nothing_are_named(settings, cause, build):
    with pytest.raises(InputError, match=cause):
        cut(build([sale(1)]), **settings)


@pytest.mark.parametrize("settings", [{"period": "month"}, {"size": 5}])
def test_holding_out_everything_is_refused(settings, build):
    with pytest.raises(InputError, match="holdout"):
        cut(build([sale(1)], holdout=1), **settings)
