"""Counts, presence, transforms, limits and checks."""

import copy
import warnings

import naive_local
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtr

import gpenkf_nb
from gpenkf_nb import LocalGPEnKF
from gpenkf_nb.errors import InputError

SQUARE = [(0, 10), (0, 10)]
GIVEN = {
    "lengthscales": [3.0],
    "scale_variances": [0.6],
    "site_variance": 0,
    "noise_variance": 0.05,
}
KINDS = {
    "gaussian": {},
    "log": {"transform": "log"},
    "sqrt": {"transform": "sqrt"},
    "poisson": {"family": "poisson"},
    "bernoulli": {"family": "bernoulli"},
}


def hills(X):
    return np.sin(X[:, 0] / 1.5) * np.cos(X[:, 1] / 2)


def observe(kind, rng, process):
    """Values of this kind, and their means."""
    noise = rng.normal(0, 0.5, len(process))
    return {
        "gaussian": (np.exp(process + noise), np.exp(process + 0.125)),
        "log": (np.exp(process + noise), np.exp(process + 0.125)),
        "sqrt": ((3 + process + noise) ** 2, (3 + process) ** 2 + 0.25),
        "poisson": (rng.poisson(np.exp(process + noise)), np.exp(process + 0.125)),
        "bernoulli": (rng.random(len(process)) < ndtr(process - 1), ndtr(process - 1)),
    }[kind]


def sampled_posterior(rng, model, at, log_likelihood):
    """Weighted draws of the process at `at`, by importance sampling about the exact mode."""
    gram, cross, own, _, stream = naive_local.dense_prior(model, at)
    prior, (y, exposure) = stream.filter.prior, stream.archive.rows.counts.T
    unit, level = prior.data.unit, prior.data.level
    root = np.linalg.cholesky(gram + prior.noise * np.eye(len(gram)))

    def rows(white):
        return log_likelihood(y, level + unit * white @ root.T + np.log(exposure))

    def loss(white):
        return (white**2).sum(axis=-1) / 2 - rows(white).sum(axis=-1)

    mode = minimize(loss, np.zeros(len(y)), method="L-BFGS-B").x
    nudge = np.linalg.solve(root, np.full(len(y), 1e-3))
    curvature = (2 * rows(mode) - rows(mode + nudge) - rows(mode - nudge)) / 1e-6
    spread = np.linalg.cholesky(np.linalg.inv(np.eye(len(y)) + root.T * curvature @ root))
    normals = rng.normal(size=(60_000, len(y)))
    white = mode + normals @ spread.T
    logs = (normals**2).sum(axis=1) / 2 - loss(white)
    reach = np.linalg.solve(root, cross.T)
    left = np.sqrt(own.diagonal() - (reach**2).sum(axis=0))
    process = white @ reach + left * rng.normal(size=(len(white), len(at)))
    return level + unit * process, np.exp(logs - logs.max())


@pytest.mark.parametrize("family", ["poisson", "bernoulli"])
def test_counts_and_presence_have_the_exact_posterior(family):
    rng = np.random.default_rng(0)
    X, at = rng.uniform(0, 10, (80, 2)), rng.uniform(0, 10, (40, 2))
    model = LocalGPEnKF(SQUARE, family=family, random_state=0, **GIVEN)
    if family == "poisson":
        exposure = rng.uniform(0.3, 3, 80)
        model.fit(X, rng.poisson(exposure * np.exp(hills(X))), exposure=exposure)
        process, weights = sampled_posterior(rng, model, at, lambda y, f: y * f - np.exp(f))
        means = np.exp(process + 0.05 / 2)
    else:
        model.fit(X, rng.random(80) < ndtr(hills(X) - 0.5))
        process, weights = sampled_posterior(rng, model, at, lambda y, f: log_ndtr((2 * y - 1) * f))
        means = ndtr(process / 1.05**0.5)
    exact = np.average(means, axis=0, weights=weights)
    exact_sd = np.average((means - exact) ** 2, axis=0, weights=weights) ** 0.5
    mean, sd = model.predict(at, return_std=True)
    assert np.mean(((mean - exact) / exact_sd) ** 2) < 0.15**2
    np.testing.assert_allclose(sd, exact_sd, rtol=0.12)


@pytest.mark.parametrize(("transform", "back"), [("log", np.exp), ("sqrt", np.square)])
def test_a_transform_has_the_exact_posterior_in_the_units_of_y(transform, back):
    rng = np.random.default_rng(1)
    X, at = rng.uniform(0, 10, (150, 2)), rng.uniform(0, 10, (40, 2))
    y = back(4 + hills(X) + rng.normal(0, 0.05**0.5, 150))
    model = LocalGPEnKF(SQUARE, transform=transform, random_state=0, **GIVEN).fit(X, y)
    centre, covariance = naive_local.dense_posterior(model, at)
    process = centre + covariance.diagonal() ** 0.5 * rng.normal(size=(50_000, 40))
    new = back(process + rng.normal(0, 0.05**0.5, process.shape))
    mean, sd = model.predict(at, return_std=True, include_noise=True)
    assert np.mean(((mean - new.mean(axis=0)) / sd) ** 2) < 0.12**2
    np.testing.assert_allclose(sd, new.std(axis=0), rtol=0.1)
    exact_ends = np.quantile(new, [0.1, 0.9], axis=0)
    assert np.mean(np.abs(model.predict_interval(at, 0.8) - exact_ends) / sd) < 0.15
    draws, own_sd = model.sample_y(at, 2000), model.predict(at, return_std=True)[1]
    assert np.abs((draws.mean(axis=1) - mean) / own_sd).max() < 0.12
    np.testing.assert_allclose(draws.std(axis=1), own_sd, rtol=0.15)


