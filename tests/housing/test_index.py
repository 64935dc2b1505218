"""`gpenkf index`, on a simulated town that the workflow's own stages have learned."""

import functools
import io
import json
import shutil

import numpy as np
import pandas as pd
import pytest
import shapely
from learned_town import FLATS_ONLY, learn_town
from matplotlib.image import imread

from gpenkf_nb import open_run
from gpenkf_nb.cli import main
from gpenkf_nb.housing.index import choose_run, price_index
from gpenkf_nb.housing.index_basket import gather_baskets
from gpenkf_nb.housing.plots.index import draw_index
from gpenkf_nb.postcodes.keys import written
from gpenkf_nb.postcodes.table import write_postcode_table
from gpenkf_nb.sales.batches import read_batch
from gpenkf_nb.sales.market import true_log_value

N_MONTHS = 60
COLUMNS = ["area", "name", "date", "price", "low", "high", "index", "sales"]


@pytest.fixture(scope="module")
def town(copy_of):
    return copy_of(learn_town)


@pytest.fixture(scope="module")
def sales(town):
    files = sorted(town.glob("results/detailed/batches/batch_*.parquet"))
    sales = pd.concat(map(read_batch, files), ignore_index=True)
    sector = written(sales["postcode_key"].to_numpy()).to_pandas().str[:-2]
    return sales.assign(sector=sector, month=sales["date"].dt.strftime("%Y-%m-01"))


@pytest.fixture(scope="module")
def answers():
    return {}


@pytest.fixture
def ask(town, answers, capsys):
    def ask(*options, folder=town):
        if (words := ("index", str(folder), *map(str, options))) not in answers:
            capsys.readouterr()
            answers[words] = main(words), *capsys.readouterr()
        status, out, notes = answers[words]
        return (None if status else pd.read_csv(io.StringIO(out))), notes

    return ask


def truth(sales):
    homes = sales.drop_duplicates("home_key", keep="last")
    facts = homes["property_type"], "N", homes["tenure"], homes["home_key"]
    years = 2006 + (np.arange(N_MONTHS) + 0.5) / 12
    return np.array([true_log_value(homes["x"], homes["y"], year, *facts).mean() for year in years])


@pytest.fixture(scope="module")
def sectors(town, sales):
    """The library's index of them, and the true value of each one's basket."""
    truths = [truth(homes) for _, homes in sales.groupby("sector")]
    return open_run(town).index(by="postcode-sector"), truths


def drawn(path, **shapes):
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": shape.__geo_interface__}
        for name, shape in shapes.items()
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def test_a_town_gets_a_row_for_each_ward_and_month(ask, sales):
    table, notes = ask()
    assert list(table)[:9] == [*COLUMNS, "simulated"]
    assert not table["sliver"].any()
    assert table["provisional"].tolist() == (table["date"] >= "2010").tolist()
    assert table.shape[0] == 9 * N_MONTHS
    assert list(table.loc[0, ["area", "date", "index"]]) == ["E05999011", "2006-01-01", 100]
    assert table["name"][0].endswith("WARD 1.1")
    counts = sales.groupby(["sector", "month"]).size().unstack(fill_value=0)
    assert table["sales"].tolist() == counts.to_numpy().ravel().tolist()
    first = table.groupby("area")["price"].transform("first")
    np.testing.assert_allclose(table["index"], 100 * table["price"] / first, atol=0.01)
    assert "SIMULATED" in notes


def test_wards_ranges_hold_the_true_value_of_their_baskets_and_are_no_wider(ask, sectors):
    table, _ = ask("--by", "postcode-sector")
    true = np.concatenate(sectors[1])
    price, low, high = (np.log(table[name]) for name in ("price", "low", "high"))
    assert ((low <= true) & (true <= high)).mean() > 0.88
    assert 0.6 < np.std((price - true) / (high - low) * 2 * 1.96) < 1.3


def test_hindsight_gets_the_first_months_and_the_turns_right(ask, sales):
    errors = np.log(ask("--by", "all")[0]["price"]) - truth(sales)
    assert errors.abs().max() < 0.04
    assert abs(errors[24:38].mean()) < 0.012  # a filter lags all the way down


def test_a_change_in_what_sells_is_no_change_in_price(ask, sales):
    month = f"{FLATS_ONLY}-01"
    plain = np.log(sales["price"]).groupby(sales["month"]).mean().diff()
    ours = np.log(ask("--by", "all")[0].set_index("date")["price"]).diff()
    assert plain[month] < -0.3
    assert abs(ours[month]) < 0.02


def test_a_ward_is_far_steadier_than_its_monthly_median(ask, sales):
    ours = ask("--by", "postcode-sector")[0].pivot(index="date", columns="area", values="price")
    plain = sales.groupby(["month", "sector"])["price"].median().unstack()
    assert (np.log(ours).diff().std() < np.log(plain).diff().std() / 3).all()


def test_a_type_narrows_the_basket(ask, sales):
    table, flats = ask("--by", "all", "--type", "Flats")[0], sales.query("property_type == 'F'")
    assert table["sales"].sum() == len(flats)
    assert np.abs(np.log(table["price"]) - truth(flats)).mean() < 0.03


def test_a_base_moves_the_100_and_gives_the_change_a_range(ask):
    table = ask("--by", "district", "--base", "March 2008")[0].set_index("date")
    assert list(table.loc["2008-03-01", ["index_low", "index", "index_high"]]) == [100] * 3
    width = table["index_high"] / table["index_low"]
    assert 1 < width["2008-04-01"] < width["2010-12-01"]


