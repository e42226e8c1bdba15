import numpy as np
import pytest
from scipy import integrate
from support.sample_moments import moment_z_scores, z_score

import svzoo as sv
from svzoo.core.spec import check_params
from svzoo.engines.jumps.levy_laws import GammaLaw, InverseGaussianLaw
from svzoo.engines.kalman import implied, leverage_moments
from svzoo.engines.kalman.arma import arma
from svzoo.engines.kalman.variance_moments import Mixture, realized_variance
from svzoo.models.jump_quasi import standard_cumulants
from svzoo.models.poisson_sum import PoissonSum

GAMMA = {3: 6.0, 4: 24.0}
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
    simulated = sv.GammaOU(2, drift=True, leverage=True).simulate(params, 400_000, 2, random_seed=4)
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
    assert standard_cumulants(GammaLaw(), 0.0) == pytest.approx(GAMMA)
    inverse_gaussian = standard_cumulants(InverseGaussianLaw(1e-3), 0.0)
    assert inverse_gaussian == pytest.approx({3: 3 * 3.0, 4: 4 * 15.0})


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


JUMPS = {"price_jump_rate": 0.2, "price_jump_mean": -0.8, "price_jump_sd": 1.0}
TWO = {"h_mean": 0.1, "phi": [0.8, 0.3], "sigma_eta": [0.3, 0.4]}
OPTIONS = [
    (sv.OU(2, drift="constant", price_jumps=True), PLAIN | {"mu": 0.5, "kappa4": 0.4}, 1),
    (sv.OU(2, drift="constant"), PLAIN | {"mu": 1.5}, 3),
    (sv.GammaOU(2, dispersion=True), PLAIN | {"rv_df": 5.0}, 2),
    (
        sv.GammaOU(2, "constant", errors="student", price_jumps=True),
        PLAIN | JUMPS | {"mu": 0.3, "df": 14.0},
        1,
    ),
    (
        sv.GammaOU(2, True, True, scales="separate", floor=True, price_jumps=True),
        PLAIN
        | JUMPS
        | {"mu": 0.4, "beta": -0.5, "rho": [-1.5, 0.4], "w_mean": [0.3, 0.7], "floor_share": 0.3},
        1,
    ),
    (
        sv.LogNormalSV("skew_t", leverage=True, factors=2, drift="constant"),
        TWO | {"rho": [-0.8, -0.6], "df": 14.0, "skew": -0.4, "mu": 0.3},
        1,
    ),
    (sv.LogNormalSV("student", factors=2, price_jumps=True), TWO | JUMPS | {"df": 14.0}, 1),
    (sv.LogNormalSV(factors=2, dispersion=True), TWO | {"rv_sd": 0.5}, 1),
    (sv.LogNormalOU(2), PLAIN | {"lam": [0.03, 0.15]}, 1),
    (sv.LogNormalOU(2, leverage=True), PLAIN | {"lam": [0.1, 0.4], "rho": [-0.8, -0.6]}, 1),
]


@pytest.mark.parametrize(("spec", "values", "m"), OPTIONS, ids=[repr(row[0]) for row in OPTIONS])
def test_each_option_has_the_moments_of_its_simulation(spec, values, m):
    likelihood = spec.likelihoods[0]
    found = spec.imply_moments(check_params(spec, values, likelihood), likelihood, 2, m)
    assert_matches(found, spec.simulate(values, 300_000, m, random_seed=6))


def test_moments_that_are_not_stated_are_refused():
    with pytest.raises(sv.InputError, match="states no moments with drift=True"):
        implied.log_normal({"h_mean": 0.0, "phi": 0.9, "sigma_eta": 0.2, "beta": 0.1}, 2, 1)
    with pytest.raises(sv.InputError, match="daily returns only"):
        sv.GammaOU(2, errors="student").imply_moments(PLAIN | {"df": 9.0}, "exact", 2, 12)


@pytest.mark.parametrize("factors", [1, 2, 3, 5])
def test_the_poisson_sum_is_the_log_normal_autocorrelation(factors):
    lam, w = np.geomspace(0.01, 0.5, factors), np.full(factors, 1 / factors)
    weights, rates, _ = PoissonSum(factors).shape({"xi": 1.0, "omega2": 2.0, "lam": lam, "w": w})
    lags = np.geomspace(0.1, 300, 30)[:, None]
    exact = np.expm1(np.log(3) * np.exp(-lam * lags) @ w) / 2
    # Lumping the high counts is the only error, and more factors lump more of them.
    error = {1: 1e-7, 2: 1e-5, 3: 1e-3, 5: 1e-2}[factors]
    np.testing.assert_allclose(np.exp(-rates * lags) @ weights, exact, atol=error)
