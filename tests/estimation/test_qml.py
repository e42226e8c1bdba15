import functools
import tracemalloc

import numpy as np
import pytest
from support.real_series import SERIES, fed_returns

import svzoo as sv
from svzoo.core.chart import Chart
from svzoo.engines.kalman.surface import Surface
from svzoo.errors import InputError
from svzoo.estimation.estimators.qml import bind_quasi
from svzoo.estimation.sandwich import long_run_covariance

TRUTH = {"xi": 1.0, "omega2": 0.3, "lam": 0.1, "kappa4": 0.2}
JUMPS = sv.OU(price_jumps=True)
NESTED = [
    (sv.OU(), sv.OU(price_jumps=True)),
    (sv.OU(), sv.OU(noise=True)),
    (sv.OU(), sv.OU(2)),
    (sv.OU(2), sv.OU(3)),
    (sv.OU(2), sv.CARMA()),
    (sv.OU(noise=True), sv.OU(noise=True, price_jumps=True)),
    (sv.OU(price_jumps=True), sv.OU(2, price_jumps=True)),
    (sv.LongMemory(), sv.LongMemory(1)),
    (sv.OU(), sv.LongMemory(1)),
    (sv.CARMA(), sv.CARMA(1)),
]


def realized(n, seed, spec=JUMPS, params=TRUTH):
    return sv.RealizedVariance(spec.simulate(params, n, 12, seed)["realized_variance"], m=12)


@pytest.mark.parametrize(
    ("column", "jumps", "expected", "loglik"),
    [
        ("chf_per_usd", False, [0.651, 0.1125, 0.02366], -5588.738),
        ("chf_per_usd", True, [0.562, 0.0931, 0.0283, 0.468], -5586.736),
        ("jpy_per_usd", False, [0.577, 0.355, 0.138], -6213.961),
        ("jpy_per_usd", True, [0.523, 0.270, 0.0952, 0.643], -6211.610),
    ],
)
def test_exchange_rates_of_the_paper_on_jumps(real_data, column, jumps, expected, loglik):
    est = sv.qml(sv.OU(price_jumps=jumps), fed_returns(real_data, column))
    np.testing.assert_allclose(est.summary()["estimate"].drop("w[0]"), expected, rtol=1.5e-3)
    assert est.loglik == pytest.approx(loglik, abs=5e-4)


@pytest.mark.parametrize(
    "spec", [sv.OU(3, noise=True), sv.LongMemory(1, price_jumps=True), sv.CARMA(1)], ids=repr
)
def test_gradient_and_scores_match_differences(spec):
    likelihood = bind_quasi(spec, realized(300, 0))
    start = likelihood.starts()[1]
    surface = Surface(likelihood, Chart(likelihood.parameters, {}, start), start)
    point = surface.chart.to_point(start) + 0.1
    value, gradient = surface.value_and_gradient(point)
    steps = 1e-5 * np.eye(len(point))
    above, below = surface.values(point[:, None] + steps), surface.values(point[:, None] - steps)
    np.testing.assert_allclose(gradient, (above - below) / 2e-5, atol=1e-5)
    np.testing.assert_allclose(surface.gradients(point)[0].sum(axis=0), gradient, atol=1e-5)
    assert value == pytest.approx(likelihood.evaluate(surface.chart.to_params(point)))


def test_estimates_centre_on_the_truth_and_errors_match_their_spread():
    fits = [sv.qml(JUMPS, realized(6000, seed)).summary().drop("w[0]") for seed in range(60)]
    estimates, errors = (np.array([fit[c] for fit in fits]) for c in ("estimate", "std_error"))
    spread = estimates.std(axis=0, ddof=1)
    assert (abs(estimates.mean(axis=0) - list(TRUTH.values())) < 4 * spread / np.sqrt(60)).all()
    assert (abs(np.log(np.sqrt((errors**2).mean(axis=0)) / spread)) < 4 / np.sqrt(2 * 59)).all()


def test_long_run_covariance_of_a_moving_average():
    shocks = np.random.default_rng(1).normal(size=(2501, 2000))
    found = np.diag(long_run_covariance(shocks[1:] + shocks[:-1])) / 2500
    assert found.mean() == pytest.approx(4 * 25 / 23, abs=4 * found.std() / np.sqrt(2000))


def assert_nested_never_wins(y):
    fit = functools.cache(lambda spec: sv.qml(spec, y).loglik)
    for small, large in NESTED:
        assert fit(large) >= fit(small) - 1e-6, (small, large)


