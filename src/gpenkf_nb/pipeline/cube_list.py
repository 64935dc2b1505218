"""`cubes.json`: the list of a finished run's cubes, which stands for them in the workflow."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from gpenkf_nb.atomic import write_json
from gpenkf_nb.pipeline.versions import model_version

_NAME = "cubes.json"


def write_cube_list(
    run_dir: Path, cubes: Iterable[Path], predictions: Iterable[Path], edition: str = ""
) -> None:
    """List the files, with the `edition` that the job was given."""

    def stamped(files: Iterable[Path]) -> dict[str, list[int]]:
        return {file.relative_to(run_dir).as_posix(): _stamp(file) for file in files}

    write_json(
        run_dir / _NAME,
        {"cubes": stamped(cubes), "predictions": stamped(predictions), "edition": edition},
    )


def listed_cubes(cube_list: Path) -> list[Path]:
    return [cube_list.parent / name for name in json.loads(cube_list.read_bytes())["cubes"]]


def edition(run_dir: Path) -> str:
    """A rule's param that differs from its last value just when the run has to be made again.

    It is the model's version, and the time of the last list that was found to be untrue.
    """
    listed = _read(run_dir)
    repaired = listed.get("edition", "").partition(" ")[2] or 0
    if _is_untrue(run_dir, listed):
        repaired = (run_dir / _NAME).stat().st_mtime_ns
    return f"{model_version()} {repaired}"


def reasons_to_remake(results: Path, runs: Iterable[str]) -> list[str]:
    """Why finished runs no longer hold, whatever their inputs and settings."""
    reasons = {run: _reason_to_remake(results / run) for run in runs}
    return [f"Remaking {run}, because {why}." for run, why in reasons.items() if why]


def _reason_to_remake(run_dir: Path) -> str | None:
    if not (listed := _read(run_dir)):
        return None
    made_by = listed.get("edition", "").partition(" ")[0] or "0.1.0"
    if "files" in listed and made_by != model_version():
        return f"it was made by version {made_by} of the model, and this is {model_version()}"
    return "some of its files are gone or changed" if _is_untrue(run_dir, listed) else None


def _read(run_dir: Path) -> dict[str, Any]:
    """The list. With none it is empty, and a damaged one holds an empty edition alone."""
    try:
        listed = json.loads((run_dir / _NAME).read_bytes())
        return {**listed, "files": {**listed["cubes"], **listed["predictions"]}}
    except FileNotFoundError:
        return {}
    except (OSError, ValueError, KeyError, TypeError):
        return {"edition": ""}


def _is_untrue(run_dir: Path, listed: dict[str, Any]) -> bool:
    try:
        return any(_stamp(run_dir / name) != stamp for name, stamp in listed["files"].items())
    except (OSError, KeyError):
        return bool(listed)


def _stamp(file: Path) -> list[int]:
    status = file.stat()
    return [status.st_size, status.st_mtime_ns]
