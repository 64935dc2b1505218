"""The passes over rows, beside plain NumPy."""

import numpy as np
import pytest

from gpenkf_nb.filters.local.kernels import rows, steps


@pytest.mark.parametrize(("ones", "width"), [(0, 3), (2, 9), (1, 0)])
def test_standardised_columns_follow_the_ones(ones, width):
    rng, out = np.random.default_rng(0), np.empty((30, ones + width))
    table, (origin, scale) = rng.normal(size=(30, width)), rng.normal(size=(2, width))
    rows.standardise(table, origin, scale, out)
    np.testing.assert_allclose(out, np.hstack([np.ones((30, ones)), (table - origin) * scale]))


def test_each_step_sums_its_own_rows():
    rng, sums = np.random.default_rng(0), np.zeros((4, 3, 4))
    step, design, (errors, precision) = (
        rng.integers(4, size=50),
        rng.random((50, 3)),
        rng.random((2, 50)),
    )
    steps.add_up(step, design, errors, precision, sums)
    shares = (step == np.arange(4)[:, None]) * precision
    expected = np.einsum("ts,si,sj->tij", shares, design, np.column_stack([design, errors]))
    np.testing.assert_allclose(sums, expected)


def test_each_row_reads_its_own_steps_state():
    rng, out = np.random.default_rng(0), np.empty((2, 50))
    step, design = rng.integers(4, size=50), rng.normal(size=(50, 3))
    means, roots = rng.normal(size=(4, 3)), rng.normal(size=(4, 3, 3))
    steps.read(step, design, means, roots @ roots.mT, out)
    np.testing.assert_allclose(out[0], (design * means[step]).sum(axis=1))
    np.testing.assert_allclose(out[1], ((design[:, None] @ roots[step]) ** 2).sum(axis=(1, 2)))
