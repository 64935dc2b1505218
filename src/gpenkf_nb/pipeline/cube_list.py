"""`cubes.json`: the list of a finished run's cubes, which stands for them in the workflow."""

import json
from collections.abc import Iterable
from pathlib import Path

from gpenkf_nb.atomic import write_json

_NAME = "cubes.json"


def write_cube_list(run_dir: Path, cubes: Iterable[Path], predictions: Iterable[Path]) -> None:
    def stamped(files: Iterable[Path]) -> dict[str, list[int]]:
        return {file.relative_to(run_dir).as_posix(): _stamp(file) for file in files}

    write_json(run_dir / _NAME, {"cubes": stamped(cubes), "predictions": stamped(predictions)})


def listed_cubes(cube_list: Path) -> list[Path]:
    return [cube_list.parent / name for name in json.loads(cube_list.read_bytes())["cubes"]]


def forget_if_untrue(run_dir: Path) -> None:
    """Remove the list if a file on it is gone or changed, so that Snakemake repairs the run."""
    try:
        listed = json.loads((run_dir / _NAME).read_bytes())
        files = {**listed["cubes"], **listed["predictions"]}
        if all(_stamp(run_dir / name) == stamp for name, stamp in files.items()):
            return
    except (OSError, ValueError, KeyError, TypeError):
        pass
    (run_dir / _NAME).unlink(missing_ok=True)


def _stamp(file: Path) -> list[int]:
    status = file.stat()
    return [status.st_size, status.st_mtime_ns]
