"""A random-walk proposal for parameters that are updated given a latent state."""

import math

import numpy as np

# Between the best rates of a random walk in one dimension (0.44) and in many (0.23).
_TARGET_ACCEPTANCE = 0.3
_BATCH = 256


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
        self._directions = np.empty((0, scales.size))
        self._used = self._lessons = 0

    def copy(self, rng: np.random.Generator) -> "AdaptiveWalk":
        """Return a walk that has learnt the same, and draws from another generator."""
        other = AdaptiveWalk(np.ones(len(self._ellipsoid)), rng)
        other._ellipsoid, other._spread = self._ellipsoid.copy(), self._spread
        return other

    def step(self) -> np.ndarray:
        """Draw a step, from a law that is symmetric about zero."""
        if self._used == len(self._directions):
            self._draw_directions()
        self._used += 1
        return self._ellipsoid.dot(self._directions[self._used - 1])

    def learn(self, acceptance: float) -> None:
        """Stretch or shrink the ellipsoid along the last step, given its acceptance probability."""
        self._lessons += 1
        direction = self._directions[self._used - 1]
        rate = min(1.0, (self._lessons / (20 * direction.size)) ** -0.7)
        stretch = math.sqrt(1 + rate * (acceptance - _TARGET_ACCEPTANCE)) - 1
        along = self._ellipsoid @ direction
        self._ellipsoid += np.outer(along, direction * (stretch / (direction @ direction)))

    def aim(self, covariance: np.ndarray) -> None:
        """Take the marginal covariance, and learn quickly again for a while."""
        if not np.isfinite(covariance).all():
            return
        variances, axes = np.linalg.eigh(covariance)
        self._spread = axes * np.sqrt(np.maximum(variances, 0))
        self._lessons //= 4

    def _draw_directions(self) -> None:
        size = len(self._ellipsoid)
        directions = self._rng.standard_normal((_BATCH, size))
        if self._spread is not None:
            # The isotropic part keeps every direction alive, whatever the covariance.
            aimed = np.linalg.pinv(self._ellipsoid) @ self._spread
            directions = 0.2 * directions + self._rng.standard_normal((_BATCH, size)) @ aimed.T
        # Steps of nearly one length move a chain further than Gaussian ones.
        lengths = self._rng.uniform(0.6, 1.4, _BATCH) / np.linalg.norm(directions, axis=1)
        self._directions, self._used = directions * lengths[:, None], 0
