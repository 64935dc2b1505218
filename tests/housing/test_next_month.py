"""The next-month scores and their baselines, against plain pandas."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from matplotlib.image import imread
from scipy.special import ndtr

from gpenkf_nb.errors import InputError
from gpenkf_nb.housing.history import ResoldHomes, read_arrays
from gpenkf_nb.housing.plots.bias import draw_bias
from gpenkf_nb.housing.scores.baselines import DatedBaselines
from gpenkf_nb.housing.scores.next_month import score_next_month
from gpenkf_nb.housing.scores.summary import summary_lines
from gpenkf_nb.postcodes.keys import postcode_keys

# Sector 1 of ZZ1 is not the district ZZ11.
POSTCODES = ["ZZ1 1AA", "ZZ1 1AB", "ZZ1 2AA", "ZZ11 1AA", "ZZ2 1AA"]


def history(n_months=60, a_month=25, seed=0):
    """Made-up sales in a rising market, with forecasts that are 0.2 too low in 2004."""
    rng, size = np.random.default_rng(seed), n_months * a_month
    month = np.repeat(np.arange(n_months), a_month)
    home = rng.integers(400, size=size)
    place = np.random.default_rng(1).choice(5, 400, p=[0.4, 0.3, 0.23, 0.05, 0.02])[home]
    worth = 11 + 0.01 * month + 0.2 * place + 0.3 * np.sin(home)
    sales = pd.DataFrame(
        {
            "month": month,
            "date": (np.datetime64("2000-01") + month).astype("datetime64[D]") + 9,
            "postcode": np.array(POSTCODES)[place],
            "property_type": np.array([*"DSSSF"])[home % 5],
            "home_key": np.where(home % 7, home, 0).astype(np.uint64),
            "price": np.exp(worth + rng.normal(0, 0.1, size)).round(),
            "mean": worth - 0.2 * (month // 12 == 4),
            "log_expected": worth,
            "new_build": "N",
            "basis": 1,
        }
    )
    keys = postcode_keys(pa.array(sales["postcode"].tolist(), pa.binary()))
    return sales.assign(
        postcode_key=keys, rank=ndtr((np.log(sales["price"]) - sales["mean"]) / 0.1)
    )


def write(folder, sales):
    (folder / "forecasts").mkdir(exist_ok=True)
    entries = []
    for number in range(sales["month"].max() + 1):
        batch, name = sales[sales["month"] == number], f"batch_{number + 1:04d}.parquet"
        batch.astype({"date": pd.ArrowDtype(pa.date32())}).to_parquet(folder / name, index=False)
        said = batch[["mean", "log_expected", "rank", "basis"]]
        said.to_parquet(folder / "forecasts" / name, index=False)
        month = pd.Period("2000-01") + number
        dates = {"first_date": f"{month}-01", "last_date": str(month.end_time.date())}
        counts = {"n_train": len(batch), "n_held_out": 0}
        entries.append({"file": name, "time": 2000 + (number + 0.5) / 12, **dates, **counts})
    (folder / "manifest.json").write_text(json.dumps({"batches": entries}))
    return [folder / entry["file"] for entry in entries]


def score(folder, sales):
    write(folder, sales)
    return score_next_month(folder, folder / "forecasts")


def baselines(folder, sales):
    files = write(folder, sales)
    dated = DatedBaselines(ResoldHomes(files), 12)
    names = ["price", "property_type", "postcode_key", "home_key"]
    steps = [pd.DataFrame(dated.step(read_arrays(file, names))[0]) for file in files]
    return pd.concat(steps, ignore_index=True)


def plain_medians(sales, sale):
    """Of the year before a sale: (median, count) in its sector, district, type, and overall."""
    recent = sales[sales["month"].between(sale.month - 12, sale.month - 1)]
    alike = recent[recent["property_type"] == sale.property_type]
    near = [alike[alike["postcode"].str[:-cut] == sale.postcode[:-cut]] for cut in (2, 4)]
    return [(np.log(each["price"]).median(), len(each)) for each in (*near, alike, recent)]


def test_scores_equal_those_of_all_sales_after_three_years_at_once(tmp_path):
    sales = history().query("month != 40")
    scores = score(tmp_path, sales)
    resale = sales["home_key"].duplicated() & (sales["home_key"] > 0)
    scored = sales.assign(resale=resale).query("month >= 36")
    parts = [(scores, scored), (scores["resales"], scored.query("resale"))]
    parts += [(scores["by_type"][kind], part) for kind, part in scored.groupby("property_type")]
    years = scored.groupby(scored["date"].dt.year)
    parts += [(scores["by_year"][str(year)], part) for year, part in years]
    for reported, part in parts:
        error = (np.exp(part["mean"]) / part["price"] - 1).abs()
        inside = {n: part["rank"].between(0.5 - n / 200, 0.5 + n / 200) for n in (50, 80, 95)}
        expected = {
            "n_test": len(part),
            "median_absolute_error": error.median(),
            "bias": (np.log(part["price"]) - part["mean"]).median(),
            "within10": (error <= 0.1).mean(),
            "within20": (error <= 0.2).mean(),
            **{f"coverage{level}": covered.mean() for level, covered in inside.items()},
        }
        assert {key: reported[key] for key in expected} == pytest.approx(expected, abs=1e-6)
    ratios = np.exp(scored["mean"]) / scored["price"]
    assert scores["ratio_study"]["median_ratio"] == pytest.approx(ratios.median())
    assert scores["worst_year"] == {"year": 2004, "bias": pytest.approx(0.2, abs=0.02)}
    assert (scores["first_date"], scores["n_unscored"]) == ("2003-01-01", 36 * 25)


def test_the_baselines_are_as_the_manual_defines_them(tmp_path):
    sales = history(n_months=30, a_month=14)
    estimates, fallbacks = baselines(tmp_path, sales), set()
    for sale in sales.query("month >= 20").itertuples():
        now = plain_medians(sales, sale)
        level = next(level for level, (_, count) in enumerate(now) if count >= 3)
        fallbacks.add(level)
        expected = dict.fromkeys(DatedBaselines.NAMES, now[level][0])
        earlier = sales[(sales["home_key"] == sale.home_key) & (sales["month"] < sale.month)]
        if sale.home_key and len(earlier):
            *_, last = earlier.itertuples()
            then = plain_medians(sales, last)
            if not last.month:
                then[3] = np.log(sales.query("month == 0")["price"]).median(), 0
            level = next((n for n in (1, 2) if min(now[n][1], then[n][1]) >= 30), 3)
            expected["last_price"] = np.log(last.price) + now[level][0] - then[level][0]
            fallbacks.add(f"index {level}")
        assert dict(estimates.loc[sale.Index]) == pytest.approx(expected, abs=1e-4)
    assert fallbacks >= {0, 2, "index 1", "index 3"}


def test_a_baseline_sees_no_price_of_its_own_month_or_later(tmp_path):
    sales = history(n_months=20)
    dearer = sales.assign(price=sales["price"] * np.where(sales["month"] >= 15, 3, 1))
    before, after = baselines(tmp_path, sales), baselines(tmp_path, dearer)
    pd.testing.assert_frame_equal(before[sales["month"] <= 15], after[sales["month"] <= 15])
    assert (after > before + 0.1)[sales["month"] == 19].any().all()


@pytest.mark.parametrize(("n_months", "n_scored"), [(2, 1), (12, 6), (30, 12), (50, 14)])
def test_a_short_history_is_scored_on_its_end(tmp_path, n_months, n_scored):
    assert score(tmp_path, history(n_months, a_month=3))["n_test"] == 3 * n_scored


def test_forecasts_that_rest_on_no_sale_are_counted_but_not_scored(tmp_path):
    sales = history(n_months=4, a_month=5)
    scores = score(tmp_path, sales.assign(basis=(sales["month"] == 3).astype(int)))
    assert (scores["n_test"], scores["n_unscored"]) == (5, 15)
    assert score(tmp_path, sales.assign(basis=0)) is None


def test_forecasts_that_do_not_match_their_batch_are_refused(tmp_path):
    sales = history(n_months=2, a_month=5)
    write(tmp_path, sales)
    sales[:4].to_parquet(tmp_path / "forecasts" / "batch_0002.parquet")
    with pytest.raises(InputError, match="4 predictions for 5"):
        score_next_month(tmp_path, tmp_path / "forecasts")


@pytest.mark.parametrize("n_months", [1, 60])
def test_the_summary_and_the_plot_show_next_month_scores_if_there_are_any(tmp_path, n_months):
    metrics = {"simulated": True, "n_test": 0, "next_month": score(tmp_path, history(n_months))}
    lead = summary_lines(metrics)[0]
    assert lead.startswith("SIMULATED")
    assert ("next-month" in lead and "in 2004" in lead) == (n_months > 1)
    (tmp_path / "metrics.json").write_text(json.dumps(metrics))
    draw_bias(tmp_path / "metrics.json", tmp_path / "bias.png")
    red, green, *_ = imread(tmp_path / "bias.png").T
    assert (red > green + 0.4).any() == (n_months > 1)
