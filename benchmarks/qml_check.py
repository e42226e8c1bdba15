"""How often `check_against_qml` says "disagrees": for true models, and with a factor missing.

`alarms` puts the true values in place of a posterior, which would move with the data as QML
does. `fits` uses exact estimates: maximum likelihood for log-normal
specs, and a short chain for jump models. A second argument sets the number of series.
"""

import sys
import time
import warnings

import pandas as pd

import svzoo as sv
from svzoo.comparison.qml_check import check_draws
from svzoo.core.spec import check_params
from svzoo.results.posterior import Posterior
from svzoo.storage.recipe import Recipe

N, M = 3000, 24
ONE = {"xi": 0.6, "omega2": 0.25, "lam": 0.078}
TWO = {"xi": 0.6, "omega2": 0.35, "lam": [0.01, 0.3], "w": [0.5, 0.5]}
LOG = {"h_mean": -0.5, "phi": 0.97, "sigma_eta": 0.2}
LOGS = {"h_mean": -0.5, "phi": [0.99, 0.75], "sigma_eta": [0.08, 0.35]}
JUMPS = {"price_jump_rate": 0.02, "price_jump_mean": -0.5, "price_jump_sd": 2.0}
SKEW = {"df": 9.0, "skew": -0.2}
#: The spec, its values, and whether realized variance is observed in place of returns.
TRUE_MODELS = [
    (sv.GammaOU(), ONE, False),
    (sv.GammaOU(leverage=True), ONE | {"rho": -1.9}, False),
    (sv.GammaOU(1, True, True, ar=1), ONE | {"rho": -1, "mu": 0.1, "beta": -0.1, "ar": 0.1}, False),
    (sv.GammaOU(errors="student"), ONE | {"df": 6.0}, False),
    (sv.GammaOU(price_jumps=True, floor=True), ONE | JUMPS | {"floor_share": 0.3}, False),
    (sv.GammaOU(2), TWO, False),
    (
        sv.GammaOU(2, leverage=True, scales="separate"),
        TWO | {"rho": [-2.0, -0.5], "w_mean": [0.7, 0.3]},
        False,
    ),
    (sv.GammaOU(), ONE, True),
    (sv.GammaOU(dispersion=True), ONE | {"rv_df": 8.0}, True),
    (sv.InverseGaussianOU(leverage=True), ONE | {"rho": -1.0}, False),
    (sv.TemperedStableOU(leverage=True), ONE | {"rho": -1.0, "stability": 0.3}, False),
    (sv.GIGOU(leverage=True), ONE | {"rho": -1.0}, False),
    (sv.GIGOU(order="reciprocal_gamma"), ONE, False),
    (sv.LogNormalLevyOU(leverage=True), ONE | {"rho": -1.0}, False),
    (sv.LogNormalSV(), LOG, False),
    (sv.LogNormalSV("student", "random_walk"), {"h_mean": 0, "sigma_eta": 0.08, "df": 7}, False),
    (sv.LogNormalSV(price_jumps=True, drift=True), LOG | JUMPS | {"mu": 0.1, "beta": -0.1}, False),
    (
        sv.LogNormalSV("skew_t", leverage=True, factors=2, drift="constant"),
        LOGS | SKEW | {"rho": [-0.5, -0.7], "mu": 0.05},
        False,
    ),
    (sv.LogNormalSV(dispersion=True), LOG | {"rv_sd": 0.5}, True),
    (sv.LogNormalOU(), ONE | {"omega2": 0.5, "lam": 0.03}, False),
    (sv.LogNormalOU(errors="skew_t", price_jumps=True), ONE | SKEW | JUMPS, False),
    (sv.LogNormalOU(2, leverage=True), TWO | {"lam": [0.01, 0.2], "rho": [-0.5, -0.6]}, False),
]
#: The spec that is fitted, then the true spec, its values and the kind of series.
FITS = [
    (sv.LogNormalSV(), sv.LogNormalSV(), LOG, False),
    (sv.LogNormalSV(), sv.LogNormalSV(factors=2), LOGS, False),
    (sv.LogNormalOU(), sv.LogNormalOU(2), TWO, False),
    (sv.GammaOU(leverage=True), sv.GammaOU(leverage=True), ONE | {"rho": -1.9}, False),
    (sv.GammaOU(), sv.GammaOU(2), TWO, False),
    (sv.LogNormalOU(), sv.LogNormalOU(2), TWO, True),
    (sv.GammaOU(), sv.GammaOU(2), TWO, True),
]


def simulated(spec, truth, realized, seed):
    series = spec.simulate(truth, N, M if realized else 1, random_seed=seed)
    if realized:
        return sv.RealizedVariance(series["realized_variance"], m=M)
    return sv.Returns(series["returns"])


def at_truth(spec, truth, realized, seed):
    y = simulated(spec, truth, realized, seed)
    draw = check_params(spec, truth, "exact", y)
    return check_draws(Posterior(Recipe(spec, y, "exact", {}, {}), [draw]))


def fitted(spec, true_spec, truth, realized, seed):
    y = simulated(true_spec, truth, realized, seed)
    if not spec.jump_law:
        return check_draws(Posterior.of(sv.estimate(spec, y, method="ml"), 1))
    short = {"draws": 150, "tune": 150, "sweeps": 6, "chains": 1, "paths": False, "quiet": True}
    return sv.check_against_qml(sv.sample(spec, y, random_seed=seed, **short))


def report(label, check, count):
    start, verdicts = time.process_time(), [check(seed)["verdict"] for seed in range(count)]
    alarms = sum(rows.str.startswith("disagrees").any() for rows in verdicts)
    weak = pd.concat(verdicts).str.startswith(("QML is too weak", "no valid")).mean()
    seconds = (time.process_time() - start) / count
    print(f"{alarms:3} of {count}, {weak:4.0%} of rows weak, {seconds:.2f} s  {label}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sv.SvzooWarning)
    count = int(sys.argv[2]) if len(sys.argv) > 2 else 40
    if sys.argv[1] == "alarms":
        for case in TRUE_MODELS:
            label = f"{case[0]!r}{', realized variance' * case[2]}"
            report(label, lambda seed, case=case: at_truth(*case, seed), count)
    else:
        for case in FITS:
            label, series = (
                f"{case[0]!r} fitted to {case[1]!r}{', realized variance' * case[3]}",
                count // (1 + bool(case[0].jump_law)),
            )
            report(label, lambda seed, case=case: fitted(*case, seed), series)
