"""Joint-distribution tests (Geweke 2004) of the factor sampler, with a model's compiled prior.

Each replicate starts from the joint law, then alternates the moves under test with fresh data.
Replicates are independent, so the change in any statistic has mean zero and a known error.
"""

from functools import cache

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import svzoo as sv
from svzoo.engines.assets.prior import AssetsPrior
from svzoo.engines.assets.process import draw_returns, joint_log_density
from svzoo.engines.assets.sampler import AssetsSampler
from svzoo.engines.jumps.kernels.path import Values
from svzoo.mcmc.adaptive_walk import AdaptiveWalk

PERIODS, REPLICATES = 12, 600
# Two-sided, for about 250 statistics in this file and a 1% chance of any false alarm.
LIMIT = stats.norm.isf(0.01 / 250 / 2)
DEVIATIONS = np.array([0.5, 1.0, 3.0])
# The mean and the spread of each log. The loadings' prior is lopsided, so that signs matter.
LOGS = {
    "xi": ([-0.5, -2.0, 0.0], 0.5),
    "omega2": ([-1.0, -3.5, 0.5], 0.5),
    "lam": ([-1.0, -0.5, -1.5], 0.5),
    "common_omega2": (0.0, 0.5),
    "common_lam": (-1.0, 0.5),
}
LOADINGS = ([0.1, 0.6, -0.4], [0.4, 0.7, 0.7])
ABSENT = np.zeros((PERIODS, 3), bool)
ABSENT[3], ABSENT[5, 0], ABSENT[7, 1:] = True, True, True


@cache
def model_and_prior(fixed):
    priors = {name: pm.LogNormal.dist(*values) for name, values in LOGS.items()}
    priors["loadings"] = pm.Normal.dist(*LOADINGS)
    if fixed:
        priors |= {"loadings": [-0.5, 1.0, 0.7], "omega2": [0.4, 0.03, 1.6], "common_lam": 0.3}
    model = sv.FactorOU().model(np.random.default_rng(0).normal(size=(PERIODS, 3)), priors=priors)
    return model, AssetsPrior(model, DEVIATIONS)


def prior_point(rng):
    loadings = rng.normal(*LOADINGS)
    if loadings[0] < 0:
        return prior_point(rng)
    return {f"{name}_log__": rng.normal(*LOGS[name]) for name in LOGS} | {"loadings": loadings}


def variances(sampler):
    """Rebuild the variances from what the sampler reports, not from its working arrays."""
    scales = np.hstack([one.chain.process.values.scale for one in sampler.samplers])
    scales[-1] /= sampler.common.chain.process.values.mean[0]
    return sampler.path().factor_variance * scales


def redraw_data(sampler, rng):
    returns = draw_returns(sampler.loadings, variances(sampler), rng)
    sampler.observe(np.where(ABSENT, np.nan, returns).T)


def statistics(sampler):
    (loadings, own, common), variance = sampler.position, variances(sampler)
    returns = np.where(ABSENT, np.nan, sampler.returns.T)
    counts = [one.chain.state.counts.sum() for one in sampler.samplers]
    fit = np.arcsinh(joint_log_density(returns, loadings, variance)).sum()
    logs = np.log(variance)
    parts = loadings, loadings**2, own, common, common**2, counts, logs.mean(0), logs.std(0), fit
    return np.concatenate([np.ravel(part) for part in parts])


def drift(move, fixed=False, rounds=3):
    """Return the largest z-score of a statistic's change, and how many statistics moved."""
    prior, rng, changes = model_and_prior(fixed)[1], np.random.default_rng(30), []
    for _ in range(REPLICATES):
        sampler = AssetsSampler(
            np.zeros((3, PERIODS)), prior, prior.read(prior_point(rng)), False, rng
        )
        for one in sampler.samplers:
            one.tuning = False
            for block in one.blocks:
                walk = AdaptiveWalk(np.full(block.coordinates.size, 0.4), rng)
                block.walks.update(dict.fromkeys(block.walks, walk))
        redraw_data(sampler, rng)
        before = statistics(sampler)
        for turn in range(rounds):
            if turn:
                redraw_data(sampler, rng)
            move(sampler)
        changes.append(statistics(sampler) - before)
    moved = np.array(changes)[:, np.std(changes, axis=0) > 1e-9]
    return np.abs(moved.mean(axis=0) / stats.sem(moved)).max(), moved.shape[1]


MOVES = {
    "assets": (lambda sampler: sampler.move_assets([1, 1, 1]), False, 19),
    "common": (lambda sampler: sampler.move_common(2), False, 14),
    "loadings": (lambda sampler: sampler.move_loadings(), False, 7),
    "all": (lambda sampler: sampler.sweep([1, 2, 1, 1]), False, 32),
    "all, with fixed values": (lambda sampler: sampler.sweep([1, 1, 1, 1]), True, 21),
}


@pytest.mark.parametrize("name", MOVES)
def test_each_move_keeps_the_joint_law(name):
    move, fixed, expected = MOVES[name]
    score, moved = drift(move, fixed)
    assert moved == expected
    assert score < LIMIT


def test_a_missing_jacobian_of_the_loadings_size_is_caught(monkeypatch):
    right = AssetsSampler._common_prior

    def wrong(sampler, position):
        log_prior, values = right(sampler, position)
        return log_prior - 2 * position[0], values

    monkeypatch.setattr(AssetsSampler, "_common_prior", wrong)
    assert drift(MOVES["common"][0])[0] > LIMIT


def test_the_compiled_parts_add_up_to_the_priors():
    prior, point = model_and_prior(False)[1], prior_point(np.random.default_rng(1))
    position = prior.read(point)
    own = [prior.own(i, row) for i, row in enumerate(position.own)]
    (common, _, _), loadings = prior.common(position.loadings, position.common)
    expected = sum(stats.norm.logpdf(point[f"{n}_log__"], *LOGS[n]).sum() for n in LOGS)
    assert sum(term for term, _ in own) + common == pytest.approx(expected)
    np.testing.assert_allclose(loadings, stats.norm.logpdf(point["loadings"], *LOADINGS))
    values = Values.of(own[2][1])
    assert np.hstack([values.mean, values.mean * values.scale]) == pytest.approx(
        np.exp(position.own[2, :2]) / [9, 81]
    )
    for name, value in prior.write(position).items():
        np.testing.assert_allclose(value, point[name])


def test_one_assets_prior_computes_nothing_about_the_others():
    graph = model_and_prior(False)[1]._evaluate_own.function.maker.fgraph
    steps = [output for node in graph.toposort()[:-1] for output in node.outputs]
    assert {getattr(output.type, "ndim", 0) for output in steps} == {0}
