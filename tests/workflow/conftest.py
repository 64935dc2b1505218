import os
import socket
import subprocess
import sys
from pathlib import Path

import made_up
import pytest

from gpenkf_nb.pipeline.installation import copy_workflow


@pytest.fixture(scope="session")
def dead_end():
    """The URL of a loopback port that is ours, and refuses every connection."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{closed.getsockname()[1]}/"


@pytest.fixture(scope="session")
def environment(dead_end):
    """As a user's shell, but with a dead proxy, so that no test can reach a real publisher."""
    proxies = {"http_proxy": dead_end, "https_proxy": dead_end, "no_proxy": "127.0.0.1"}
    proxies |= {name.upper(): value for name, value in proxies.items()}
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return {**os.environ, **proxies, "PATH": path}


@pytest.fixture(scope="session")
def shell(environment):
    def run(*command, cwd, fails=False, **variables):
        done = subprocess.run(
            [*map(str, command)],
            cwd=cwd,
            env={k: v for k, v in (environment | variables).items() if v is not None},
            capture_output=True,
            text=True,
            timeout=600,
        )
        assert bool(done.returncode) == fails, done.stdout + done.stderr
        return done

    return run


@pytest.fixture(scope="session")
def demo(made_by, shell):
    """A copy of the workflow in which the demo has run. What it printed is in printed.txt."""

    def run_demo(folder):
        copy_workflow(folder)
        printed = shell("snakemake", "--cores", 2, "demo", cwd=folder).stdout
        (folder / "printed.txt").write_text(printed)

    return made_by(run_demo)


@pytest.fixture
def inputs(tmp_path):
    """A folder with made-up sales of early 2017 in sales.csv, and their postcodes.zip."""
    places = made_up.places(300)
    made_up.write_csv(tmp_path / "sales.csv", made_up.sales(900, places, end="2017-04-30"))
    (tmp_path / "postcodes.zip").write_bytes(made_up.code_point_zip(places))
    return tmp_path
