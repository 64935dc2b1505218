"""One scale's kernels beside plain NumPy. Nodes are float32, hence the tolerances."""

import naive_local
import numpy as np
import pytest

from gpenkf_nb.filters.local.kernels import cubic, local_update
from gpenkf_nb.filters.local.scale import Scale

EXTENTS = pytest.mark.parametrize("extent", [(9.0, 7.0), (30.0, 0.0)], ids=["plane", "line"])
N_MEMBERS, RATIO = 64, 2.5


def started(extent):
    scale = Scale(extent, 1.5, N_MEMBERS, n_covariates=1)
    scale.start(scale.draw_prior(np.random.default_rng(0)))
    return scale


def observations(scale, size=40):
    rng = np.random.default_rng(1)
    positions = scale.lattice.positions(rng.random((size, 2)) * scale.lattice.extent)
    return positions, rng.normal([0, 1, 0], [1, 0.2, 1], (size, 3))


def updated(extent):
    scale = started(extent)
    local_update.update(scale._ensemble, RATIO, *observations(scale), np.array([[0, 40]]))
    return scale


@pytest.mark.parametrize("shape", [(9, 7), (12, 1), (4, 4)])
def test_interpolation_is_cubic_convolution_even_past_the_edges(shape):
    rng = np.random.default_rng(0)
    field, positions = rng.normal(size=shape), rng.uniform(-1, shape, (50, 2))
    matrix = naive_local.reading_matrix(shape, positions)
    np.testing.assert_allclose(cubic.reading_matrix(shape, positions), matrix, atol=1e-13)
    np.testing.assert_allclose(
        cubic.interpolate(field, positions), matrix @ field.ravel(), atol=1e-13
    )


@EXTENTS
def test_the_first_members_hold_the_priors_covariance(extent):
    scale = started(extent)
    near = scale.nodes[: scale.radius, : scale.radius, :N_MEMBERS]
    places = np.argwhere(np.ones(near.shape[:2])) * scale.lattice.spacing
    members = near.reshape(-1, N_MEMBERS)
    expected = naive_local.covariance(places, places, [1.5], [1.0])
    np.testing.assert_allclose(members @ members.T, expected, atol=0.005)
    np.testing.assert_allclose(members.sum(axis=1), 0, atol=1e-5)


@EXTENTS
def test_the_update_is_the_serial_square_root_filter(extent):
    scale = started(extent)
    positions, rows = observations(scale)
    nodes, whitened, touched = naive_local.update(
        scale.nodes, N_MEMBERS, scale.radius, RATIO, positions, rows
    )
    local_update.update(scale._ensemble, RATIO, positions, rows, np.array([[0, 15], [15, 40]]))
    np.testing.assert_allclose(scale.nodes, nodes, atol=1e-5)
    np.testing.assert_allclose(rows, whitened, atol=1e-5)
    np.testing.assert_array_equal(scale.touched, touched)


@EXTENTS
def test_variance_is_the_members_own_without_the_loss_to_interpolation(extent):
    scale = updated(extent)
    positions, rows = observations(scale, 300)
    shape = scale.lattice.shape
    reader = naive_local.reading_matrix(shape, positions)
    seen = reader @ scale.nodes.reshape(-1, scale.width)
    places = np.argwhere(np.ones(shape)) * scale.lattice.spacing
    kept = ((reader @ naive_local.covariance(places, places, [1.5], [1.0])) * reader).sum(axis=1)
    variance, loadings = np.ones(300), rows.copy()
    lags = scale.correlations[1:]
    local_update.add_variance(scale._ensemble, lags, RATIO, positions, loadings, variance)
    own = RATIO * rows[:, 1] ** 2 * (seen[:, :N_MEMBERS] ** 2).sum(axis=1) / kept
    np.testing.assert_allclose(variance, 1 + own, rtol=1e-5)
    passed_on = rows[:, 1:] - rows[:, 1:2] * seen[:, N_MEMBERS + 1 : N_MEMBERS + 3]
    np.testing.assert_allclose(loadings[:, 1:], passed_on, atol=1e-5)


@EXTENTS
def test_settling_applies_the_responses_to_the_coarser_change(extent):
    scale, effects = updated(extent), np.array([0.7])
    shape = scale.lattice.shape
    coarser = np.random.default_rng(2).normal(size=(12, 12 if extent[1] else 1))
    axes = tuple(np.linspace(1, 10, size) for size in shape)
    places = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
    refined = (naive_local.reading_matrix(coarser.shape, places) @ coarser.ravel()).reshape(shape)
    own, to_coarser, to_effect = np.moveaxis(scale.nodes[..., N_MEMBERS : N_MEMBERS + 3], 2, 0)
    expected = refined + own - to_coarser * refined - to_effect * effects
    total = np.ones(shape)
    local_update.settle(scale._ensemble, coarser, axes, effects, total)
    np.testing.assert_allclose(total, 1 + expected, atol=1e-6)
    assert not scale.nodes[..., N_MEMBERS].any()


@EXTENTS
def test_relaxing_gives_back_a_share_of_the_lost_variance(extent):
    scale = updated(extent)
    before = (scale.nodes[..., :N_MEMBERS] ** 2).sum(axis=2)
    scale.relax(0.3)
    after = (scale.nodes[..., :N_MEMBERS] ** 2).sum(axis=2)
    assert before.min() < 0.3
    np.testing.assert_allclose(after, before + 0.3 * np.maximum(1 - before, 0), atol=1e-4)
