"""The columns of the effects, beside NumPy."""

import numpy as np

from gpenkf_nb.filters.local.basis import Basis, Factor, Group
from gpenkf_nb.filters.local.kernels.effects import BLANK, LEVEL, OTHER


def test_hinges_levels_and_their_products_are_as_defined():
    rng = np.random.default_rng(0)
    numbers = np.where(rng.random(200) < 0.2, BLANK, rng.normal(size=200))
    levels = LEVEL * rng.integers(1, 6, 200)
    hinge = Factor(0, 0.3, -0.5, 2.0, -1.0, 1.5, 0.1)
    named, rest = Factor(1, 3 * LEVEL, 0.0, 2.0, mean=0.4), Factor(1, OTHER, 0.0, 2.0)
    group = Group.of("pair", [[hinge], [named], [rest], [hinge, named]], 1.0)

    gaps = numbers.clip(-1, 1.5) - 0.3
    bent = np.where(numbers == BLANK, 0, gaps * np.where(gaps > 0, 2, -0.5) - 0.1)
    own = 2.0 * (levels == 3 * LEVEL)
    found = Basis([group], [], [], []).columns(np.c_[numbers, levels])
    np.testing.assert_allclose(found, [bent, own - 0.4, 2 - own, bent * (own - 0.4)])
