"""From a file of made-up sales, through the workflow's steps, to `gpenkf price`."""

import io
import json
import re
import shutil

import made_up
import numpy as np
import pandas as pd
import pytest

from gpenkf_nb import open_run
from gpenkf_nb.cli import main
from gpenkf_nb.cubes.combine import combine_cubes
from gpenkf_nb.errors import InputError
from gpenkf_nb.housing.price import price_command
from gpenkf_nb.housing.scores.held_out import score_run
from gpenkf_nb.housing.valuation import rounded
from gpenkf_nb.pipeline.assimilate import assimilate, describe_inputs
from gpenkf_nb.pipeline.batching import prepare_batches
from gpenkf_nb.postcodes.land import write_land
from gpenkf_nb.postcodes.table import write_postcode_table
from gpenkf_nb.sales.batches import read_batch
from gpenkf_nb.sales.table import build_sales_table

TOWN = made_up.places(61, ((450_300, 451_700), (200_300, 201_700)))
*SOLD, UNSOLD = TOWN
DEAR, STRAY, FIELDS, FAR = SOLD[0], "ZY1 1AA", "ZY2 2BB", "ZY3 3CC"
PLACES = TOWN | {STRAY: (425_000, 565_000), FIELDS: (454_900, 204_900), FAR: (430_000, 433_000)}
RUN = {"method": "local", "bounds": [[450_000, 455_000], [200_000, 205_000]], "resolution": 250}
RUN |= {"property_types": None, "n_members": 64, "seed": 0, "cube_every": 1}
RUN |= {"batches": {"period": "month"}, "covariates": {"floor": "log"}}
GROWTH, BY_FLOOR = 0.2, 0.7
NAMES = ["ASH", "BECK", "CROW", "DALE", "ELM", "FERN", "GILD", "HOLM", "IVY", "KIRK"]
ENDINGS = ["FIELD", "WOOD", "BRIDGE", "STEAD", "MOOR", "WICK"]


def made_up_sales():
    """Ten homes a postcode, each with a worth of its own. Prices grow from 2020 to 2021."""
    rng = np.random.default_rng(0)
    homes = pd.DataFrame({"postcode": np.repeat(SOLD, 10), "paon": np.tile(range(1, 11), 60)})
    homes["street"] = np.repeat([f"{a}{b} ROAD" for a in NAMES for b in ENDINGS], 10)
    flat = homes["paon"] > 6
    homes["property_type"], homes["tenure"] = np.where(flat, "F", "S"), np.where(flat, "L", "F")
    homes["floor"] = (np.where(flat, 60, 100) * np.exp(rng.normal(0, 0.25, 600))).round()
    by_postcode = np.repeat([0.5, *rng.normal(0, 0.15, 59)], 10)
    homes["worth"] = 9.3 + BY_FLOOR * np.log(homes["floor"]) + by_postcode + rng.normal(0, 0.1, 600)
    sales = homes.sample(1500, replace=True, random_state=0).reset_index(drop=True)
    days = rng.integers(549, size=1500)
    sales["date"] = np.datetime64("2020-07-01") + days
    sales["price"] = np.exp(sales["worth"] + GROWTH * days / 365 + rng.normal(0, 0.04, 1500))
    sales["price"] = sales["price"].round()
    sales.loc[::50, "floor"] = 0
    sales.loc[0, "postcode"] = STRAY
    return sales.drop(columns="worth"), homes


SALES, HOMES = made_up_sales()


def read_sales(results, sales):
    table = results / "postcodes" / "postcodes.parquet"
    sales.to_csv(results / "sales.csv", index=False)
    choices = {"categories": None, "start": None, "end": None, "holdout": 0.1, "max_rejected": 0}
    choices |= {"threads": 1, "covariates": RUN["covariates"].items()}
    build_sales_table([results / "sales.csv"], table, results / "sales", **choices)
    return results / "sales" / "table"


def run_steps(results, sales):
    table, folder = results / "postcodes" / "postcodes.parquet", results / "town"
    prepare_batches(read_sales(results, sales), folder / "batches", RUN, threads=1)
    provenance = describe_inputs(results / "sales" / "summary.json", table) | {"config": {}}
    cubes = assimilate(folder, RUN, land=table.with_name("land.nc"), provenance=provenance)
    combine_cubes(cubes, folder / "surface.nc")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    results = tmp_path_factory.mktemp("work") / "results"
    table = results / "postcodes" / "postcodes.parquet"
    table.parent.mkdir(parents=True)
    (results / "codepo.zip").write_bytes(made_up.code_point_zip(PLACES))
    write_postcode_table(results / "codepo.zip", table, threads=1)
    write_land(table, table.with_name("land.nc"))
    run_steps(results, SALES)
    return results


