"""The search for a peak of a log density, and the normal law that fits a peak."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

#: Maps a point to a log density, up to a constant, which may be −∞.
type Density = Callable[[np.ndarray], float]
#: The same, with the gradient.
type Sloped = Callable[[np.ndarray], tuple[float, np.ndarray]]

# Steps of finite differences: about the square root, and the fourth root, of a density's rounding.
_NUDGE, _BEND = 1e-6, 2e-3
_MOST_LEGS = 20


def with_slopes(density: Density, nudge: float = _NUDGE, relative: bool = False) -> Sloped:
    """Add a gradient by forward differences; ``relative`` ones step a share of the way to 0."""

    def sloped(point: np.ndarray) -> tuple[float, np.ndarray]:
        nudges = np.full(point.size, nudge)
        if relative:
            nudges *= -np.copysign(np.maximum(np.abs(point), 1e-4), point)
        value = density(point)
        return value, np.array([density(point + step) - value for step in np.diag(nudges)]) / nudges

    return sloped


def climb(
    target: Sloped,
    start: np.ndarray,
    bounds: np.ndarray | None = None,
    *,
    reach: float = np.inf,
    scale: float = 1.0,
    stop: Callable[[np.ndarray, float], bool] | None = None,
    **options: Any,
) -> tuple[np.ndarray, float, np.ndarray]:
    """Run L-BFGS-B uphill; return the point, its height, and the slopes that the bounds leave.

    A leg of the search goes at most ``reach`` in each coordinate, which keeps it from values that
    are slow to compute. Heights are measured from the start, in units of ``scale``, so that the
    tolerances in ``options`` suit any data. ``stop`` may end it, given a point and its height.
    """
    lower, upper = (-np.inf, np.inf) if bounds is None else bounds.T
    point = np.clip(start, lower, upper)

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, slopes = target(point)
        if not np.isfinite(value + slopes.sum()):
            return 1e3, np.zeros_like(point)  # worse than the start, so the line search backs off
        return (origin - value) / scale, -slopes / scale

    def callback(intermediate_result: optimize.OptimizeResult) -> None:
        if stop and stop(intermediate_result.x, origin - scale * intermediate_result.fun):
            raise StopIteration

    with np.errstate(all="ignore"):
        origin, slopes = target(point)
        if not np.isfinite(origin + slopes.sum()):
            return point, np.nan_to_num(origin, nan=-np.inf), np.full(point.size, np.inf)
        for _ in range(_MOST_LEGS):
            box = np.column_stack([np.fmax(lower, point - reach), np.fmin(upper, point + reach)])
            end = optimize.minimize(
                loss, point, jac=True, bounds=box, options=options, callback=callback
            )
            point, earlier = end.x, point
            if np.abs(point - earlier).max() < 0.995 * reach:
                break
    slopes = (np.clip(point - end.jac, lower, upper) - point) * scale
    return point, origin - scale * end.fun, slopes


def curvature(density: Density, point: np.ndarray) -> np.ndarray:
    """Return minus the Hessian, by central differences; an entry that hits a wall is 0."""
    steps, centre = _BEND * np.eye(point.size), density(point)

    def bend(step: np.ndarray) -> float:
        return (2 * centre - density(point + step) - density(point - step)) / _BEND**2

    found = np.diag([bend(step) for step in steps])
    with np.errstate(invalid="ignore"):
        for i, j in zip(*np.tril_indices(point.size, -1), strict=True):
            found[i, j] = found[j, i] = (bend(steps[i] + steps[j]) - found[i, i] - found[j, j]) / 2
    return np.nan_to_num(found, posinf=0.0, neginf=0.0)


def laplace_root(density: Density, point: np.ndarray, widest: float) -> np.ndarray:
    """Return a root of the covariance that fits the density here, with no sd over ``widest``."""
    curvatures, axes = np.linalg.eigh(curvature(density, point))
    return axes / np.sqrt(np.maximum(np.abs(curvatures), widest**-2))
