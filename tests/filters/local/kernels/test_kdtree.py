import numpy as np
import pytest
from scipy.spatial.distance import cdist

from gpenkf_nb.filters.local.kernels.covariance import KEYS, NOBODY
from gpenkf_nb.filters.local.kernels.kriging import renumber
from gpenkf_nb.filters.local.search import Index, Metric


def nearest(features, metric, pieces, count, taken=None):
    index, turns = Index(metric), np.arange(len(features))
    for part in np.array_split(features, pieces):
        index.add([metric.points(part)])
    near = np.full((len(features), count), NOBODY, np.int32)
    if taken is not None:
        near[:, 0] = taken
    index.fill(metric.points(features), near, count, turns[::-1].copy(), turns)
    return near


@pytest.mark.parametrize("pieces", [1, 37])
def test_the_nearest_earlier_rows_are_those_of_a_full_search(pieces):
    features, scales = np.random.default_rng(0).random((900, 3)), [50, 300, 100]
    near = nearest(features, Metric([0, 1, 2], scales), pieces, 7, taken=0)
    distances = cdist(features * scales, features * scales)
    distances[np.triu_indices(900)] = distances[:, 0] = np.inf
    np.testing.assert_array_equal(near[8:, 1:], distances.argsort(axis=1)[8:, :6])
    assert sorted(near[3]) == [NOBODY] * 4 + [0, 1, 2]


def test_ties_are_broken_alike_however_the_rows_came():
    features = np.random.default_rng(1).integers(3, size=(2000, 2)) * 1e4
    found = [nearest(features, Metric([0, 1], [1, 1]), pieces, 9) for pieces in (1, 50)]
    np.testing.assert_array_equal(*found)


def test_a_key_finds_only_its_own_rows():
    rng, features = np.random.default_rng(2), np.zeros((500, KEYS + 1))
    keys = np.append(rng.integers(2**53, size=60), np.nan)
    features[:, 2], features[:, KEYS] = rng.random(500), rng.choice(keys, 500)
    near = nearest(features, Metric([2], [100], 0), 5, 30)
    for row, found in enumerate(near):
        assert set(found) - {NOBODY} == set(
            np.flatnonzero(features[:row, KEYS] == features[row, KEYS])
        )


@pytest.mark.parametrize("pieces", [1, 9])
def test_the_nearest_rows_of_a_busy_key_are_those_of_a_full_search(pieces):
    rng, features = np.random.default_rng(4), np.zeros((1500, KEYS + 1))
    features[:, :3], features[:, KEYS] = rng.random((1500, 3)), rng.zipf(1.6, 1500)
    near = nearest(features, Metric([0, 1, 2], [300] * 3, 0), pieces, 4)
    distances = cdist(features[:, :3], features[:, :3])
    distances[features[:, KEYS] != features[:, KEYS, None]] = distances[np.triu_indices(1500)] = 9
    expected = np.where(np.sort(distances) < 9, distances.argsort(), NOBODY)
    np.testing.assert_array_equal(near, expected[:, :4])


def test_renumbering_lists_each_row_once():
    near = np.random.default_rng(3).integers(-1, 400, (50, 9)).astype(np.int32)
    positions, rows = near.copy(), np.empty(450, np.int32)
    count = renumber(positions, np.full(1024, NOBODY, np.int32), rows)
    assert sorted(rows[:count]) == sorted(set(near.ravel()) - {NOBODY})
    np.testing.assert_array_equal(np.append(rows[:count], NOBODY)[positions], near)
