import numpy as np
import pytest
from scipy import integrate
from support.sample_moments import moment_z_scores, z_score

import svzoo as sv
from svzoo.engines.jumps.levy_laws import GammaLaw, InverseGaussianLaw, standard_cumulants
from svzoo.engines.jumps.process import simulate_returns
from svzoo.engines.kalman import implied, leverage_moments
from svzoo.engines.kalman.arma import arma
from svzoo.engines.kalman.variance_moments import Mixture, realized_variance

GAMMA = {2: 2.0, 3: 6.0, 4: 24.0}
PLAIN = {"xi": 1.0, "omega2": 0.3, "lam": np.array([0.3, 4.0]), "w": np.array([0.6, 0.4])}
SHAPE = Mixture(PLAIN["w"], PLAIN["lam"])


def assert_matches(found, simulated):
    y = simulated["returns"].to_numpy()
    paths = dict(simulated.data_vars) | {"squared_returns": y**2}
    for name, (mean, autocovariances) in found.series.items():
        assert abs(moment_z_scores(paths[name], mean, autocovariances)).max() < 4, name
    mean, (variance, *_) = found.series["returns"]
    assert abs(z_score((y - mean) ** 3, found.cumulants[0])) < 4
    assert abs(z_score((y - mean) ** 4, found.cumulants[1] + 3 * variance**2)) < 4
    for lag, value in enumerate(found.leverage):
        assert abs(z_score((y[: len(y) - lag] - mean) * y[lag:] ** 2, value)) < 4


def test_drift_and_leverage_match_simulation():
    params = PLAIN | {"mu": 0.4, "beta": -0.9, "rho": np.array([-2.0, 0.5])}
    simulated = simulate_returns(GammaLaw(), params, 400_000, 2, np.random.default_rng(4))
    assert_matches(implied.with_leverage(params, GAMMA, lags=3, m=2), simulated)


def test_cumulants_match_the_generating_function():
    params = PLAIN | {"mu": 0.4, "beta": -0.9, "rho": np.array([-2.0, 0.5])}
    lam, rho, means = params["lam"], params["rho"], params["w"] * params["xi"]
    theta = 0.05 * np.exp(2j * np.pi * np.arange(32) / 32)[:, None]

    def from_jumps_at(t):
        variance = (np.exp(lam * min(t, 0)) - np.exp(-lam * (1 - t))) / lam
        exponent = theta * (-0.9 * variance + rho * (t > 0)) + theta**2 / 2 * variance
        return (lam * means * exponent / (1 - 0.3 * exponent)).sum(axis=1)

    values = sum(integrate.quad_vec(from_jumps_at, *ends)[0] for ends in [(-120, 0), (0, 1)])
    values += theta[:, 0] * (0.4 - rho @ (lam * means))
    expected = np.fft.fft(values).real[1:5] / 32 / 0.05 ** np.arange(1, 5) * [1, 2, 6, 24]
    found = leverage_moments.return_moments(params, GAMMA, 1).cumulants
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_leverage_has_the_papers_closed_form():
    lam, rho, lags = 0.2, -1.5, np.arange(1, 6)
    params = PLAIN | {"lam": np.array([lam]), "w": np.ones(1), "rho": np.array([rho])}
    found = leverage_moments.return_moments(params, GAMMA, 5)
    kappa2, kappa3 = 2 * 0.3, 6 * 0.3**2
    decay = (1 - np.exp(-lam)) ** 2 * np.exp(-lam * (lags - 1))
    np.testing.assert_allclose(found.leverage, rho * kappa2 / lam * decay)
    expected = (kappa2 / (2 * lam**2) + rho**2 * kappa3 / lam) * decay
    np.testing.assert_allclose(found.squares_autocovariance, expected)


def test_without_leverage_the_two_derivations_agree():
    general = implied.with_leverage(PLAIN | {"mu": 0.0}, GAMMA, lags=4, m=12)
    for name, moments in implied.symmetric(PLAIN, SHAPE, lags=4, m=12).series.items():
        np.testing.assert_allclose(np.hstack(general.series[name]), np.hstack(moments), atol=1e-12)


def test_standard_cumulants_of_known_laws():
    assert standard_cumulants(GammaLaw(), PLAIN) == pytest.approx(GAMMA)
    inverse_gaussian = standard_cumulants(InverseGaussianLaw(1e-3), PLAIN)
    assert inverse_gaussian == pytest.approx({2: 2.0, 3: 3 * 3.0, 4: 4 * 15.0})


@pytest.mark.parametrize("df", [None, 14.0])
def test_log_normal_moments_match_simulation(df):
    spec = sv.LogNormalSV(errors="student" if df else "normal", leverage=True)
    params = {"h_mean": 0.2, "phi": 0.7, "sigma_eta": 0.4, "rho": -0.8} | ({"df": df} if df else {})
    assert_matches(implied.log_normal(params, 3, 1), spec.simulate(params, 400_000, random_seed=5))


def test_arma_form_reproduces_the_autocovariances():
    shape = Mixture(np.array([0.5, 0.3, 0.2]), np.array([0.01, 0.2, 2.0]))
    moments = realized_variance(PLAIN | {"noise_var": 0.01, "noise_sq_var": 0.003}, shape, 48)
    form = arma(moments)
    process = pytest.importorskip("statsmodels.tsa.arima_process")
    ar, ma = np.append(1, -form.ar[:3]), np.append(1, form.ma)
    found = process.arma_acovf(ar, ma, nobs=30, sigma2=form.variance)
    np.testing.assert_allclose(found, moments.at_lags(np.arange(30)), rtol=1e-7)
    assert form.intercept / ar.sum() == pytest.approx(moments.mean)
    assert abs(form.ma_roots).max() < 1
