"""Large batches and questions are shared among threads, which changes no digit."""

import numba
import numpy as np
import pytest

from gpenkf_nb import LocalGPEnKF, load
from gpenkf_nb.filters.common import storage
from gpenkf_nb.filters.local.posterior import Posterior

SIZE = 9000


def sales(seed):
    rng = np.random.default_rng(seed)
    ids = rng.integers(4000, size=SIZE)
    X = np.column_stack([np.random.default_rng(0).random((4000, 2))[ids], rng.random(SIZE)])
    time = seed + rng.integers(4, size=SIZE) / 4
    y = np.sin(5 * X[:, 0]) + X[:, 2] * X[:, 1] + 0.1 * time + 0.2 * rng.standard_t(4, SIZE)
    return X, y, {"time": time, "ids": ids}


def streamed():
    model = LocalGPEnKF(random_state=0)
    for seed in range(4):
        X, y, facts = sales(seed)
        model.partial_fit(X, y, **facts)
    return model


@pytest.fixture(scope="module")
def model():
    return streamed()


@pytest.mark.skipif(numba.config.NUMBA_NUM_THREADS < 2, reason="needs two threads")
def test_one_thread_gives_the_same_with_times_ids_and_covariates():
    def run(threads):
        numba.set_num_threads(threads)
        X, _, facts = sales(2)
        return streamed().predict(X, return_std=True, **facts)

    np.testing.assert_array_equal(run(1), run(numba.config.NUMBA_NUM_THREADS))


def test_answers_come_back_in_the_order_asked(model):
    X, _, facts = sales(2)
    whole = Posterior.of(model).explain(X, **facts)
    for row in (0, 1234, SIZE - 1):
        alone = Posterior.of(model).explain(X[[row]], **{k: v[[row]] for k, v in facts.items()})
        for together, single in zip(whole, alone, strict=True):
            np.testing.assert_allclose(together[row], single[0], rtol=1e-9)
    assert (whole.last_time[:, 1] >= facts["time"]).mean() > 0.99


def test_arrays_saved_in_pieces_are_whole(model, tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "_BYTES_AT_ONCE", 100_000)
    model.save(tmp_path / "model.nc")
    X, _, facts = sales(5)
    again = load(tmp_path / "model.nc")
    np.testing.assert_array_equal(again.predict(X, **facts), model.predict(X, **facts))


def test_a_piece_that_the_disk_fails_to_take_stops_the_save(model, tmp_path, monkeypatch):
    def fail(_):
        raise OSError("Input/output error")

    monkeypatch.setattr(storage, "_BYTES_AT_ONCE", 100_000)
    monkeypatch.setattr(storage, "flush", fail)
    with pytest.raises(OSError, match="Input/output"):
        model.save(tmp_path / "model.nc")
    assert not list(tmp_path.iterdir())
