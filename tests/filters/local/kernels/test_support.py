"""The kernels around the local update: pooling, site offsets, neighbours and small krigings."""

import naive_local
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from gpenkf_nb.filters.local.kernels import conditionals, neighbours, pooling
from gpenkf_nb.filters.local.kernels import rows as passes
from gpenkf_nb.filters.local.kernels.conditionals import LANES
from gpenkf_nb.filters.local.sites import Sites


@given(st.lists(st.integers(0, 9), min_size=1, max_size=70))
def test_grouping_is_a_stable_sort(keys):
    order, starts = pooling.group_by(np.array(keys))
    np.testing.assert_array_equal(order, np.argsort(keys, kind="stable"))
    np.testing.assert_array_equal(np.diff(starts), np.unique(keys, return_counts=True)[1])


def test_a_pooled_row_says_of_a_shared_value_what_its_group_does():
    rng = np.random.default_rng(0)
    points, rows, keys = rng.random((60, 2)), rng.normal(size=(60, 4)), np.arange(60) % 7
    centres, pooled = pooling.pool(points, rows, *pooling.group_by(keys))
    for key in range(7):
        group = rows[keys == key]
        np.testing.assert_allclose(pooled[key, 1] * pooled[key], group[:, 1] @ group)
        centre = np.average(points[keys == key], axis=0, weights=group[:, 1] ** 2)
        np.testing.assert_allclose(centres[key], centre)


