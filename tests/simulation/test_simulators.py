import numpy as np
import pytest
from scipy import stats
from support.sample_moments import z_score

import svzoo as sv
from svzoo.errors import InputError
from svzoo.simulation.simulators import simulate_bivariate_ou, simulate_levy_prices, simulate_trades

CLOCK = {"xi": 1.0, "omega2": 0.4, "lam": 0.2}
NOISE = {"noise_var": 2e-3, "noise_sq_var": 1e-3}
LEVY = ["jump_diffusion", "variance_gamma", "normal_inverse_gaussian"]


@pytest.mark.parametrize(
    ("levy", "exponent"),
    [
        ("jump_diffusion", lambda u, k: u * u / 4 - 0.75 / k * np.expm1(-k * u * u / 3)),
        ("variance_gamma", lambda u, k: 3 / k * np.log1p(k * u * u / 6)),
        ("normal_inverse_gaussian", lambda u, k: 3 / k * (np.sqrt(1 + k * u * u / 3) - 1)),
    ],
)
def test_each_levy_process_has_its_own_characteristic_function(levy, exponent):
    found = simulate_levy_prices(
        sv.InverseGaussianOU(), CLOCK | {"kappa4": 3.0}, n=100_000, m=3, levy=levy, random_seed=1
    )
    returns, clock = found.returns.values, found.integrated_variance.values
    assert abs(z_score(clock, 1.0)) < 4
    for u in (0.5, 1.5, 4.0):
        assert abs(z_score(np.cos(u * returns) - np.exp(-clock * exponent(u, 3.0)), 0.0)) < 4


def recovered(spec, truth, simulate, m, fixed=None):
    """Return z-scores of the mean QML estimate, by the spread between replicates."""
    fits = [
        sv.qml(spec, sv.RealizedVariance(simulate(seed).realized_variance, m=m), fixed=fixed).params
        for seed in range(12)
    ]
    estimates = np.array([[np.ravel(fit[name])[0] for name in truth] for fit in fits])
    relative = stats.sem(estimates) / list(truth.values())
    assert (relative < 0.1).all(), "too noisy to show anything"
    return (estimates.mean(axis=0) - list(truth.values())) / stats.sem(estimates)


# Student's t with 11 degrees of freedom, for 30 scores and a 1% chance of any false alarm.
LIMIT = stats.t.isf(0.01 / 30 / 2, 11)


@pytest.mark.parametrize("levy", LEVY)
def test_qml_recovers_kappa4(levy):
    spec, truth = sv.OU(price_jumps=True), CLOCK | {"kappa4": 0.3}

    def simulate(seed):
        return simulate_levy_prices(spec, truth, n=5000, m=24, levy=levy, random_seed=seed)

    assert (abs(recovered(spec, truth, simulate, 24)) < LIMIT).all()


def test_qml_recovers_the_noise_given_xi():
    spec = sv.OU(noise=True)
    truth = {"omega2": 0.4, "lam": 0.2, "noise_var": 0.005, "noise_sq_var": 0.002}

    def simulate(seed):
        params = truth | {"xi": 1.0, "kappa4": 0.0}
        return simulate_levy_prices(spec, params, n=5000, m=24, random_seed=seed)

    assert (abs(recovered(spec, truth, simulate, 24, fixed={"xi": 1.0})) < LIMIT).all()


@pytest.mark.slow
def test_qml_tells_strong_noise_from_xi_in_a_very_long_series():
    spec, truth = sv.OU(noise=True), CLOCK | {"noise_var": 0.5, "noise_sq_var": 0.5}

    def simulate(seed):
        return simulate_levy_prices(spec, truth | {"kappa4": 0}, n=200_000, m=2, random_seed=seed)

    assert (abs(recovered(spec, truth, simulate, 2)) < LIMIT).all()


