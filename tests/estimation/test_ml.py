import numpy as np
import pytest
from scipy import stats

import svzoo as sv

SPEC = sv.LogNormalSV("skew_t", leverage=True, drift="constant")
TRUTH = {
    "h_mean": -0.2,
    "phi": 0.97,
    "sigma_eta": 0.2,
    "mu": 0.05,
    "df": 8,
    "skew": -0.2,
    "rho": -0.5,
}


def simulated(seed, n=3000):
    return sv.Returns(SPEC.simulate(TRUTH, n, random_seed=seed)["returns"].to_numpy())


@pytest.mark.slow
def test_intervals_cover_the_truth():
    runs, fits = 60, [sv.estimate(SPEC, simulated(seed), method="ml") for seed in range(60)]
    for name, truth in TRUTH.items():
        scores = np.array([(fit.params[name] - truth) / fit.std_errors[name] for fit in fits])
        assert (np.abs(scores) < 1.645).sum() >= stats.binom.ppf(0.001, runs, 0.9), name
        assert scores.std() > 0.6, name


def test_criteria_count_the_free_parameters():
    fit = sv.estimate(SPEC, simulated(1), method="ml", fixed={"df": 8.0})
    assert fit.aic == pytest.approx(2 * 6 - 2 * fit.loglik)
    assert fit.bic == pytest.approx(np.log(3000) * 6 - 2 * fit.loglik)
    # The Gaussian filter's value is within a unit of the exact one.
    exact = sv.loglik(SPEC, simulated(1), fit.params, likelihood="exact", random_seed=1)
    assert abs(fit.loglik - exact) < 1


def test_the_units_of_the_returns_do_not_matter():
    y = simulated(2, 1000)
    percent, decimal = (sv.estimate(SPEC, y.values * s, method="ml") for s in (1, 0.01))
    for name in ("phi", "rho", "skew"):
        gap = percent.params[name] - decimal.params[name]
        assert abs(gap) < 0.05 * percent.std_errors[name]


def test_an_estimate_serves_forecasts_and_residuals():
    fit = sv.estimate(SPEC, simulated(3), method="ml")
    assert stats.kstest(sv.residuals(fit)["residual"], "norm").pvalue > 0.01
    assert (sv.forecast(fit, 5, random_seed=1)["expected_variance"] > 0).all()


def test_jump_specs_are_refused():
    with pytest.raises(sv.InputError, match="LogNormalSV"):
        sv.estimate(sv.GammaOU(), simulated(1, 200), method="ml")
