"""Moments of returns with drift and leverage, when variance is a sum of jump-driven OU factors.

A return is N(M, τ), with τ the integrated variance and M = μ + βτ + Σ ρ_j (z_j − E z_j)
(Barndorff-Nielsen and Shephard, 2001, §4). M and τ are integrals of known functions against the
jumps, so each joint cumulant of order r is λ κ_r(z) times the integral of those functions' product.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from svzoo.engines.kalman.variance_moments import averaged_decay
from svzoo.numerics.arrays import Params


class ReturnMoments(NamedTuple):
    """Moments of consecutive returns y; vectors run over lags s = 1, 2, ..."""

    cumulants: np.ndarray  #: the first four
    autocovariance: np.ndarray
    leverage: np.ndarray  #: Cov(y_t, y²_{t+s})
    squares_autocovariance: np.ndarray

    @property
    def squares_mean(self) -> float:
        """E(y²)."""
        return self.cumulants[1] + self.cumulants[0] ** 2

    @property
    def squares_variance(self) -> float:
        """Var(y²)."""
        k1, k2, k3, k4 = self.cumulants
        return k4 + 4 * k1 * k3 + 2 * k2**2 + 4 * k1**2 * k2


class _Cumulants:
    """Joint cumulants of M and τ, in one step of length 1/m and in a later one."""

    def __init__(self, params: Params, standard: dict[int, float], lags: int, m: int) -> None:
        lam, self.beta = params["lam"] / m, params.get("beta", 0.0)
        self.xi, self.size = params["xi"], params["omega2"] / params["xi"]
        self.standard, self.rate = standard, lam * params["w"]
        nodes, weights = special.roots_sh_legendre(48)
        # The time left in the step, crowded near 0 where a fast factor changes.
        left, self.weights = nodes[:, None] ** 4, 4 * nodes**3 * weights
        whole = averaged_decay(lam) / m
        # Each function's value for a jump within the step; the last row is for one just before it.
        self.tau = np.vstack([left * averaged_decay(lam * left) / m, whole])
        rho = np.vstack([np.ones_like(left), [0.0]]) * params.get("rho", 0.0)
        self.mean = self.beta * self.tau + rho
        self.next_tau = whole * np.vstack([np.exp(-lam * left), np.exp(-lam)])
        self.lam, self.steps = lam, np.arange(lags)[:, None]

    def __call__(self, mean: int = 0, tau: int = 0, later: int = 0) -> np.ndarray:
        """Take M, τ and a later step's τ so many times each; with ``later``, a value a lag."""
        order = mean + tau + later
        product = self.mean**mean * self.tau**tau * self.next_tau**later
        integral = self.weights @ product[:-1] + product[-1] / (order * self.lam)
        terms = self.rate * self.xi * self.size ** (order - 1) * self.standard[order] * integral
        return np.exp(-later * self.lam * self.steps) @ terms if later else terms.sum()


def return_moments(
    params: Params, standard: dict[int, float], lags: int, m: int = 1
) -> ReturnMoments:
    """Compute the moments of returns over steps of length 1/m, at lags 1 to ``lags``."""
    k = _Cumulants(params, standard, lags, m)
    beta = k.beta  # a later step's M depends on earlier jumps only through βτ
    first = (params.get("mu", 0.0) + beta * params["xi"]) / m
    cumulants = [first, k(2) + params["xi"] / m, k(3) + 3 * k(1, 1)]
    cumulants.append(k(4) + 6 * k(2, 1) + 3 * k(0, 2))
    k11 = beta * k(1, 0, 1)
    k12 = beta**2 * k(1, 0, 2) + k(1, 0, 1)
    k21 = beta * (k(2, 0, 1) + k(0, 1, 1))
    k22 = beta**2 * (k(2, 0, 2) + k(0, 1, 2)) + k(2, 0, 1) + k(0, 1, 1)
    squares = k22 + 2 * first * (k12 + k21) + 2 * k11**2 + 4 * first**2 * k11
    return ReturnMoments(np.array(cumulants), k11, k12 + 2 * first * k11, squares)


def realized_moments(
    params: Params, standard: dict[int, float], lags: int, m: int
) -> tuple[float, np.ndarray]:
    """Return the mean of sums of m squared returns, and their autocovariances at 0 to ``lags``."""
    step = return_moments(params, standard, (lags + 1) * m, m)
    by_step = np.append(step.squares_variance, step.squares_autocovariance)
    offsets = np.arange(1 - m, m)
    pairs = by_step[np.abs(m * np.arange(lags + 1)[:, None] + offsets)]
    return m * step.squares_mean, pairs @ (m - np.abs(offsets))
