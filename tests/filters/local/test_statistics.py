"""LocalGPEnKF on simulated data, beside the exact GP or the known truth."""

import naive_local
import numpy as np
import pytest

from gpenkf_nb import LocalGPEnKF

SQUARE = [(0, 100), (0, 100)]
PRIOR = {"lengthscales": [2, 8, 32], "scale_variances": [0.05, 0.1, 0.3]}


def rmse(errors):
    return np.sqrt(np.mean(errors**2))


def simulate(seed, n_columns=2, **prior):
    rng = np.random.default_rng(seed)
    return rng, naive_local.draw_function(rng, n_columns, **(prior or PRIOR))


def in_batches(model, X, y, count, **columns):
    for rows in np.array_split(np.arange(len(y)), count):
        model.partial_fit(X[rows], y[rows], **{name: Z[rows] for name, Z in columns.items()})
    return model


@pytest.mark.parametrize("n_batches", [1, 10])
@pytest.mark.parametrize(
    ("bounds", "size", "site_variance"),
    [(SQUARE, 2000, 0.0), ([(0, 30)] * 2, 2000, 0.04), ([(0, 400)], 1000, 0.0)],
    ids=["sparse", "dense with sites", "line"],
)
def test_with_fixed_variances_mean_and_spread_are_the_exact_gps(
    bounds, size, site_variance, n_batches
):
    rng, f = simulate(0, len(bounds))
    places = rng.uniform(*np.transpose(bounds), (size, len(bounds)))
    which = rng.integers(size // 3, size=size) if site_variance else np.arange(size)
    offsets = rng.normal(0, site_variance**0.5, size)
    X, where = places[which], rng.uniform(*np.transpose(bounds), (2000, len(bounds)))
    y = 5 + f(X) + offsets[which] + rng.normal(0, 0.3, size)
    fixed = {**PRIOR, "site_variance": site_variance, "noise_variance": 0.09}
    model = LocalGPEnKF(bounds, 1, random_state=0, **fixed)
    mean, sd = in_batches(model, X, y, n_batches).predict(where, return_std=True)
    exact_mean, exact_sd = naive_local.exact_gp(X, y, where, **fixed)
    assert rmse(mean - 5 - f(where)) < 1.02 * rmse(exact_mean - 5 - f(where))
    assert sd.mean() == pytest.approx(exact_sd.mean(), rel=0.05)
    np.testing.assert_allclose(sd, exact_sd, rtol=0.2)


@pytest.mark.parametrize("n_batches", [1, 40])
def test_the_variances_are_learned_and_the_intervals_hold(n_batches):
    rng, f = simulate(1)
    places, offsets = rng.uniform(0, 100, (9000, 2)), rng.normal(0, 0.2, 9000)
    which = rng.integers(9000, size=22_000)
    X, y = places[which], (f(places) + offsets)[which] + rng.normal(0, 0.25, len(which))
    model = in_batches(LocalGPEnKF(SQUARE, 1, random_state=0), X[2000:], y[2000:], n_batches)
    assert model.noise_variance_ == pytest.approx(0.25**2, rel=0.15)
    # The rough detail, which lies between a site and the finest scale, takes a part of each.
    found = [model.site_variance_, *model.scale_variances_[:2]]
    np.testing.assert_allclose(found, [0.2**2, 0.05, 0.1], rtol=0.5)
    mean, sd = model.predict(X[:2000], return_std=True, include_noise=True)
    assert 0.93 < np.mean(np.abs(y[:2000] - mean) < 1.96 * sd) < 0.97
    where = rng.uniform(0, 100, (20_000, 2))
    mean, sd = model.predict(where, return_std=True)
    assert 0.92 < np.mean(np.abs(f(where) - mean) < 1.96 * sd) < 0.99


def test_effects_and_their_uncertainty_are_those_of_generalised_least_squares():
    rng, f = simulate(2)
    X = rng.uniform(0, 100, (2000, 2))
    # The first covariate goes with place, as flats go with cities.
    Z = np.column_stack([rng.random(2000) < X[:, 0] / 100, rng.normal(70, 20, 2000)])
    y = f(X) + Z @ [-0.5, 0.01] + rng.normal(0, 0.3, 2000)
    model = LocalGPEnKF(SQUARE, 1, site_variance=0, noise_variance=0.09, random_state=0, **PRIOR)
    learned = in_batches(model, X, y, 5, covariates=Z).to_xarray()
    design = np.column_stack([Z, np.ones(2000)])
    weighted = np.linalg.solve(naive_local.covariance(X, X, **PRIOR) + 0.09 * np.eye(2000), design)
    covariance = np.linalg.inv(design.T @ weighted)
    effects, sd = (covariance @ weighted.T @ y)[:2], covariance.diagonal()[:2] ** 0.5
    np.testing.assert_array_less(np.abs(learned["effect"] - effects), 0.3 * sd)
    np.testing.assert_allclose(learned["effect_sd"], sd, rtol=0.03)


@pytest.mark.parametrize("n_batches", [1, 12])
def test_mistyped_values_are_counted_and_leave_no_dent(n_batches):
    rng, f = simulate(3)
    X = rng.uniform(0, 100, (6000, 2))
    y = 12.5 + f(X) + rng.normal(0, 0.25, 6000)
    typos, spoiled = np.arange(0, 6000, 200), y.copy()
    spoiled[typos] = np.log([100, 500e6] * 15)

    def fitted(y, **options):
        return in_batches(LocalGPEnKF(SQUARE, 1, random_state=0, **options), X, y, n_batches)

    robust, clean = fitted(spoiled), fitted(y)
    assert (robust.n_outliers_, clean.n_outliers_) == (30, 0)
    assert rmse(robust.predict(X[typos]) - 12.5 - f(X[typos])) < 0.25
    assert robust.noise_variance_ == pytest.approx(clean.noise_variance_, rel=0.15)
    assert rmse(fitted(spoiled, robust=False).predict(X[typos]) - 12.5 - f(X[typos])) > 0.4


def test_a_real_peak_is_not_taken_for_outliers():
    rng = np.random.default_rng(4)
    X = rng.uniform(0, 100, (8000, 2))
    y = 3 * np.exp(-((X - 50) ** 2).sum(axis=1) / 4**2) + rng.normal(0, 0.1, 8000)
    robust, trusting = (
        LocalGPEnKF(SQUARE, 1, robust=robust, random_state=0).fit(X, y) for robust in (True, False)
    )
    assert robust.predict([[50, 50]]) == pytest.approx(trusting.predict([[50, 50]]), rel=0.05)
    assert robust.n_outliers_ < np.count_nonzero(y > 6 * 0.1) / 10


def test_far_from_any_observation_mean_and_variance_return_to_the_priors():
    rng, f = simulate(5)
    X = rng.uniform(0, 60, (3000, 2))
    y = f(X) + rng.normal(0, 0.2, 3000)
    model = LocalGPEnKF([(0, 400)] * 2, 1, random_state=0, **PRIOR).fit(X, y)
    mean, sd = model.predict([[30, 30], [200, 200], [399, 20], [900, -900]], return_std=True)
    prior = sum(PRIOR["scale_variances"])
    assert sd[0] ** 2 < prior / 10
    assert prior < sd[1] ** 2 < 1.3 * prior  # the level's own uncertainty comes on top
    np.testing.assert_allclose(sd[2:], sd[1], rtol=0.01)
    np.testing.assert_allclose(mean[2:], mean[1], atol=1e-6)


def test_it_follows_inflation_and_a_regional_boom_through_thin_and_empty_months():
    rng, f = simulate(6)
    boom, calm = rng.uniform(20, 30, (500, 2)), rng.uniform(60, 100, (500, 2))

    def truth(X, years):
        rise = 0.2 * np.clip(years - 1, 0, 2) * np.exp(-((X - 25) ** 2).sum(axis=1) / 15**2)
        return f(X) + 0.05 * years + rise

    timed, timeless = (LocalGPEnKF(SQUARE, 1, random_state=0) for _ in range(2))
    for month in range(37):
        X = rng.uniform(0, 100, ({7: 0, 8: 0, 9: 1, 20: 3, 21: 0}.get(month, 1500), 2))
        y = truth(X, month / 12) + rng.normal(0, 0.25, len(X))
        timed.partial_fit(X, y, time=month / 12)
        timeless.partial_fit(X, y)
    # One variance serves the whole map, so the peak of a lone boom of 0.36 is smoothed.
    for places, lag, cover in ((boom, 0.09, 0.75), (calm, 0.03, 0.9)):
        mean, sd = timed.predict(places, return_std=True)
        assert abs(np.mean(mean - truth(places, 3))) < lag
        assert np.mean(np.abs(mean - truth(places, 3)) < 1.96 * sd) > cover
    assert np.mean(truth(boom, 3) - timeless.predict(boom)) > 0.2

    before = timed.predict(calm, return_std=True)
    after = timed.partial_fit([], [], time=6).predict(calm, return_std=True)
    # The inflation goes on, but fades.
    assert 0.05 < np.mean(after[0] - before[0]) < 0.05 * 3
    assert (after[1] > before[1]).all()


@pytest.mark.parametrize(("scale", "shift"), [(1024, 0), (1 / 1024, 0), (1, 1e6)])
def test_units_change_nothing(scale, shift):
    rng, f = simulate(7)
    X = rng.uniform(0, 100, (1500, 2))
    y, where = f(X) + rng.normal(0, 0.2, 1500), X[:200] + 0.5

    def predict(scale, shift):
        model = LocalGPEnKF(shift + scale * np.array(SQUARE), scale, random_state=0)
        model.fit(shift + scale * X, shift + scale * y)
        mean, sd = model.predict(shift + scale * where, return_std=True)
        return (mean - shift) / scale, sd / scale

    np.testing.assert_allclose(predict(scale, shift), predict(1, 0), atol=1e-3)


def test_a_faint_fine_scale_does_not_spoil_a_gap_in_a_smooth_field():
    prior = {"lengthscales": [11, 29], "scale_variances": [0.001, 1.0], "site_variance": 0.0}
    errors = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        X, where = rng.uniform(0, 100, (2000, 2)), rng.uniform(35, 65, (300, 2))
        X = X[np.abs(X - 50).max(axis=1) > 15]
        y = np.sin(X[:, 0] / 10) * np.cos(X[:, 1] / 14) + rng.normal(0, 0.1, len(X))
        model = LocalGPEnKF(SQUARE, noise_variance=0.01, random_state=0, **prior).fit(X, y)
        exact = naive_local.exact_gp(X, y, where, noise_variance=0.01, **prior)[0]
        errors.append(rmse(model.predict(where) - exact))
    assert np.mean(errors) < 0.05  # one pass alone is over 0.1 off