def priced(results, tmp_path, homes):
    homes.to_csv(tmp_path / "homes.csv", index=False)
    return pd.read_csv(io.StringIO(price_command(results, str(tmp_path / "homes.csv"))))


def pounds(results, postcode, kind=None, **facts):
    """The typical price, the range for one sale, and the range for the typical price."""
    text = price_command(results, postcode, kind, None, facts)
    return amounts(text)[:5]


def amounts(text):
    return [int(amount.replace(",", "")) for amount in re.findall(r"£([\d,]+)", text)]


def as_in_the_file(batch):
    """Prices are distinct enough to tell which of the file's rows each of a batch's is."""
    rows = batch[["price", "date"]].merge(SALES, how="left", validate="one_to_one")
    return rows.drop(columns="price"), rows["price"]


def assert_same_figures(printed, recorded):
    columns = {"typical_price": "mean", "sale_low": "low95", "sale_high": "high95"}
    for ours, theirs in columns.items():
        assert printed[ours].tolist() == rounded(np.exp(recorded[theirs].astype(float))).tolist()
    assert printed["rests_on"].tolist() == [
        [None, "area", "postcode", "home"][basis] for basis in recorded["basis"]
    ]


def test_the_price_printed_for_a_held_out_sale_is_the_one_that_was_scored(results, tmp_path):
    batch = read_batch(results / "town" / "batches" / "batch_0018.parquet")
    asked, _ = as_in_the_file(batch[batch["held_out"]])
    assert len(asked) > 3
    recorded = pd.read_parquet(results / "town" / "predictions" / "batch_0018.parquet")
    assert_same_figures(priced(results, tmp_path, asked), recorded)
    home = asked.iloc[0].astype(str)
    facts = {"paon": home["paon"], "floor": home["floor"]}
    printed = pounds(results, home["postcode"], home["property_type"], **facts)
    assert printed[0] == rounded(np.exp(float(recorded["mean"][0])))


def test_the_price_printed_for_next_month_is_the_one_that_metrics_json_scores(results, tmp_path):
    work = shutil.copytree(results, tmp_path / "results")
    later = SALES[SALES["date"] >= "2021-12-01"]
    later = later.assign(date=later["date"] + pd.Timedelta(days=31))
    printed = priced(work, tmp_path, later.drop(columns="price"))
    run_steps(work, pd.concat([SALES, later]))
    folder, out = work / "town", tmp_path / "metrics.json"
    last_cube = max(folder.glob("cubes/*.nc"))
    score_run(
        folder / "batches",
        folder / "predictions",
        out,
        simulated=False,
        last_cube=last_cube,
        threads=1,
    )
    scored = json.loads(out.read_bytes())["next_month"]["by_year"]["2022"]
    errors = np.abs(printed["typical_price"] / later["price"].to_numpy() - 1)
    assert scored["n_test"] == len(later)
    assert scored["median_absolute_error"] == pytest.approx(errors.median(), abs=0.005)  # rounding
    order = read_batch(folder / "batches" / "batch_0019.parquet")["price"]
    printed = printed.set_index(later["price"]).loc[order]
    assert_same_figures(printed, pd.read_parquet(folder / "forecasts" / "batch_0019.parquet"))


def test_a_home_is_priced_better_by_its_address_and_a_dear_postcode_is_known(results, tmp_path):
    truth = HOMES["worth"] + GROWTH * 533 / 365
    known = priced(results, tmp_path, HOMES.drop(columns="worth"))
    unknown = priced(results, tmp_path, HOMES.drop(columns=["worth", "paon", "street"]))
    errors = [np.log(each["typical_price"]) - truth for each in (known, unknown)]
    assert errors[0].abs().median() < 0.6 * errors[1].abs().median()
    assert abs(errors[1][HOMES["postcode"] == DEAR].mean()) < 0.1


def test_a_long_file_gets_the_prices_of_a_short_one(results, tmp_path):
    """NumPy and Arrow take other paths from 32,768 rows on."""
    homes = HOMES.drop(columns="worth")
    many = priced(results, tmp_path, pd.concat([homes] * 60))
    pd.testing.assert_frame_equal(
        many, pd.concat([priced(results, tmp_path, homes)] * 60, ignore_index=True)
    )