def test_trades_are_a_cox_process_whose_prices_make_the_returns():
    found = simulate_trades(sv.OU(), CLOCK, intensity=8, n=20_000, m=4, random_seed=2)
    excess = (found.trades - 8 * found.integrated_variance).values
    assert abs(z_score(excess, 0.0)) < 4
    assert abs(z_score(excess**2 - 8 * found.integrated_variance.values, 0.0)) < 4
    times = found.trade_time.values
    assert (np.diff(times) >= 0).all()
    np.testing.assert_array_equal(np.bincount(times.astype(int), minlength=20_000), found.trades)
    last = np.append(0.0, found.log_price)[np.searchsorted(times, np.arange(1, 20_001))]
    np.testing.assert_allclose(found.returns.cumsum(), last, atol=1e-9)


def test_trades_tend_to_the_stochastic_volatility_model():
    params = CLOCK | {"mu": 0.3, "beta": -0.5}

    def p_value(intensity):
        found = simulate_trades(
            sv.GammaOU(drift=True), params, intensity=intensity, n=4000, m=5, random_seed=3
        )
        variance = found.integrated_variance
        return stats.kstest((found.returns - 0.3 + 0.5 * variance) / variance**0.5, "norm").pvalue

    assert p_value(2) < 1e-6
    assert p_value(500) > 1e-3


def test_sparse_trading_acts_as_price_jumps_with_kappa4_of_three_over_delta():
    def simulate(seed):
        return simulate_trades(sv.OU(), CLOCK, intensity=10, n=5000, m=24, random_seed=seed)

    scores = recovered(sv.OU(price_jumps=True), CLOCK | {"kappa4": 0.3}, simulate, 24)
    assert (abs(scores) < LIMIT).all()


def test_noise_makes_trade_returns_bounce():
    found = simulate_trades(sv.OU(noise=True), CLOCK | NOISE, intensity=100, n=1000, random_seed=4)
    steps = np.diff(found.log_price)
    assert abs(z_score(steps[1:] * steps[:-1], -NOISE["noise_var"])) < 4


@pytest.mark.parametrize("dependence", [0.01, 1.0, 50.0])
def test_the_pair_has_the_moments_that_its_angle_implies(dependence):
    spec = sv.InverseGaussianOU(cutoff=0.05)
    found = simulate_bivariate_ou(spec, CLOCK, dependence=dependence, n=200_000, random_seed=5)
    angles = np.pi / 2 * stats.beta.ppf((np.arange(20_000) + 0.5) / 20_000, dependence, dependence)
    one, two = (found.spot_variance.values - np.cos(angles).mean()).T
    scores = [
        z_score(one, 0.0),
        z_score(two, 0.0),
        z_score(one * one, 0.4 / 2),
        z_score(one * two, 0.4 / 2 * np.sin(2 * angles).mean()),
        z_score(two[5:] * two[:-5], 0.4 / 2 * np.exp(-1)),
        z_score((found.returns**2 - found.integrated_variance).values[:, 0], 0.0),
    ]
    assert np.abs(scores).max() < 4


def test_the_pair_starts_in_its_stationary_law_and_splits_into_inverse_gaussians():
    rng, spec = np.random.default_rng(6), sv.InverseGaussianOU(cutoff=1e-3)
    starts = [
        simulate_bivariate_ou(spec, CLOCK, dependence=1e-4, n=1, random_seed=rng).spot_variance[
            0, 1
        ]
        for _ in range(400)
    ]
    mean, shape = 0.5, 0.5**3 / 0.2
    assert stats.kstest(starts, stats.invgauss(mean / shape, scale=shape).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate_levy_prices(sv.OU(), CLOCK), "lacks kappa4"),
        (lambda: simulate_levy_prices(sv.OU(), CLOCK, levy="stable"), "levy must be"),
        (lambda: simulate_levy_prices(sv.LogNormalSV(), CLOCK), "needs OU"),
        (lambda: simulate_trades(sv.GammaOU(leverage=True), CLOCK, intensity=1), "no leverage"),
        (lambda: simulate_trades(sv.OU(noise=True), CLOCK, intensity=1), "lacks noise_var"),
        (lambda: simulate_trades(sv.OU(), CLOCK, intensity=0), "intensity"),
        (lambda: simulate_trades(sv.OU(), CLOCK, intensity=1e12), "too many"),
        (lambda: simulate_bivariate_ou(sv.OU(), CLOCK, dependence=-1), "dependence"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
