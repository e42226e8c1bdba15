"""The QML check, with the true values in place of a posterior; its rates are in a benchmark."""

import numpy as np
import pytest
import xarray as xr

import svzoo as sv
from svzoo.comparison.qml_check import check_draws
from svzoo.core.spec import check_params
from svzoo.results.posterior import Posterior
from svzoo.storage.recipe import Recipe

PLAIN = {"xi": 0.6, "omega2": 0.25, "lam": 0.078}
LEVERAGE = sv.GammaOU(leverage=True), PLAIN | {"rho": -1.9}
JUMPS = {"price_jump_rate": 0.02, "price_jump_mean": -1.0, "price_jump_sd": 2.0}


def checked(spec, truth, seed, claim=None, fixed=None):
    y = sv.Returns(spec.simulate(truth, 5000, random_seed=seed)["returns"])
    draw = check_params(spec, truth | (claim or {}), "exact")
    return check_draws(Posterior(Recipe(spec, y, "exact", {}, fixed or {}), [draw]))


def disagrees(table):
    return table["verdict"].str.startswith("disagrees").any()


@pytest.mark.slow
def test_a_true_model_with_leverage_is_seldom_rejected():
    # At a rate of 5%, four alarms in twelve have a chance of 0.002.
    assert sum(disagrees(checked(*LEVERAGE, seed)) for seed in range(12)) <= 3


@pytest.mark.parametrize("claim", [{"xi": 1.1}, {"rho": 1.0}], ids=str)
def test_a_wrong_posterior_is_rejected(claim):
    table = checked(*LEVERAGE, 0, claim)
    assert disagrees(table.filter(like=next(iter(claim)), axis=0))
    assert table.attrs["p_value"] <= 0.05


def test_price_jumps_are_lined_up_with_kappa4():
    spec = sv.GammaOU(price_jumps=True)
    table = checked(spec, PLAIN | JUMPS, 0, fixed={"xi": 0.6, "lam": [0.078]})
    law = spec.observation.return_law(JUMPS)
    assert list(table.index) == ["xi", "omega2", "kappa4"]
    assert table.attrs["translated"] == ["xi", "kappa4"]
    assert table.loc["xi", "posterior_mean"] == pytest.approx(0.6 + 0.02 * 5)
    assert table.loc["kappa4", "posterior_mean"] == pytest.approx(law.implied_kappa4(0.6))


@pytest.mark.parametrize(
    ("spec", "values"),
    [
        (sv.GammaOU(errors="student"), {"df": 3.5}),
        (sv.GIGOU(order="reciprocal_gamma", leverage=True), {"rho": -1.0}),
    ],
    ids=repr,
)
def test_the_verdict_says_when_squares_have_no_variance(spec, values):
    table = checked(spec, PLAIN | values, 0)
    assert table["verdict"].str.startswith("no valid check").all()
    assert table["distance"].isna().all()


def test_the_verdict_says_when_there_is_no_quasi_likelihood():
    spec = sv.FactorOU()
    data = spec.as_data(np.random.default_rng(0).normal(size=(60, 2)))
    fit = xr.DataTree()
    Recipe(spec, data, "exact", {}, {}).write(fit)
    name = Recipe.read(fit).bind().parameters[0].name
    fit["posterior"] = xr.Dataset({name: (("chain", "draw"), np.ones((1, 3)))})
    assert sv.check_against_qml(fit).loc[name, "verdict"].startswith("no valid check")
