"""Reading cells' fields at points."""

import numpy as np
import pytest
from scipy.ndimage import map_coordinates

from gpenkf_nb.filters.local.kernels import linear
from gpenkf_nb.filters.local.pyramid import Pyramid, by_cell


@pytest.mark.parametrize("extent", [(10.0, 7.0), (10.0, 0.0)], ids=["plane", "line"])
def test_reading_is_linear_between_centres_and_flat_past_them(extent):
    rng, pyramid = np.random.default_rng(0), Pyramid(extent, 3)
    fields, points = rng.normal(size=(2, *pyramid.shape)), rng.random((500, 2)) * extent
    where = points.T / pyramid.side - 0.5
    expected = [map_coordinates(field, where, order=1, mode="nearest") for field in fields]
    np.testing.assert_allclose(pyramid.read(fields, points), expected, atol=1e-12)
    by_taps = sum(weight * fields[0].take(cells) for cells, weight in pyramid.taps(points))
    np.testing.assert_allclose(by_taps, expected[0], atol=1e-12)


def test_weighted_sums_and_blends_of_knots_are_those_of_the_fields_read_one_by_one():
    rng, pyramid, out = np.random.default_rng(0), Pyramid((10.0, 7.0), 3), np.empty((2, 200))
    fields, points = rng.normal(size=(2, 3, *pyramid.shape)), rng.random((200, 2)) * (10, 7)
    where = points.T / pyramid.side - 0.5
    read = np.array(
        [[map_coordinates(f, where, order=1, mode="nearest") for f in of] for of in fields]
    )

    weights = rng.normal(size=(200, 3))
    linear.read_weighted(by_cell(fields), points, pyramid.side, weights, out)
    np.testing.assert_allclose(out, (read * [weights.T, weights.T**2]).sum(axis=1), atol=1e-12)

    (before, after), part, each = rng.integers(3, size=(2, 200)), rng.random(200), np.arange(200)
    by_knot = by_cell(fields.swapaxes(0, 1))
    linear.read_between(by_knot, points, pyramid.side, (before, after, part), out)
    expected = (1 - part) * read[:, before, each] + part * read[:, after, each]
    np.testing.assert_allclose(out, expected, atol=1e-12)
