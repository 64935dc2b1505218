"""The level, the effects and the regions, beside dense Gaussian answers."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from gpenkf_nb.filters.local.kernels import kalman
from gpenkf_nb.filters.local.level import Level
from gpenkf_nb.filters.local.pyramid import Pyramid
from gpenkf_nb.filters.local.regions import Regions

WALK, TREND, FADE, EFFECT, LOCAL, SPAN = 0.02, 0.05, 0.7, 0.01, 1e-3, 6.0


def prior(s, a, t, b):
    """Of the level plus `a` or `b` times the effect. The trend is an integrated OU process."""
    s, shared = s[:, None], np.minimum.outer(s, t)
    ends = np.exp(-FADE * s) + np.exp(-FADE * t) - np.exp(-FADE * np.abs(s - t)) - 1
    trend = TREND * (2 * FADE * shared + ends) / FADE**2
    return 1e4 * LOCAL + WALK * shared + trend + np.outer(a, b) * EFFECT * (SPAN + shared)


@pytest.fixture(scope="module")
def case():
    rng = np.random.default_rng(0)
    times, z = rng.permutation(np.arange(60) % 13 / 2), rng.normal(size=60)
    errors, precision = 0.3 * times + rng.normal(0, 0.2, 60), rng.uniform(10, 40, 60)
    level = Level(1, LOCAL, SPAN)
    level.rates = np.array([WALK, TREND, FADE, 1.0, EFFECT])
    for rows in np.array_split(np.arange(60), 4):  # so most rows come late
        design = np.column_stack([np.ones(len(rows)), z[rows]])
        level.record(times[rows], design, errors[rows], precision[rows])

    def exact(at, a):
        cross = prior(at, a, times, z)
        gain = np.linalg.solve(prior(times, z, times, z) + np.diag(1 / precision), cross.T).T
        return gain @ errors, prior(at, a, at, a) - gain @ cross.T

    return level, exact


def test_hindsight_and_forecasts_are_the_exact_gps_in_mean_and_spread(case):
    level, exact = case
    at, a = np.array([0, 1.5, 4, 6, 6.5, 9]), np.array([0.0, 1, -2, 0.5, 0, 1])
    mean, variance = level.read(at, np.column_stack([np.ones(6), a]))
    np.testing.assert_allclose(mean, exact(at, a)[0], rtol=1e-5)
    np.testing.assert_allclose(variance, exact(at, a)[1].diagonal(), rtol=1e-5)

    at = np.array([0.2, 3.25])
    mean, variance = level.read(at, np.tile([1.0, 0.0], (2, 1)))
    np.testing.assert_allclose(mean, exact(at, 0 * at)[0], atol=0.01)
    np.testing.assert_allclose(variance, exact(at, 0 * at)[1].diagonal(), rtol=0.2)


def test_errors_at_different_times_covary_as_in_the_exact_gp(case):
    level, exact = case
    at = np.array([1.0, 2.5, 3, 3.5, 6, 7, 8])
    covariance = exact(at, 0 * at)[1]
    np.testing.assert_allclose(level.cross_covariances(at, 3.0)[:, 0, 0], covariance[2], atol=1e-7)
    draws = level.draw_errors(at, 40_000, np.random.default_rng(1))[:, 0]
    unit = np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    np.testing.assert_allclose(np.cov(draws) / unit, covariance / unit, atol=0.03)


def test_walks_are_scored_by_their_likelihood():
    rng = np.random.default_rng(0)
    gaps, precisions, values = rng.random(9), rng.uniform(1, 5, (2, 9)), rng.normal(size=(2, 9))
    precisions[0, 3], rates, misfits = 0.0, np.array([0.1, 2.0]), np.empty((2, 2))
    kalman.score_walks(gaps, precisions, values, 0.5, rates, misfits)
    expected = np.zeros(2)
    for index, rate in enumerate(rates):
        for precision, value in zip(precisions, values, strict=True):
            times, seen = np.cumsum(gaps)[precision > 0], precision > 0
            gram = 0.5 + rate * np.minimum.outer(times, times) + np.diag(1 / precision[seen])
            expected[index] -= 2 * multivariate_normal(cov=gram).logpdf(value[seen])
    assert np.diff(misfits.sum(axis=0)) == pytest.approx(np.diff(expected))


def test_regions_find_at_which_size_places_part():
    rng = np.random.default_rng(0)
    regions = Regions(Pyramid((8.0, 8.0), 3), 1.0, 40.0)
    walks = np.cumsum(rng.normal(0, 0.1, (40, 4, 4)), axis=0)
    points, times = rng.uniform(0, 8, (40_000, 2)), rng.integers(40, size=40_000)
    truth = walks[times, *(points // 2).astype(int).T]
    regions.record(points, times * 1.0, truth + rng.normal(size=40_000), np.ones(40_000))
    regions.learn(40.0)
    assert regions.rates_by_size[1].mean() == pytest.approx(0.01, rel=0.5)
    assert regions.rates_by_size[0].mean() < 0.001
    mean, _ = regions.read(points, times * 1.0)
    assert np.std(mean - truth) < 0.6 * np.std(truth)


def test_in_hindsight_a_district_has_all_of_its_early_rise():
    rng = np.random.default_rng(1)
    regions = Regions(Pyramid((64.0, 64.0), 6), 1.0, 60.0)
    corners = np.array([[3, 5], [40, 9], [21, 50], [52, 44]])
    district, times = rng.integers(4, size=200_000), rng.integers(60, size=200_000)
    points = corners[district] + rng.uniform(0, 7, (200_000, 2))
    rises = np.array([1.0, 0.3, -0.3, -1.0])
    truth = rises[district] * (np.minimum(times / 20, 1) - 0.8)
    regions.record(points, times * 1.0, truth + rng.normal(size=200_000), np.ones(200_000))
    regions.learn(60.0)
    for rates in regions.rates_by_size:
        rates += 1e-4  # every size then takes a share of the rise
    regions.refresh()
    errors = regions.read(points, times * 1.0)[0] - truth
    for early in (times < 8, times > 40):
        assert np.abs(np.bincount(district[early], errors[early])).max() < 0.04 * early.sum() / 4
