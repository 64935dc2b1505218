"""From a file of made-up sales, through the workflow's steps, to `gpenkf price`."""

import io
import json
import re
import shutil

import made_up
import numpy as np
import pandas as pd
import pytest

from gpenkf_nb.cli import main
from gpenkf_nb.cubes.combine import combine_cubes
from gpenkf_nb.errors import InputError
from gpenkf_nb.housing.price import price_command, three_figures
from gpenkf_nb.pipeline.assimilate import assimilate, describe_inputs
from gpenkf_nb.pipeline.batching import prepare_batches
from gpenkf_nb.postcodes.land import write_land
from gpenkf_nb.postcodes.table import write_postcode_table
from gpenkf_nb.sales.batches import read_batch
from gpenkf_nb.sales.table import build_sales_table
from gpenkf_nb.studies.scores import score_run

TOWN = made_up.places(61, ((450_300, 451_700), (200_300, 201_700)))
*SOLD, UNSOLD = TOWN
DEAR, STRAY, FIELDS, FAR = SOLD[0], "ZY1 1AA", "ZY2 2BB", "ZY3 3CC"
PLACES = TOWN | {STRAY: (425_000, 565_000), FIELDS: (454_900, 204_900), FAR: (430_000, 433_000)}
RUN = {"method": "local", "bounds": [[450_000, 455_000], [200_000, 205_000]], "resolution": 250}
RUN |= {"property_types": None, "n_members": 64, "seed": 0, "cube_every": 1}
RUN |= {"batches": {"period": "month"}, "covariates": {"floor": "log"}}
GROWTH, BY_FLOOR = 0.2, 0.7


def made_up_sales():
    """Ten homes a postcode, each with a worth of its own. Prices grow from 2020 to 2021."""
    rng = np.random.default_rng(0)
    homes = pd.DataFrame({"postcode": np.repeat(SOLD, 10), "paon": np.tile(range(1, 11), 60)})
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
    return [int(amount.replace(",", "")) for amount in re.findall(r"£([\d,]+)", text)]


def as_in_the_file(batch):
    """Prices are distinct enough to tell which of the file's rows each of a batch's is."""
    rows = batch[["price", "date"]].merge(SALES, how="left", validate="one_to_one")
    return rows.drop(columns="price"), rows["price"]


def assert_same_figures(printed, recorded):
    columns = {"typical_price": "mean", "sale_low": "low95", "sale_high": "high95"}
    for ours, theirs in columns.items():
        assert (
            printed[ours].tolist() == three_figures(np.exp(recorded[theirs].astype(float))).tolist()
        )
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
    assert printed[0] == three_figures(np.exp(float(recorded["mean"][0])))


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
    unknown = priced(results, tmp_path, HOMES.drop(columns=["worth", "paon"]))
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
    assert pounds(results, DEAR, paon="99")[3:] == pounds(results, DEAR)[3:]
    text = price_command(results, DEAR, facts={"paon": "99"})
    assert "this postcode's sales" in text
    assert "No sale of this address" in text
    assert "only on the area" in price_command(results, UNSOLD)


def test_floor_area_moves_the_price_and_an_unknown_one_widens_the_range(results):
    small, large = (pounds(results, DEAR, floor=text) for text in ("70", "140"))
    assert large[0] / small[0] == pytest.approx(2**BY_FLOOR, rel=0.15)
    for text in (None, "0", "90000"):
        unknown = pounds(results, DEAR, floor=text)
        assert small[0] < unknown[0] < large[0]
        assert unknown[2] / unknown[1] > 1.15 * small[2] / small[1]
    assert "absurd" in price_command(results, DEAR, facts={"floor": "90000"})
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