def test_keys_name_cells_of_half_a_node():
    positions = np.random.default_rng(0).random((1000, 2)) * [29, 8]
    keys = pooling.cell_keys(positions, pooling.Tiling(5, 2, 6, 12, 2))
    cells = np.unique(positions // 0.5, axis=0, return_inverse=True)[1]
    np.testing.assert_array_equal(keys[:, None] == keys, cells[:, None] == cells)


@given(st.integers(1, 300), st.integers(1, 9), st.integers(2, 3))
def test_threads_share_all_points_and_keep_their_distance(size, threads, period):
    positions = np.random.default_rng(size).random((size, 2)) * [39, 29]
    tiling = pooling.Tiling(7, 5, 6, 12, period)
    keys = pooling.cell_keys(positions, tiling)
    positions, limits = (
        positions[keys.argsort()],
        pooling.share_out(np.sort(keys), tiling, threads),
    )
    assert (limits[0, 0], limits[-1, -1]) == (0, size)
    np.testing.assert_array_equal(limits[1:, 0], limits[:-1, -1])
    for turn in limits:
        owner = np.repeat(np.arange(threads), np.diff(turn))
        gaps = cdist(*[positions[turn[0] : turn[-1]]] * 2, "chebyshev")
        assert (gaps[owner[:, None] != owner] >= 6 * (period - 1)).all()


def test_passes_over_the_rows_are_numpys():
    rng = np.random.default_rng(0)
    (values, loadings), covariates = rng.normal(size=(2, 700)), rng.normal(size=(700, 3))
    origin, unit, effects = rng.uniform(1, 2, (3, 3))
    rows = passes.assemble(values, loadings, covariates, origin, unit)
    plain = (
        np.column_stack([values, np.ones(700), (covariates - origin) / unit]) * loadings[:, None]
    )
    np.testing.assert_allclose(rows, plain)
    np.testing.assert_allclose(passes.gram(rows), plain.T @ plain)
    np.testing.assert_array_equal(passes.take(rows, np.array([5, 0, 5])), rows[[5, 0, 5]])
    field, points = rng.normal(size=(9, 8)), rng.uniform(0, 6, (700, 2))
    covariance = np.cov(rng.normal(size=(4, 9)))
    spread = (plain[:, 1:] @ covariance * plain[:, 1:]).sum(axis=1)
    np.testing.assert_allclose(passes.linear_variance(rows, covariance), spread)
    passes.subtract_fit(rows, passes.rescale(points, 2.0, (3, 2)), field, effects)
    surface = naive_local.reading_matrix(field.shape, points / 2 + [3, 2]) @ field.ravel()
    np.testing.assert_allclose(
        rows[:, 0], plain[:, 0] - loadings * surface - plain[:, 2:] @ effects
    )


def test_site_offsets_are_integrated_out_exactly():
    rng, ratio, sites = np.random.default_rng(0), 0.8, Sites(n_covariates=1)
    places = np.vstack([rng.random((24, 2)), [0.0, 0.0], [5.0, 5.0]])
    which, rows = np.arange(90) % 25, rng.normal([0, 1, 0], [1, 0.3, 1], (90, 3))
    design = rows[:, 1:2] * (which[:, None] == np.arange(26))
    lower = np.linalg.cholesky(np.eye(90) + ratio * design @ design.T)
    whitened = rows.copy()
    for part in (slice(0, 3), slice(3, 90)):  # the table has to grow in between
        sites.update(places[which[part]], whitened[part], ratio, 0.0)
    np.testing.assert_allclose(whitened, np.linalg.solve(lower, rows), atol=1e-12)

    posterior = np.linalg.inv(np.eye(26) / ratio + design.T @ design)
    asked, variances = np.tile([0.0, 1.0, 0.0], (26, 1)), np.zeros((2, 26))
    places[24] = -0.0
    sites.read(places, asked, variances, ratio, 0.0)
    np.testing.assert_allclose(asked, [0, 1, 0] - posterior @ design.T @ rows, atol=1e-12)
    np.testing.assert_allclose(variances.sum(axis=0), posterior.diagonal())
    assert np.flatnonzero(variances[1]).tolist() == [25]


def test_an_old_site_regains_variance_as_time_passes():
    sites, place = Sites(n_covariates=0), np.ones((1, 2))
    sites.update(place.repeat(4, axis=0), np.ones((4, 2)), 1.0, 0.0)
    variances = np.zeros((2, 1))
    sites.read(place, np.array([[0.0, 1.0]]), variances, 1.0, np.log(2))
    assert variances[0, 0] == pytest.approx(0.2 + 0.8 / 2)


def test_curve_keys_interleave_the_bits_of_the_coordinates():
    points = np.random.default_rng(0).random((50, 2)) * 7
    bits = (points * 65535 / 7).astype(int)[:, :, None] >> np.arange(16) & 1
    expected = (2 * bits[:, 0] + bits[:, 1]) @ 4 ** np.arange(16)
    np.testing.assert_array_equal(neighbours.curve_keys(points, 7.0), expected)


@pytest.mark.parametrize(("size", "share"), [(neighbours.CANDIDATES, 1.0), (3000, 0.7)])
def test_neighbours_are_mostly_the_true_ones_and_exact_among_few(size, share):
    rng = np.random.default_rng(0)
    points, queries = rng.random((size, 2)), rng.random((100, 2))
    keys = neighbours.curve_keys(points, 1.0)
    ranks = np.searchsorted(np.sort(keys), neighbours.curve_keys(queries, 1.0))
    found = neighbours.nearest(points, np.argsort(keys), queries, ranks, 8)
    distances = cdist(queries, points)
    ours = np.take_along_axis(distances, found, axis=1)
    assert (np.diff(ours) > 0).all()
    assert np.mean(ours <= np.sort(distances)[:, 7:8]) >= share


def test_small_krigings_and_their_slopes_are_the_textbook_ones():
    rng, lengthscales, effects = np.random.default_rng(0), np.array([0.3, 2.0]), np.array([0.7])
    points, columns = rng.random((2, 6, 2, LANES)), rng.normal(size=(2, 6, 2, LANES))
    points[:, 0] = points[:, -1]
    ignored, variances = np.zeros((2, 6, LANES), bool), np.array([0.4, 0.2, 0.5, 1.0, 1e5])
    ignored[1, 2] = True
    shapes = conditionals.correlate(points, lengthscales)
    terms = conditionals.krige(shapes, variances, columns, ignored, effects)

    def krige(block, lane, variances):
        """The log variance of the error, the error, and the covariate's error."""
        used = ~ignored[block, :, lane]
        here, (y, z) = points[block, used, :, lane], columns[block, used, :, lane].T
        gram = naive_local.covariance(here, here, lengthscales, variances[2:4], variances[1])
        last = np.linalg.inv(gram + variances[4] + variances[0] * np.eye(len(y)))[-1]
        return np.array([-np.log(last[-1]), *(last @ np.c_[y - 0.7 * z, z] / last[-1])])

    for problem in [(0, 0), (1, 13), (1, LANES - 1)]:
        log_variance, *errors = krige(*problem, variances)
        slopes = (
            np.array(
                [
                    krige(*problem, variances * factor) - krige(*problem, variances / factor)
                    for factor in np.exp(1e-3 * np.eye(5)[:4])
                ]
            )
            / 2e-3
        )
        whitened = np.array([*slopes[:, 1], *errors]) / np.exp(log_variance / 2)
        np.testing.assert_allclose(terms[problem], [*slopes[:, 0], *whitened], atol=1e-4)
