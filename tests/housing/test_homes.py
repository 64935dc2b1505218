import pandas as pd
import pytest

from gpenkf_nb.housing.homes import covariates


def sales(*kinds):
    return pd.DataFrame(kinds, columns=["property_type", "new_build", "tenure"], dtype=str)


@pytest.mark.parametrize(
    ("kind", "types", "differences"),
    [
        (("S", "N", "F"), None, set()),
        (("", "", ""), None, set()),
        (("", "N", "L"), None, set()),
        (("F", "N", "L"), None, {"flat"}),
        (("F", "N", "U"), None, {"flat"}),
        (("F", "Y", "F"), None, {"flat", "new_build", "freehold_flat"}),
        (("D", "N", "L"), None, {"detached", "leasehold_house"}),
        (("O", "N", "F"), None, {"other"}),
        (("F", "N", "L"), ["F"], set()),
        (("D", "N", "F"), ["F", "D"], set()),
        (("F", "N", "L"), ["F", "D"], {"flat"}),
    ],
)
def test_a_sale_is_coded_by_how_it_differs_from_the_reference_home(kind, types, differences):
    row = covariates(sales(kind), types).iloc[0]
    assert set(row.index[row == 1]) == differences
    assert row.sum() == len(differences)


@pytest.mark.parametrize(
    ("types", "columns"),
    [
        (["F"], ["new_build", "freehold_flat"]),
        (["D", "T"], ["detached", "new_build", "leasehold_house"]),
        (["T", "D"], ["detached", "new_build", "leasehold_house"]),
    ],
)
def test_the_columns_depend_on_the_types_alone(types, columns):
    assert list(covariates(sales(), types)) == columns
    assert list(covariates(sales((types[0], "Y", "L")), types)) == columns
