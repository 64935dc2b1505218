import naive
import numpy as np
import pytest

from gpenkf_nb.filters.paper.kernels import analysis

NOISE = 0.3


def problem(size, n_members):
    rng = np.random.default_rng(0)
    ensemble, operator = rng.normal(1, 2, (90, n_members)), rng.normal(size=(size, 90)) / 9
    return ensemble, operator, rng.normal(size=size), rng.normal(size=(size, n_members))


@pytest.mark.parametrize(("size", "n_members"), [(1, 2), (5, 100), (60, 13)])
@pytest.mark.parametrize("perturbed", [True, False])
def test_analysis_follows_the_textbook_gain(size, n_members, perturbed):
    ensemble, operator, y, draws = problem(size, n_members)
    predicted = operator @ ensemble
    expected = naive.analyse(ensemble.T, predicted.T, y, NOISE, draws.T if perturbed else None)
    plan = analysis.plan(predicted, y, NOISE, draws if perturbed else draws[:0])
    analysis.move(ensemble, *plan[:2])
    np.testing.assert_allclose(ensemble.T, expected, atol=1e-10)


def test_square_root_analysis_gives_the_kalman_mean_and_covariance_exactly():
    ensemble, operator, y, draws = problem(20, 30)
    mean, covariance = naive.kalman(ensemble.mean(axis=1), np.cov(ensemble), operator, y, NOISE)
    analysis.move(ensemble, *analysis.plan(operator @ ensemble, y, NOISE, draws[:0])[:2])
    np.testing.assert_allclose(ensemble.mean(axis=1), mean, atol=1e-10)
    np.testing.assert_allclose(np.cov(ensemble), covariance, atol=1e-10)


def test_each_innovation_is_conditioned_on_those_before_it():
    ensemble, operator, y, draws = problem(6, 30)
    *_, surprise, sd = analysis.plan(operator @ ensemble, y, NOISE, draws[:0])
    prior = ensemble.mean(axis=1), np.cov(ensemble)
    mean, covariance = naive.kalman(*prior, operator[:-1], y[:-1], NOISE)
    assert sd[-1] ** 2 == pytest.approx(operator[-1] @ covariance @ operator[-1] + NOISE)
    assert surprise[-1] * sd[-1] == pytest.approx(y[-1] - operator[-1] @ mean)
