"""Rounds of importance sampling, from which a proposal learns a posterior (Cornuet et al. 2012).

All the points so far are kept. Each is weighted against the sum of all the proposals so far, so a
point that one poor proposal made rare cannot dominate.
"""

from typing import Any

import numpy as np
from scipy import special

from svzoo.numerics.modes import Density


class Rounds:
    """The points at which the density is finite, their ``heights``, and their ``pooled`` log q."""

    def __init__(self, density: Density, dimension: int, size: int) -> None:
        self.density, self.size = density, size
        self.used: list[Any] = []
        self.points, self.heights, self.pooled = np.empty((0, dimension)), np.empty(0), np.empty(0)

    def run(self, proposal: Any, rng: np.random.Generator) -> np.ndarray | None:
        """Add a round; return its normalized weights, or None if it mostly missed the support."""
        fresh = proposal.draw(self.size, rng)
        found = np.array([self.density(point) for point in fresh])
        if (valid := np.isfinite(found)).sum() < self.size / 4:
            return None
        fresh, found = fresh[valid], found[valid]
        self.used.append(proposal)
        by_round = [earlier.log_density(fresh) for earlier in self.used]
        if self.pooled.size:
            self.pooled = np.logaddexp(self.pooled, proposal.log_density(self.points))
        self.pooled = np.append(self.pooled, special.logsumexp(by_round, axis=0))
        self.points, self.heights = np.vstack([self.points, fresh]), np.append(self.heights, found)
        return special.softmax(found - by_round[-1])
