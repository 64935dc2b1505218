import json

import made_up_cubes as made_up
import netCDF4
import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from scipy import stats

from gpenkf_nb.errors import InputError
from gpenkf_nb.housing.plots.calibration import draw_calibration
from gpenkf_nb.housing.scores.held_out import score_run
from gpenkf_nb.housing.scores.summary import summary_lines
from gpenkf_nb.sales.market import true_log_price

LONDON, LEEDS, MOORS = (530_000, 180_000), (430_000, 434_000), (380_000, 540_000)


def sales(place, n_train, n_held_out, level=12.0, seed=0):
    """Sales round a place, with the predictions of a filter that knows their distribution."""
    rng = np.random.default_rng(seed)
    size = n_train + n_held_out
    x, y = (place + rng.uniform(-1_000, 1_000, (size, 2))).T
    table = pd.DataFrame({"x": x, "y": y, "price": np.exp(rng.normal(level, 0.3, size))})
    table["property_type"] = rng.choice([*"DF"], size)
    return table.assign(held_out=rng.permutation(size) < n_held_out, mean=level, sd=0.3)


def score(folder, batches, last_cube=None):
    names = [f"batch_{number:04d}.parquet" for number in range(1, len(batches) + 1)]
    predictions = folder / "predictions"
    predictions.mkdir()
    for name, batch in zip(names, batches, strict=True):
        batch.drop(columns=["mean", "sd"]).to_parquet(folder / name)
        ranked = batch.assign(rank=stats.norm.cdf(np.log(batch["price"]), batch["mean"], 0.3))
        ranked.loc[batch["held_out"], ["mean", "sd", "rank"]].dropna().to_parquet(
            predictions / name
        )
    (folder / "manifest.json").write_text(json.dumps({"batches": [{"file": n} for n in names]}))
    out = folder / "metrics.json"
    score_run(folder, predictions, out, simulated=bool(last_cube), last_cube=last_cube, threads=1)
    return json.loads(out.read_text())


def exact_scores(held_out, mean, sd):
    actual = np.log(held_out["price"])
    low, high = stats.norm.interval(0.95, mean, sd)
    return {
        "rmse": pytest.approx(np.sqrt(np.mean((actual - mean) ** 2))),
        "nlpd": pytest.approx(-stats.norm.logpdf(actual, mean, sd).mean()),
        "coverage95": pytest.approx(actual.between(low, high).mean()),
        "n_test": len(held_out),
    }


def test_scores_gathered_by_batch_equal_those_of_all_sales_at_once(tmp_path):
    batches = [sales(LONDON, 50, 700, 13), sales(LEEDS, 0, 0), sales(LEEDS, 50, 900, seed=1)]
    batches.append(sales(MOORS, 3, 400, seed=2))
    metrics = score(tmp_path, batches)
    parts = {"london": batches[:1], "elsewhere": batches[1:], "sparse": batches[3:], "all": batches}
    for area, part in parts.items():
        held_out = pd.concat(part).query("held_out")
        expected = exact_scores(held_out, held_out["mean"], 0.3)
        reported = metrics["areas"].get(area, metrics)
        assert {key: reported[key] for key in expected} == expected
    flats = pd.concat(batches).query("held_out and property_type == 'F'")
    expected = exact_scores(flats, flats["mean"], 0.3)
    assert {key: metrics["by_type"]["F"][key] for key in expected} == expected
    calibration = metrics["calibration"]
    np.testing.assert_allclose(calibration["observed"], calibration["nominal"], atol=0.03)
    assert f"{metrics['rmse']:.3f}" in summary_lines(metrics)[0]
    assert "SIMULATED" not in summary_lines(metrics)[0]


def test_baselines_see_neither_held_out_sales_nor_later_batches(tmp_path):
    first = sales(LEEDS, 10, 40)
    first.loc[first["held_out"], "price"] *= 3
    metrics = score(tmp_path, [first, sales(LEEDS, 500, 0, level=15)])
    train, held_out = np.log(first.query("~held_out")["price"]), first.query("held_out")
    expected = exact_scores(held_out, train.mean(), train.std())
    assert {key: metrics["baselines"]["constant"][key] for key in expected} == expected
    assert metrics["baselines"]["nearest_neighbours"]["rmse"] == expected["rmse"]


def test_sales_held_out_before_any_training_are_counted_but_not_scored(tmp_path):
    metrics = score(tmp_path, [sales(LEEDS, 1, 4), sales(LEEDS, 1, 5)])
    assert (metrics["n_train"], metrics["n_unscored"], metrics["n_test"]) == (2, 4, 5)


@pytest.mark.parametrize("n_held_out", [0, 30])
def test_the_calibration_plot_shows_the_filter_if_any_sale_was_held_out(tmp_path, n_held_out):
    metrics = score(tmp_path, [sales(LEEDS, 30, n_held_out)])
    assert (
        (metrics["rmse"] is None)
        == ("no held-out" in summary_lines(metrics)[0])
        == (not n_held_out)
    )
    draw_calibration(tmp_path / "metrics.json", tmp_path / "calibration.png")
    red, green, *_ = imread(tmp_path / "calibration.png").T
    assert (red > green + 0.4).any() == bool(n_held_out)


def test_predictions_that_do_not_match_their_batch_are_refused(tmp_path):
    batch = sales(LEEDS, 5, 5)
    batch.loc[batch["held_out"].idxmax(), "mean"] = np.nan
    with pytest.raises(InputError, match="4 predictions for 5"):
        score(tmp_path, [batch])


@pytest.mark.parametrize(("types", "letter"), [(None, "S"), (["F"], "F")])
def test_a_simulated_run_is_scored_against_the_true_surface_on_land(tmp_path, types, letter):
    cube = made_up.write_run(tmp_path / "run", [7], types=types)
    with netCDF4.Dataset(cube, "a") as file:
        x, y = np.meshgrid(file["x"][:], file["y"][:])
        land = file["land_mask"][:] == 1
        truth = true_log_price(x, y, 2020 + 6.5 / 12, letter)
        file["log_price_mean"][0] = truth + np.where(land, 0.2, 5)
    metrics = score(tmp_path, [sales(LEEDS, 5, 5)], cube)
    assert metrics["true_surface"] == {
        "rmse": pytest.approx(0.2, abs=0.002),
        "coverage95": pytest.approx(np.mean(made_up.variance(x[land]) > (0.2 / 1.96) ** 2)),
        "n_cells": land.sum(),
    }
    assert summary_lines(metrics)[0].startswith("SIMULATED")
