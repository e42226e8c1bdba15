import numpy as np
import pytest
from scipy import special, stats

import svzoo as sv
from svzoo.engines.jumps.gig_laws import GIGLaw, ReciprocalGammaLaw
from svzoo.engines.jumps.levy_laws import (
    GammaLaw,
    InverseGaussianLaw,
    TailMassLaw,
    TemperedStableLaw,
)
from svzoo.engines.jumps.process import simulate_factors

XI, OMEGA2 = 2.0, 1.6
RATIO = XI**2 / OMEGA2


def gig(order):
    law = GIGLaw(order, 0.02)
    delta, gamma = law.delta_and_gamma({"xi": XI, "omega2": OMEGA2})
    return law, stats.geninvgauss(order, delta * gamma, scale=delta / gamma)


MARGINALS = {
    "gamma": lambda: (GammaLaw(), stats.gamma(RATIO, scale=XI / RATIO)),
    "inverse Gaussian": lambda: (
        InverseGaussianLaw(0.02),
        stats.invgauss(1 / RATIO, scale=XI * RATIO),
    ),
    "reciprocal gamma": lambda: (
        ReciprocalGammaLaw(0.02),
        stats.invgamma(2 + RATIO, scale=XI * (1 + RATIO)),
    ),
    "positive hyperbolic": lambda: gig(1.0),
    "GIG of order 0": lambda: gig(0.0),
    "GIG of order -3": lambda: gig(-3.0),
}


def spot_sample(law, size, **extra):
    """Spot variances 15 decay times apart, from two superposed factors."""
    params = {"xi": XI, "omega2": OMEGA2, "lam": np.array([15, 20]), "w": np.array([0.3, 0.7])}
    path = simulate_factors(law, params | extra, size, 1, np.random.default_rng(5))
    return path.spot[:, 0].sum(axis=-1)


@pytest.mark.parametrize("name", MARGINALS)
def test_simulated_marginals_match_the_stated_law(name):
    law, marginal = MARGINALS[name]()
    np.testing.assert_allclose(marginal.stats(), (XI, OMEGA2), rtol=1e-3)
    edges = np.r_[0, marginal.ppf(np.linspace(0, 1, 21)[1:-1]), np.inf]
    shape = law.shape({"xi": XI, "omega2": OMEGA2})
    start = OMEGA2 / XI * law.stationary(RATIO, shape, 10_000, np.random.default_rng(6))
    for sample in spot_sample(law, 10_000), start:
        assert stats.chisquare(np.histogram(sample, edges)[0]).pvalue > 1e-3


@pytest.mark.parametrize("stability", [0.2, 0.8])
def test_tempered_stable_marginals_have_the_stated_laplace_transform(stability):
    sample = spot_sample(TemperedStableLaw(0.02), 10_000, stability=stability)
    tempering = (1 - stability) * XI / OMEGA2
    for theta in 0.2, 1.0:
        exponent = XI * tempering / stability * ((1 + theta / tempering) ** stability - 1)
        terms = np.exp(-theta * sample)
        assert abs(terms.mean() - np.exp(-exponent)) < 3.5 * stats.sem(terms)


def test_example_1_has_the_stated_third_cumulant():
    # Barndorff-Nielsen and Shephard (2001), §2.4.1: the j-th cumulant is c B(j − ε, β + ε − j).
    epsilon, beta = 0.3, 9.0
    law = TailMassLaw(lambda x: x**-epsilon * (1 + x) ** -beta, 0.02)
    orders = np.arange(7)
    betas = special.beta(orders - epsilon, beta + epsilon - orders)
    k = XI * betas / betas[1] * (OMEGA2 / XI * betas[1] / betas[2]) ** (orders - 1.0)
    centred = spot_sample(law, 40_000) - XI
    # The tail is heavy, so the errors come from the law's cumulants and not from the sample.
    variances = k[2], k[4] + 2 * k[2] ** 2, k[6] + 15 * k[4] * k[2] + 9 * k[3] ** 2 + 15 * k[2] ** 3
    for power, (moment, variance) in enumerate(zip([0, k[2], k[3]], variances, strict=True), 1):
        assert abs(np.mean(centred**power) - moment) < 3.5 * np.sqrt(variance / centred.size)
    table, marks = law.table(0.0), np.linspace(0, 32, 100_001)
    cube = table.mass * np.trapezoid(table.at(marks) ** 3 * np.exp(-marks), marks) / 3
    assert RATIO * (OMEGA2 / XI) ** 3 * cube == pytest.approx(k[3], rel=1e-3)


def test_gig_of_order_minus_a_half_is_inverse_gaussian():
    u = np.geomspace(1e-4, 30, 20)
    for shape in -2.0, 3.0:
        expected = InverseGaussianLaw(0.02).tail(u, 0.0)
        np.testing.assert_allclose(GIGLaw(-0.5, 0.02).tail(u, shape), expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("law", "shape"),
    [(InverseGaussianLaw(0.2), 0.0), (TemperedStableLaw(0.2), 1.23), (GIGLaw(1.0, 0.2), 0.55)],
)
def test_the_table_keeps_the_mean_and_loses_the_reported_variance(law, shape):
    table, marks = law.table(shape), np.linspace(0, 32, 100_001)
    mean, square = (np.trapezoid(table.at(marks) ** k * np.exp(-marks), marks) for k in (1, 2))
    assert table.floor + table.mass * mean == pytest.approx(1, abs=1e-6)
    assert 1 - table.mass * square / 2 == pytest.approx(law.lost_variance(shape), abs=5e-4)
    assert law.lost_variance(shape) > 2e-3


def test_a_law_with_finitely_many_jumps_is_not_cut_off():
    law = TailMassLaw(lambda x: np.exp(-3 * x), 0.02)
    marks = np.linspace(0, 20, 9)
    assert law.cutoff == 0
    np.testing.assert_allclose(law.table(0.0).at(marks), marks, atol=1e-5)


@pytest.mark.parametrize(
    ("tail_mass", "message"),
    [
        (lambda x: x * np.exp(-x), "not a density"),
        (lambda x: (1 + x) ** -1.5, "no finite variance"),
        (lambda x: np.exp(-x) / x, "too fast towards 0"),
        (lambda x: 1.0, "must map an array"),
    ],
)
def test_a_bad_tail_mass_is_explained(tail_mass, message):
    with pytest.raises(sv.InputError, match=message):
        TailMassLaw(tail_mass, 0.02)
