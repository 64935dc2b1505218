"""One scale's kernels beside plain NumPy. Nodes are float32, hence the tolerances."""

import naive_local
import numpy as np
import pytest

from gpenkf_nb.filters.local.kernels import ensemble
from gpenkf_nb.filters.local.lattice import Lattice
from gpenkf_nb.filters.local.scale import Scale

EXTENTS = pytest.mark.parametrize("extent", [(9.0, 7.0), (30.0, 0.0)], ids=["plane", "line"])
N_MEMBERS, RATIO = 64, 2.5


def started(extent, lengthscale=1.5):
    scale = Scale(extent, lengthscale, N_MEMBERS, n_covariates=1)
    scale.start(scale.draw_prior(np.random.default_rng(0)))
    return scale


def slots(scale):
    return scale.slots(*np.indices(scale.lattice.shape))


def dense(scale):
    """Every node's members and then its responses."""
    return np.dstack([scale.members[slots(scale)], scale.responses[slots(scale), :3]])


def observations(scale, size=40):
    rng = np.random.default_rng(1)
    return rng.random((size, 2)) * scale.lattice.extent, rng.normal(
        [0, 1, 0], [1, 0.2, 1], (size, 3)
    )


def updated(extent):
    scale = started(extent)
    scale.update(*observations(scale), RATIO)
    return scale


@pytest.mark.parametrize("extent", [(5.0, 3.0), (8.0, 0.0)])
def test_taps_are_cubic_convolution_even_past_the_edges(extent):
    lattice = Lattice(extent, 1.0, 2)
    points = np.random.default_rng(0).uniform(-3, 11, (50, 2))
    i, j, weights = lattice.taps(points)
    matrix = np.zeros((50, *lattice.shape))
    matrix[np.arange(50)[:, None], i, j] = weights
    expected = naive_local.reading_matrix(lattice.shape, lattice.positions(points))
    np.testing.assert_allclose(matrix.reshape(50, -1), expected, atol=1e-13)


@EXTENTS
def test_the_first_members_hold_the_priors_covariance(extent):
    scale = started(extent)
    near = dense(scale)[: scale.radius, : scale.radius, :N_MEMBERS]
    places = np.argwhere(np.ones(near.shape[:2])) * scale.lattice.spacing
    members = near.reshape(-1, N_MEMBERS)
    expected = naive_local.covariance(places, places, [1.5], [1.0])
    np.testing.assert_allclose(members @ members.T, expected, atol=0.005)
    np.testing.assert_allclose(members.sum(axis=1), 0, atol=1e-5)


@EXTENTS
def test_the_update_is_the_serial_square_root_filter(extent):
    scale = started(extent)
    points, rows = observations(scale)
    positions = scale.lattice.positions(points)
    nodes, whitened = naive_local.update(
        dense(scale), N_MEMBERS, scale.radius, RATIO, positions, rows
    )
    scale._cover(positions)
    state = scale.directory, scale.layout, scale.members, scale.responses
    ensemble.update(*state, RATIO, positions, rows, np.array([[0, 15], [15, 40]]))
    np.testing.assert_allclose(dense(scale), nodes, atol=1e-5)
    np.testing.assert_allclose(rows, whitened, atol=1e-5)


@pytest.mark.parametrize("n_members", [20, 100, 150])
def test_the_update_is_the_same_for_any_width_and_for_points_on_nodes(n_members):
    rng, scale = np.random.default_rng(0), Scale((9.0, 7.0), 1.5, n_members, n_covariates=9)
    scale.start(scale.draw_prior(rng))
    positions, rows = scale.lattice.positions(observations(scale)[0]), rng.normal(size=(40, 11))
    positions[::2] = np.floor(positions[::2])

    def state():
        held = slots(scale)
        return np.dstack([scale.members[held, :n_members], scale.responses[held, :11]])

    nodes, whitened = naive_local.update(state(), n_members, scale.radius, RATIO, positions, rows)
    scale._cover(positions)
    tables = scale.directory, scale.layout, scale.members, scale.responses
    ensemble.update(*tables, RATIO, positions, rows, np.array([[0, 40]]))
    np.testing.assert_allclose(state(), nodes, atol=1e-4)
    np.testing.assert_allclose(rows, whitened, atol=1e-4)


@EXTENTS
def test_a_point_reads_the_same_in_a_map_as_alone(extent):
    scale = updated(extent)
    scale.mean[:] = np.random.default_rng(3).normal(size=len(scale.mean))
    points = np.argwhere(np.ones((3, 40))) / [2, 39] * extent
    points = np.vstack([points, points[::-1]])

    def read(points):
        moments, rows = np.zeros((2, len(points))), np.ones((len(points), 3))
        scale.add_mean(points, moments[0])
        scale.add_variance(points, rows, 1.0, moments[1])
        return np.hstack([moments.T, rows])

    np.testing.assert_array_equal(read(points), np.vstack([read(each[None]) for each in points]))


def test_only_nodes_near_data_take_memory():
    scale = started((5000.0, 5000.0))
    scale.update(np.array([[10.0, 10.0], [4000.0, 3000.0]]), np.ones((2, 3)), RATIO)
    assert scale.n_slots < 600


@EXTENTS
def test_reading_gives_the_mean_and_the_members_variance_without_the_loss_to_interpolation(extent):
    scale = updated(extent)
    scale.mean[:] = np.random.default_rng(3).normal(size=len(scale.mean))
    points, rows = observations(scale, 300)
    shape = scale.lattice.shape
    reader = naive_local.reading_matrix(shape, scale.lattice.positions(points))
    seen = reader @ dense(scale).reshape(-1, N_MEMBERS + 3)
    places = np.argwhere(np.ones(shape)) * scale.lattice.spacing
    kept = ((reader @ naive_local.covariance(places, places, [1.5], [1.0])) * reader).sum(axis=1)
    loadings = rows.copy()
    mean, share = moments = np.zeros((2, len(points)))
    scale.add_mean(points, moments[0])
    scale.add_variance(points, loadings, 1.0, moments[1])
    np.testing.assert_allclose(mean, reader @ scale.mean[slots(scale)].ravel(), atol=1e-12)
    own = rows[:, 1] ** 2 * (seen[:, :N_MEMBERS] ** 2).sum(axis=1) / kept
    np.testing.assert_allclose(share, own, rtol=1e-4)
    np.testing.assert_allclose(
        loadings[:, 1:], rows[:, 1:] - rows[:, 1:2] * seen[:, -2:], atol=1e-5
    )


@EXTENTS
def test_settling_applies_the_responses_to_the_coarser_change(extent):
    scale, coarser, effects = updated(extent), started(extent, 6.0), np.array([0.7])
    coarser.update(*observations(coarser), RATIO)
    outer = np.random.default_rng(2).normal(size=coarser.n_slots)
    lattice, held = scale.lattice, slots(scale) >= scale.tile_size
    places = (np.argwhere(held) - lattice.margin) * lattice.spacing
    reader = naive_local.reading_matrix(coarser.lattice.shape, coarser.lattice.positions(places))
    refined = reader @ outer[slots(coarser)].ravel()
    own, to_coarser, to_effect = dense(scale)[held][:, N_MEMBERS:].T
    expected = own - to_coarser * refined - to_effect * effects
    change = scale.settle(coarser, outer, 0.0, effects)
    np.testing.assert_allclose(scale.mean[slots(scale)[held]], expected, atol=1e-6)
    np.testing.assert_allclose(change[slots(scale)[held]], expected + refined, atol=1e-6)
    assert not scale.responses[:, 0].any()
