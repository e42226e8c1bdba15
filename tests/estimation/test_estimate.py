import numpy as np
import pytest

import svzoo as sv
from svzoo.engines.kalman.kernels.smoother import colour
from svzoo.engines.kalman.variance_moments import Mixture, realized_variance
from svzoo.errors import InputError, ReliabilityWarning
from svzoo.estimation.estimate import estimate
from svzoo.estimation.estimators.arma import solve_reduced_form

JUMPS, NOISY = sv.OU(price_jumps=True), sv.OU(noise=True)
TRUTH = {"xi": 1.0, "omega2": 0.3, "lam": 0.1, "kappa4": 0.2}


def realized(n, seed):
    return sv.RealizedVariance(JUMPS.simulate(TRUTH, n, 12, seed)["realized_variance"], m=12)


def test_least_squares_centres_on_the_truth_and_errors_match_its_spread():
    fits = [
        estimate(JUMPS, realized(20_000, seed), method="autocovariance", lags=30).summary()
        for seed in range(40)
    ]
    estimates, errors = (
        np.array([fit[column].drop("w[0]") for fit in fits]) for column in ("estimate", "std_error")
    )
    spread = estimates.std(axis=0, ddof=1)
    assert (abs(estimates.mean(axis=0) - list(TRUTH.values())) < 4 * spread / np.sqrt(40)).all()
    assert (abs(np.log(np.sqrt((errors**2).mean(axis=0)) / spread)) < 4 / np.sqrt(2 * 39)).all()


def test_least_squares_minimizes_the_papers_criterion():
    y, lags, block = realized(3000, 1), 40, 5
    est = estimate(sv.OU(), y, method="autocovariance", lags=lags, block=block)
    x = y.values - y.values.mean()
    sample = np.array([np.mean(x[s:] * x[:-s]) for s in range(1, lags + 1)])

    def criterion(omega2, lam):
        gaps = sample - omega2 * (np.expm1(-lam) / lam) ** 2 * np.exp(-lam * np.arange(lags))
        return (gaps[:15] ** 2).sum() + block * (gaps[15:].reshape(-1, block).mean(1) ** 2).sum()

    best = np.array([est.params["omega2"], est.params["lam"][0]])
    for move in [(1.002, 1), (0.998, 1), (1, 1.002), (1, 0.998)]:
        assert criterion(*best) < criterion(*best * move)
    assert est.params["xi"] == pytest.approx(y.variance_level)


def noisy_moments(m, **changes):
    params = {"xi": 5.0, "omega2": 0.5, "noise_var": 1.0, "noise_sq_var": 2.0} | changes
    return params, realized_variance(params, Mixture(np.ones(1), np.array([0.1])), m)


@pytest.mark.parametrize("m", [1, 288])
def test_the_reduced_form_is_inverted_exactly(m):
    params, moments = noisy_moments(m)
    found = solve_reduced_form(moments, m)
    assert {name: found[name] for name in params} == pytest.approx(params)
    assert found["lam"] == pytest.approx([0.1])


def gaussian_squares(moments, n):
    draws = colour(np.random.default_rng(2).normal(size=n), *moments.kernel_arguments())
    return sv.RealizedVariance(np.ones(n) + np.arange(n) % 2, m=2).with_values(draws)


def test_indirect_and_direct_estimates_agree_inside_the_parameter_space():
    _, moments = noisy_moments(2, xi=2.0, omega2=3.0)
    y = gaussian_squares(moments, 60_000)
    direct, indirect = sv.qml(NOISY, y), estimate(NOISY, y, method="arma")
    assert indirect.notes == ()
    assert indirect.loglik == pytest.approx(direct.loglik, abs=1e-4)
    columns = ["estimate", "std_error"]
    np.testing.assert_allclose(indirect.summary()[columns], direct.summary()[columns], rtol=0.01)


def test_the_indirect_estimator_explains_a_negative_variance():
    _, moments = noisy_moments(2, omega2=3.0, noise_sq_var=-2.0)
    with pytest.warns(ReliabilityWarning, match="noise_sq_var is negative.*svzoo.qml"):
        est = estimate(NOISY, gaussian_squares(moments, 20_000), method="arma")
    assert est.params["noise_sq_var"] < 0
    assert "negative" in repr(est)


@pytest.mark.parametrize(
    ("spec", "options", "message"),
    [
        (JUMPS, {"method": "magic"}, "'arma', 'autocovariance'"),
        (JUMPS, {"method": "autocovariance", "lag": 3}, "lags, block"),
        (JUMPS, {"method": "autocovariance", "lags": 2}, "at least 4"),
        (JUMPS, {"method": "autocovariance", "lags": 100}, "length"),
        (JUMPS, {"method": "arma"}, "noise=True"),
        (sv.LogNormalSV(), {"method": "autocovariance"}, "continuous-time"),
    ],
)
def test_bad_input_is_named(spec, options, message):
    with pytest.raises(InputError, match=message):
        estimate(spec, realized(100, 3), **options)
