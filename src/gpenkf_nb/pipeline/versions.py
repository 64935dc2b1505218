"""Names for the code that makes results, so that an upgrade remakes what it would change.

Each is the release and a digest of the source: an install from Git changes within a release.
"""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_MODEL = ("filters", "housing", "cubes", "pipeline/assimilate.py")


def model_version() -> str:
    """Of the code that turns batches into cubes."""
    return _version_of(*_MODEL)


def code_version() -> str:
    """Of the whole package."""
    return _version_of(".")


@cache
def _version_of(*parts: str) -> str:
    digest = hashlib.sha256()
    for part in parts:
        for file in [_PACKAGE / part, *sorted((_PACKAGE / part).rglob("*"))]:
            if file.suffix in (".py", ".js", ".html"):
                digest.update(file.read_bytes())
    return f"{version('gpenkf-nb')}+{digest.hexdigest()[:8]}"
