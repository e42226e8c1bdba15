"""GMM for the stationary log-normal model, with the moments of Ruiz (1994, §4.2)."""

import warnings

import numpy as np
from arch.covariance.kernel import Bartlett
from scipy import special

from svzoo.arguments import check_count
from svzoo.core.chart import Chart
from svzoo.core.spec import Spec
from svzoo.data.series import Observed
from svzoo.errors import ConvergenceWarning, InputError
from svzoo.estimation.estimate import Estimate, estimator
from svzoo.estimation.estimators.qml import bind_quasi
from svzoo.estimation.least_squares import LeastSquares
from svzoo.models.log_normal_sv import LogNormalSV
from svzoo.numerics.arrays import Params

_ROWS_PER_MOMENT = 4


def moment_orders(lags: int) -> np.ndarray:
    """Return the rows (p, q, τ) of the moments E |y_t|^p |y_{t−τ}|^q."""
    lagged = [(power, power, lag) for power in (1, 2) for lag in range(1, lags + 1)]
    return np.array([(power, 0, 0) for power in (1, 2, 3, 4)] + lagged)


def model_moments(params: Params, orders: np.ndarray) -> np.ndarray:
    """Return the moments, one a row, for parameters with one batch axis."""
    p, q, lag = orders.T[..., None]
    variance = params["sigma_eta"] ** 2 / (1 - params["phi"] ** 2)
    spread = variance * (p**2 + q**2 + 2 * p * q * params["phi"] ** lag) / 8
    normal = 2 ** ((p + q) / 2) * special.gamma((p + 1) / 2) * special.gamma((q + 1) / 2) / np.pi
    return normal * np.exp((p + q) * params["h_mean"] / 2 + spread)


def _products(data: Observed, orders: np.ndarray) -> np.ndarray:
    """Return a row of products for each date at which none is missing."""
    size, lags = np.abs(data.values), orders[:, 2].max()
    rows = np.column_stack([(size**p * np.roll(size, lag) ** q)[lags:] for p, q, lag in orders])
    rows = rows[~np.isnan(rows).any(axis=1)]
    if len(rows) < _ROWS_PER_MOMENT * len(orders):
        raise InputError(
            f"GMM with {len(orders)} moments needs {_ROWS_PER_MOMENT * len(orders)} runs of "
            f"{lags + 1} returns with none missing, and this series has {len(rows)}. "
            'Give fewer lags, or use method="qml".'
        )
    return rows


def _whitener(gaps: np.ndarray) -> np.ndarray:
    """Return W such that WᵀW inverts the long-run covariance of the rows' sum."""
    long_run = Bartlett(gaps, bandwidth=int(1.2 * len(gaps) ** (1 / 3))).cov.long_run
    sizes, directions = np.linalg.eigh(long_run)
    if not sizes[0] > 1e-14 * max(sizes[-1], 1.0):
        raise InputError(
            "The sample moments are collinear, as when one return dwarfs the others or all have "
            'one size, so GMM cannot weight them; use method="qml".'
        )
    return directions.T * np.sqrt(len(gaps) / sizes[:, None])


@estimator("gmm")
def fit_gmm(spec: Spec, data: Observed, *, lags: int = 10) -> Estimate:
    """Match E|y|^p for p = 1..4, and E|y_t y_{t−τ}|^p for p = 1, 2 and τ = 1..``lags``.

    The weights invert a Bartlett estimate of the sample moments' long-run covariance.
    """
    if spec != LogNormalSV() or data.kind != "returns":
        raise InputError(
            f"GMM fits LogNormalSV() to returns, not {spec!r} to {data.kind}; "
            'use method="qml", or "moments" for a random walk.'
        )
    likelihood, orders = bind_quasi(spec, data), moment_orders(check_count("lags", lags))
    rows = _products(data.with_values(likelihood.residuals), orders)
    sample = np.maximum(rows.mean(axis=0), 1e-300)
    # As shares of their means, the moments do not depend on the units.
    gaps = rows / sample - 1
    whitener, starts = _whitener(gaps), likelihood.starts()
    chart = Chart(likelihood.parameters, {}, starts[0])

    def residuals(points: np.ndarray) -> np.ndarray:
        return whitener @ (model_moments(chart.to_params(points), orders) / sample[:, None] - 1)

    level = {"h_mean": np.log(likelihood.level) - 0.25}
    starts = [s | level | {"sigma_eta": np.sqrt(0.5 * (1 - s["phi"] ** 2))} for s in starts]
    found = LeastSquares(chart, residuals, starts, ftol=1e-12, xtol=1e-12)
    if not (best := found.best).success:
        warnings.warn('GMM did not settle; use method="qml".', ConvergenceWarning, stacklevel=3)
    note = f"Hansen's J is {2 * best.cost:.1f}, on {len(orders) - 3} degrees of freedom."
    return found.estimate(spec, likelihood, "gmm", gaps @ whitener.T @ best.jac / len(gaps), note)
