"""What users stored with release cab97c3, in format 1, opens whole."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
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
