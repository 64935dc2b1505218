"""Scales chosen from the data, anisotropy, and longitude and latitude, on simulated data."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from gpenkf_nb import LocalGPEnKF, load
from gpenkf_nb.errors import InputError


def rmse(errors):
    return np.sqrt(np.mean(errors**2))


def test_tight_clusters_in_a_vast_domain_get_fine_scales_in_little_memory():
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 3000, (6, 2)).repeat(1000, axis=0) + rng.uniform(0, 6, (6000, 2))
    f = np.sin(2 * X[:, 0]) * np.cos(2 * X[:, 1])
    model = LocalGPEnKF(random_state=0).fit(X[::2], f[::2] + rng.normal(0, 0.1, 3000))
    assert rmse(model.predict(X[1::2]) - f[1::2]) < 0.12
    assert (
        sum(scale.n_slots for scale in model._posterior.model.stream.filter.surface.scales)
        < 100_000
    )


def test_ridges_are_learned_with_their_angle():
    rng, turn = np.random.default_rng(2), np.radians(125)
    X = rng.uniform(0, 10, (1500, 2))
    along, across = X @ [np.cos(turn), np.sin(turn)], X @ [-np.sin(turn), np.cos(turn)]
    f = np.sin(4 * across) * np.cos(0.4 * along)
    model = LocalGPEnKF(random_state=0).fit(X, f + rng.normal(0, 0.2, 1500))
    learned = model.to_xarray()
    assert learned["anisotropy"] > 4
    assert learned["anisotropy_angle"] == pytest.approx(125, abs=3)
    assert rmse(model.predict(X) - f) < 0.07


def test_a_field_without_noise_is_interpolated_with_honest_bands():
    X, at = np.random.default_rng(3).uniform(0, 10, (2, 3000, 2))
    f, truth = (np.sin(each[:, 0]) * np.cos(0.7 * each[:, 1]) for each in (X, at))
    mean, sd = LocalGPEnKF(random_state=0).fit(X, f).predict(at, return_std=True)
    assert rmse(mean - truth) < 0.006
    assert np.mean(np.abs(mean - truth) < 1.96 * sd) > 0.9


@pytest.mark.parametrize(
    ("east", "south"),
    [((170, 190), 55), ((0, 360), 70), ((0, 360), -90)],
    ids=["180°", "pole", "globe"],
)
def test_degrees_have_no_seam_in_either_convention(east, south, tmp_path):
    rng = np.random.default_rng(4)
    north = 65 if south == 55 else 90
    lon = np.radians(rng.uniform(*east, 7000))
    lat = np.arcsin(rng.uniform(*np.sin(np.radians([south, north])), 7000))
    waves = 4 if south < 0 else 15
    f = np.sin(waves * np.cos(lat) * np.sin(lon)) + np.cos(
        waves * np.cos(lat) * np.cos(lon) + np.sin(lat)
    )
    X = np.degrees(np.column_stack([lon, lat]))
    signed = np.column_stack([(X[:, 0] + 180) % 360 - 180, X[:, 1]])
    model = LocalGPEnKF(coordinates="lonlat", random_state=0)
    model.fit(signed[:5000], f[:5000] + rng.normal(0, 0.1, 5000))
    mean, sd = model.predict(X[5000:], return_std=True)
    assert rmse(mean - f[5000:]) < 0.035
    assert np.mean(np.abs(mean - f[5000:]) < 1.96 * sd) > 0.9
    np.testing.assert_allclose(model.predict(signed[5000:]), mean, atol=1e-6)
    assert model.sample_y(X[5000:5200], 400).std(axis=1).mean() == pytest.approx(
        sd[:200].mean(), 0.1
    )
    model.save(tmp_path / "model.nc")
    xr.testing.assert_identical(load(tmp_path / "model.nc").to_xarray(), model.to_xarray())


def test_swapped_degrees_are_refused():
    with pytest.raises(InputError, match="longitude and then latitude"):
        LocalGPEnKF(coordinates="lonlat").fit([[47.5, -122.2], [47.6, -122.3]], [1, 2])


def test_further_columns_are_covariates():
    rng = np.random.default_rng(5)
    table = pd.DataFrame(rng.uniform(0, 10, (500, 3)), columns=["x", "y", "size"])
    y = np.sin(table["x"]) + 0.3 * table["size"] + rng.normal(0, 0.1, 500)
    joined = LocalGPEnKF(random_state=0).fit(table, y)
    apart = LocalGPEnKF(random_state=0).fit(table[["x", "y"]], y, table[["size"]])
    xr.testing.assert_identical(joined.to_xarray(), apart.to_xarray())
