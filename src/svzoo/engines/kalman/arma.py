"""The ARMA form of a series with exponential autocovariances (Meddahi, 2003)."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from svzoo.engines.kalman.autocovariance import Autocovariance


class Arma(NamedTuple):
    """y_t = intercept + Σ ar_i y_{t−i} + e_t + Σ ma_i e_{t−i}, with Var(e) = ``variance``.

    The roots are the inverse ones, inside the unit circle.
    """

    intercept: float
    ar: np.ndarray
    ma: np.ndarray
    variance: float
    ar_roots: np.ndarray
    ma_roots: np.ndarray


def arma(moments: Autocovariance) -> Arma:
    """Read the invertible form off the steady state of the Kalman filter."""
    mean, scale, c, phi, _ = moments.kernel_arguments()
    c, ones = c[:, None] / scale, np.ones((len(c), 1))
    transition = np.diag(phi)
    state_cov = -linalg.solve_discrete_are(transition, ones, 0 * transition, np.eye(1), s=c)
    spread = 1 - state_cov.sum()
    gain = (c - transition @ state_cov @ ones) / spread
    ma_roots = np.sort_complex(np.linalg.eigvals(transition - gain @ ones.T))[::-1]
    ar, ma = -np.poly(phi)[1:], np.poly(ma_roots)[1:].real
    return Arma(mean * np.prod(1 - phi), ar, ma, scale * spread, phi, ma_roots)


def root_separation(form: Arma, n: int) -> np.ndarray:
    """Give each AR root's distance from the nearest MA root, in standard errors.

    The error is that of φ in a Gaussian ARMA(1,1) of n values: √((1 − φ²)/n) |1 − φθ|/|φ − θ|.
    A root at exactly zero only pads the AR order, and is infinitely far.
    """
    phi, theta = form.ar_roots[:, None], form.ma_roots
    ratios = np.abs(phi - theta) ** 2 / np.abs(1 - phi * theta) * np.sqrt(n / (1 - phi**2))
    return np.where(form.ar_roots == 0, np.inf, ratios.min(axis=1))
