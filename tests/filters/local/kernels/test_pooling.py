"""Merging rows by cell, and sharing tiles between threads."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from gpenkf_nb.filters.local.kernels import pooling


def cell_keys(positions, tiling):
    keys = np.empty(len(positions), np.int64)
    pooling.cell_keys(positions, tiling, keys)
    return keys


@given(st.lists(st.integers(0, 9), min_size=1, max_size=70))
def test_grouping_is_a_stable_sort(keys):
    order, starts = pooling.group_by(np.array(keys))
    np.testing.assert_array_equal(order, np.argsort(keys, kind="stable"))
    np.testing.assert_array_equal(np.diff(starts), np.unique(keys, return_counts=True)[1])


def test_a_pooled_row_says_of_a_shared_value_what_its_group_does():
    rng = np.random.default_rng(0)
    points, rows, keys = rng.random((60, 2)), rng.normal(size=(60, 4)), np.arange(60) % 7
    centres, pooled = np.zeros((7, 2)), np.zeros((7, 4))
    pooling.pool(points, rows, *pooling.group_by(keys), centres, pooled)
    for key in range(7):
        group = rows[keys == key]
        np.testing.assert_allclose(pooled[key, 1] * pooled[key], group[:, 1] @ group)
        centre = np.average(points[keys == key], axis=0, weights=group[:, 1] ** 2)
        np.testing.assert_allclose(centres[key], centre)


def test_keys_name_cells_of_half_a_node():
    positions = np.random.default_rng(0).random((1000, 2)) * [29, 8]
    keys = cell_keys(positions, pooling.Tiling(5, 2, 6, 12, 2))
    cells = np.unique(positions // 0.5, axis=0, return_inverse=True)[1]
    np.testing.assert_array_equal(keys[:, None] == keys, cells[:, None] == cells)


@given(st.integers(1, 300), st.integers(1, 9), st.integers(2, 3))
def test_threads_share_all_points_and_keep_their_distance(size, threads, period):
    positions = np.random.default_rng(size).random((size, 2)) * [39, 29]
    tiling = pooling.Tiling(7, 5, 6, 12, period)
    keys = cell_keys(positions, tiling)
    positions = positions[keys.argsort()]
    limits = pooling.share_out(np.sort(keys), tiling, threads)
    assert (limits[0, 0], limits[-1, -1]) == (0, size)
    np.testing.assert_array_equal(limits[1:, 0], limits[:-1, -1])
    for turn in limits:
        owner = np.repeat(np.arange(threads), np.diff(turn))
        gaps = cdist(*[positions[turn[0] : turn[-1]]] * 2, "chebyshev")
        assert (gaps[owner[:, None] != owner] >= 6 * (period - 1)).all()
