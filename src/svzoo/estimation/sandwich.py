"""Standard errors that hold when the gradients are heavy-tailed and serially dependent."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from svzoo.core.chart import Chart
from svzoo.numerics.arrays import Params

# Information below this leaves a logarithm uncertain by more than a hundred.
_FLAT = 1e-4


def long_run_covariance(gradients: np.ndarray) -> np.ndarray:
    """Estimate the covariance of the sum of the rows from their slowest cosine components.

    Volatility leaves weak but long-lived dependence in them, which kernel estimates with plug-in
    bandwidths miss. So only ν = √n/2 components are used, at least 20. Ratios to the resulting
    errors are Student-t with ν degrees of freedom, and dividing by ν − 2 gives them unit variance.
    """
    n = len(gradients)
    count = min(max(20, int(np.sqrt(n) / 2)), n - 1)
    slow = fft.dct(gradients, axis=0, norm="ortho")[1 : count + 1]
    return n * slow.T @ slow / max(count - 2, 1)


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
