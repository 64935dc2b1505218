"""What a home's earlier sales add to its price, on simulated sales."""

import numpy as np
import pytest

from gpenkf_nb.housing.coding import Coding
from gpenkf_nb.housing.price_filter import PriceFilter

RUN = {"method": "local", "bounds": [[0, 2000]] * 2, "resolution": 200, "n_members": 64, "seed": 0}
CODING, PREMIUM, YEARS_TO_FADE = Coding(["S"]), 0.2, 3


def sales_of(homes, new, time, log_price=0.0):
    table = CODING.blank_homes(len(homes)).assign(property_type="S", price=np.exp(log_price))
    places = {"x": homes % 10 * 200.0 + 100, "y": homes // 10 % 10 * 200.0 + 100}
    keys = {"home_key": homes + 1, "postcode_key": homes % 100 + 1}
    return CODING.rows(table.assign(new_build=np.where(new, "Y", "N"), **places, **keys), time)


@pytest.fixture(scope="module")
def learned():
    """A third of the homes are new at their first sale. The premium then fades."""
    rng, prices = np.random.default_rng(0), PriceFilter(RUN, CODING)
    own, built = rng.normal(0, 0.1, 1500), np.full(1500, np.nan)
    for year in range(2000, 2016):
        homes = rng.permutation(1500)[:200]
        new = (homes % 3 == 0) & np.isnan(built[homes])
        built[homes[new]] = year
        premium = np.nan_to_num(PREMIUM * np.exp((built[homes] - year) / YEARS_TO_FADE))
        paid = 12 + own[homes] + premium + rng.normal(0, 0.03, 200)
        prices.learn(sales_of(homes, new, year, paid), until=year)
    return prices, 12 + own, built


@pytest.mark.parametrize("age", [0, 2, 9])
def test_a_new_home_asked_by_its_address_loses_its_premium_as_such_homes_did(learned, age):
    prices, worth, built = learned
    homes = np.flatnonzero(built == 2004)
    said = prices.predict(sales_of(homes, False, 2004 + age), 2004 + age)["mean"]
    premium = PREMIUM * np.exp(-age / YEARS_TO_FADE)
    assert np.mean(said - worth[homes]) == pytest.approx(premium, abs=0.025)


def test_the_expected_price_is_the_mean_of_its_range(learned):
    said = learned[0].predict(sales_of(np.arange(2000, 2100), False, 2015), 2015)
    np.testing.assert_allclose(said["log_expected"] - said["mean"], said["sd"] ** 2 / 2, atol=0.006)
    assert (said["log_expected"] > said["mean"] - 0.002).all()
