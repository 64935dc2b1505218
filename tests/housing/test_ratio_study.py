import numpy as np
import pytest

from gpenkf_nb.housing.scores.ratio_study import ratio_study


def study(prices, estimates, years=2020):
    prices, same = np.asarray(prices, float), np.zeros(len(prices), int)
    return ratio_study(prices, np.log(prices / estimates), same + years, same)


def test_the_statistics_are_the_standards():
    prices, estimates = np.array([100, 200, 400]), np.array([120, 200, 360])
    found = study(prices, estimates)
    slope = np.polyfit(np.log2([110, 200, 380]), [0.2, 0, -0.1], 1)[0]
    assert [found[name] for name in ("median_ratio", "cod", "prd", "prb")] == pytest.approx(
        [1, 10, (3.1 / 3) / (680 / 700), slope]
    )
    assert found["by_type"]["D"]["n_test"] == 3


def test_scatter_alone_raises_the_prd_and_a_real_bias_raises_it_further():
    rng = np.random.default_rng(0)
    values = np.exp(rng.normal(12, 0.6, 20_000))
    prices = values * np.exp(rng.normal(0, 0.22, 20_000))
    fair, shrunk = study(prices, values), study(prices, values**0.9 * np.exp(1.2))
    assert fair["prd"] == pytest.approx(np.exp(0.22**2), abs=0.005)
    assert fair["prd_from_scatter"] == pytest.approx(fair["prd"], abs=0.005)
    assert shrunk["prd"] > shrunk["prd_from_scatter"] + 0.02
    bands = [band["median_ratio"] for band in shrunk["by_price_band"].values()]
    assert bands == sorted(bands, reverse=True)


def test_inflation_is_no_difference_between_homes_and_a_blunder_is_trimmed():
    prices, ratios = np.tile([90.0, 100, 110], 8), np.repeat([1.1, 0.9], 12)
    years = np.repeat([2000, 2020], 12)
    prices[years == 2020] *= 5
    assert study(prices, prices * ratios, years)["prd"] == pytest.approx(1)
    found = study(prices, prices * np.r_[100, ratios[1:]], years)
    assert found["cod"] > 100 > 15 > found["trimmed"]["cod"]
    assert found["trimmed"]["n_test"] == 23
