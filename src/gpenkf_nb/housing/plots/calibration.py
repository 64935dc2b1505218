"""A run's scores on held-out sales, overall and by area."""

from pathlib import Path

from gpenkf_nb.plots.calibration import draw_tests
from gpenkf_nb.plots.figures import save_figure, titled_figure
from gpenkf_nb.scores.summary import read_json


def draw_calibration(metrics_json: Path, out_png: Path) -> None:
    metrics = read_json(metrics_json)
    kind = "SIMULATED sales" if metrics["simulated"] else "sales"
    figure = titled_figure(f"Scores on {metrics['n_test']:,} held-out {kind}", 10)
    if metrics["n_test"]:
        baselines, groups = metrics["baselines"], {"All": metrics}
        for area, scores in metrics["areas"].items():
            if 0 < scores["n_test"] < metrics["n_test"]:
                theirs = {name: each["areas"][area] for name, each in baselines.items()}
                groups[area.capitalize()] = scores | {"baselines": theirs}
        draw_tests(figure, {"Filter": metrics, **baselines}, groups, "sales", "RMSE of log price")
    else:
        figure.text(0.5, 0.5, "No sale was held out. Raise `holdout` to get scores.", ha="center")
    save_figure(figure, out_png)
