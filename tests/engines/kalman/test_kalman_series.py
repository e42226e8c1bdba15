import numpy as np
import pymc as pm
import pytest
from support.gaussian import dense_loglik

from svzoo.engines.kalman.kalman_series import kalman_series
from svzoo.errors import InputError

SERIES = np.random.default_rng(1).normal(size=40)
SERIES[[0, 7, 8]] = np.nan
GOOD = {"mean": 0.3, "phi": 0.5, "signal_variance": 1.0, "noise_variance": 0.4, "observed": SERIES}


def test_density_and_gradient_match_a_dense_normal():
    def dense(root):
        lags = np.arange(SERIES.size)
        return dense_loglik(
            SERIES, 0.3, 0.7 * root**lags + 0.2 * (-0.4) ** lags + 0.4 * (lags == 0)
        )

    with pm.Model() as model:
        kalman_series("y", **GOOD | {"phi": [pm.Flat("root"), -0.4], "signal_variance": [0.7, 0.2]})
    logp, slope = model.compile_logp(mode="FAST_COMPILE"), model.compile_dlogp(mode="FAST_COMPILE")
    assert logp({"root": 0.9}) == pytest.approx(dense(0.9), abs=1e-9)
    difference = (dense(0.9 + 1e-6) - dense(0.9 - 1e-6)) / 2e-6
    assert slope({"root": 0.9}) == pytest.approx(difference, abs=1e-5)
    assert logp({"root": 1.01}) == -np.inf


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"phi": 1.0}, r"abs\(phi\) < 1"),
        ({"noise_variance": 0}, "noise_variance > 0"),
        ({"signal_variance": [1.0, -1.0]}, "signal_variance >= 0"),
        ({"phi": [0.1, 0.2], "signal_variance": [1.0, 1.0, 1.0]}, "one length"),
        ({"mean": np.zeros(40)}, "mean must be a scalar"),
        ({"mean": "zero"}, "numbers or PyMC variables"),
        ({"observed": [np.nan] * 20}, "finite"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    with pm.Model(), pytest.raises(InputError, match=message):
        kalman_series("y", **GOOD | change)


def test_it_needs_a_model():
    with pytest.raises(InputError, match="inside a model"):
        kalman_series("y", **GOOD)


def test_a_dim_is_taken_as_one_name():
    with pm.Model(coords={"time": range(SERIES.size)}) as model:
        kalman_series("y", **GOOD, dims="time")
    assert model.named_vars_to_dims["y"] == ("time",)
