"""Names for the code that makes results, so that an upgrade remakes what it would change.

Each is the release and a digest of the source: an install from Git changes within a release.
"""

import hashlib
import re
from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^ *from gpenkf_nb([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


@cache
def model_version() -> str:
    """Of the code that turns batches into cubes."""
    return _version_of(_imported_by(_PACKAGE / "pipeline" / "assimilate.py"))


@cache
def study_version() -> str:
    """Of the code that runs the synthetic study."""
    return _version_of(_imported_by(_PACKAGE / "studies" / "synthetic.py"))


@cache
def code_version() -> str:
    """Of the whole package."""
    files = _PACKAGE.rglob("*")
    return _version_of(file for file in files if file.suffix in (".py", ".js", ".css", ".html"))


def _version_of(files: Iterable[Path]) -> str:
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files)))
    return f"{version('gpenkf-nb')}+{digest.hexdigest()[:8]}"


def _imported_by(module: Path) -> set[Path]:
    """That file and all of ours that it imports, found without importing them."""
    found, waiting = set(), {module}
    while waiting:
        found.add(file := waiting.pop())
        for dotted, names in _IMPORT.findall(file.read_text(encoding="utf-8")):
            stem = _PACKAGE.joinpath(*dotted.split("."))
            for name in re.findall(r"\w+", names):
                candidates = (stem / f"{name}.py", stem.with_suffix(".py"), stem / "__init__.py")
                waiting |= {next(filter(Path.is_file, candidates), file)} - found
    return found
