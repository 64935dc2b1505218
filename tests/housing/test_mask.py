import numpy as np
import pytest
from scipy.spatial.distance import cdist

from gpenkf_nb.cubes.grids import Cells
from gpenkf_nb.housing.cubes.mask import SalesMask, reach


@pytest.mark.parametrize(("width", "height"), [(100, 100), (170, 430), (9_000, 5_000)])
def test_the_mask_is_the_cells_within_reach_of_a_cell_with_a_sale(width, height):
    cells = Cells(width * np.arange(70.0), height * np.arange(50.0))
    centres = np.stack(np.meshgrid(*cells), axis=-1).reshape(-1, 2)
    sold = centres[[0, 1234, 1240, 3499]]
    mask = SalesMask(cells)
    mask.add(*sold[:2].T + 20)
    earlier = mask.values
    mask.add(*sold[1:].T - 20)
    within = cdist(centres, sold) <= reach(cells) + 1e-3
    np.testing.assert_array_equal(mask.values.ravel(), within.any(axis=1))
    np.testing.assert_array_equal(earlier.ravel(), within[:, :2].any(axis=1))
    assert not mask.values.all()