@pytest.fixture(scope="module", params=KINDS)
def streamed(request):
    """Sixty sensors with ids and a covariate, in ten batches; and further rows like the last."""
    rng = np.random.default_rng(2)
    sites, ids, time = rng.uniform(0, 10, (60, 2)), np.tile(range(60), 80), np.arange(80).repeat(60)
    covariate = rng.normal(size=4800)
    process = hills(sites[ids]) + 0.3 * covariate + 0.4 * np.sin(time / 9)
    rows = {"X": sites[ids], "covariates": covariate, "time": time, "ids": ids}
    y, truth = observe(request.param, rng, process)
    model = LocalGPEnKF(SQUARE, random_state=0, **KINDS[request.param])
    for part in np.split(np.arange(4800), 10):
        model.partial_fit(y=y[part], **{name: column[part] for name, column in rows.items()})
    return request.param, model, rows, y, truth, observe(request.param, rng, process)[0]


def test_a_stream_keeps_the_total_and_finds_the_mean(streamed):
    _, model, rows, y, truth, _ = streamed
    mean = model.predict(**rows)
    assert mean.sum() == pytest.approx(y.sum(), rel=0.04)
    assert np.corrcoef(mean, truth)[0, 1] > 0.93


def test_bounds_are_ordered_and_in_range_and_hold_new_values(streamed):
    kind, model, rows, _, _, new = streamed
    (low, high), inner = (model.predict_interval(**rows, level=level) for level in (0.95, 0.5))
    assert (np.diff([low, *inner, high], axis=0) >= 0).all()
    assert kind == "gaussian" or low.min() >= 0
    assert kind != "bernoulli" or high.max() <= 1
    assert np.mean((low <= new) & (new <= high)) > (0.91 if kind == "gaussian" else 0.93)


def test_the_chance_of_passing_a_limit_is_calibrated(streamed):
    kind, model, rows, y, _, new = streamed
    allowed = 0.08 if kind == "gaussian" else 0.06  # its values are log-normal, unknown to it
    limit = np.quantile(y * 1.0, 0.7)
    chance = model.predict_above(limit=limit, **rows)
    for own in np.split(np.argsort(chance), 4):
        assert chance[own].mean() == pytest.approx(np.mean(new[own] > limit), abs=allowed)


def test_a_saved_model_goes_on_as_the_unsaved_one_does(streamed, tmp_path):
    _, model, rows, _, _, new = streamed
    model.save(tmp_path / "model.nc")
    more = {name: column[-60:] for name, column in rows.items()} | {"time": 80}
    loaded, unsaved = (
        each.partial_fit(y=new[-60:], **more).predict(**more, return_std=True)
        for each in (gpenkf_nb.load(tmp_path / "model.nc"), copy.deepcopy(model))
    )
    np.testing.assert_array_equal(loaded, unsaved)


def test_an_average_is_in_the_units_of_y(streamed):
    _, model, *_ = streamed
    X, zeros = np.random.default_rng(3).uniform(2, 6, (50, 2)), np.zeros(50)
    mean, sd = model.average(X, covariates=zeros, time=40)
    assert mean == pytest.approx(model.predict(X, covariates=zeros, time=40).mean())
    draws = model.sample_y(X, 1000, covariates=zeros, time=40)
    assert sd == pytest.approx(draws.mean(axis=0).std(), rel=0.4)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["gaussian", "log", "sqrt", "poisson"])
