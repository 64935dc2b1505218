import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

from gpenkf_nb.studies import synthetic
from gpenkf_nb.studies.classic_gp import ClassicGP


@pytest.mark.parametrize(("seed", "steps"), [(0, 8), (1, 20), (2, 40)])
def test_a_stream_ends_where_scikit_learn_does_on_the_whole_history(seed, steps):
    x, y = synthetic.observe((steps, 5), np.random.default_rng(seed))
    model, at = ClassicGP(), np.linspace(-10, 10, 50)[:, None]
    for batch in zip(x[..., None], y, strict=True):
        model.partial_fit(*batch)
    kernel = ConstantKernel() * RBF(2**-0.5) + WhiteKernel(0.01)
    theirs = GaussianProcessRegressor(kernel, normalize_y=True).fit(x.reshape(-1, 1), y.ravel())

    # RBF's length_scale is ℓ/√2, and scikit-learn's band includes the noise.
    expected = np.exp(theirs.kernel_.theta) * [y.var(), 2**0.5, y.var()]
    np.testing.assert_allclose(list(model.hyperparameters().values()), expected, rtol=0.02)
    (mean, sd), (their_mean, their_sd) = model.predict(at), theirs.predict(at, return_std=True)
    np.testing.assert_allclose((mean - their_mean) / sd, 0, atol=0.02)
    np.testing.assert_allclose(sd**2, their_sd**2 - expected[2], rtol=0.03)
