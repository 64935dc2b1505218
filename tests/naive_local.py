"""Plain NumPy versions of the local filter's kernels, and the exact GP that it approximates."""

import numpy as np
from scipy.spatial.distance import cdist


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
