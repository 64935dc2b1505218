"""Small krigings and their slopes, beside dense algebra and finite differences."""

import numpy as np

from gpenkf_nb.filters.common.lanes import LANES
from gpenkf_nb.filters.local.hyperparameters import Hyperparameters
from gpenkf_nb.filters.local.kernels import conditionals

LENGTHSCALES, CONSTANT = np.array([0.3, 1.2]), 2.0
THETA = np.append(np.log([0.1, 0.2, 0.5, 1.0, 0.4]), np.zeros(3))  # variances, fade, warps


def error_and_variance(theta, facts, values):
    (noise, site, *scales, fade), none = np.exp(theta[:5]), np.zeros(0)
    points = facts[:, :2] @ Hyperparameters(0, none, none, none, none, none, theta[5:]).matrix
    squared = ((points[:, None] - points) ** 2).sum(axis=2)
    same, ages = facts[:, 4, None] == facts[:, 4], np.abs(facts[:, 2, None] - facts[:, 2])
    gram = CONSTANT + noise * np.diag(facts[:, 3]) + site * same * np.exp(-fade * ages)
    gram += sum(v * np.exp(-squared / ell**2) for v, ell in zip(scales, LENGTHSCALES, strict=True))
    gain = np.linalg.solve(gram[:-1, :-1], gram[-1, :-1])
    return np.array([values[-1] - gain @ values[:-1], gram[-1, -1] - gain @ gram[-1, :-1]])


def test_errors_and_their_slopes_are_those_of_dense_kriging():
    rng = np.random.default_rng(0)
    facts, values = rng.random((1, 7, 5, LANES)), rng.normal(size=(1, 7, LANES))
    facts[:, :, 4] = rng.integers(3, size=(7, LANES))
    weights, terms = np.empty_like(values), np.zeros((1, 16, LANES))
    prior = np.exp(THETA[:4]), CONSTANT, np.exp(THETA[4:5]), LENGTHSCALES
    conditionals.krige(facts.reshape(1, -1, LANES), values.copy(), *prior, weights, terms)
    for lane in range(LANES):
        problem = facts[0, ..., lane], values[0, :, lane]
        error, variance = error_and_variance(THETA, *problem)
        np.testing.assert_allclose(weights[0, :, lane] @ problem[1], error / variance**0.5, 1e-6)
        slopes = np.transpose(
            [
                error_and_variance(THETA + h, *problem) - error_and_variance(THETA - h, *problem)
                for h in 1e-5 * np.eye(8)
            ]
        )
        expected = np.append(slopes[1] / variance, slopes[0] / variance**0.5) / 2e-5
        np.testing.assert_allclose(terms[0, :, lane], expected, atol=1e-6)
