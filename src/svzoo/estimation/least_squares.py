"""What estimators share that bring weighted gaps between moments near zero."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import optimize

from svzoo.core.chart import Chart
from svzoo.core.spec import Spec
from svzoo.engines.kalman.likelihood import QuasiLikelihood
from svzoo.estimation.boundaries import caveats, pinned_coordinates, robust_errors
from svzoo.estimation.estimate import Estimate, plain
from svzoo.estimation.estimators.qml import with_mean
from svzoo.estimation.sandwich import jacobians, long_run_covariance
from svzoo.estimation.search import TIE
from svzoo.numerics.arrays import Params


class LeastSquares:
    """The least sum of squares of ``residuals``, which maps columns of coordinates to gaps."""

    def __init__(
        self,
        chart: Chart,
        residuals: Callable[[np.ndarray], np.ndarray],
        starts: Iterable[Params],
        **tolerances: float,
    ) -> None:
        def search(start: Params) -> optimize.OptimizeResult:
            return optimize.least_squares(
                lambda point: residuals(point[:, None])[:, 0],
                np.clip(chart.to_point(start), *chart.bounds.T),
                lambda point: jacobians(lambda points: {"": residuals(points)}, point)[""],
                bounds=tuple(chart.bounds.T),
                **tolerances,
            )

        with np.errstate(all="ignore"):
            self.best = best = min(map(search, starts), key=lambda end: end.cost)
            self._pinned = pinned_coordinates(
                chart, best.x, lambda x: -(residuals(x) ** 2).sum(axis=0) / 2, -best.cost - TIE
            )
        self._chart = chart

    def estimate(
        self,
        spec: Spec,
        likelihood: QuasiLikelihood,
        method: str,
        influences: np.ndarray,
        *notes: str,
    ) -> Estimate:
        """Assemble the result; ``influences`` holds each date's part of the gradient."""
        chart, best, meat = self._chart, self.best, long_run_covariance(influences)
        errors, boundary = robust_errors(chart, best.x, best.jac.T @ best.jac, meat, self._pinned)
        params = plain(likelihood.own_values(chart.to_params(best.x)))
        found = Estimate(
            spec=spec,
            data=likelihood.data,
            method=method,
            params=params,
            std_errors={name: errors[name] for name in params},
            loglik=likelihood.evaluate(params),
            fixed=tuple(chart.fixed),
            boundary=boundary,
            converged=bool(best.success),
            notes=notes + caveats(boundary, errors),
        )
        return with_mean(found, likelihood)
