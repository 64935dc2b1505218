"""The workflow's files as installed, and the caches that a read-only install needs elsewhere."""

import functools
import os
import shutil
from pathlib import Path

from gpenkf_nb.atomic import atomic_path
from gpenkf_nb.errors import InputError
from gpenkf_nb.pipeline.config_files import Config, read_config

WORKFLOW_PARTS = ("Snakefile", "config", "workflow", "environment.yml")


def workflow_root() -> Path:
    """The folder of the Snakefile: inside the package from a wheel, else the checkout's root."""
    package = Path(__file__).resolve().parents[1]
    shipped = package / "_workflow"
    return shipped if shipped.is_dir() else package.parents[1]


@functools.cache
def read_schema() -> Config:
    return read_config(workflow_root() / "workflow" / "schemas" / "config.schema.yaml")


def copy_workflow(directory: Path) -> None:
    """Put a copy of the workflow in `directory`, without replacing anything."""
    for name in WORKFLOW_PARTS:
        if (directory / name).exists():
            raise InputError(f"{directory / name} already exists. Name a new or empty folder.")
    root = workflow_root()
    for name in WORKFLOW_PARTS:
        with atomic_path(directory / name) as draft:
            for file in [root / name, *(root / name).rglob("*")]:
                if file.is_file() and "__pycache__" not in file.parts:
                    copy = draft / file.relative_to(root / name)
                    copy.parent.mkdir(parents=True, exist_ok=True)
                    shutil.copyfile(file, copy)  # not its mode: the install may be read-only


def cache_variables(directory: Path) -> dict[str, str]:
    """Variables that move into `directory` the caches and settings that home cannot take.

    Snakemake, Numba and Matplotlib all follow them.
    """
    home = Path(os.path.expanduser("~"))  # noqa: PTH111  Path.home() fails for a user with none
    usual = {"XDG_CACHE_HOME": home / ".cache", "XDG_CONFIG_HOME": home / ".config"}
    return {
        name: str(directory / ".snakemake" / "home" / default.name)
        for name, default in usual.items()
        if not _is_usable(Path(os.environ.get(name) or default))
    }


def _is_usable(folder: Path) -> bool:
    nearest = folder if os.path.lexists(folder) else folder.parent
    return os.access(nearest, os.W_OK) and nearest.is_dir()
