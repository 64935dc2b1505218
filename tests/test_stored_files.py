"""What users stored with releases cab97c3 and c185965, in formats 1 and 2, opens whole."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from fixtures import make_format_2 as format_2
from fixtures import make_settled as settled
from fixtures.make_checkpoints import PROBES, learn, predict

from gpenkf_nb import load
from gpenkf_nb.cli import main


@pytest.mark.parametrize("name", ["gpenkf", "local"])
def test_a_checkpoint_of_format_1_predicts_as_it_did_and_learns_on(name):
    path = Path(__file__).parent / "fixtures" / f"checkpoint-v1-{name}.nc"
    model = load(path)
    np.testing.assert_allclose(predict(model), np.loadtxt(path.with_suffix(".txt")), rtol=1e-4)
    for month in range(2, 6):
        learn(model, month)
    truth = np.sin(PROBES[:, 0] / 2) + PROBES[:, 1] / 6
    np.testing.assert_allclose(predict(model)[0], truth, atol=0.3)


@pytest.mark.parametrize("name", [*settled.METHODS, "local"])
def test_a_model_past_its_warm_up_answers_as_it_did_and_learns_on(name, tmp_path):
    path = settled.HERE / f"settled-v1-{name}.nc"
    model, before = load(path), np.loadtxt(path.with_suffix(".txt"))
    np.testing.assert_allclose(settled.predict(model), before, rtol=1e-4)
    model.save(tmp_path / "again.nc")
    model = load(tmp_path / "again.nc")
    np.testing.assert_allclose(settled.predict(model), before, rtol=1e-4)

    for month in range(settled.MONTHS, 24):
        settled.learn(model, month)
    covariates = settled.PROBE_COVARIATES if name == "local" else None
    truth = settled.truth(settled.PROBES, covariates, month)
    np.testing.assert_allclose(settled.predict(model)[0][:-1], truth[:-1], atol=0.07)


def test_a_local_model_draws_the_map_that_it_did():
    surface = load(settled.HERE / "settled-v1-local.nc").to_xarray()
    before = np.loadtxt(settled.HERE / "settled-v1-local-map.txt")
    np.testing.assert_allclose(surface["f_mean"], before, atol=1e-4)


def test_a_working_folder_opens_and_gives_the_prices_that_it_did(tmp_path, capsys):
    work = settled.unpack(tmp_path)
    before = (settled.HERE / "folder-v1.txt").read_text("utf-8").split("\n\n")
    for question, answer in zip(settled.QUESTIONS, before, strict=True):
        assert main(["price", str(work), *question]) == 0
        assert set(answer.strip().splitlines()) <= set(capsys.readouterr().out.splitlines())
    assert xr.load_dataset(work / "results/town/surface.nc").sizes["iteration"] == 4
    for checkpoint in work.glob("results/*/checkpoints/*.nc"):
        assert np.isfinite(load(checkpoint).to_xarray()["f_mean"]).all()


@pytest.mark.parametrize("name", format_2.CASES)
def test_a_model_of_format_2_answers_as_it_did_even_when_saved_again(name, tmp_path):
    load(format_2.unpack_model(name, tmp_path)).save(tmp_path / "again.nc")
    model, before = load(tmp_path / "again.nc"), format_2.recorded(name)
    for label, (X, Z, time, ids) in format_2.questions(name).items():
        mean, sd = model.predict(X, True, False, Z, time=time, ids=ids)
        np.testing.assert_allclose(mean, before[f"{label}/mean"], atol=1e-5)
        np.testing.assert_allclose(sd**2, before[f"{label}/variance"], rtol=1e-4)
    surface, fields = model.to_xarray(), [key[4:] for key in before if key.startswith("map/")]
    assert set(surface.variables) == set(fields)
    for field in set(fields) - {"covariate"}:
        np.testing.assert_allclose(surface[field], before[f"map/{field}"], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("name", format_2.CASES)
def test_a_model_of_format_2_learns_on(name, tmp_path):
    model, (X, Z, ids) = load(format_2.unpack_model(name, tmp_path)), format_2.probes(name)
    for month in range(format_2.MONTHS, format_2.MONTHS + 8):
        format_2.learn(model, month, name)
    model.save(tmp_path / "again.nc")
    models = [
        format_2.learn(each, month + 1, name) for each in (model, load(tmp_path / "again.nc"))
    ]
    mean, sd = model.predict(X, True, False, Z, ids=ids)
    np.testing.assert_array_equal(models[1].predict(X, covariates=Z, ids=ids), mean)
    errors = (mean - format_2.truth(name, X, Z, month + 1) - format_2.offsets(ids))[:4]
    assert np.abs(errors).max() < 0.15
    np.testing.assert_allclose(model.sample_y(X, 1000, 0, Z, ids=ids).std(axis=1), sd, rtol=0.25)
    assert model.average(X, covariates=Z)[0] == pytest.approx(
        model.predict(X, covariates=Z).mean(), abs=0.02
    )
    assert np.isfinite(model.to_xarray()["f_mean"]).all() and "noise" in model.summary()


def test_a_working_folder_of_format_2_prints_what_it_did(tmp_path, capsys):
    work = format_2.unpack(tmp_path)
    for (verb, *words), before in zip(format_2.COMMANDS, format_2.printed(), strict=True):
        assert main([verb, str(work), *words]) == 0
        assert capsys.readouterr().out.strip() == before.strip()
