"""Saving a figure."""

from pathlib import Path

from matplotlib.figure import Figure

from gpenkf_nb.atomic import atomic_path


def save_figure(figure: Figure, out: Path) -> None:
    with atomic_path(out) as draft:
        figure.savefig(draft, format="png", dpi=150)