@pytest.mark.parametrize("seed", range(2))
def test_a_larger_model_never_scores_below_a_nested_one(seed):
    assert_nested_never_wins(realized(400, seed))
    assert_nested_never_wins(np.random.default_rng(seed).standard_t(3, 200))


@pytest.mark.slow
@pytest.mark.parametrize("name", SERIES)
def test_nesting_on_real_series(real_data, name):
    assert_nested_never_wins(SERIES[name](real_data))


@pytest.mark.parametrize("factor", [1e-5, 1e4])
def test_units_do_not_matter(factor):
    y = realized(1000, 2)
    one, other = sv.qml(JUMPS, y), sv.qml(JUMPS, y.with_values(y.values * factor))
    for name, power in {"xi": 1, "omega2": 2, "lam": 0, "kappa4": 1}.items():
        assert other.params[name] == pytest.approx(one.params[name] * factor**power, rel=1e-4)
        expected = one.std_errors[name] * factor**power
        assert other.std_errors[name] == pytest.approx(expected, rel=1e-3)


def test_estimates_feed_loglik_and_simulate_despite_gaps_and_zeros():
    y = JUMPS.simulate(TRUTH, 1500, random_seed=3)["returns"].to_numpy()
    y[[0, 5, 700, -1]], y[20:23] = np.nan, 0.0
    for spec in (sv.OU(2, price_jumps=True), sv.CARMA(), sv.LongMemory()):
        est = sv.qml(spec, y[:500])
        assert sv.loglik(spec, y[:500], est.params) == pytest.approx(est.loglik, abs=1e-8)
    est = sv.qml(JUMPS, y)
    assert JUMPS.simulate(est.params, 50, random_seed=0).sizes["time"] == 50


def test_a_boundary_estimate_is_flagged():
    # Returns with thinner tails than the normal leave no room for jumps.
    variance = sv.OU().simulate({"xi": 1, "omega2": 0.3, "lam": 0.1}, 3000, random_seed=4)
    signs = np.random.default_rng(4).uniform(-1, 1, 3000) * np.sqrt(3)
    est = sv.qml(JUMPS, signs * np.sqrt(variance["integrated_variance"].to_numpy()))
    assert est.params["kappa4"] == 0
    assert est.boundary == ("kappa4",)
    assert np.isnan(est.std_errors["kappa4"])
    assert est.std_errors["xi"] > 0
    assert est.summary().loc["kappa4", "note"] == "on a boundary"
    assert "On a boundary: kappa4" in repr(est)


def test_a_factor_that_stands_in_for_jumps_is_flagged(real_data):
    est = sv.qml(sv.OU(2), SERIES["crash of 1987"](real_data))
    assert "lam[1]" in est.boundary


def test_fixed_parameters_stay_put():
    y = realized(1000, 5)
    free, held = sv.qml(JUMPS, y), sv.qml(JUMPS, y, fixed={"lam": 0.5, "kappa4": 0})
    assert (held.params["lam"], held.params["kappa4"], held.std_errors["lam"]) == (0.5, 0, 0)
    assert held.loglik == pytest.approx(sv.qml(sv.OU(), y, fixed={"lam": 0.5}).loglik, abs=1e-6)
    assert held.loglik < free.loglik
    assert sv.qml(JUMPS, y, fixed=TRUTH).loglik == pytest.approx(sv.loglik(JUMPS, y, TRUTH))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: sv.qml(sv.OU, y), "brackets"),
        (lambda y: sv.qml(sv.OU(), y, fixed={"lambda": 1}), "lambda"),
        (lambda y: sv.qml(sv.OU(), y, fixed={"xi": -1}), "xi"),
        (lambda y: sv.qml(sv.OU(), y, fixed=[1]), "dict"),
        (lambda y: sv.OU(factors=0), "factors"),
        (lambda y: sv.LongMemory(factors=1.5), "factors"),
        (lambda y: sv.CARMA(noise="yes"), "noise"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call(realized(100, 6))


def test_memory_is_linear_in_the_length():
    y = sv.OU().simulate({"xi": 1, "omega2": 0.3, "lam": 0.1}, 40_000, random_seed=7)["returns"]
    sv.qml(sv.OU(), y[:100])  # compiling takes memory too
    peaks = []
    for n in (10_000, 40_000):
        tracemalloc.start()
        sv.qml(sv.OU(), y[:n])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 4.2 * peaks[0]