def test_an_answer_says_what_it_rests_on(results):
    sale = SALES[SALES["date"] < "2021-12-01"].sort_values("date").query("paon > 6").iloc[-1]
    text = price_command(results, sale["postcode"], facts={"paon": f" {sale['paon']}."})
    assert re.search(r"this home's last sale \((Nov|Dec)ember 2021\)", text)
    assert "leasehold flat" in text
    assert "Taken from its last sale: type, tenure, floor" in text
    assert "Taken" not in price_command(
        results, sale["postcode"], "S", None, {"paon": str(sale["paon"])}
    )
    assert pounds(results, DEAR, "S", paon="99") == pounds(results, DEAR)
    text = price_command(results, DEAR, facts={"paon": "99"})
    assert "this postcode's sales" in text
    assert "No sale of this address" in text
    assert "only on the area" in price_command(results, UNSOLD)


def test_floor_area_moves_the_price_and_an_unknown_one_widens_the_range(results):
    small, large = (pounds(results, DEAR, floor=text) for text in ("70", "140"))
    assert large[0] / small[0] == pytest.approx(2**BY_FLOOR, rel=0.15)
    for text in (None, "0"):
        unknown = pounds(results, DEAR, floor=text)
        assert small[0] < unknown[0] < large[0]
        assert unknown[2] / unknown[1] > 1.15 * small[2] / small[1]
    with pytest.raises(
        InputError, match="'rooms' is not a covariate of this run, which uses floor"
    ):
        pounds(results, DEAR, rooms="3")


def test_dates_run_from_the_first_sale_to_a_year_past_the_last(results):
    dates = ("2020-07-01", "2021-07", "2021-12-31", "2022-12-31")
    first, middle, last, ahead = (pounds(results, DEAR, floor="100", date=day) for day in dates)
    assert middle[0] / first[0] == pytest.approx(np.exp(GROWTH), rel=0.04)
    assert last == pounds(results, DEAR, floor="100")
    assert ahead[4] / ahead[3] > last[4] / last[3]
    for day in ("2020-06-30", "2023-01-01"):
        with pytest.raises(InputError, match=r"Give a date from 2020-07-01, .* to 2022-12-31"):
            pounds(results, DEAR, date=day)


def test_there_is_no_price_where_the_sales_say_nothing(results):
    with pytest.raises(InputError, match="too far from the sales"):
        price_command(results, FIELDS)
    with pytest.raises(InputError, match="outside the region"):
        price_command(results, FAR)


def test_several_postcodes_are_answered_from_a_runs_own_folder(results, capsys):
    assert main(["price", str(results / "town"), *DEAR.split(), f"{UNSOLD} {FAR}"]) == 0
    first, second, third, _ = capsys.readouterr().out.split("\n\n")
    assert first.startswith(DEAR)
    assert second.startswith(UNSOLD)
    assert third.startswith(f"'{FAR}' is outside")


def test_auto_bounds_leave_out_a_stray_and_say_so(results, tmp_path):
    run = RUN | {"bounds": "auto", "resolution": "auto"}
    prepare_batches(results / "sales" / "table", tmp_path / "batches", run, threads=1)
    region = json.loads((tmp_path / "batches" / "region.json").read_bytes())
    assert region == {"bounds": [[450_000, 452_000], [200_000, 202_000]], "resolution": 100}
    stray, floor = json.loads((tmp_path / "batches" / "manifest.json").read_bytes())["notes"]
    assert stray.startswith("1 stray sale lies")
    assert floor.startswith("floor is unknown for 29 of 1,499 sales")


def test_corners_that_also_read_as_bounds_are_told_by_the_sales(results, tmp_path, capsys):
    """North of the grid's diagonal, a corner's easting is below its northing."""
    sales = SALES[:50].assign(postcode=STRAY)
    table = read_sales(shutil.copytree(results / "postcodes", tmp_path / "postcodes").parent, sales)
    corners = [[424_000, 564_000], [426_000, 566_000]]
    meant = [[424_000, 426_000], [564_000, 566_000]]
    prepare_batches(table, tmp_path / "batches", RUN | {"bounds": meant}, threads=1)
    assert "corners" not in capsys.readouterr().out
    prepare_batches(table, tmp_path / "batches", RUN | {"bounds": corners}, threads=1)
    assert f"For those corners, which hold 50, write {meant}" in capsys.readouterr().out


