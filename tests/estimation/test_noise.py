"""Microstructure noise, at Nagakura and Watanabe's (2011) estimates for one-minute returns."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import svzoo as sv
from svzoo.data.intraday.measures import noise_variance
from svzoo.data.series import Observed

SPEC, M = sv.OU(noise=True), 1440
TRUTH = {"xi": 0.2905, "omega2": 0.0308, "lam": 0.067, "noise_var": 8.7e-5, "noise_sq_var": 6.7e-6}


@cache
def series(seed, n=1000):
    """Realized variances with their estimates of the noise, and the true variances."""
    simulated = SPEC.simulate(TRUTH, n, M, random_seed=seed)
    noise = noise_variance(simulated["intraday_returns"].to_numpy())
    rv = sv.RealizedVariance(simulated["realized_variance"], M, noise=noise)
    return rv, simulated["integrated_variance"].to_numpy()


def test_estimates_of_the_noise_find_xi_and_make_the_bands_cover():
    estimates, covered = [], []
    for seed in range(6):
        rv, truth = series(seed)
        with warnings.catch_warnings(action="error", category=sv.ReliabilityWarning):
            est = sv.qml(SPEC, rv)
        assert abs(est.params["xi"] - TRUTH["xi"]) < 4 * est.std_errors["xi"] < 0.2
        band = sv.variance_estimates(est).sel(kind="smoothed", component="total")
        covered.append(((band["lower"] < truth) & (truth < band["upper"])).mean())
        estimates.append(est.params["noise_var"])
    assert abs(np.mean(estimates) - TRUTH["noise_var"]) < 4 * stats.sem(estimates)
    assert 0.85 < np.mean(covered) < 0.95


@pytest.mark.parametrize("seed", range(3))
def test_without_them_qml_warns_and_its_errors_span_the_ridge(seed):
    bare = sv.RealizedVariance(series(seed)[0].series, M)
    with pytest.warns(sv.ReliabilityWarning, match="ridge"):
        est = sv.qml(SPEC, bare)
    for name in "xi", "noise_var":
        assert abs(est.params[name] - TRUTH[name]) < 2 * est.std_errors[name]
    with warnings.catch_warnings(action="error"):
        sv.qml(SPEC, bare, fixed={"noise_var": TRUTH["noise_var"]})


def test_returns_carry_their_own_estimate():
    truth = {"xi": 1.0, "omega2": 0.3, "lam": 0.05, "noise_var": 0.5, "noise_sq_var": 0.5}
    est = sv.qml(SPEC, SPEC.simulate(truth, 20_000, random_seed=1)["returns"])
    assert abs(est.params["noise_var"] - 0.5) < 4 * est.std_errors["noise_var"] < 0.1


def test_intraday_passes_its_estimates_on_and_they_stay_with_their_dates():
    returns = SPEC.simulate(TRUTH, 40, 288, random_seed=1)["intraday_returns"].to_numpy()
    times = pd.date_range("2024-01-01", periods=returns.size + 1, freq="5min")
    prices = pd.Series(np.exp(np.append(0.0, returns.cumsum()) / 100), times)
    rv = sv.Intraday(prices).realized_variance(288)
    np.testing.assert_allclose(rv.noise, noise_variance(returns), rtol=1e-6)
    pd.testing.assert_series_equal(rv[5:30].noise, rv.noise[5:30])
    pd.testing.assert_series_equal(Observed.from_dataset(rv.to_dataset()).noise, rv.noise)
    assert sv.RealizedVariance(rv, 288).noise.equals(rv.noise)


@pytest.mark.parametrize(
    ("noise", "message"),
    [(1e-4, "for each period"), (np.ones(7), "rows"), (np.ones(1000), "not the sum")],
)
def test_bad_estimates_are_refused(noise, message):
    with pytest.raises(sv.InputError, match=message):
        sv.RealizedVariance(series(0)[0].series, M, noise=noise)


@pytest.mark.slow
def test_the_posterior_uses_the_estimates():
    rv, truth = series(0)
    fit = sv.sample(SPEC, rv, adjust="sandwich", chains=2, cores=1, paths=False, random_seed=1)
    assert fit.attrs["converged"]
    assert abs(fit["posterior"]["xi"].mean() - truth.mean()) < 0.03
