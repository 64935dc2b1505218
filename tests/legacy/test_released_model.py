"""Saved local filters of formats 1 and 2 give the answers that their releases gave."""

import copy
import json
import pickle

import numpy as np
import pytest
from fixtures import make_checkpoints, make_settled
from fixtures import make_format_2 as made
from numpy.testing import assert_allclose, assert_array_equal

from gpenkf_nb.filters.common.storage import SavedState, read_state
from gpenkf_nb.filters.local.keys import id_keys
from gpenkf_nb.filters.local.times import read_times
from gpenkf_nb.legacy.local import ReleasedModel

FORMAT_1 = {
    "checkpoint-v1-local": (make_checkpoints.PROBES, np.zeros((3, 1))),
    "settled-v1-local": (make_settled.PROBES, make_settled.PROBE_COVARIATES),
}
each_model = pytest.mark.parametrize("name", made.CASES)


def opened(path):
    state = read_state(path)
    for array in state.arrays.values():
        array.flags.writeable = False
    return ReleasedModel(state)


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    return {name: opened(made.unpack_model(name, folder)) for name in made.CASES}


def checked(model, X, Z=None, time=None, ids=None):
    times = model.clock.count(read_times(time, len(X)), len(X))
    return X, np.empty((len(X), 0)) if Z is None else Z, times, id_keys(ids, len(X))


def history(model, X, Z, groups, times, base, weights):
    counts = model.clock.count(read_times(times, len(times)), len(times))
    return model.basket_history(*checked(model, X, Z)[:2], groups, counts, base, weights)


@each_model
def test_the_past_the_present_and_forecasts_are_as_they_were(models, name):
    model, before = models[name], made.recorded(name)
    for label, question in made.questions(name).items():
        mean, variance, scatter, known, last_time = model.explain(*checked(model, *question))
        assert_allclose(mean, before[f"{label}/mean"], rtol=1e-5, atol=1e-6)
        assert_allclose(variance, before[f"{label}/variance"], rtol=1e-5)
        assert_allclose(scatter, before[f"{label}/scatter"], rtol=1e-5)
        assert_array_equal(known, before[f"{label}/known"])
        assert_allclose(last_time, before[f"{label}/last_time"], rtol=1e-12)


@each_model
def test_what_was_learned_is_as_it_was(models, name):
    model, before = models[name], made.recorded(name)
    assert_allclose(model.error_quantiles(made.SHARES), before["quantiles"], atol=1e-9)
    effects, covariance = model.latest_effects()
    assert_allclose(effects, before["effects"], rtol=1e-6)
    assert_allclose(covariance, before["effect_covariance"], rtol=1e-5)
    for attribute in ("lengthscales", "scale_variances", "site_variance", "noise_variance"):
        assert_allclose(getattr(model, attribute), before[attribute])
    case = made.CASES[name]
    assert (model.n_covariates, model.n_ids) == (case.n_covariates, case.n_ids)


@pytest.mark.parametrize("name", [name for name, case in made.CASES.items() if case.timed])
def test_baskets_are_as_they_were(models, name):
    found = history(models[name], *made.baskets(name))
    assert_allclose(found, made.recorded(name)["baskets"], rtol=1e-5, atol=1e-7)


@each_model
def test_draws_spread_as_the_answers_say(models, name):
    model, before = models[name], made.recorded(name)
    label, question = list(made.questions(name).items())[-1]
    draws = model.draw(*checked(model, *question), 4000, np.random.default_rng(0))
    deviations = np.sqrt(before[f"{label}/variance"])
    assert_allclose(draws.std(axis=1), deviations, rtol=0.1)
    assert (np.abs(draws.mean(axis=1) - before[f"{label}/mean"]) < 0.07 * deviations).all()


def test_a_seed_gives_the_draws_that_it_did(models):
    """With drift or covariates, the digits would depend on the signs of LAPACK's eigenvectors."""
    model, before = models["globe"], made.recorded("globe")
    for label, question in made.questions("globe").items():
        draws = model.draw(*checked(model, *question), made.N_DRAWS, np.random.default_rng(0))
        assert_allclose(draws, before[f"{label}/draws"], atol=1e-4)


