"""Reading cells' fields at points."""

import numpy as np
import pytest
from scipy.ndimage import map_coordinates

from gpenkf_nb.filters.local.pyramid import Pyramid


@pytest.mark.parametrize("extent", [(10.0, 7.0), (10.0, 0.0)], ids=["plane", "line"])
def test_reading_is_linear_between_centres_and_flat_past_them(extent):
    rng, pyramid = np.random.default_rng(0), Pyramid(extent, 3)
    fields, points = rng.normal(size=(2, *pyramid.shape)), rng.random((500, 2)) * extent
    where = points.T / pyramid.side - 0.5
    expected = [map_coordinates(field, where, order=1, mode="nearest") for field in fields]
    np.testing.assert_allclose(pyramid.read(fields, points), expected, atol=1e-12)
    by_taps = sum(weight * fields[0].take(cells) for cells, weight in pyramid.taps(points))
    np.testing.assert_allclose(by_taps, expected[0], atol=1e-12)
