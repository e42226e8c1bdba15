import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import special

from svzoo.mcmc.independence import IndependenceMetropolis
from svzoo.mcmc.mixture_proposal import StudentMixture, fit_mixture


def test_draws_follow_the_stated_density():
    roots = np.array([[[1.0, 0.0], [0.8, 0.3]], [[0.2, 0.1], [-0.5, 2.0]]])
    mixture = StudentMixture(np.array([0.3, 0.7]), np.array([[0.0, 0.0], [2.0, 1.0]]), roots)
    x = mixture.draw(200_000, np.random.default_rng(0))
    # In two dimensions a Student t's constant is 1/2π, so these weights average 1 for N(0, I).
    weights = np.exp(-(x**2).sum(axis=1) / 2 - mixture.log_density(x))
    assert abs(weights.mean() - 1) < 4 * weights.std() / np.sqrt(len(x))


def test_a_curved_ridge_is_covered_to_its_ends():
    def banana(x):
        return -(x[0] ** 2) / 8 - ((x[1] - np.logaddexp(0, 2 * x[0])) / 0.1) ** 2 / 2

    mixture, efficiency = fit_mixture(banana, np.zeros(2), np.random.default_rng(1))
    along = np.linspace(-8, 8, 33)  # four standard deviations
    ridge = np.column_stack([along, np.logaddexp(0, 2 * along)])
    log_weights = banana(ridge.T) - np.log(2 * 0.1) - mixture.log_density(ridge)
    assert efficiency > 0.3
    assert log_weights.max() < np.log(25)


def test_chains_visit_separate_peaks_in_proportion():
    with pm.Model():
        x = pm.Normal("x", 0, 10)
        peaks = pm.math.logaddexp(-(((x + 2) / 0.1) ** 2) / 2, -(((x - 2) / 0.3) ** 2) / 2)
        pm.Potential("peaks", peaks)
        quiet = {"cores": 1, "progressbar": False, "random_seed": 2}
        trace = pm.sample(
            1000,
            tune=20,
            chains=2,
            step=IndependenceMetropolis(fit=fit_mixture, tries=(6, 40)),
            **quiet,
        )
    spreads = np.hypot(10, [0.1, 0.3])
    expected = special.softmax(np.log([0.1, 0.3] / spreads) - 2 / spreads**2)[0]
    x = trace["posterior"]["x"].to_numpy()
    left, squares = (x < 0).astype(float), np.where(x < 0, (x + 2) / 0.1, (x - 2) / 0.3) ** 2
    assert squares.mean() == pytest.approx(1, abs=4 * float(az.mcse(squares)))
    assert left.mean() == pytest.approx(expected, abs=4 * float(az.mcse(left)))
