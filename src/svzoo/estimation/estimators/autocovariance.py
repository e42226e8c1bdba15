"""Least squares on the autocovariance function (Barndorff-Nielsen and Shephard, 2001, §5.3)."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import signal, sparse

from svzoo.arguments import check_count
from svzoo.core.chart import Chart
from svzoo.core.spec import Spec
from svzoo.data.series import Observed
from svzoo.engines.kalman.likelihood import QuasiLikelihood
from svzoo.errors import ConvergenceWarning, InputError
from svzoo.estimation.estimate import Estimate, estimator
from svzoo.estimation.estimators.qml import bind_quasi, check_fixed
from svzoo.estimation.least_squares import LeastSquares

# Makes the fit match the sample mean all but exactly, as the paper's does.
_MEAN_WEIGHT = 100.0
_RAW_BLOCKS = 3


class _Criterion:
    """Weighted gaps between the model's and the sample's mean and autocovariances."""

    def __init__(self, likelihood: QuasiLikelihood, chart: Chart, lags: int, block: int) -> None:
        self.likelihood, self.chart, self.lags = likelihood, chart, np.arange(lags + 1)
        seen = likelihood.scored.astype(float)
        self.centred = np.nan_to_num(likelihood.series - likelihood.level)
        self.pairs = np.maximum(np.rint(_lagged_sums(seen, lags)), 1.0)
        sample = _lagged_sums(self.centred, lags) / self.pairs
        if not sample[0] > 1e-20 * likelihood.level**2:
            raise InputError("The squared returns are constant, so they have no autocorrelation.")
        self.sample = np.append(likelihood.level, sample)
        # Lag 0 joins in only if the model has a parameter that nothing else would determine.
        with_variance = bool({p.name for p in likelihood.parameters} & {"kappa4", "noise_sq_var"})
        rows = _averaging(lags, block)[0 if with_variance else 1 :]
        blocks = [np.array([[_MEAN_WEIGHT / np.sqrt(sample[0])]]), rows / sample[0]]
        self.weights = np.sqrt(seen.sum()) * sparse.block_diag(blocks, format="csr")

    def residuals(self, points: np.ndarray) -> np.ndarray:
        """Return a column of weighted gaps for each column of coordinates."""
        moments = self.likelihood.autocovariance(self.chart.to_params(points))
        model = np.vstack([moments.mean, moments.at_lags(self.lags)])
        return self.weights @ (model - self.sample[:, None])

    def influences(self, jacobian: np.ndarray) -> np.ndarray:
        """Return each date's part of the criterion's gradient, (dates, coordinates)."""
        loadings = self.weights.T @ jacobian
        taps = loadings[1:] / self.pairs[:, None]
        earlier = signal.fftconvolve(self.centred[:, None], taps, axes=0)[: len(self.centred)]
        return self.centred[:, None] * (earlier + loadings[0] / self.pairs[0])


def _lagged_sums(x: np.ndarray, lags: int) -> np.ndarray:
    return signal.fftconvolve(x, x[::-1])[len(x) - 1 : len(x) + lags]


def _averaging(lags: int, block: int) -> sparse.csr_array:
    """Keep the first blocks of lags as they are; average each later one, with weight √length."""
    columns, raw = np.arange(lags + 1), _RAW_BLOCKS * block
    rows = np.where(columns <= raw, columns, raw + 1 + (columns - raw - 1) // block)
    return sparse.csr_array((np.bincount(rows)[rows] ** -0.5, (rows, columns)))


@estimator("autocovariance")
def fit_autocovariance(
    spec: Spec,
    data: Observed,
    *,
    lags: int | None = None,
    block: int = 1,
    fixed: Mapping[str, Any] | None = None,
) -> Estimate:
    """Fit the autocovariances at lags 1 to ``lags`` (by default 100, or a quarter of the series).

    For intraday returns, ``block`` is the number in a day: past the third day, lags are averaged
    by day.
    """
    likelihood = bind_quasi(spec, data)
    if likelihood.log_signal:
        raise InputError(f"This method fits continuous-time specs such as OU(), not {spec!r}.")
    starts, given = likelihood.starts(), check_fixed(likelihood, fixed)
    # Autocovariances of squares say nothing of drift or leverage, and little of the noise's size.
    held = dict(likelihood.optional)
    if likelihood.side and "noise_var" in starts[0]:
        held["noise_var"] = max(likelihood.side.mean[0], 0.0)
    likelihood.warn_of_ridge(given)
    chart = likelihood.chart(held | given)
    if not chart.free:
        raise InputError("Every parameter is fixed, so there is nothing to estimate.")
    least = len(chart.bounds)
    lags = max(least, min(100, len(data) // 4)) if lags is None else lags
    if check_count("lags", lags, minimum=least) >= len(data):
        raise InputError(f"lags must be below the series' length, {len(data)}; got {lags}.")
    criterion = _Criterion(likelihood, chart, lags, check_count("block", block))
    found = LeastSquares(chart, criterion.residuals, starts, ftol=1e-10)
    if not found.best.success:
        message = f"Least squares for {spec!r} did not settle; try fewer factors or more lags."
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return found.estimate(spec, likelihood, "autocovariance", criterion.influences(found.best.jac))
