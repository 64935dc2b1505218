"""The latest release as a peer. It runs in a process of its own, from the clone's history."""

import atexit
import functools
import os
import pickle
import subprocess
import sys
import tempfile
from typing import Any

from benchmarks.common import ROOT, Unavailable

RELEASE = "c185965"
NAME = f"release {RELEASE}"
_CALL = """
import pickle, sys
from benchmarks import reference
from benchmarks.common import THREADS, best_time, threads
data, repeats = pickle.load(sys.stdin.buffer)
with threads(THREADS):
    found = best_time(lambda: reference.local(reference.Split(*data)), repeats)
pickle.dump(found, sys.stdout.buffer)
"""


@functools.cache
def variables() -> dict[str, str]:
    """The environment variables under which Python and `gpenkf` are the release's."""
    folder = tempfile.TemporaryDirectory()
    atexit.register(folder.cleanup)
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise Unavailable(f"use a clone whose history has the commit {RELEASE}.")
    subprocess.run(["tar", "-x", "-C", folder.name], input=archive.stdout, check=True)
    return {"PYTHONPATH": os.pathsep.join([f"{folder.name}/src", folder.name])}


def on_reference(data: tuple, repeats: int) -> tuple[float, Any]:
    """The release's best time for `reference.local`, and its answer."""
    question = pickle.dumps((tuple(data), repeats))
    command = [sys.executable, "-P", "-c", _CALL]
    answer = subprocess.check_output(command, input=question, env=os.environ | variables())
    return pickle.loads(answer)
