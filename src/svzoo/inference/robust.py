"""Standard errors that hold when the scores are heavy-tailed and serially dependent."""

from collections.abc import Callable

import numpy as np

from svzoo.inference.chart import Chart
from svzoo.processes.arrays import Params

# Information below this leaves a logarithm uncertain by more than a hundred.
_FLAT = 1e-4


def long_run_covariance(scores: np.ndarray) -> np.ndarray:
    """Estimate the covariance of the sum of the rows, with Bartlett weights.

    Volatility leaves weak but long-lived dependence in scores, which plug-in bandwidths miss,
    so the bandwidth is 1.3 √n. Moving sums give the estimate in O(n) at any bandwidth.
    """
    n = len(scores)
    width = max(1, min(int(1.3 * np.sqrt(n)), n // 4))
    padded = np.pad(scores - scores.mean(axis=0), [(width, width - 1), (0, 0)])
    totals = np.cumsum(padded, axis=0)
    windows = totals[width:] - totals[:-width]
    return windows.T @ windows / (width * (1 - width / n))


def sandwich(information: np.ndarray, meat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return H⁻¹ J H⁻¹ over the directions that the data inform, and the others as columns."""
    sizes, directions = np.linalg.eigh(information)
    informed = sizes > _FLAT
    bread = directions[:, informed] / sizes[informed] @ directions[:, informed].T
    return bread @ meat @ bread, directions[:, ~informed]


def delta_errors(
    chart: Chart, point: np.ndarray, covariance: np.ndarray, flat: np.ndarray
) -> dict[str, np.ndarray]:
    """Carry a covariance from coordinates to parameters; moving along ``flat`` gives infinity."""
    errors = {}
    for name, slopes in jacobians(chart.to_params, point).items():
        variance = np.einsum("...i,ij,...j->...", slopes, covariance, slopes)
        drift = np.linalg.norm(slopes @ flat, axis=-1)
        unknown = drift > 0.01 * np.linalg.norm(slopes, axis=-1)
        errors[name] = np.where(unknown, np.inf, np.sqrt(np.maximum(variance, 0.0)))
    return errors


def jacobians(function: Callable[[np.ndarray], Params], point: np.ndarray) -> Params:
    """Differentiate a batched, analytic map by the complex step; coordinates come last."""
    step = 1e-30
    moved = function(point[:, None] + 1j * step * np.eye(len(point)))
    return {name: np.imag(value) / step for name, value in moved.items()}