def test_missing_columns_of_ids_mean_none_and_further_ones_are_ignored(models):
    model = models["unsettled"]
    X, Z, ids = made.probes("unsettled")
    *rows, keys = checked(model, X, Z, None, ids)
    first_alone = keys * np.array([1, 0], np.uint64)
    np.testing.assert_equal(model.explain(*rows, keys[:, :1]), model.explain(*rows, first_alone))
    np.testing.assert_equal(model.explain(*rows, np.tile(keys, 2)), model.explain(*rows, keys))


@each_model
def test_a_question_may_be_empty(models, name):
    model = models[name]
    rows = [column[:0] for column in checked(model, *made.probes(name)[:2])]
    assert [len(part) for part in model.explain(*rows)] == [0] * 5
    assert model.draw(*rows, 3, np.random.default_rng(0)).shape == (0, 3)


def test_a_question_that_is_answered_in_parts_has_the_same_answers(models):
    model, copies = models["unsettled"], 2100
    rows = checked(model, *made.questions("unsettled")["mixed"])
    many = [column.repeat(copies, axis=0) for column in rows]
    for large, small in zip(model.explain(*many), model.explain(*rows), strict=True):
        assert_allclose(large, small.repeat(copies, axis=0), rtol=1e-6)
    large, small = (model.draw(*each, 2, np.random.default_rng(0)) for each in (many, rows))
    assert_allclose(large, small.repeat(copies, axis=0), atol=1e-5)
    X, Z, groups, times, base, weights = made.baskets("unsettled")
    X, Z, groups, weights = (each.repeat(copies, axis=0) for each in (X, Z, groups, weights))
    found = history(model, X, Z, groups, times, base, weights)
    assert_allclose(found, made.recorded("unsettled")["baskets"], rtol=1e-5, atol=1e-7)


def test_an_unsettled_model_hands_over_every_row(models):
    model = models["unsettled"]
    Xs, ys, others = zip(*(made.rows("unsettled", m) for m in range(made.MONTHS)), strict=True)
    learned = [
        checked(model, X, *(more[key] for key in ("covariates", "time", "ids")))
        for X, more in zip(Xs, others, strict=True)
    ]
    rows, values = model.all_rows(), np.concatenate(ys)
    given = *map(np.concatenate, zip(*learned, strict=True)), values, np.ones(len(values))
    for kept, column in zip(rows, given, strict=True):
        # The recorded rows may differ from today's in the last digit of a sine.
        same = assert_allclose if kept.dtype.kind == "f" else assert_array_equal
        same(kept[np.argsort(rows.values)], column[np.argsort(values)])


def test_no_rows_are_handed_over_once_some_are_lost_or_less_their_drift(models):
    of_format_1 = [opened(made.HERE / f"{name}.nc") for name in FORMAT_1]
    for model in (models["settled"], models["inherited"], *of_format_1):
        assert model.all_rows() is None


@pytest.mark.parametrize("name", FORMAT_1)
def test_format_1_answers_as_it_did(name):
    model = opened(made.HERE / f"{name}.nc")
    mean, variance, scatter, *_ = model.explain(*checked(model, *FORMAT_1[name]))
    before = np.loadtxt(made.HERE / f"{name}.txt")
    assert_allclose([mean, np.sqrt(variance + scatter)], before[[0, -1]], rtol=1e-5)
    if name == "settled-v1-local":
        assert_allclose(np.sqrt(variance), before[1], rtol=1e-5)


def test_copies_and_a_model_rebuilt_from_its_state_answer_alike():
    model = opened(made.HERE / "settled-v1-local.nc")
    settings, arrays = json.loads(json.dumps(model.state.settings)), model.state.arrays
    rebuilt = ReleasedModel(SavedState("LocalGPEnKF", settings, arrays, version=2))
    rows = checked(model, *FORMAT_1["settled-v1-local"])
    for other in (rebuilt, copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        np.testing.assert_equal(other.explain(*rows), model.explain(*rows))
