"""Evidence that the squares do not hold, as a second factor of a quasi-likelihood.

Squares have lost the returns' signs, and with them nearly all that tells noise or leverage from
variance. So each date also gives a few products x_t whose mean μ the model states. Scored as
independent normals with their sample covariance V, they add Σ (x_tᵀV⁻¹μ − μᵀV⁻¹μ/2): the log of
their likelihood at μ over that at 0. A model with μ = 0 therefore scores as if they were absent.
"""

import numpy as np
import pymc as pm
from scipy.signal import lfilter

from svzoo.numerics.arrays import Tensor

# No product counts as steadier than this share of its root mean square.
_LEAST_SPREAD = 0.03


class SideMoments:
    """Products by (date, moment); a row with NaN is missing."""

    def __init__(self, products: np.ndarray) -> None:
        self.seen = ~np.isnan(products).any(axis=1)
        self.count, present = int(self.seen.sum()), products[self.seen]
        self.mean = present.mean(axis=0)
        sizes = np.sqrt((present**2).mean(axis=0))
        sizes[sizes == 0] = np.inf
        centred = (present - self.mean) / sizes
        covariance = centred.T @ centred / self.count + _LEAST_SPREAD**2 * np.eye(sizes.size)
        #: W, with WᵀW = V⁻¹.
        self.whitener = np.linalg.inv(np.linalg.cholesky(covariance)) / sizes
        self._white = np.nan_to_num(products) @ self.whitener.T * self.seen[:, None]
        self._total = self._white.sum(axis=0)

    def log_ratio(self, expected: np.ndarray) -> np.ndarray:
        """Return the sum over dates, for μ with its moments on the last axis."""
        white = expected @ self.whitener.T
        return ((self._total - self.count * white / 2) * white).sum(axis=-1)

    def gradient(self, expected: np.ndarray) -> np.ndarray:
        """Differentiate `log_ratio` by μ."""
        return (self._total - self.count * self.whitener @ expected) @ self.whitener

    def terms(self, expected: np.ndarray) -> np.ndarray:
        """Return each date's part of `log_ratio`."""
        white = self.whitener @ expected
        return self._white @ white - self.seen * (white @ white) / 2

    def gradients(self, expected: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each date's gradient, and the information, given ∂μ by (coordinate, moment)."""
        gaps = self._white - np.outer(self.seen, self.whitener @ expected)
        white = slopes @ self.whitener.T
        return gaps @ white.T, self.count * white @ white.T

    def observe(self, expected: Tensor) -> None:
        """Add `log_ratio` to the current PyMC model."""
        root = np.sqrt(self.count)
        white = (pm.Data("side_whitener", root * self.whitener) * expected).sum(axis=1)
        target = pm.Data("side_target", self._total / root)
        pm.Potential("side_moments", ((target - white / 2) * white).sum())


def side_moments(products: np.ndarray) -> SideMoments | None:
    """Collect the products, unless too few are present to say anything."""
    present = np.count_nonzero(~np.isnan(products).any(axis=1))
    return SideMoments(products) if present > products.shape[1] + 1 else None


def with_later_squares(
    returns: np.ndarray, discounts: np.ndarray, earlier: bool = False
) -> np.ndarray:
    """Multiply each return by Σ d^(s−1) × the centred square s periods later, for each discount d.

    ``earlier=True`` takes the squares before it instead.
    """
    order = slice(None, None, 1 if earlier else -1)
    centred = returns**2 - np.nanmean(returns**2)
    # Scaling makes up, on average, for the squares that are missing.
    filled = np.nan_to_num(centred) / np.mean(~np.isnan(returns))
    sums = [lfilter([0.0, 1.0], [1.0, -d], filled[order])[order] for d in discounts]
    return returns[:, None] * np.transpose(sums)
