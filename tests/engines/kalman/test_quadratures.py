"""Finite sums of exponentials against the autocorrelations that they stand for."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, linalg
from support.gaussian import durbin_levinson_loglik

import svzoo as sv
from svzoo.engines.kalman.carma import carma_mixture, matching_ratio

N = 3000
# m, ξ, ω², κ4, α, H, and λ and the long-memory share of an added factor: the extremes of Tables
# 4, 5 and 9 in Barndorff-Nielsen and Shephard's paper on jumps.
ESTIMATES = [
    (1, 0.0765, 0.0177, 0.0, 0.0456, 0.143, None, 1),
    (1, 0.468, 0.079, 0.834, 16.5, 0.471, None, 1),
    (1, 0.526, 0.11, 0.0, 9.0, 0.124, None, 1),
    (1, 0.469, 3.04, 0.0, 16.5, 0.463, 44.5, 0.0258),
    (1, 0.481, 0.541, 0.0, 26.8, 0.458, 0.8, 0.245),
    (2, 0.722, 0.176, 0.0, 0.18, 0.0146, 0.0493, 0.661),
    (2, 0.679, 0.225, 0.0, 0.174, 0.0563, None, 1),
    (144, 0.505, 4.13, 0.0, 0.000112, 0.2, None, 1),
    (144, 0.476, 0.287, 0.183, 0.0706, 0.0919, None, 1),
    (288, 0.512, 2.75, 0.0, 0.000122, 0.171, None, 1),
    (288, 0.523, 0.605, 0.011, 0.0483, 0.386, 0.0291, 0.891),
]


def exact_autocovariances(correlation, xi, omega2, kappa4, m):
    """Integrate the autocorrelation of spot variance numerically, lag by lag."""

    def within(length):
        return integrate.quad(
            lambda x: 2 * (length - np.exp(x)) * correlation(np.exp(x)) * np.exp(x),
            -40,
            np.log(length),
            epsabs=0,
            epsrel=1e-12,
        )[0]

    lags = np.arange(1, N)
    between = integrate.quad_vec(
        lambda u: u * correlation(lags - 1 + u) + (1 - u) * correlation(lags + u),
        0,
        1,
        epsrel=1e-12,
    )[0]
    variance = omega2 * within(1) + kappa4 * xi + 2 * m * (omega2 * within(1 / m) + (xi / m) ** 2)
    return np.append(variance, omega2 * between)


def likelihood_error(spec, params, correlation, m):
    # The data come from another model, since a misfit magnifies any error in the autocovariances.
    other = {"xi": params["xi"], "omega2": params["xi"] ** 2 / 2, "lam": 0.05, "kappa4": 0.1}
    y = sv.OU(price_jumps=True).simulate(other, N, m, random_seed=3)["realized_variance"].to_numpy()
    gamma = exact_autocovariances(correlation, params["xi"], params["omega2"], params["kappa4"], m)
    exact = durbin_levinson_loglik(y, params["xi"], gamma)
    return sv.loglik(spec, sv.RealizedVariance(y, m=m), params) - exact


def long_memory_error(m, xi, omega2, kappa4, alpha, h, lam, share):
    params = {"xi": xi, "omega2": omega2, "kappa4": kappa4, "alpha": alpha, "H": h}
    params |= {"lam": lam, "w_long": share} if lam else {}

    def correlation(s):
        return share * (1 + s / alpha) ** (-2 * h) + (1 - share) * np.exp(-(lam or 0) * s)

    return likelihood_error(sv.LongMemory(int(bool(lam)), price_jumps=True), params, correlation, m)


@pytest.mark.parametrize("estimate", ESTIMATES, ids=str)
def test_long_memory_matches_durbin_levinson(estimate):
    assert abs(long_memory_error(*estimate)) < 1e-4


def companion_correlation(slow, fast, ratio):
    """The autocorrelation from Brockwell and Davis's state-space form."""
    a, b = np.array([[0, 1], [-slow * fast, -slow - fast]]), np.array([1, ratio / slow])
    cov = linalg.solve_continuous_lyapunov(a, -np.diag([0.0, 1.0]))
    return lambda s: b @ linalg.expm(np.multiply.outer(s, a)) @ cov @ b / (b @ cov @ b)


@given(st.floats(1e-3, 2), st.floats(0, 5), st.floats(0, 0.999))
def test_carma_matches_its_state_space_form(slow, gap, ratio):
    weights, rates, _ = carma_mixture({"lam_slow": slow, "lam_gap": gap, "ma_ratio": ratio})
    lags = np.array([0.0, 0.3, 1.0, 7.0, 100.0])
    expected = companion_correlation(slow, slow + gap, ratio)(lags)
    np.testing.assert_allclose(np.exp(-np.outer(lags, rates)) @ weights, expected, atol=1e-7)


def test_carma_with_equal_roots_matches_durbin_levinson():
    params = {"xi": 0.5, "omega2": 0.1, "kappa4": 0.2, "lam_slow": 0.1, "lam_gap": 0, "ma_ratio": 0}
    spec = sv.CARMA(price_jumps=True)
    error = likelihood_error(spec, params, lambda s: (1 + 0.1 * s) * np.exp(-0.1 * s), 288)
    assert abs(error) < 1e-4


@given(st.floats(1e-3, 1), st.floats(1.1, 1e3), st.floats(0.01, 0.99))
def test_any_two_factors_are_a_carma(slow, times, weight):
    ratio = matching_ratio(slow, slow * times, weight)
    shape = carma_mixture({"lam_slow": slow, "lam_gap": slow * (times - 1), "ma_ratio": ratio})
    assert 0 <= ratio <= 1
    assert shape.weights[0] == pytest.approx(weight, abs=1e-5)
