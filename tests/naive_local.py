"""Plain NumPy versions of the local filter's kernels, and the exact GP that it approximates."""

import weakref

import numpy as np
from scipy.spatial.distance import cdist

from gpenkf_nb.filters.local.kernels.covariance import KEYS, NOISE, SIZE, TIME
from gpenkf_nb.filters.local.posterior import Posterior
from gpenkf_nb.filters.local.terms.term import Stage


def axis_weights(position, size):
    """Keys' cubic convolution kernel with a = −1/2, which is Catmull-Rom's spline."""
    if size == 1:
        return np.ones(1)
    d = np.abs(np.arange(size) - np.clip(position, 1, size - 2))
    near, far = 1.5 * d**3 - 2.5 * d**2 + 1, -0.5 * d**3 + 2.5 * d**2 - 4 * d + 2
    return np.select([d < 1, d < 2], [near, far])


def reading_matrix(shape, positions):
    return np.array(
        [np.kron(axis_weights(x, shape[0]), axis_weights(y, shape[1])) for x, y in positions]
    )


def update(nodes, n_members, radius, ratio, positions, rows):
    """The serial square-root update with a taper: new nodes and whitened rows."""
    shape, rows = nodes.shape[:2], rows.copy()
    state = nodes.reshape(-1, nodes.shape[2]).astype(float)
    anomalies, responses = state[:, :n_members], state[:, n_members : n_members + rows.shape[1]]
    places = np.argwhere(np.ones(shape))
    for reader, position, row in zip(
        reading_matrix(shape, positions), positions, rows, strict=True
    ):
        seen = row[1] * reader @ anomalies
        innovation = row - row[1] * reader @ responses
        variance = 1 + ratio * seen @ seen
        t = np.clip(2 * (1 - ((places - position) ** 2).sum(axis=1) / radius**2), 0, 1)
        gain = t**2 * (3 - 2 * t) * ratio * (anomalies @ seen) / variance
        responses += np.outer(gain, innovation)
        anomalies -= np.outer(gain, seen) / (1 + variance**-0.5)
        row[:] = innovation / variance**0.5
    return state.reshape(nodes.shape), rows


def covariance(a, b, lengthscales, scale_variances, site_variance=0.0):
    squared = cdist(a, b, "sqeuclidean")
    scales = zip(lengthscales, scale_variances, strict=True)
    return site_variance * (squared == 0) + sum(v * np.exp(-squared / ell**2) for ell, v in scales)


def exact_gp(X, y, where, noise_variance, **prior):
    """The posterior mean and standard deviation, with a level as vague as the data's spread."""
    gram = covariance(X, X, **prior) + y.var() + noise_variance * np.eye(len(X))
    cross = covariance(where, X, **prior) + y.var()
    weights = np.linalg.solve(gram, cross.T).T
    known_site = prior.get("site_variance", 0.0) * (cdist(where, X) == 0).any(axis=1)
    variance = sum(prior["scale_variances"]) + known_site + y.var() - (weights * cross).sum(axis=1)
    return y.mean() + weights @ (y - y.mean()), np.sqrt(variance)


def draw_function(rng, n_columns, lengthscales, scale_variances, n_waves=1500):
    """A draw from the multi-scale prior that can be read anywhere, as a sum of random waves."""
    scale = rng.integers(len(lengthscales), size=n_waves)
    frequencies = rng.normal(size=(n_columns, n_waves)) * 2**0.5 / np.take(lengthscales, scale)
    heights = np.sqrt(2 * np.take(scale_variances, scale) / np.bincount(scale)[scale])
    phases = rng.uniform(0, 2 * np.pi, n_waves)
    return lambda X: np.cos((X @ frequencies + phases).astype(np.float32)) @ heights


def term_covariance(prior, terms, A, B):
    """Between rows of features, from the definition in `Term`."""
    distance, lag = cdist(A[:, :2], B[:, :2]), np.abs(A[:, TIME, None] - B[:, TIME])
    own = prior.columns["covariates"]
    unlike = np.abs(A[:, None, own] - B[:, own]) @ np.array(prior.relevances)
    total = np.zeros(distance.shape)
    for term in terms:
        k = term.variance * np.exp(-(term.likeness or 0) * unlike)
        if term.length:
            k *= np.exp(-((distance / term.length) ** (1 if term.rough else 2)))
        if term.memory:
            slow, fast = term.memory, term.trend or 1e-300
            k *= (slow * np.exp(-lag / slow) - fast * np.exp(-lag / fast)) / (slow - fast)
        if term.key is not None:
            same = A[:, KEYS + term.key, None] == B[:, KEYS + term.key]
            k *= same | np.eye(len(A), dtype=bool) if A is B else same
        if term.columns:
            k *= A[:, prior.columns[term.columns]] @ B[:, prior.columns[term.columns]].T
        total += k * (np.outer(A[:, SIZE], B[:, SIZE]) if term.stage is Stage.NEIGHBOURS else 1)
    return total


_GRAMS = weakref.WeakKeyDictionary()  # by prior: one takes seconds, and is asked for often


def dense_prior(model, X, covariates=None, time=None, ids=None):
    """The covariances of the process with the terms that `model` has learned, in its own units:
    among its rows, from X to them, and among X. Then the rows' features, and its stream.

    The sites and ids asked about must be known ones, or the model must have no terms for them.
    """
    posterior = Posterior.of(model)
    stream, asked = posterior.model.stream, posterior._question(X, covariates, time, ids)
    prior, rows = stream.filter.prior, stream.archive.rows
    seen, at = prior.features(rows), prior.features(posterior.model._place(asked)[0])
    terms = [term for stage in Stage for term in prior.held_by(stage)]
    own = prior.columns["effects"]

    def k(A, B):
        effects = (A[:, own] * prior.data.basis.variances) @ B[:, own].T
        return term_covariance(prior, terms, A, B) + 1 + effects

    if len(_GRAMS.get(prior, ())) != len(seen):
        _GRAMS[prior] = k(seen, seen)
    return _GRAMS[prior], k(at, seen), k(at, at), seen, stream


def dense_posterior(model, X, covariates=None, time=None, ids=None):
    """The mean and covariance at X of the dense GP with the terms that `model` has learned."""
    gram, cross, own, seen, stream = dense_prior(model, X, covariates, time, ids)
    prior = stream.filter.prior
    weights = np.linalg.solve(gram + np.diag(seen[:, NOISE]), cross.T).T
    mean = prior.data.level + prior.data.unit * weights @ prior.standard(stream.archive.rows.values)
    return mean, prior.data.unit**2 * (own - weights @ cross.T)


def chain_covariance(dynamics, times):
    lag, (variance, a, b) = np.abs(np.subtract.outer(times, times)), dynamics
    return variance * (b * np.exp(-a * lag) - a * np.exp(-b * lag)) / (b - a)


def spline_weights(position, size):
    """Of the quadratic B-splines centred on −½, ½, 1½ and so on."""
    d = np.abs(np.clip(position, 0, size - 2) + 0.5 - np.arange(size))
    return np.select([d < 0.5, d < 1.5], [0.75 - d**2, (1.5 - d) ** 2 / 2])
