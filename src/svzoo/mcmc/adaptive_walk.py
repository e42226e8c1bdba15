"""A random-walk proposal for parameters that are updated given a latent state."""

import math

import numpy as np

from svzoo.numerics.jit import kernel

# Between the best rates of a random walk in one dimension (0.44) and in many (0.23).
_TARGET_ACCEPTANCE = 0.3
_BATCH = 1024


class AdaptiveWalk:
    """Steps as long as the conditional law allows, mostly in the directions that mix worst.

    An ellipsoid of steps with the target acceptance rate is learnt as in Vihola (2012).
    Directions are drawn from the marginal posterior's covariance, so the chain spends its steps
    where the marginal spread most exceeds the conditional one.
    """

    def __init__(self, scales: np.ndarray, rng: np.random.Generator) -> None:
        self._rng = rng
        self._ellipsoid = np.diag(scales)
        self._spread: np.ndarray | None = None
        # Steps before the ellipsoid shapes them.
        self._last = self._waiting = np.empty((0, scales.size))
        self._lessons = 0

    def copy(self, rng: np.random.Generator) -> "AdaptiveWalk":
        """Return a walk that has learnt the same, and draws from another generator."""
        other = AdaptiveWalk(np.ones(len(self._ellipsoid)), rng)
        other._ellipsoid, other._spread = self._ellipsoid.copy(), self._spread
        return other

    def steps(self, count: int) -> np.ndarray:
        """Draw steps, one a row, from a law that is symmetric about zero."""
        if count > len(self._waiting):
            self._draw_directions(max(count, _BATCH))
        self._last, self._waiting = self._waiting[:count], self._waiting[count:]
        return self._last.dot(self._ellipsoid.T)

    def learn(self, acceptance: np.ndarray) -> None:
        """Stretch or shrink the ellipsoid along the last steps, given their chances."""
        self._lessons += acceptance.size
        rate = min(1.0, (self._lessons / (20 * len(self._ellipsoid))) ** -0.7)
        _stretch(self._ellipsoid, self._last, rate * (acceptance - _TARGET_ACCEPTANCE))

    def aim(self, covariance: np.ndarray) -> None:
        """Take the marginal covariance, and learn quickly again for a while."""
        if not np.isfinite(covariance).all():
            return
        variances, axes = np.linalg.eigh(covariance)
        self._spread = axes * np.sqrt(np.maximum(variances, 0))
        self._lessons //= 4

    def _draw_directions(self, count: int) -> None:
        size = len(self._ellipsoid)
        directions = self._rng.standard_normal((count, size))
        if self._spread is not None:
            # The isotropic part keeps every direction alive, whatever the covariance.
            aimed = np.linalg.pinv(self._ellipsoid) @ self._spread
            directions = 0.2 * directions + self._rng.standard_normal((count, size)) @ aimed.T
        # Steps of nearly one length move a chain further than Gaussian ones.
        lengths = self._rng.uniform(0.6, 1.4, count) / np.linalg.norm(directions, axis=1)
        self._waiting = directions * lengths[:, None]


@kernel(_nrt=False)
def _stretch(ellipsoid: np.ndarray, directions: np.ndarray, gains: np.ndarray) -> None:
    """Multiply the variance of steps along each direction by one plus its gain."""
    for move, direction in enumerate(directions):
        for row in ellipsoid:
            along = square = 0.0
            for i in range(direction.size):
                along, square = along + row[i] * direction[i], square + direction[i] ** 2
            for i in range(direction.size):
                row[i] += (math.sqrt(1 + gains[move]) - 1) * along * direction[i] / square