def test_a_change_of_units_changes_nothing_else(kind, seed):
    rng = np.random.default_rng(seed)
    X, factor = rng.uniform(0, 10, (300, 2)), 10 ** rng.uniform(-4, 4)
    y, answers = observe(kind, rng, hills(X))[0], []
    for unit in 1.0, factor:
        model = LocalGPEnKF(SQUARE, random_state=0, **KINDS[kind])
        if kind == "poisson":
            model.fit(X, y, exposure=np.full(300, unit))
            answers.append(model.predict(X[:50] + 0.1, return_std=True, exposure=unit))
        else:
            answers.append(np.divide(model.fit(X, unit * y).predict(X[:50] + 0.1, True), unit))
    np.testing.assert_allclose(*answers, rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_default_keeps_the_total_of_values_that_are_mostly_zero(seed):
    rng = np.random.default_rng(seed)
    X = rng.uniform(0, 10, (3000, 2))
    y = (rng.random(3000) < rng.uniform(0.02, 0.3)) * rng.gamma(rng.uniform(0.5, 2), 5, 3000)
    assert LocalGPEnKF(random_state=0).fit(X, y).predict(X).sum() == pytest.approx(
        y.sum(), rel=0.05
    )


def test_overdispersion_is_learned():
    rng = np.random.default_rng(4)
    X = rng.uniform(0, 10, (3000, 2))
    for sd in 0.0, 0.6:
        y = rng.poisson(np.exp(1 + hills(X) + rng.normal(0, sd, 3000)))
        model = LocalGPEnKF(family="poisson", random_state=0).fit(X, y)
        assert model.noise_variance_ == pytest.approx(sd**2, abs=0.06)


@pytest.mark.parametrize(
    ("arguments", "value", "message"),
    [
        ({"transform": "log"}, 0.0, "transform='log' needs values above zero.*has 1 that"),
        ({"transform": "sqrt"}, -2.0, "transform='sqrt' needs.*such as -2"),
        ({"family": "poisson"}, 1.5, "whole numbers.*exposure"),
        ({"family": "bernoulli"}, 2.0, "0 or 1"),
        ({"family": "gamma"}, 1.0, "family must be"),
        ({"family": "poisson", "transform": "log"}, 1.0, "transform"),
    ],
)
def test_what_a_family_cannot_take_is_refused_by_name(arguments, value, message):
    with pytest.raises(InputError, match=message):
        LocalGPEnKF(**arguments).fit(np.arange(10.0).reshape(5, 2), [1, 1, value, 1, 1])


def test_counts_and_presence_on_the_default_get_a_warning_that_names_the_family():
    rng = np.random.default_rng(5)
    X = rng.uniform(0, 10, (200, 2))
    for y, family in (rng.poisson(2, 200), "poisson"), (rng.random(200) < 0.2, "bernoulli"):
        with pytest.warns(UserWarning, match=f"family='{family}'"):
            LocalGPEnKF().fit(X, y)
    with warnings.catch_warnings(action="error"):
        LocalGPEnKF().fit(X, rng.poisson(5000, 200))


def test_a_row_of_weight_zero_may_hold_nan():
    X = np.random.default_rng(6).uniform(0, 10, (100, 2))
    y, weights = hills(X), np.arange(100) % 10 > 0
    model = LocalGPEnKF(SQUARE, random_state=0)
    expected = model.fit(X[weights], y[weights]).predict(X)
    model.fit(
        np.where(weights[:, None], X, np.nan), np.where(weights, y, np.nan), sample_weight=weights
    )
    np.testing.assert_array_equal(model.predict(X), expected)


@pytest.fixture(scope="module")
def network():
    """Thirty sensors for 120 days of weather that is wide, and lasts."""
    rng = np.random.default_rng(7)
    sites, waves = rng.uniform(0, 10, (30, 2)), rng.normal(size=(120, 3)).cumsum(axis=0) / 3
    table = 20 + waves @ np.c_[np.ones(30), np.sin(sites / 4)].T + rng.normal(0, 0.3, (120, 30))
    return {"X": np.tile(sites, (120, 1)), "time": np.arange(120).repeat(30)}, table


def test_a_lone_typing_error_does_no_harm_and_an_event_is_believed(network):
    rows, table = network
    typed, event, day = table.copy(), table.copy(), slice(60 * 30, 61 * 30)
    typed[60, 7] *= 100
    event[60] += 15
    clean, with_typo, with_event = (
        LocalGPEnKF(random_state=0).fit(y=each.ravel(), **rows).predict(rows["X"][day], time=60)
        for each in (table, typed, event)
    )
    assert np.abs(with_typo - clean).max() < 0.2
    assert np.mean(with_event - clean) > 13.5


@pytest.mark.parametrize("learned", [True, False])
def test_check_finds_a_typing_error_and_a_stuck_and_a_biased_sensor(network, learned):
    rows, table = network
    y, reasons = table.copy(), np.full(table.shape, "", object)
    y[100, 3], reasons[100, 3] = 10 * y[100, 3], "outlier"
    y[90:, 5], reasons[90:, 5] = y[90, 5], "stuck"
    y[90:, 9], reasons[90:, 9] = y[90:, 9] + 3, "biased"
    size = 3600 if learned else 2400
    model = LocalGPEnKF(random_state=0)
    model.fit(rows["X"][:size], y.ravel()[:size], time=rows["time"][:size])
    found = model.check(y=y.ravel(), **rows)
    said = found["reason"].to_numpy().reshape(table.shape)
    for reason in "outlier", "stuck", "biased":
        assert np.mean(said[reasons == reason] == reason) > 0.85, reason
    assert found["flag"][reasons.ravel() == ""].mean() < 0.005
    assert found["z"][reasons.ravel() == ""].std() == pytest.approx(1, abs=0.15)
    assert found["expected"][100 * 30 + 3] == pytest.approx(table[100, 3], abs=1.5)
