import compileall
import fcntl
import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

import gpenkf_nb

pytest_plugins = ["reading_fixtures", "simulated_stations"]

settings.register_profile("quick", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("quick")

# Idle OpenMP threads must sleep, or they spin on the other worker's core.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")


def pytest_sessionstart(session):
    """Where Python is told to keep no bytecode, each job of a workflow would compile the source."""
    if not hasattr(session.config, "workerinput"):
        compileall.compile_dir(Path(gpenkf_nb.__file__).parent, quiet=2)


def pytest_collection_modifyitems(items):
    """The longest files first, so that the workers end together."""
    items.sort(key=lambda item: item.path.parent.name not in ("workflow", "pipeline", "plots"))


@pytest.fixture(scope="session")
def made_by(tmp_path_factory, worker_id):
    """The folder that a function has filled. It is called once, however many workers ask."""
    base = tmp_path_factory.getbasetemp()
    shared = base if worker_id == "master" else base.parent

    def folder_of(make):
        folder = shared / make.__name__
        with folder.with_suffix(".lock").open("a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (done := folder.with_suffix(".done")).exists():
                shutil.rmtree(folder, ignore_errors=True)
                folder.mkdir()
                make(folder)
                done.touch()
        return folder

    return folder_of


@pytest.fixture(scope="session")
def copy_of(made_by, tmp_path_factory):
    """The same, for tests that write there."""
    return lambda make: shutil.copytree(made_by(make), tmp_path_factory.mktemp("copy") / "work")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real sales and postcodes, which the project may not hold."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("GPENKF_TEST_DATA", default))
    if not (folder / "codepo_gb.zip").exists():
        pytest.skip("real data not found: set GPENKF_TEST_DATA to the folder that holds it")
    return folder.resolve()
