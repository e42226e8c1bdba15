"""Standard errors that hold when the gradients are heavy-tailed and serially dependent."""

from collections.abc import Callable

import numpy as np
from scipy import fft, special

from svzoo.core.chart import Chart
from svzoo.numerics.arrays import Params

# Information below this leaves a logarithm uncertain by more than a hundred.
_FLAT = 1e-4
# Gradients are central differences, whose rounding is about this share of them.
_COLLINEAR = 1e-5


def long_run_covariance(gradients: np.ndarray) -> np.ndarray:
    """Estimate the covariance of the sum of the rows from their slowest cosine components.

    Volatility leaves weak but long-lived dependence in them, which kernel estimates with plug-in
    bandwidths miss. So only ν = √n/2 components are used, at least 20. Ratios to the resulting
    errors are Student-t with ν degrees of freedom, and dividing by ν − 2 gives them unit variance.
    """
    slow = _slow_components(gradients)
    return len(gradients) * slow.T @ slow / max(len(slow) - 2, 1)


def score_test(gradients: np.ndarray) -> float:
    """Return the p-value of Hotelling's test of a zero mean, against those same components.

    It needs no estimate, so it holds where parameters are weakly identified or near a bound.
    """
    slow, total = _slow_components(gradients), gradients.sum(axis=0) / np.sqrt(len(gradients))
    sizes = np.maximum(np.linalg.norm(slow, axis=0), np.finfo(float).tiny)
    _, spreads, axes = np.linalg.svd(slow / sizes, full_matrices=False)
    kept = spreads > _COLLINEAR
    rank, white = kept.sum(), axes[kept] @ (total / sizes) / spreads[kept]
    spare = len(slow) - rank + 1
    return float(special.fdtrc(rank, spare, white @ white * spare / rank)) if rank else 1.0


def _slow_components(gradients: np.ndarray) -> np.ndarray:
    count = max(20, int(np.sqrt(len(gradients)) / 2))
    return fft.dct(gradients, axis=0, norm="ortho")[1 : count + 1]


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
