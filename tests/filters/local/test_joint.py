"""Joint draws and baskets, beside the exact GP or the simulated truth."""

import naive_local
import numpy as np
import pytest

from gpenkf_nb import LocalGPEnKF
from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.posterior import Posterior

PRIOR = {"lengthscales": [2, 8, 32], "scale_variances": [0.05, 0.1, 0.3]}


@pytest.fixture(scope="module")
def case():
    rng = np.random.default_rng(0)
    X = rng.uniform(0, [100, 200], (1500, 2))
    y = naive_local.draw_function(rng, 2, **PRIOR)(X) + rng.normal(0, 0.3, 1500)
    model = LocalGPEnKF(
        [(0, 200)] * 2, 1, site_variance=0, noise_variance=0.09, random_state=0, **PRIOR
    )

    def covariance(at):
        gram = naive_local.covariance(X, X, **PRIOR) + y.var() + 0.09 * np.eye(1500)
        cross = naive_local.covariance(at, X, **PRIOR) + y.var()
        return (
            naive_local.covariance(at, at, **PRIOR)
            + y.var()
            - cross @ np.linalg.solve(gram, cross.T)
        )

    return model.fit(X, y), covariance


@pytest.mark.parametrize(("corner", "side"), [(40, 3), (40, 12), (20, 60), (140, 50)])
def test_the_spread_of_an_areas_mean_is_the_exact_gps(case, corner, side):
    model, covariance = case
    at = np.random.default_rng(1).uniform(corner, corner + side, (400, 2))
    draws, exact = model.sample_y(at, 2000), covariance(at).mean() ** 0.5
    mean, sd = model.predict(at, return_std=True)
    assert draws.mean(axis=0).std() == pytest.approx(exact, rel=0.12)
    assert draws.mean() == pytest.approx(mean.mean(), abs=0.1 * exact)
    np.testing.assert_allclose(draws.std(axis=1), sd, rtol=0.1)


def test_the_tiled_prior_does_not_repeat_in_the_draws():
    model = LocalGPEnKF(
        [(0, 400)] * 2, 1, lengthscales=[2], scale_variances=[1], noise_variance=0.1, random_state=0
    )
    rng = np.random.default_rng(2)
    model.fit(rng.uniform(0, 150, (2000, 2)), rng.normal(size=2000))
    at = np.column_stack([np.arange(300, 345, 0.5), np.full(90, 300)])
    expected = naive_local.covariance(at, at, [2], [1])
    errors = np.abs(np.cov(model.sample_y(at, 8000)) - expected)
    assert errors[expected < 0.01].max() < 0.06
    assert errors.max() < 0.11  # between nodes, the grid smooths a little


def wandering(seed):
    """A model of a level and a tilt that wander, nine areas' histories, and their errors."""
    rng = np.random.default_rng(seed)
    walks = np.cumsum(rng.normal(0, 0.02, (2, 30)), axis=1)

    def truth(X, month):
        return np.sin(X[:, 0]) + walks[0, month] + walks[1, month] * (X[:, 1] - 5) / 5

    X, months = rng.uniform(0, 10, (6000, 2)), rng.integers(30, size=6000)
    model = LocalGPEnKF(random_state=0).fit(
        X, truth(X, months) + rng.normal(0, 0.2, 6000), time=months
    )
    at = X[:600]
    groups = (at // 3.34).astype(int) @ [3, 1]
    mean, sd, change_sd = Posterior.of(model).averages(at, None, groups, np.arange(30), 4)
    true = np.array([np.bincount(groups, truth(at, m)) / np.bincount(groups) for m in range(30)]).T
    return model, at, groups, mean, sd, change_sd, mean - true


def test_a_basket_has_the_mean_and_spread_of_its_draws_and_covers_the_truth():
    # One history has only two independent walks, so coverage is counted over five.
    found = [wandering(seed) for seed in range(3, 8)]
    sd, change_sd, errors = np.concatenate([each[4:] for each in found], axis=1)
    assert np.mean(np.abs(errors) < 1.96 * sd) > 0.88
    assert np.mean(np.abs(errors - errors[:, 4:5]) <= 1.96 * change_sd) > 0.88

    model, at, groups, mean, sd, change_sd, _ = found[0]
    own = at[groups == 2]
    both = np.tile(own, (2, 1)), np.repeat([4, 20], len(own))
    np.testing.assert_allclose(model.predict(own, time=20).mean(), mean[2, 20])
    first, second = (
        model.sample_y(both[0], 2000, time=both[1]).reshape(2, len(own), -1).mean(axis=1)
    )
    assert second.std() == pytest.approx(sd[2, 20], rel=0.15)
    assert (second - first).std() == pytest.approx(change_sd[2, 20], rel=0.15)


def test_a_quick_average_of_many_places_is_from_a_sample_and_says_the_same(monkeypatch):
    model, at, groups, mean, sd, *_ = wandering(3)
    monkeypatch.setattr(tuning, "QUICK_ROWS", 300)
    quick = Posterior.of(model).averages(at, None, groups, np.arange(30), 4, quick=True)
    assert 0 < np.abs((quick.mean - mean) / sd).mean() < 0.25
    np.testing.assert_allclose(quick.sd, sd, rtol=0.25)
