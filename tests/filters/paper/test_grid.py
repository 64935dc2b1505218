import numpy as np
import pytest

from gpenkf_nb import Grid
from gpenkf_nb.errors import InputError


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either shape"),
        ({"shape": [5], "points": [[0.5]]}, "not both"),
        ({"shape": 5}, "one size for each"),
        ({"shape": [5, 5]}, "one size for each"),
        ({"shape": [1]}, "at least 2"),
        ({"shape": [2.5]}, "whole number"),
        ({"points": [0.1, 0.2]}, "1 column"),
        ({"points": [[0.5], [2.0]]}, "outside the bounds"),
        ({"points": [[np.nan]]}, "NaN"),
        ({"points": [[0.5], [0.5]]}, "repeated"),
    ],
)
def test_a_bad_grid_is_refused_with_its_cause(arguments, message):
    with pytest.raises(InputError, match=message):
        Grid([(0, 1)], **arguments)


def test_grids_compare_by_value():
    assert Grid([(0, 1)], [5]) == Grid(np.array([[0.0, 1.0]]), np.array([5]))
    assert Grid([(0, 1)], [5]) != Grid([(0, 1)], [6])
