import numpy as np
import pytest

from gpenkf_nb.scores.measures import by_group, calibration, coverage, error_scores, ranges_missed


def test_a_range_covers_the_ranks_between_its_ends():
    missed = ranges_missed(np.array([0.5, 0.25, 0.76, 0.11, 0.91, 0.03, 0.98, 0.001]))
    assert coverage(missed) == {"coverage50": 2 / 8, "coverage80": 4 / 8, "coverage95": 6 / 8}
    curve = dict(zip(*calibration(missed).values(), strict=True))
    assert (curve[0.05], curve[0.55], curve[0.99]) == (1 / 8, 3 / 8, 7 / 8)


def test_each_group_with_rows_is_scored_on_its_own():
    errors, codes = np.array([3.0, 1, -4]), np.array([2, 0, 2])
    scores = by_group(lambda rows: error_scores(errors[rows]), codes, enumerate("abc"))
    assert scores == {
        "a": {"rmse": 1, "mae": 1, "bias": 1},
        "c": {"rmse": pytest.approx(12.5**0.5), "mae": 3.5, "bias": -0.5},
    }
