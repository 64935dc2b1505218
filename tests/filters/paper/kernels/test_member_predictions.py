import os
import subprocess
import sys

import naive
import numba
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

from gpenkf_nb.filters.common.lanes import LANES
from gpenkf_nb.filters.paper.grid import product
from gpenkf_nb.filters.paper.kernels import dense, per_axis
from gpenkf_nb.filters.paper.kernels.correlation import KERNELS, correlation
from gpenkf_nb.filters.paper.kernels.toeplitz import eigen


def compare(kernel, nodes, spacing, n_members, solver, layout, seed=0):
    """The largest difference from the dense NumPy version, for members that all differ."""
    rng = np.random.default_rng(seed)
    lengths = spacing * rng.uniform(0.3, 4, (n_members, nodes.shape[1]))
    nugget = 10 ** rng.uniform(-5, 0, n_members)
    g, X = rng.normal(size=(len(nodes), n_members)), rng.random((9, nodes.shape[1]))
    out = np.empty((len(X), n_members))
    settings = np.ascontiguousarray(np.vstack([1 / lengths.T, nugget]))
    solver.predict_members(KERNELS.index(kernel), layout, settings, g, X, out)
    eta = np.log(np.column_stack([np.ones(n_members), lengths, nugget]))
    return np.abs(out.T - naive.predict_members(kernel, nodes, eta, g.T, X)).max()


def compare_regular(kernel, shape, n_members, seed=0):
    shape = np.array(shape)
    nodes = product([np.linspace(0, 1, n) for n in shape])
    return compare(kernel, nodes, 1 / (shape - 1), n_members, per_axis, shape, seed)


@given(st.lists(st.integers(2, 5), min_size=1, max_size=4), st.integers(1, 18), st.integers(0, 99))
def test_per_axis_solve_is_the_dense_one_on_any_small_grid(shape, n_members, seed):
    assert compare_regular("squared_exponential", shape, n_members, seed) < 1e-8


@pytest.mark.parametrize("shape", [(51,), (25, 25), (40, 6), (3, 70)])
def test_per_axis_solve_is_the_dense_one_on_large_grids(shape):
    assert compare_regular("squared_exponential", shape, 11) < 1e-8


@pytest.mark.parametrize("kernel", KERNELS)
def test_one_axis_is_solved_exactly_for_every_kernel(kernel):
    assert compare_regular(kernel, (30,), 11) < 1e-8


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("n_nodes", "n_columns"), [(1, 1), (43, 2), (20, 5)])
def test_compiled_cholesky_is_scipys_on_irregular_points(kernel, n_nodes, n_columns):
    nodes = np.random.default_rng(1).random((n_nodes, n_columns))
    assert compare(kernel, nodes, 0.15, 11, dense, nodes) < 1e-8


@pytest.mark.parametrize("kernel", KERNELS)
def test_numpy_correlations_are_the_textbook_ones(kernel):
    x = np.linspace(0, 9, 50)[:, None]
    expected = naive.correlation(kernel, x, x, 1.0)
    np.testing.assert_allclose(
        correlation(KERNELS.index(kernel), (x - x.T) ** 2), expected, atol=1e-14
    )


@pytest.mark.parametrize("n", [2, 3, 24, 25])
def test_eigenvectors_rebuild_each_lanes_matrix(n):
    rows = np.exp(-((np.arange(n)[:, None] / np.geomspace(0.1, 30, LANES)) ** 2))
    values, vectors = numba.njit(lambda rows: eigen(rows))(rows)
    for lane in range(LANES):
        basis = vectors[:, lane].reshape(n, n)
        np.testing.assert_allclose(basis @ basis.T, np.eye(n), atol=1e-13)
        rebuilt = basis.T * values[:, lane] @ basis
        np.testing.assert_allclose(rebuilt, scipy.linalg.toeplitz(rows[:, lane]), atol=1e-13)


def test_kernels_also_run_with_the_jit_off():
    """Plain NumPy checks every index, which compiled code does not."""
    script = (
        f"import runpy; t = runpy.run_path({__file__!r}); x = t['np'].eye(3)\n"
        "assert t['compare_regular']('squared_exponential', (3, 4, 5), 9) < 1e-8\n"
        "assert t['compare']('matern52', x, 1.0, 9, t['dense'], x) < 1e-8"
    )
    env = {**os.environ, "NUMBA_DISABLE_JIT": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    result = subprocess.run([sys.executable, "-c", script], env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
