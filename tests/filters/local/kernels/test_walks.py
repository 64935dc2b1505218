"""The kernels of chains and splines, beside dense NumPy."""

import naive_local
import numpy as np
import pytest

from gpenkf_nb.filters.local.chains import Chains, Dynamics
from gpenkf_nb.filters.local.kernels import splines

DYNAMICS = Dynamics(2.0, 0.05, 0.7)


@pytest.fixture(scope="module")
def case():
    """Three chains, told of twelve times in four batches, so that most come late."""
    rng = np.random.default_rng(0)
    times, values = np.cumsum(rng.exponential(1, 12)), rng.normal(size=(12, 3))
    precisions = rng.uniform(1, 30, (12, 3)) * (rng.random((12, 3)) < 0.8)
    chains = Chains(DYNAMICS, np.empty(0), *np.empty((2, 0, 3)))
    for batch in np.sort(rng.permutation(12).reshape(4, 3)):
        chains.include(times[batch])
        first = chains.times.searchsorted(times[batch[0]])
        added = np.zeros((2, chains.size - first, 3))
        added[:, chains.times.searchsorted(times[batch]) - first] = (
            precisions[batch],
            (precisions * values)[batch],
        )
        chains.add_precisions(first, added[0])
        chains.settle(first, added[1])
    prior = naive_local.chain_covariance(DYNAMICS, times)
    covariances = [np.linalg.inv(np.linalg.inv(prior) + np.diag(each)) for each in precisions.T]
    return chains, precisions * values, np.array(covariances)


def test_chains_smooth_as_the_dense_gp_does_in_mean_and_spread(case):
    chains, forces, covariances = case
    np.testing.assert_allclose(
        chains.means(0), np.einsum("nij,jn->in", covariances, forces), atol=1e-8
    )
    np.testing.assert_allclose(chains.variances(0), np.einsum("nii->in", covariances), atol=1e-8)


def test_draws_of_a_chain_covary_as_in_the_dense_gp(case):
    chains, _, covariances = case
    draws = chains.at(chains.times, np.ones(40_000, int)).draw_errors(4, np.random.default_rng(1))
    exact = covariances[1, 4:, 4:]
    unit = np.sqrt(np.outer(exact.diagonal(), exact.diagonal()))
    np.testing.assert_allclose(np.cov(draws) / unit, exact / unit, atol=0.03)


def test_splines_are_read_as_defined_and_spread_by_the_transpose():
    rng = np.random.default_rng(2)
    points = rng.uniform(-1, 9, (40, 2))
    columns = rng.normal(size=(40, 2))
    fields = rng.normal(size=(4, 30, 2))
    stencils = splines.Stencils(np.empty((40, 2), np.int64), np.zeros((40, 7)), 5, (3, 3))
    when = np.append(rng.uniform(-1, 4, 38), [1, 3])
    splines.place(np.c_[points, when], 2.0, (6, 5), np.arange(4.0), stencils)
    in_space = [np.kron(*map(naive_local.spline_weights, point / 2, (6, 5))) for point in points]
    in_time = (1 - np.abs(when.clip(0, 3)[:, None] - np.arange(4))).clip(0)
    matrix = np.einsum("st,sn,sc->stnc", in_time, in_space, columns).reshape(40, -1)

    read, spread, values = np.zeros(40), np.zeros(fields.shape), rng.normal(size=40)
    splines.read(fields, stencils, columns, read)
    splines.spread(spread, stencils, columns, values)
    np.testing.assert_allclose(read, matrix @ fields.ravel())
    np.testing.assert_allclose(spread.ravel(), values @ matrix, atol=1e-12)
