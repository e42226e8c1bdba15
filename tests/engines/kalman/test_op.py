import multiprocessing
import warnings

import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.gradient import verify_grad
from scipy import linalg
from support.gaussian import dense_loglik

from svzoo.engines.kalman.autocovariance import Autocovariance
from svzoo.engines.kalman.kernels import kalman
from svzoo.engines.kalman.op import KalmanLogLikelihood, gaussian_series

MOMENTS = Autocovariance(0.3, 2.0, np.array([0.5, 0.2]), np.array([0.9, 0.4]), 0.0, None, None)
Y = np.random.default_rng(0).normal(size=60)
GAPPY = np.where(np.arange(60) % 7 == 3, np.nan, Y)
routes = pytest.mark.parametrize(("general", "y"), [(False, Y), (True, GAPPY)])


@routes
def test_compiles_natively_and_matches_the_kernel(general, y):
    inputs = [pt.dscalar(), pt.dscalar(), pt.dvector(), pt.dvector(), pt.dscalar()]
    value = KalmanLogLikelihood(general)(y, *inputs)[0]
    with warnings.catch_warnings():
        warnings.filterwarnings("error", message=".*object mode.*")
        function = pytensor.function(inputs, [value, *pt.grad(value, inputs)], mode="NUMBA")
        found = function(*MOMENTS[:5])
    nodes = function.maker.fgraph.apply_nodes
    assert sum(isinstance(node.op, KalmanLogLikelihood) for node in nodes) == 1
    expected = kalman.value_and_gradient(y, *MOMENTS.kernel_arguments())
    np.testing.assert_allclose(np.hstack(found), np.hstack(expected), rtol=1e-12)


@routes
def test_gradient_in_a_graph(general, y):
    def scaled(*inputs):
        return 3 * KalmanLogLikelihood(general)(y, *inputs, 0.0)[0]

    verify_grad(scaled, list(MOMENTS[:4]), rng=np.random.default_rng(1), mode="FAST_COMPILE")


def test_distribution_has_the_dense_density():
    logp = pm.logp(gaussian_series(MOMENTS, 60), GAPPY).eval(mode="FAST_COMPILE")
    expected = dense_loglik(GAPPY, 0.3, MOMENTS.at_lags(np.arange(60)))
    assert logp == pytest.approx(expected, abs=1e-8, rel=0)


def test_distribution_draws_have_its_moments():
    with warnings.catch_warnings():
        warnings.filterwarnings("error", message=".*object mode.*")
        draws = pm.draw(gaussian_series(MOMENTS, 4), 20_000, random_seed=2) - 0.3
    cov = linalg.toeplitz(MOMENTS.at_lags(np.arange(4)))
    error = np.sqrt((cov**2 + 4.0) / len(draws))
    assert (abs(draws.T @ draws / len(draws) - cov) < 4 * error).all()


def test_pickles_under_spawn():
    logp = pm.logp(gaussian_series(MOMENTS, 60), GAPPY)
    pool = multiprocessing.get_context("spawn").Pool(1)
    source = f"__import__('pickle').loads({cloudpickle.dumps(logp)!r}).eval(mode='FAST_COMPILE')"
    with pool:
        assert pool.apply(eval, (source,)) == logp.eval(mode="FAST_COMPILE")
