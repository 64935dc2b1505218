"""The latest release as a peer. It runs in a process of its own, from the clone's history."""

import functools
import os
import pickle
import subprocess
import sys
from typing import Any

from benchmarks.common import ROOT, Unavailable, shared_scratch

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
    folder = shared_scratch() / RELEASE
    folder.mkdir(exist_ok=True)
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise Unavailable(f"use a clone whose history has the commit {RELEASE}.")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return {"PYTHONPATH": os.pathsep.join([f"{folder}/src", str(folder)])}


def on_reference(data: tuple, repeats: int) -> tuple[float, Any]:
    """The release's best time for `reference.local`, and its answer."""
    question = pickle.dumps((tuple(data), repeats))
    command = [sys.executable, "-P", "-c", _CALL]
    answer = subprocess.check_output(command, input=question, env=os.environ | variables())
    return pickle.loads(answer)