def book(homes):
    """As a lender holds them."""
    addresses = (
        "No. " + homes["paon"].astype(str) + " " + homes["street"].str.title().str[:-3] + "d"
    )
    loans = {"loan_id": [f"{n:04d}" for n in range(len(homes))], "address": addresses.to_numpy()}
    return pd.DataFrame(loans | {"postcode": homes["postcode"].to_numpy()})


SOLD_HOMES = (
    SALES[1:].query("date < '2021-12-01' and floor > 0").drop_duplicates(["postcode", "paon"])
)


def test_a_book_keeps_its_rows_and_columns_and_is_priced_as_by_exact_addresses(
    results, tmp_path, capsys
):
    homes = SOLD_HOMES[:50]
    loans = book(homes).assign(purchase_date="2020-08-01", note="=1+1", rate_type="F", arrears="-5")
    loans.iloc[[0, 7]] = ""
    loans.loc[2, "postcode"] = "ZZ1"
    loans.to_csv(tmp_path / "book.csv", index=False)
    assert main(["price", str(results), str(tmp_path / "book.csv")]) == 0
    out, notes = capsys.readouterr()
    answers = pd.read_csv(io.StringIO(out), dtype=str, keep_default_na=False)
    kept = loans.rename(columns={"note": "input_note"}).replace("=1+1", "'=1+1")
    pd.testing.assert_frame_equal(answers.iloc[:, :7], kept, check_dtype=False)
    exact = priced(results, tmp_path, homes[["postcode", "paon"]])["typical_price"].astype(str)
    assert answers["typical_price"].tolist() == exact.mask(loans["address"] == "", "").tolist()
    assert answers["matched_address"][1] == "{paon} {street}, {postcode}".format(**homes.iloc[1])
    assert "no postcode and no address" in answers["note"][7]
    assert "used 'address' for the address; 'postcode' for the postcode" in notes
    assert "Not used, but kept: 'loan_id', 'purchase_date', 'note', 'rate_type'" in notes
    assert "Matched 48 of 48 addresses" in notes


def test_the_library_gives_the_commands_answers_under_the_users_index(results, tmp_path):
    loans = book(SOLD_HOMES[:20]).set_axis([*"abcdefghij"] * 2).assign(loan_id=range(20))
    loans["valuation_date"] = pd.to_datetime(["2021-03-01", None] * 10)
    loans.iloc[3, 1:3] = "99 Nowhere Lane", None
    answers, printed = open_run(results).price(loans), priced(results, tmp_path, loans)
    pd.testing.assert_frame_equal(answers[["loan_id", "valuation_date"]], loans.iloc[:, [0, 3]])
    assert list(answers) == list(printed)
    np.testing.assert_array_equal(answers["sale_low"].astype(float), printed["sale_low"])
    assert answers["dates"].tolist()[:2] == ["March 2021", "December 2021"]
    assert "Add its postcode" in answers["note"].iloc[3]
    assert "No price for 1 of 20 rows: see `note`." in answers.attrs["notes"]


def test_a_point_is_predicted_as_its_postcode_is(results):
    run = open_run(results / "town")
    by_postcode = run.predict(pd.DataFrame({"postcode": [UNSOLD]}))
    by_point = run.predict(pd.DataFrame([TOWN[UNSOLD], PLACES[FAR]], columns=["x", "y"]))
    assert list(by_point) == ["x", "y", "mean", "sd", "low", "high"]
    assert by_point.iloc[0, 2:].tolist() == by_postcode.iloc[0, 1:].tolist()
    assert by_point["sd"][0] == pytest.approx((by_point["high"] - by_point["low"])[0] / 4, rel=0.2)
    assert by_point.iloc[1, 2:].isna().all()


def test_an_unsold_home_takes_the_likeliest_type_and_a_range_that_holds_the_others(results):
    street = HOMES["street"][0]
    lines = [f"{number} {street}" for number in ("Flat 3, 50", "2A", "10A", "6A")]
    run, homes = open_run(results), pd.DataFrame({"postcode": DEAR, "address": lines})
    guessed, flat, house = (run.price(homes, property_type=kind) for kind in (None, "F", "S"))
    assert guessed["home"].str.contains("flat").tolist() == [True, False, True, False]
    assert guessed["note"].str.contains("type is taken from the address").all()
    assert guessed["typical_price"][3] == house["typical_price"][3]
    assert flat["sale_low"][3] < guessed["sale_low"][3] < house["sale_low"][3]
    assert flat["expected_price"][3] < guessed["expected_price"][3] < house["expected_price"][3]