def test_a_shape_round_a_ward_has_the_ward_s_index_and_its_name_stays_text(ask, tmp_path):
    ward, sea = shapely.box(440_000, 280_000, 441_499.5, 281_499.5), shapely.box(0, 0, 999, 999)
    table, notes = ask("--areas", drawn(tmp_path / "a.geojson", **{'=1+1,"a"': ward, "Sea": sea}))
    assert set(table["name"]) == {'\'=1+1,"a"'}
    numbers = ["price", "low", "high", "sales"]
    np.testing.assert_allclose(table[numbers], ask()[0][numbers][:N_MONTHS], rtol=1e-4)
    assert "nothing: Sea" in notes
    assert "None of these areas" in ask("--areas", drawn(tmp_path / "b.geojson", Sea=sea))[1]


def test_an_area_that_rests_on_a_few_homes_is_named(ask, sales, tmp_path):
    corner, ward = (shapely.Point(sales.loc[0, ["x", "y"]]).buffer(radius) for radius in (1, 999))
    table, notes = ask("--areas", drawn(tmp_path / "a.geojson", Corner=corner, Ward=ward))
    assert set(table["name"]) == {"Corner", "Ward"}
    assert "theirs alone: Corner." in notes
    assert table["sliver"].tolist() == (table["name"] == "Corner").tolist()


def test_a_district_that_the_files_only_graze_is_marked_in_the_table(ask, town, tmp_path):
    shutil.copytree(town / "results", tmp_path / "results")
    own = pd.read_csv(town / "postcodes.csv")
    postcodes = own.iloc[:, 0]
    unsold = [own.assign(**{postcodes.name: postcodes.str.replace("ZZ", f"Y{c}")}) for c in "ABCD"]
    pd.concat([own, *unsold]).to_csv(tmp_path / "wider.csv", index=False)
    table = tmp_path / "results/postcodes/postcodes.parquet"
    write_postcode_table(tmp_path / "wider.csv", table, threads=1)
    table, notes = ask("--by", "district", folder=tmp_path)
    assert table[["coverage", "sliver"]].drop_duplicates().to_numpy().tolist() == [[0.2, True]]
    assert "only a sliver" in notes


@pytest.mark.parametrize(("name", "lag"), [("change_month", 1), ("change_year", 12)])
def test_changes_follow_the_price_and_their_ranges_hold_the_true_ones(sectors, name, lag):
    table, truths = sectors
    change = 100 * table.groupby("area")["price"].pct_change(lag)
    np.testing.assert_allclose(table[name], change, atol=0.01)
    true = pd.concat([pd.Series(each).diff(lag) for each in truths])
    true, low, high = (
        100 * np.expm1(true.dropna()),
        *(table[f"{name}_{end}"].dropna().to_numpy() for end in ("low", "high")),
    )
    assert ((low <= true) & (true <= high)).mean() > 0.88
    assert np.std((change.dropna().to_numpy() - true) / (high - low) * 2 * 1.96) > 0.4


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--base", "2011-01"], "runs from January 2006 to December 2010"),
        (["--type", "castle"], "not a type of home"),
        (["--type", "other"], "Leave out --type"),
        (["--layer", "wards"], "give --areas"),
    ],
)
def test_what_cannot_be_answered_is_refused_with_the_cause(ask, options, cause):
    table, message = ask(*options)
    assert table is None
    assert cause in message


def test_without_wards_in_the_postcode_file_postcode_areas_are_offered(ask, town, tmp_path):
    shutil.copytree(town / "results", tmp_path / "results")
    pd.read_csv(town / "postcodes.csv").iloc[:, :3].to_csv(tmp_path / "bare.csv", index=False)
    table = tmp_path / "results/postcodes/postcodes.parquet"
    write_postcode_table(tmp_path / "bare.csv", table, threads=1)
    assert "no wards. Use --by postcode-district" in ask("--by", "ward", folder=tmp_path)[1]
    assert ask(folder=tmp_path)[0]["area"][0] == "ZZ1 1"


@pytest.mark.parametrize("piece_rows", [300, 10**6])
def test_the_basket_has_each_home_once_as_at_its_last_sale(town, sales, monkeypatch, piece_rows):
    monkeypatch.setattr("gpenkf_nb.housing.index_basket._PIECE_ROWS", piece_rows)
    files = sorted(town.glob("results/detailed/batches/batch_*.parquet"))
    (basket,) = gather_baskets(files, lambda homes: homes[["price"]], [None], 0)
    sales = sales.iloc[::-1].sort_values("month", kind="stable")  # of a month's two, its first row
    homes = sales.drop_duplicates("home_key", keep="last").groupby("postcode_key")["price"]
    found = pd.DataFrame({"homes": basket.n_homes, "sum": basket.n_homes * basket.covariates[:, 0]})
    found = found.groupby(basket.postcode_key).sum()
    np.testing.assert_allclose(found, homes.agg(["size", "sum"]))
    (typed,) = gather_baskets(files, lambda homes: homes[["property_type"]] == "F", [None], 0)
    flats = typed.covariates
    assert set(flats.ravel()) == {0, 1}


def test_baskets_of_several_types_are_those_of_each_alone(town, sales):
    files = sorted(town.glob("results/detailed/batches/batch_*.parquet"))
    gather = functools.partial(gather_baskets, files, lambda homes: homes[["price"]], first_day=0)
    for letter, basket in zip("DFO", gather([*"DFO"]), strict=True):
        np.testing.assert_equal(tuple(basket), tuple(gather([letter])[0]))
        by_month = (sales["property_type"] == letter).groupby(sales["month"]).sum()
        assert [*map(len, basket.sold_at)] == by_month.tolist()


def test_the_plot_draws_the_areas(town, tmp_path):
    draw_index(price_index(choose_run(town, None)), tmp_path / "index.png")
    red, green, *_ = imread(tmp_path / "index.png").T
    assert (red > green + 0.4).sum() > 1000
