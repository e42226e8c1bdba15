import numpy as np
import pytest
from scipy import stats
from support.log_normal import Experiment, flat, z_scores

import svzoo as sv
from svzoo.mcmc.shaped_proposal import Proposal, fit_proposal


def funnel(point):
    """x | s ~ N(0, e^s), with e^s ~ Gamma(3)."""
    x, s = point
    pull = x**2 * np.exp(-s) / 2
    return 2.5 * s - np.exp(s) - pull


def test_proposal_fits_a_skewed_funnel_and_knows_its_own_density():
    rng = np.random.default_rng(1)
    proposal, efficiency = fit_proposal(funnel, np.array([3.0, -4.0]), rng)
    assert efficiency > 0.9
    points = proposal.draw(40_000, rng)
    weights = np.exp(funnel(points.T) - proposal.log_density(points)) / (2 * np.sqrt(2 * np.pi))
    gaps = np.column_stack([weights - 1, weights * points[:, 0] ** 2 - 3])
    assert np.abs(z_scores(gaps)).max() < 4


def test_proposal_reports_a_target_that_it_cannot_fit():
    def nowhere(point):
        return -np.inf

    assert fit_proposal(nowhere, np.zeros(2), np.random.default_rng(2))[1] == 0


@pytest.fixture(scope="module")
def experiment():
    return Experiment(sv.LogNormalSV(errors="student", leverage=True), 30, seed=3, missing=[4])


def geweke_scores(experiment, runs, distort=lambda params: params):
    """Steps from the true parameters must keep their joint law with the data."""
    gaps = []
    for params, point in experiment.prior(runs):
        y = experiment.observe(distort(params))
        size = np.log(np.abs(np.nan_to_num(y, nan=1.0)))
        data = np.tanh(
            [size.mean(), size.std() - 1.2, np.mean(np.sign(y[5:-1]) * np.diff(size[5:]))]
        )
        ends = np.tanh(np.array([flat(point), experiment.run(point, 12)[-1]]) / 2)
        statistics = np.hstack([ends, ends**2, *(ends * value for value in data)])
        gaps.append(statistics[1] - statistics[0])
    return z_scores(gaps)


def test_sampler_passes_gewekes_test(experiment):
    assert np.abs(geweke_scores(experiment, 1000)).max() < 4


def test_gewekes_test_sees_a_forgotten_proposal_density(experiment, monkeypatch):
    monkeypatch.setattr(Proposal, "log_density", lambda _, points: np.zeros(len(points)))
    assert np.abs(geweke_scores(experiment, 400)).max() > 6


def test_gewekes_test_sees_a_likelihood_that_is_not_the_simulators(experiment):
    def distort(params):
        return params | {"rho": -params["rho"]}

    assert np.abs(geweke_scores(experiment, 1000, distort)).max() > 4


@pytest.mark.slow
@pytest.mark.parametrize(
    "spec",
    [
        sv.LogNormalSV(errors="student", leverage=True),
        sv.LogNormalSV(dynamics="random_walk"),
        sv.LogNormalOU(),
    ],
    ids=["student-leverage", "random-walk", "ou"],
)
def test_simulation_based_calibration(spec):
    experiment, runs = Experiment(spec, 100, seed=4, missing=[10, 11]), 200
    ranks, efficiencies = [], []
    for params, point in experiment.prior(runs):
        experiment.observe(params)
        experiment.step.adapt()
        efficiencies.append(experiment.step.efficiency)
        draws = experiment.run(point, 396, tune=50)[3::4]
        ranks.append((draws < flat(point)).sum(axis=0))
    ranks = np.array(ranks)
    p_values = [
        stats.chisquare(np.bincount(column // 10, minlength=10)).pvalue for column in ranks.T
    ]
    coverage = ((ranks >= 5) & (ranks < 95)).mean(axis=0)
    print(spec, experiment.names, "rank p-values", np.round(p_values, 3), "coverage", coverage)
    print("proposal efficiency: least, 5%, median", np.quantile(efficiencies, [0, 0.05, 0.5]))
    assert min(p_values) > 1e-3
    assert np.abs(coverage - 0.9).max() < 3.5 * np.sqrt(0.09 / runs)