def test_rows_that_say_nothing_of_their_type_are_pointed_out(results):
    notes = open_run(results).price({"postcode": [DEAR, UNSOLD]}).attrs["notes"]
    assert "type of 2 of the homes, so each is priced as a freehold semi" in notes[-1]


def test_without_the_address_table_a_home_is_still_found_by_its_paon(results, tmp_path):
    work = shutil.copytree(results, tmp_path / "results")
    (work / "sales" / "addresses.parquet").unlink()
    home = SOLD_HOMES.query("paon > 6").iloc[0]
    exact = [pounds(each, home["postcode"], paon=str(home["paon"])) for each in (work, results)]
    assert exact[0] == exact[1]
    assert "hold no addresses" in price_command(work, DEAR, facts={"address": "1 Ashfield Road"})


def test_a_totals_range_allows_for_the_errors_that_homes_share(results, tmp_path, monkeypatch):
    run, loans = open_run(results), book(HOMES).assign(date="2022-12")
    total, each = run.total(loans).iloc[0], run.predict(loans)
    assert total["expected_value"] == pytest.approx(each["mean"].sum(), rel=1e-3)
    sd = (total["high"] - total["low"]) / 3.92
    assert 2 * np.sqrt((each["sd"] ** 2).sum()) < sd < 0.9 * each["sd"].sum()
    loans[::-1].to_csv(tmp_path / "book.csv", index=False)
    printed = price_command(results, str(tmp_path / "book.csv"), total=True)
    assert amounts(printed) == total[["expected_value", "low", "high"]].tolist()
    monkeypatch.setattr("gpenkf_nb.housing.total._MOST_HOMES", 150)
    sampled = run.total(loans).iloc[0]
    assert (sampled["high"] - sampled["low"]) / 3.92 == pytest.approx(sd, rel=0.15)


def test_comparables_are_real_sales_and_include_all_of_the_homes_own(results):
    homes = HOMES[:200].query("paon in (2, 8)")
    sales = open_run(results).comparables(book(homes).set_axis(homes.index))
    real = SALES.assign(
        address=SALES["paon"].astype(str) + " " + SALES["street"] + ", " + SALES["postcode"]
    )
    sales = sales.merge(real, on=["address", "date", "price"], how="left", validate="many_to_one")
    asked = HOMES.loc[sales["row"]].reset_index()
    is_own = (sales["postcode"] == asked["postcode"]) & (sales["paon"] == asked["paon"])
    assert sales["own_sale"].tolist() == is_own.tolist()
    assert is_own.sum() == len(SALES.merge(homes[["postcode", "paon"]]))
    assert (sales[~is_own].groupby("row").size() == 8).all()
    assert (sales[~is_own].groupby("row")["weight"].diff().dropna() <= 0).all()
    here, there = (np.array([TOWN[one] for one in each["postcode"]]) for each in (asked, sales))
    np.testing.assert_allclose(sales["distance_m"], np.hypot(*(here - there).T), atol=0.5)
    years = (pd.Timestamp("2021-12-16") - sales["date"]).dt.days / 365
    moved = np.log((sales["price_today"] / sales["price"]).astype(float))
    assert (moved - GROWTH * years).abs().max() < 0.04


def test_a_report_has_the_answer_and_its_evidence_and_keeps_text_as_text(results, tmp_path, capsys):
    home, page = SOLD_HOMES.iloc[0], tmp_path / "home.html"
    line = f"{home['paon']} {home['street']} <script>go()</script>"
    asked = ["price", str(results), "--address", f"{line}, {home['postcode']}", "--report"]
    assert main([*asked, str(page)]) == 0
    printed, html = capsys.readouterr().out, page.read_text(encoding="utf-8")
    assert "This home's sales" in printed
    assert set(amounts(printed)) <= set(amounts(html))
    assert "&lt;script&gt;" in html
    assert "<script" not in html
    assert html.count("<svg") == 2
    assert "Land Registry" in html
    assert main([*asked, str(tmp_path / "book.csv")]) == 1
    assert main(["price", str(results), DEAR, UNSOLD, "--report", str(page)]) == 1
    assert "is for one home" in capsys.readouterr().err
