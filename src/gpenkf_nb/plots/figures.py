"""Starting and saving a figure."""

from pathlib import Path

from matplotlib.figure import Figure

from gpenkf_nb.atomic import atomic_path


def titled_figure(title: str, width: float, height: float = 4.6) -> Figure:
    figure = Figure(figsize=(width, height), layout="constrained")
    figure.suptitle(title, weight="bold", parse_math=False)
    return figure


def save_figure(figure: Figure, out: Path) -> None:
    with atomic_path(out) as draft:
        figure.savefig(draft, format="png", dpi=150)
