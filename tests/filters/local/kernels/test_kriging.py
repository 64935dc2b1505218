"""The kernels of covariance, kriging and likelihood, beside dense NumPy."""

import naive_local
import numpy as np
import pytest
from scipy.stats import multivariate_normal

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.kernels.covariance import NOBODY, NOISE, TIME
from gpenkf_nb.filters.local.learning.blocks import Blocks
from gpenkf_nb.filters.local.learning.likelihood import NUDGE, Likelihood
from gpenkf_nb.filters.local.neighbours import Cell, Neighbours, krige
from gpenkf_nb.filters.local.prior import WARPS, Prior
from gpenkf_nb.filters.local.rows import Rows
from gpenkf_nb.filters.local.survey import Settings, survey
from gpenkf_nb.filters.local.terms.term import Stage


@pytest.fixture(scope="module")
def case():
    """Rows that call for every kind of term, and parameters away from their first guesses."""
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 10, (30, 2))[rng.integers(30, size=400)]
    ids = rng.integers(40, size=(400, 1))
    facts = (
        points,
        rng.integers(60, size=400) * 1.0,
        rng.normal(size=(400, 2)),
        ids.astype(np.uint64) << 20,
    )
    rows = Rows.of(*facts, rng.normal(size=400), rng.uniform(0.5, 2, 400))
    data = survey(
        Settings((10.0, 10.0), None, None, None, None, None, [7.0], 64, True), rows, False
    )
    logs = {name: each.mean + rng.normal(0, 0.2) for name, each in Prior(data, {}).beliefs.items()}
    return rows, Prior(data, logs | dict(zip(WARPS, [0.5, -0.3], strict=True)))


def test_kriging_gives_the_dense_weights_mean_and_variance(case):
    rows, prior = case
    rng = np.random.default_rng(1)
    features = prior.features(rows)
    terms = prior.held_by(Stage.NEIGHBOURS)
    near = np.array([20 + rng.permutation(380)[:11] for _ in range(19)], np.int32)
    near[3, 4:], near[5] = NOBODY, NOBODY
    kriged = krige(prior.covariance(terms), features[:19], features, rows.values, near, n_old=200)
    k = naive_local.term_covariance(prior, terms, features, features)
    for row, own in enumerate(near):
        own = own[own != NOBODY]
        gram = k[np.ix_(own, own)] + np.diag(features[own, NOISE])
        weights, values = np.linalg.solve(gram, k[row, own]), rows.values[own]
        expected = (
            weights @ values,
            k[row, row] - weights @ k[row, own],
            values @ np.linalg.solve(gram, values),
        )
        np.testing.assert_allclose([each[row] for each in kriged[4:7]], expected, atol=1e-10)
        np.testing.assert_allclose(
            kriged.weights[row], np.pad(weights, (0, 11 - len(own))), atol=1e-10
        )

    gaps, columns = features[near] - features[:19, None], prior.columns["covariates"]
    shares = (1 - (gaps[..., :2] ** 2).sum(axis=2) / 50).clip(0) ** 2 * (
        1 - np.abs(gaps[..., TIME]) / 30
    ).clip(0)
    parts = (shares * kriged.weights)[..., None] * features[near][..., columns]
    expected = [(parts * side[..., None]).sum(axis=1) for side in (near < 200, near >= 200)]
    np.testing.assert_allclose(kriged.carried(columns, Cell(5, 30)), expected, atol=1e-12)


def test_the_likelihood_is_the_gaussian_one_and_the_score_is_its_slope(case):
    rows, prior = case
    members = np.arange(8 * 14, dtype=np.int32).reshape(8, 14)
    part, names = Likelihood(prior, Blocks(rows, members)), list(prior.logs)

    design = prior.features(rows)[:, prior.columns["effects"]]
    effects = np.linspace(-0.2, 0.2, design.shape[1])
    part.set_effects(effects, np.arange(len(effects)), 1.0)

    def fit(logs):
        count = len(names)
        both = logs.tolist(), logs[:, None] + NUDGE * np.eye(count, count + 1, 1)
        return part.fit(*(Prior(prior.data, dict(zip(names, each, strict=True))) for each in both))

    theta, features = np.array([*prior.logs.values()]), prior.features(rows)
    k = naive_local.term_covariance(prior, prior.terms, features, features) + tuning.VAGUE_CONSTANT
    k += np.diag(features[:, NOISE])
    values = prior.standard(rows.values) - design @ effects
    exact = -sum(
        multivariate_normal(cov=k[np.ix_(own, own)]).logpdf(values[own]) for own in members
    )
    found = fit(theta)
    assert found.loss + members.size * np.log(2 * np.pi) / 2 == pytest.approx(exact, rel=1e-7)
    slopes = [
        (fit(theta - step).loss - fit(theta + step).loss) / 2e-4
        for step in 1e-4 * np.eye(len(theta))
    ]
    np.testing.assert_allclose(found.score, slopes, atol=2e-4)
    assert np.linalg.eigvalsh(found.information).min() > -1e-9
    gram = sum(design[own].T @ np.linalg.solve(k[np.ix_(own, own)], design[own]) for own in members)
    np.testing.assert_allclose(part.of_effects(prior)[0], gram, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("site", [0.0, 0.3])
def test_a_question_about_one_place_finds_the_same_neighbours_without_trees(
    case, site, monkeypatch
):
    rows, prior = case
    own = rows.take(np.zeros(3, int))
    asked = prior.features(own._replace(points=own.points + site, times=np.array([0.0, 30, 70])))
    with_trees = Neighbours(prior).find(rows, asked)
    monkeypatch.setattr("gpenkf_nb.filters.local.neighbours._MANY_ROWS", 390)
    monkeypatch.setattr("gpenkf_nb.filters.local.neighbours.catch_up", None)
    np.testing.assert_array_equal(Neighbours(prior).find(rows, asked), with_trees)
