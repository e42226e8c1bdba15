"""Estimating equations from Meddahi's restriction (in Barndorff-Nielsen and Shephard 2001).

With x the squared returns less ξ, and φ = exp(−λ), the residual u_t = x_t − φ x_{t−1} has mean
zero given the data up to t − 2. A constant instrument gives ξ, and one built from a forecast
gives φ. The restriction is silent on ω², which comes from a discounted sum of autocovariances.
"""

import numpy as np
from scipy import optimize, signal

from svzoo.core.spec import Spec
from svzoo.data.series import Observed
from svzoo.engines.kalman.likelihood import QuasiLikelihood
from svzoo.engines.kalman.variance_moments import averaged_decay
from svzoo.estimation.estimate import Estimate, estimator
from svzoo.estimation.one_factor import bind_one_factor, one_factor_estimate, relative_errors
from svzoo.estimation.search import maximize

_METHOD = "estimating_equations"
_LAM_RANGE = (1e-4, 10.0)
_LEAST_OMEGA2 = 1e-6


def _discounted_past(x: np.ndarray, discount: float) -> np.ndarray:
    """Sum discount^(s−1) x_{t−s} over s ≥ 1."""
    return signal.lfilter([0.0, 1.0], [1.0, -discount], x)


class _Equations:
    """The three equations, for a series of mean 1, with weights from a first estimate by QML."""

    def __init__(self, likelihood: QuasiLikelihood) -> None:
        self.seen, self.series = (
            likelihood.scored * 1.0,
            np.nan_to_num(likelihood.series / likelihood.level),
        )
        first = maximize(likelihood, {}).params
        variance, lag = likelihood.moments_at(first).at_lags(np.arange(2)).ravel()
        phi = np.exp(-first["lam"][0])
        # The residual is MA(1), with this root.
        ratio = (phi * variance - lag) / ((1 + phi**2) * variance - 2 * phi * lag)
        self.root = np.clip(2 * ratio / (1 + np.sqrt(max(1 - 4 * ratio**2, 0.0))), 0.0, 0.995)
        self.dates = np.flatnonzero(likelihood.scored)
        # A residual's spread grows with the forecast. Discounting by the root undoes its MA(1)
        # part, and so gives nearly the best instrument.
        forecast = np.maximum(
            likelihood.predict(first).estimate[self.dates] / likelihood.level, 0.05
        )
        self.instrument = _discounted_past(1 - forecast.mean() / forecast, self.root)[1:]

    def terms(self, values: np.ndarray) -> np.ndarray:
        """Return each date's part of the equations at (ξ, ω², λ)."""
        xi, omega2, lam = values
        x, phi = self.seen * (self.series - xi), np.exp(-lam)
        expected = omega2 * averaged_decay(lam) ** 2 * _discounted_past(self.seen, self.root * phi)
        products = x * _discounted_past(x, self.root) - self.seen * expected
        restriction = np.zeros_like(x)
        restriction[self.dates[1:]] = self._restriction(x[self.dates], lam)
        return np.column_stack([x, products, restriction])

    def solve(self) -> tuple[np.ndarray, np.ndarray]:
        """Return (ξ, ω², λ), and a mask of those that had to be held to their range."""
        x = self.series[self.dates] - 1

        def total(lam: float) -> float:
            return self._restriction(x, lam).sum()

        ends = np.array([total(lam) for lam in _LAM_RANGE])
        inside = ends.prod() < 0
        lam = optimize.brentq(total, *_LAM_RANGE) if inside else _LAM_RANGE[abs(ends).argmin()]
        at_zero, at_one = (self.terms(np.array([1.0, w, lam]))[:, 1].sum() for w in (0.0, 1.0))
        omega2 = at_zero / (at_zero - at_one)
        pinned = np.array([False, omega2 < _LEAST_OMEGA2, not inside])
        return np.array([1.0, max(omega2, _LEAST_OMEGA2), lam]), pinned

    def _restriction(self, x: np.ndarray, lam: float) -> np.ndarray:
        # Across a gap of g periods the restriction holds with φ to the power g.
        return self.instrument * (x[1:] - np.exp(-lam * np.diff(self.dates)) * x[:-1])


@estimator(_METHOD)
def fit_equations(spec: Spec, data: Observed) -> Estimate:
    """Solve the equations, for returns or realized variances."""
    likelihood = bind_one_factor(spec, data, _METHOD)
    equations = _Equations(likelihood)
    values, pinned = equations.solve()
    relative = relative_errors(
        lambda at: equations.terms(at).sum(axis=0), values, equations.terms(values), 1e-5
    )
    return one_factor_estimate(spec, likelihood, _METHOD, values, relative, pinned)
