import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from gpenkf_nb.plots.synthetic import draw_study
from gpenkf_nb.studies import synthetic
from gpenkf_nb.studies.synthetic_table import FILTERS, TITLES, read_runs, write_tables

STEPS = 20


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    for method in TITLES:
        for run in range(2):
            synthetic.write_run(method, run, STEPS, folder / f"{method}_{run}.nc")
    return sorted(folder.iterdir())


def tables(paths, folder):
    outs = [folder / name for name in ("table.csv", "table.md", "histories.csv")]
    write_tables(paths, *outs)
    return (
        pd.read_csv(outs[0], index_col="method"),
        outs[1].read_text("utf-8"),
        pd.read_csv(outs[2]),
    )


def test_scores_follow_their_definitions():
    mean, f, noisy = np.array([1.0, -3.0]), np.array([2.0, -4.0]), np.array([1.0, -2.0])
    expected = {"nmse": 0.375, "nmse_noisy": 0.25, "rmse": 1.0, "coverage95": 0.5}
    assert synthetic.score(mean, np.array([0.5, 0.52]), f, noisy) == expected


def test_all_methods_of_a_run_see_the_same_data_and_learn_from_it(paths):
    runs = read_runs(paths)
    assert len({(run.run, run["batch_y"].to_numpy().tobytes()) for run in runs}) == 2
    for run in runs:
        assert run["rmse"][-1] < run["rmse"][0] / (1 if "published" in run.method else 4)


def test_the_published_forms_are_other_filters_than_ours(paths):
    final = {run.method: float(run["rmse"][-1]) for run in read_runs(paths)}
    assert all(final[method] < final[f"{method}_published"] for method in FILTERS)


def test_our_members_lie_around_the_classic_gps_estimates(paths):
    runs = {run.method: run for run in read_runs(paths)}
    for name in ("kernel_variance", "lengthscale"):
        assert runs["dual"][name].min() < runs["classic"][name] < runs["dual"][name].max()


def test_the_table_gives_the_mean_and_spread_of_the_final_scores(paths, tmp_path):
    table, markdown, history = tables(paths, tmp_path)
    final = [float(run["rmse"][-1]) for run in read_runs(paths) if run.method == "dual"]
    assert list(table.index) == list(TITLES)
    assert table.loc["dual", "rmse"] == pytest.approx(np.mean(final), rel=1e-3)
    assert table.loc["dual", "rmse_sd"] == pytest.approx(np.std(final, ddof=1), rel=1e-3)
    assert f"{np.mean(final):.3f} ± {np.std(final, ddof=1):.3f}" in markdown
    assert table.loc["dual_published", "paper_nmse"] == table.loc["dual", "paper_nmse"] == 0.48
    assert len(history) == len(paths) * STEPS


def test_a_single_run_has_no_spread_and_no_nan(paths, tmp_path):
    assert "nan" not in tables([path for path in paths if path.stem.endswith("0")], tmp_path)[1]


def test_every_figure_of_the_paper_is_drawn(paths, tmp_path):
    draw_study(paths, tmp_path)
    expected = {"target", "history", *(f"{method}_band" for method in [*FILTERS, "classic"])}
    expected |= {f"{method}_hyperparameters" for method in FILTERS}
    assert {path.stem for path in tmp_path.iterdir()} == expected
    assert all(imread(path).std() > 0.05 for path in tmp_path.iterdir())
