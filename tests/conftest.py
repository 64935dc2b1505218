import os
from pathlib import Path

import pytest
from hypothesis import settings

pytest_plugins = ["reading_fixtures", "simulated_stations"]

settings.register_profile("quick", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real sales and postcodes, which the project may not hold."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("GPENKF_TEST_DATA", default))
    if not (folder / "codepo_gb.zip").exists():
        pytest.skip("real data not found: set GPENKF_TEST_DATA to the folder that holds it")
    return folder.resolve()
