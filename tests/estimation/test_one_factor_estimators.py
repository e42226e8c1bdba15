import numpy as np
import pytest
from arch import arch_model
from scipy import optimize, stats
from support.sample_moments import moment_z_scores, z_score

import svzoo as sv
from svzoo.engines.jumps.levy_laws import GammaLaw, InverseGaussianLaw
from svzoo.engines.kalman.variance_moments import Mixture, integrated_variance
from svzoo.errors import InputError
from svzoo.estimation.estimators import indirect_inference

TRUTH = {"xi": 2.0, "omega2": 3.0, "lam": 0.1}
INDIRECT = {"method": "indirect_inference", "random_seed": 99}
EQUATIONS = {"method": "estimating_equations"}


def returns(n, seed):
    return sv.GammaOU().simulate(TRUTH, n, random_seed=seed).returns.values


def test_scores_are_the_gradient_of_archs_likelihood():
    y, garch = returns(400, 0), np.array([0.2, 0.1, 0.8])
    volatility = arch_model(y, mean="Zero").volatility

    def loglik(values):
        bounds = np.tile([1e-9, 1e9], (400, 1))
        # This backcast makes the first variance 1.
        backcast = (1 - values[0]) / values[1:].sum()
        variance = volatility.compute_variance(values, y, np.empty(400), backcast, bounds)
        return stats.norm.logpdf(y, 0, np.sqrt(variance)).sum()

    scores = indirect_inference.garch_scores(garch, y**2, y**2).sum(axis=1)
    np.testing.assert_allclose(scores, optimize.approx_fprime(garch, loglik), rtol=1e-4)


@pytest.mark.parametrize("law", [GammaLaw(), InverseGaussianLaw(0.02)])
def test_the_smooth_simulator_has_the_models_moments(law):
    simulator = indirect_inference.Simulator(law, 300_000, np.random.default_rng(1))
    values = np.array([2.0, 3.0, 0.1])
    variance = simulator.variance(values)
    moments = integrated_variance(2.0, 3.0, Mixture(np.ones(1), np.array([0.1])))
    assert abs(moment_z_scores(variance, 2.0, moments.at_lags(np.arange(3)))).max() < 4
    simulator.variance(values * [1, 1, 5])
    assert abs(simulator.variance(values * [1, 1.0001, 1]) - variance).max() < 0.05


def test_the_estimates_simulation_has_the_datas_garch_fit():
    y = returns(2000, 2)
    est = sv.estimate(sv.GammaOU(), y, **INDIRECT, length=200_000)
    simulated = sv.GammaOU().simulate(est.params, 200_000, random_seed=3).returns.values
    data, model = (arch_model(x, mean="Zero").fit(disp="off") for x in (y, simulated))
    # Two simulations lie between them: the estimator's and this one.
    assert (abs(data.params - model.params) < 4 * np.sqrt(2) * model.std_err).all()


def test_meddahis_restriction_holds_from_the_second_lag_only():
    x = returns(400_000, 4) ** 2 - 2.0
    residual = x[2:] - np.exp(-0.1) * x[1:-1]
    assert abs(z_score(residual * np.sign(x[:-2]), 0.0)) < 4
    assert z_score(residual * np.sign(x[1:-1]), 0.0) < -20


@pytest.mark.parametrize(
    ("options", "m"), [(EQUATIONS, 1), (EQUATIONS, 12), (INDIRECT | {"length": 30_000}, 1)]
)
def test_estimates_centre_on_the_truth_despite_gaps_and_errors_match_their_spread(options, m):
    count, fits = 30, []
    for seed in range(count):
        found = sv.GammaOU().simulate(TRUTH, 10_000, m, seed)
        values = (found.returns if m == 1 else found.realized_variance).to_numpy()
        values[::4] = np.nan
        y = values if m == 1 else sv.RealizedVariance(values, m)
        own = {"random_seed": 1000 + seed} if "length" in options else {}
        fits.append(sv.estimate(sv.OU(), y, **options | own).summary()[:3])
    logs = np.log([fit.estimate for fit in fits]) - np.log(list(TRUTH.values()))
    errors = np.median([fit.std_error / fit.estimate for fit in fits], axis=0)
    assert (abs(logs.mean(axis=0)) < 4 * stats.sem(logs)).all()
    assert (abs(np.log(errors / logs.std(axis=0, ddof=1))) < 4 / np.sqrt(2 * (count - 1))).all()


@pytest.mark.parametrize("options", [INDIRECT, EQUATIONS])
def test_estimates_follow_the_units(options):
    y = returns(1000, 5)
    percent, decimal = (sv.estimate(sv.OU(), x, **options).summary() for x in (y, y / 100))
    columns = ["estimate", "std_error"]
    np.testing.assert_allclose(
        percent[columns], decimal[columns].mul([1e4, 1e8, 1, 1], axis=0), rtol=1e-3
    )


def test_a_series_with_no_clustering_is_reported():
    y = np.random.default_rng(6).normal(size=1000) * np.tile([0.5, 1.5], 500)
    with pytest.raises(InputError, match="no volatility clustering"):
        sv.estimate(sv.OU(), y, **INDIRECT)
    assert "omega2" in sv.estimate(sv.OU(), y, **EQUATIONS).boundary


@pytest.mark.parametrize(
    ("spec", "y", "options", "message"),
    [
        (sv.OU(2), returns(200, 7), EQUATIONS, "one lam"),
        (sv.GammaOU(leverage=True), returns(200, 7), INDIRECT, "no options"),
        (sv.OU(), returns(50, 7), EQUATIONS, "at least 100"),
        (sv.OU(), sv.RealizedVariance(returns(200, 7) ** 2, 4), INDIRECT, "needs returns"),
        (sv.OU(), returns(200, 7), INDIRECT | {"length": 10}, "at least 200"),
    ],
)
def test_bad_input_is_named(spec, y, options, message):
    with pytest.raises(InputError, match=message):
        sv.estimate(spec, y, **options)
