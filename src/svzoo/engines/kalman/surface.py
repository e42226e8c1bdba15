"""A quasi-log-likelihood as a function of free coordinates: its slopes, gradients and curvature."""

import numpy as np

from svzoo.core.chart import Chart
from svzoo.engines.kalman.autocovariance import Autocovariance
from svzoo.engines.kalman.kernels import kalman
from svzoo.engines.kalman.likelihood import QuasiLikelihood
from svzoo.engines.kalman.linear_filter import innovations
from svzoo.numerics.arrays import Params
from svzoo.numerics.modes import climb

# A packed row holds any side moments, then these scalars: the mean, the variance and the growth.
_SCALARS = 3
_IMAGINARY_STEP = 1e-30
_REAL_STEP = 1e-5
# A sampler cannot start on an edge such as κ4 = 0, which lies at infinity in its coordinates.
_CLEARANCE = 0.3


class Surface:
    """Chains the kernel's reverse pass with the derivative of the small map into its arguments."""

    def __init__(self, likelihood: QuasiLikelihood, chart: Chart, typical: Params) -> None:
        self.likelihood, self.chart = likelihood, chart
        _, _, c, phi, _ = likelihood.moments_at(typical).kernel_arguments()
        general = kalman.needs_general(likelihood.series, c, phi)
        self._route = kalman.general_gradient if general else kalman.complete_gradient
        self._identity, self._side = np.eye(len(chart.bounds)), likelihood.side
        self._sides = self._side.mean.size if self._side else 0

    def _packed(self, points: np.ndarray) -> np.ndarray:
        """Return side moments, mean, variance, growth, c and phi, as a row for each column."""
        params = self.chart.to_params(points)
        moments = self.likelihood.autocovariance(params)
        terms, first = len(moments.c), self._sides
        rows = np.empty((points.shape[1], first + _SCALARS + 2 * terms), dtype=points.dtype)
        rows.T[first + _SCALARS : -terms], rows.T[-terms:] = moments.c, moments.phi
        for column, scalar in enumerate((moments.mean, moments.variance, moments.growth), first):
            rows[:, column] = scalar
        if first:
            rows.T[:first] = self.likelihood.side_means(params)
        return rows

    def _unpack(self, row: np.ndarray) -> tuple[float, float, np.ndarray, np.ndarray, float]:
        """Undo `_packed`, into the kernels' order of arguments."""
        row = row[self._sides :]
        (mean, variance, growth), terms = row[:_SCALARS], (len(row) - _SCALARS) // 2
        return mean, variance, row[_SCALARS:-terms], row[-terms:], growth

    def values(self, points: np.ndarray) -> np.ndarray:
        """Evaluate the quasi-log-likelihood at each column."""
        series, rows = self.likelihood.series, self._packed(points)
        found = np.array([self._route(series, *self._unpack(row), False)[0] for row in rows])
        return found + self._side.log_ratio(rows[:, : self._sides]) if self._side else found

    def value_and_gradient(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Evaluate the quasi-log-likelihood and its exact gradient."""
        rows = self._packed(point[:, None] + 1j * _IMAGINARY_STEP * self._identity)
        row, derivatives = rows[0].real.copy(), rows.imag / _IMAGINARY_STEP
        value, mean, variance, c, phi, growth = self._route(
            self.likelihood.series, *self._unpack(row), True
        )
        slopes = [(mean, variance, growth), c, phi]
        if self._side:
            value += self._side.log_ratio(row[: self._sides])
            slopes.insert(0, self._side.gradient(row[: self._sides]))
        return value, derivatives @ np.concatenate(slopes)

    def penalized_mode(self, starts: list[Params], centre: Params, spread: Params) -> Params:
        """Find the best peak under independent normal priors on the coordinates, off the edges."""
        chart = self.chart
        middle = chart.to_point(centre)
        precision = np.ones(len(middle))
        for name, span in chart.spans.items():
            precision[span] = spread[name] ** -2.0
        bounds = np.where(chart.bounds == 0, _CLEARANCE, chart.bounds)

        def target(point: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self.value_and_gradient(point)
            pull = precision * (point - middle)
            return value - pull @ (point - middle) / 2, gradient - pull

        ends = [climb(target, chart.to_point(start), bounds, scale=100) for start in starts]
        return chart.to_params(max(ends, key=lambda end: end[1])[0])

    def gradients(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each date's gradient, (dates, coordinates), and the expected information.

        Both come from the derivatives of the innovations v and their variances f. The
        information, Σ ∂v ∂vᵀ/f + ∂f ∂fᵀ/2f², is never indefinite.
        """
        steps = _REAL_STEP * self._identity
        rows = self._packed(point[:, None] + np.hstack([0 * steps[:, :1], steps, -steps]))

        def run(row: np.ndarray) -> np.ndarray:
            moments = Autocovariance(*self._unpack(row), None, None)
            return np.array(innovations(self.likelihood.series, moments))

        centre = run(rows[0])
        scored = ~np.isnan(centre[0])
        v, f = centre[:, scored]
        pairs = zip(*np.split(rows[1:], 2), strict=True)
        slopes = np.array([(run(above) - run(below))[:, scored] for above, below in pairs])
        by_mean, by_variance = slopes[:, 0] / np.sqrt(f), slopes[:, 1] / (np.sqrt(2) * f)
        gradients = by_variance * (v * v / f - 1) / np.sqrt(2) - by_mean * v / np.sqrt(f)
        information = by_mean @ by_mean.T + by_variance @ by_variance.T
        gradients, information = gradients.T / (2 * _REAL_STEP), information / (2 * _REAL_STEP) ** 2
        if not self._side:
            return gradients, information
        sides = rows[:, : self._sides]
        by_coordinate = np.subtract(*np.split(sides[1:], 2)) / (2 * _REAL_STEP)
        by_date, added = self._side.gradients(sides[0], by_coordinate)
        return gradients + by_date[scored], information + added
