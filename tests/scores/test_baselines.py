import numpy as np
import pytest

from gpenkf_nb.scores.baselines import Constant, NearestNeighbours


def test_the_constant_is_the_mean_and_spread_of_all_batches():
    log_prices = np.random.default_rng(0).normal(12, 0.6, 500)
    model = Constant()
    for batch in np.split(log_prices, [1, 1, 200]):
        model.learn(batch)
    mean, sd = model.predict(3)
    np.testing.assert_allclose(mean, [log_prices.mean()] * 3)
    np.testing.assert_allclose(sd, [log_prices.std(ddof=1)] * 3)


@pytest.mark.parametrize("n_sales", [2, 10, 11, 300])
def test_neighbours_match_a_search_of_every_pair(n_sales):
    rng = np.random.default_rng(0)
    places, log_prices, asked = rng.random((n_sales, 2)), rng.random(n_sales), rng.random((7, 2))
    model = NearestNeighbours(threads=1)
    model.learn(places, log_prices)
    (mean, sd), reach = model.predict(asked)

    distances = np.linalg.norm(asked[:, None] - places, axis=2)
    np.testing.assert_allclose(mean, log_prices[distances.argsort()[:, :10]].mean(axis=1))
    np.testing.assert_allclose(reach, np.sort(distances)[:, :10].max(axis=1))
    others = np.linalg.norm(places[:, None] - places, axis=2).argsort()[:, 1:11]
    np.testing.assert_allclose(sd, np.sqrt(np.mean((log_prices[others].mean(1) - log_prices) ** 2)))


def test_the_neighbours_spread_is_honest_where_sales_share_a_postcode():
    rng = np.random.default_rng(0)
    model = NearestNeighbours(threads=1)
    model.learn(np.repeat(rng.random((200, 2)), 15, axis=0), rng.normal(12, 0.3, 3_000))
    (_, sd), _ = model.predict(np.zeros((1, 2)))
    assert sd[0] == pytest.approx(0.3 * np.sqrt(1 + 1 / 10), rel=0.04)


def test_the_window_forgets_old_sales_but_none_of_the_latest_batch():
    model = NearestNeighbours(threads=1, window=12)
    model.learn(np.zeros((20, 2)), np.full(20, 10.0))
    model.learn(np.repeat([[1.0, 1.0], [9.0, 9.0]], 15, axis=0), np.repeat([12.0, 14.0], 15))
    (mean, _), _ = model.predict(np.zeros((1, 2)))
    assert mean[0] == 12
