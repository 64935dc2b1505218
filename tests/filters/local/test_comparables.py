"""The rows behind a prediction, and changes over many lags, beside plain NumPy."""

import naive_local
import numpy as np
import pytest

from gpenkf_nb import LocalGPEnKF
from gpenkf_nb.filters.local.kernels.covariance import NOISE
from gpenkf_nb.filters.local.posterior import Posterior
from gpenkf_nb.filters.local.terms.term import Stage

RNG = np.random.default_rng(0)
IDS, TIMES = RNG.integers(90, size=700), np.sort(RNG.integers(30, size=700))
X = RNG.uniform(100, 110, (30, 2))[IDS % 30]
Y = np.sin(X[:, 0]) + RNG.normal(0, 0.3, 90)[IDS] + 0.05 * TIMES + RNG.normal(0, 0.1, 700)


@pytest.fixture(scope="module")
def model():
    return LocalGPEnKF([(100, 110)] * 2, random_state=0).fit(X, Y, time=TIMES, ids=IDS)


def test_weights_solve_the_kriging_equations_and_add_up_to_the_prediction(model):
    posterior, asked = Posterior.of(model), (X[:5], None, 29, IDS[:5])
    found, state = posterior.comparables(*asked), posterior.model.stream.filter
    prior, rows = state.prior, posterior.model.stream.archive.rows
    terms = prior.held_by(Stage.NEIGHBOURS)
    points = prior.features(posterior.model._place(posterior._question(*asked))[0])
    for row, mean in enumerate(posterior.explain(*asked).mean):
        used, at = (found.asked == row) & (found.weights != 0), points[[row]]
        near = rows.take(np.array([np.argmax(rows.values == y) for y in found.values[used]]))
        seen = prior.features(near)
        gram = naive_local.term_covariance(prior, terms, seen, seen) + np.diag(seen[:, NOISE])
        exact = np.linalg.solve(gram, naive_local.term_covariance(prior, terms, seen, at))
        np.testing.assert_allclose(found.weights[used], exact[:, 0], atol=1e-3)
        residuals = prior.standard(near.values) - state.mean(seen)
        rebuilt = prior.data.level + prior.data.unit * (state.mean(at) + exact.T @ residuals)
        assert rebuilt[0] == pytest.approx(mean, abs=1e-3)


def test_every_row_of_the_id_is_given_as_it_was_learned_and_moved_with_the_level(model):
    busiest = np.bincount(IDS).argmax()
    found = Posterior.of(model).comparables(X[busiest == IDS][:1], None, 29, [busiest])
    rows = np.array([np.argmax(y == Y) for y in found.values])
    assert sorted(rows[found.is_own]) == np.flatnonzero(busiest == IDS).tolist()
    np.testing.assert_allclose(found.coordinates, X[rows])
    np.testing.assert_allclose(found.times, TIMES[rows])
    assert found.have_ids(np.arange(len(rows)), IDS[rows]).all()
    np.testing.assert_allclose(found.moved - found.values, 0.05 * (29 - found.times), atol=0.08)


def test_changes_from_many_bases_are_those_from_each_alone(model):
    posterior, times = Posterior.of(model), np.arange(0, 36, 3)
    basket, steps = (X[:40], None, np.arange(40) % 2, times), np.arange(12)
    bases = np.array([(steps - 1).clip(0), (steps - 4).clip(0), np.full(12, 7)])
    together = posterior.averages(*basket, bases).change_sd
    for base in (0, 3, 7):
        kinds, at = np.nonzero(bases == base)
        alone = posterior.averages(*basket, base).change_sd
        np.testing.assert_allclose(together[:, kinds, at], alone[:, at], rtol=1e-6)
