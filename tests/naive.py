"""Plain NumPy versions of the paper's filter, written straight from its equations.

Members are rows here, and every matrix is formed in full.
"""

import numpy as np
import scipy.linalg
import scipy.optimize
from scipy.spatial.distance import cdist


def correlation(kernel, a, b, lengthscale):
    squared = cdist(a / lengthscale, b / lengthscale, "sqeuclidean")
    if kernel == "squared_exponential":
        return np.exp(-squared)
    r = np.sqrt(squared)
    if kernel == "matern12":
        return np.exp(-r)
    if kernel == "matern32":
        return (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r)
    return (1 + 5**0.5 * r + 5 / 3 * squared) * np.exp(-(5**0.5) * r)


def predict_members(kernel, nodes, eta, g, X):
    """k(X, Xg)·(k(Xg, Xg) + σ²I)⁻¹·g for each member; a row of eta is log(v, ℓ..., σ²)."""
    predictions = []
    for (variance, *lengthscale, nugget), values in zip(np.exp(eta), g, strict=True):
        gram = variance * correlation(kernel, nodes, nodes, np.array(lengthscale))
        factor = scipy.linalg.cho_factor(gram + nugget * np.eye(len(nodes)))
        cross = variance * correlation(kernel, X, nodes, np.array(lengthscale))
        predictions.append(cross @ scipy.linalg.cho_solve(factor, values))
    return np.array(predictions)


def covariance(a, b):
    return (a - a.mean(axis=0)).T @ (b - b.mean(axis=0)) / (len(a) - 1)


def analyse(ensemble, predicted, y, noise, perturbations=None):
    """The paper's analysis or, without perturbations, Andrews' square-root form of it."""
    total = covariance(predicted, predicted) + noise * np.eye(len(y))
    cross = covariance(ensemble, predicted)
    gain = np.linalg.solve(total, cross.T).T
    if perturbations is not None:
        return ensemble + (y + perturbations - predicted) @ gain.T
    root = np.linalg.cholesky(total)
    reduced = cross @ np.linalg.inv((root + noise**0.5 * np.eye(len(y))) @ root.T)
    mean = predicted.mean(axis=0)
    return ensemble + gain @ (y - mean) - (predicted - mean) @ reduced.T


def update(method, predict, eta, g, y, noise, perturbations=None):
    """One analysis of eta and g; `predict(eta, g)` gives the members' predictions of y."""
    predicted = predict(eta, g)
    eta = analyse(eta, predicted, y, noise, perturbations)
    if method != "joint":
        predicted = predict(eta, g)
    return eta, analyse(g, predicted, y, noise, perturbations)


def kalman(mean, prior, operator, y, noise):
    """The exact posterior mean and covariance of a linear Gaussian model."""
    total = operator @ prior @ operator.T + noise * np.eye(len(y))
    gain = np.linalg.solve(total, operator @ prior).T
    return mean + gain @ (y - operator @ mean), prior - gain @ operator @ prior


def exact_gp(kernel, X, y, at, w=1.0):
    """The likeliest v, ℓ and noise, and the posterior mean and covariance at `at`."""

    def factor(variance, length, noise):
        gram = variance * correlation(kernel, X, X, length) + noise * np.eye(len(X)) / w
        return scipy.linalg.cho_factor(gram, lower=True)

    def cost(logs):
        lower = factor(*np.exp(logs))
        return z @ scipy.linalg.cho_solve(lower, z) / 2 + np.log(lower[0].diagonal()).sum()

    z = y - y.mean()
    best = np.exp(scipy.optimize.minimize(cost, [0, 0, -2], method="L-BFGS-B", tol=1e-5).x)
    cross, prior = (best[0] * correlation(kernel, A, at, best[1]) for A in (X, at))
    gain = scipy.linalg.cho_solve(factor(*best), cross).T
    return best, y.mean() + gain @ z, prior - gain @ cross
