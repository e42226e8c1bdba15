"""At the counterpart of an exact model, a quasi-likelihood has the moments of that model's data."""

import numpy as np
import pytest
from support.sample_moments import moment_z_scores, z_score

import svzoo as sv
from svzoo.core.spec import check_params
from svzoo.engines.kalman.side_moments import with_later_squares
from svzoo.estimation.estimators.qml import bind_quasi

ONE = {"xi": 0.6, "omega2": 0.25, "lam": 0.3}
TWO = ONE | {"lam": [0.1, 0.8], "w": [0.6, 0.4]}
LOGS = {"h_mean": 0.1, "phi": [0.9, 0.5], "sigma_eta": [0.3, 0.4]}
JUMPS = {"price_jump_rate": 0.1, "price_jump_mean": -0.8, "price_jump_sd": 1.5}
CASES = [
    (sv.GammaOU(leverage=True), ONE | {"rho": -1.9}),
    (sv.GammaOU(2, True, True), TWO | {"mu": 0.2, "beta": -0.25, "rho": [-1.0, 0.5]}),
    (sv.GammaOU(errors="student", price_jumps=True), ONE | JUMPS | {"df": 14.0}),
    (
        sv.GammaOU(2, leverage=True, scales="separate", floor=True, price_jumps=True),
        TWO | JUMPS | {"rho": [-1.0, -0.4], "w_mean": [0.3, 0.7], "floor_share": 0.3},
    ),
    (sv.TemperedStableOU(leverage=True), ONE | {"rho": -0.8, "stability": 0.2}),
    (sv.GIGOU(leverage=True), ONE | {"rho": -1.0}),
    (sv.LogNormalLevyOU(leverage=True), ONE | {"omega2": 0.1, "rho": -1.5}),
    (sv.GammaOU(dispersion=True), ONE | {"rv_df": 4.0}),
    (sv.LogNormalOU(dispersion=True), ONE | {"lam": 0.05, "rv_sd": 0.6}),
    (sv.LogNormalSV(factors=2, dispersion=True), LOGS | {"rv_sd": 0.6}),
    (sv.LogNormalSV(factors=2, leverage=True), LOGS | {"rho": [-0.8, -0.7]}),
    (sv.LogNormalSV("skew_t", factors=2), LOGS | {"df": 6.0, "skew": -0.4}),
    (sv.LogNormalSV(factors=2, price_jumps=True), LOGS | JUMPS),
]


@pytest.mark.parametrize(("spec", "values"), CASES, ids=[repr(spec) for spec, _ in CASES])
def test_the_counterpart_has_the_moments_of_the_exact_model(spec, values):
    simulated = spec.simulate(values, 300_000, 12 if spec.dispersion else 1, random_seed=1)
    y = simulated["returns"]
    if spec.dispersion:
        y = sv.RealizedVariance(simulated["realized_variance"], m=12)
    likelihood = bind_quasi(spec, y)
    own = likelihood.own_values(check_params(spec, values, "exact"))
    moments = likelihood.autocovariance(own)
    lagged = moments.at_lags(np.arange(4))
    assert abs(moment_z_scores(likelihood.series, moments.mean, lagged)).max() < 4
    if likelihood.side:
        ways = [False, True][: 1 + ("beta" in own)]
        discounts = 1 - np.geomspace(0.02, 0.5, 3)
        products = np.hstack([with_later_squares(likelihood.residuals, discounts, w) for w in ways])
        for column, expected in zip(products.T, likelihood.side_means(own), strict=True):
            assert abs(z_score(column, expected)) < 4


def test_a_log_normal_ou_shares_out_the_variance_that_leverage_ties_together():
    spec, values = sv.LogNormalOU(2, leverage=True), TWO | {"rho": [-0.9, -0.9], "w": [0.9, 0.1]}
    simulated = spec.simulate(values, 300_000, random_seed=2)
    own = bind_quasi(spec, simulated["returns"]).own_values(check_params(spec, values, "exact"))
    logs, spread = np.log(simulated["integrated_variance"]), np.log1p(0.25 / 0.36)

    def worst(w):
        lagged = spread * np.exp(-np.outer(range(4), values["lam"])) @ w
        return abs(moment_z_scores(logs, np.log(0.6) - spread / 2, lagged)).max()

    assert worst(own["w"]) < 4 < worst(values["w"])
