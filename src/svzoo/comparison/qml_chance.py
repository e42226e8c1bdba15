"""How often a true model puts QML as far from the posterior as it is.

Squared returns are so skewed that QML's t-ratios are far from normal: for a log-normal variance, a
quarter of those of ω² exceed 2. So their law is simulated, from the middle of the posterior. Each
ratio is that of one Newton step from there towards QML, which needs no search.
"""

import numpy as np

from svzoo.core.chart import Chart
from svzoo.core.spec import Spec
from svzoo.engines.kalman.likelihood import QuasiLikelihood
from svzoo.engines.kalman.surface import Surface
from svzoo.estimation.estimators.qml import bind_quasi
from svzoo.estimation.sandwich import long_run_covariance
from svzoo.numerics.arrays import Params

_SERIES = 99
# The ratios' law hardly changes with m beyond this, and the cost of simulating does.
_MOST_M = 96


def simulated_chance(
    spec: Spec, likelihood: QuasiLikelihood, draws: list[Params], own: Params, fixed: Params
) -> float:
    """Return the Monte Carlo p-value of the most unusual ratio.

    ``own`` holds the exact model's ``draws`` as values of the quasi-likelihood, with draws last.
    """
    chart = likelihood.chart(fixed)
    points = chart.to_point(own)
    centre = np.median(points, axis=1, keepdims=True)
    gaps = (points - centre) / np.maximum(points.std(axis=1, keepdims=True), 1e-12)
    middle, rng = int((gaps**2).sum(axis=0).argmin()), np.random.default_rng(0)
    ratios = [_ratios(likelihood, chart, centre[:, 0])]
    data = likelihood.whole_data[:]
    data.m, missing = min(data.m, _MOST_M), np.isnan(data.values)
    for _ in range(_SERIES):
        values = spec.draw_series(draws[middle], len(data), data.m, rng)[data.kind].to_numpy()
        replica = bind_quasi(spec, data.with_values(np.where(missing, np.nan, values)))
        replica.assumed = likelihood.assumed
        ratios.append(_ratios(replica, chart, chart.to_point(replica.own_values(draws[middle]))))
    # Each side of each ratio's law gets its own scale, so that no row swamps the others.
    low, median, high = np.quantile(ratios, [0.1, 0.5, 0.9], axis=0)
    sides = np.maximum(np.where(ratios > median, high - median, median - low), 1e-12)
    extremes = (np.abs(ratios - median) / sides).max(axis=1)
    return float(np.mean(extremes >= extremes[0]))


def _ratios(likelihood: QuasiLikelihood, chart: Chart, point: np.ndarray) -> np.ndarray:
    surface = Surface(likelihood, chart, chart.to_params(point))
    with np.errstate(all="ignore"):
        gradients, information = map(np.nan_to_num, surface.gradients(point))
        steps = gradients @ np.linalg.pinv(information, hermitian=True)
        return np.nan_to_num(steps.sum(axis=0) / np.sqrt(np.diag(long_run_covariance(steps))))
