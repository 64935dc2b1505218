from pathlib import Path

import numpy as np
import pytest
from fixtures.make_checkpoints import PROBES, learn, predict

from gpenkf_nb import load


@pytest.mark.parametrize("name", ["gpenkf", "local"])
def test_a_checkpoint_of_format_1_predicts_as_it_did_and_learns_on(name):
    path = Path(__file__).parents[1] / "fixtures" / f"checkpoint-v1-{name}.nc"
    model = load(path)
    np.testing.assert_allclose(predict(model), np.loadtxt(path.with_suffix(".txt")), rtol=1e-4)
    for month in range(2, 6):
        learn(model, month)
    truth = np.sin(PROBES[:, 0] / 2) + PROBES[:, 1] / 6
    np.testing.assert_allclose(predict(model)[0], truth, atol=0.3)
