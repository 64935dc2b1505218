"""Offsets' records beside the dense Gaussian answer."""

import numpy as np
import pytest

from gpenkf_nb.filters.local.keys import mix
from gpenkf_nb.filters.local.offsets import Offsets

RATIO = 0.8


@pytest.mark.parametrize("fade", [0.0, 0.3])
def test_offsets_are_integrated_out_exactly_as_they_loosen_with_time(fade):
    rng, store = np.random.default_rng(0), Offsets(3)
    keys, which = mix(np.arange(26, dtype=np.uint64), 0), np.arange(90) % 25
    rows, times = rng.normal([0, 1, 0], [1, 0.3, 1], (90, 3)), np.sort(rng.uniform(0, 9, 90))

    def prior(a, s, b, t):
        return RATIO * (a[:, None] == b) * np.exp(-fade * np.abs(s[:, None] - t))

    gram = np.eye(90) + np.outer(rows[:, 1], rows[:, 1]) * prior(which, times, which, times)
    lower, whitened, whitening = np.linalg.cholesky(gram), rows.copy(), np.ones(90)
    for part in (slice(0, 3), slice(3, 90)):  # the table has to grow in between
        store.update(keys[which[part]], times[part], (RATIO, fade), whitened[part], whitening[part])
    np.testing.assert_allclose(whitened, np.linalg.solve(lower, rows), atol=1e-12)
    np.testing.assert_allclose(whitening, 1 / lower.diagonal())

    asked, later = np.tile([0.0, 1.0, 0.0], (26, 1)), np.full(26, 10.0)
    variances, (counts, _) = store.read(keys, later, (RATIO, fade), asked)
    cross = prior(np.arange(26), later, which, times) * rows[:, 1]
    gain = np.linalg.solve(gram, cross.T).T
    np.testing.assert_allclose(asked, [0, 1, 0] - gain @ rows, atol=1e-12)
    np.testing.assert_allclose(variances, RATIO - (gain * cross).sum(axis=1))
    assert counts.tolist() == np.bincount(which, minlength=26).tolist()


def test_a_late_row_counts_with_the_uncertainty_of_its_age():
    store, key = Offsets(2), mix(np.zeros(2, np.uint64), 0)
    store.update(key, np.array([5.0, 2.0]), (RATIO, 0.3), np.array([[1.0, 1], [3, 1]]), np.ones(2))
    asked = np.array([[0.0, 1.0]])
    variance, _ = store.read(key[:1], np.array([5.0]), (RATIO, 0.3), asked)
    prior = RATIO * np.exp(-0.3 * 3 * (1 - np.eye(2)))
    gain = np.linalg.solve(prior + np.eye(2), prior[0])
    assert (-asked[0, 0], variance[0]) == pytest.approx((gain @ [1, 3], RATIO - gain @ prior[0]))
