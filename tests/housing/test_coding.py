import numpy as np
import pandas as pd
import pytest

from gpenkf_nb.errors import InputError
from gpenkf_nb.housing.coding import Coding
from gpenkf_nb.sales.covariates import column_of

AREA, RATING = column_of("area", "log"), column_of("rating", "category")


def homes(types, **columns):
    blank = Coding(["S"]).blank_homes(len(types))
    return blank.assign(x=0.0, y=0.0, property_type=list(types), **columns)


def early(count=300):
    """Flats of about 50 square metres and semis of about 100; two in three are rated C."""
    sizes = np.tile([50.0, 100.0], count // 2) * np.exp(np.repeat([-0.2, 0, 0.2], count // 3))
    return homes("FS" * (count // 2), **{AREA: sizes, RATING: [*"CCE"] * (count // 3)})


def coded(kinds, *batches):
    return Coding.from_sales(batches or [early()], None, kinds)


def test_a_value_is_measured_from_what_is_typical_of_the_type():
    coding = coded({"area": "log"})
    asked = homes("FSFS", **{AREA: [50, 100, 100, 50]})
    assert coding.covariates(asked)["log(area)"].tolist() == pytest.approx(np.log([1, 1, 2, 0.5]))
    assert coding.attributes(pooled=False)["reference_home"].endswith("with area 100")


def test_blanks_and_zeros_of_a_log_are_typical_add_scatter_and_are_counted():
    coding = coded({"area": "log"})
    sales = homes("SSSS", **{AREA: [np.nan, 0, -3, 100]})
    assert not coding.covariates(sales).to_numpy().any()
    effects = np.where(np.array(coding.names) == "log(area)", 0.5, 9.0)
    scatter = coding.unknown_scatter(coding.rows(sales).covariates, effects)
    assert scatter == pytest.approx([0.5**2 * 0.2**2 * 2 / 3] * 3 + [0])
    (report,) = coding.reports([sales])
    assert "3 of 4 sales: blank, or not above zero" in report


def test_a_huge_value_and_a_linear_zero_are_values():
    huge = coded({"area": "log"}).covariates(homes("S", **{AREA: [9_999]}))
    assert huge["log(area)"].item() == pytest.approx(np.log(99.99))
    floor = column_of("floor", "linear")
    coding = coded({"floor": "linear"}, homes("F" * 300, **{floor: np.arange(300) % 5}))
    assert coding.covariates(homes("FF", **{floor: [0, np.nan]}))["floor"].tolist() == [-2, 0]


def test_a_value_that_is_often_unknown_gets_an_effect_of_its_own():
    coding = coded({"area": "log"}, pd.concat([early(), homes("S" * 100, **{AREA: np.nan})]))
    asked = homes("SS", **{AREA: [np.nan, 100]})
    assert coding.covariates(asked)["area unknown"].tolist() == [1, 0]
    effects = np.ones(len(coding.names))
    assert not coding.unknown_scatter(coding.rows(asked).covariates, effects).any()


def test_an_unknown_level_is_a_blend_and_a_new_one_shares_an_effect():
    table = coded({"rating": "category"}).covariates(homes("SSSS", **{RATING: ["C", "E", "", "A"]}))
    assert table["rating=E"].tolist() == pytest.approx([0, 1, 1 / 3, 0])
    assert table["rating other"].tolist() == [0, 0, 0, 1]


def test_later_sales_do_not_change_the_coding_and_a_cube_carries_it_whole():
    kinds = {"area": "log", "rating": "category"}
    coding = coded(kinds)
    assert coded(kinds, early(), homes("D" * 900, **{AREA: 400.0, RATING: "A"})) == coding
    assert Coding.from_attributes(coding.attributes(pooled=False)) == coding


def test_the_reference_home_is_of_a_type_that_sells():
    assert coded({}, homes("F" * 299 + "S")).types[0] == "F"
    assert coded({}, homes("F" * 280 + "S" * 20)).types[0] == "S"


def test_ids_tell_homes_and_types_within_a_postcode_apart():
    keys = {"postcode_key": np.uint64([1, 1, 1, 2, 1]), "home_key": np.uint64([5, 6, 0, 7, 8])}
    home, kind = coded({}).ids(homes(["F", "F", "S", "F", ""], **keys)).T.tolist()
    assert home == [5, 6, None, 7, 8]
    assert kind[0] == kind[1]
    assert len({*kind[1:4]}) == 3
    assert kind[4] is None


@pytest.mark.parametrize(
    ("name", "kind", "values", "message"),
    [
        ("area", "log", 0.0, "blank, zero or unreadable in all 30 sales"),
        ("street", "category", [*map(str, range(30))], "30 levels .* the limit is 20"),
        ("flat", "linear", 1.0, "two covariates called flat"),
    ],
)
def test_a_column_that_cannot_serve_is_refused(name, kind, values, message):
    with pytest.raises(InputError, match=message):
        coded({name: kind}, homes("S" * 30, **{column_of(name, kind): values}))
