"""Moments of returns with drift and leverage, when variance is a sum of jump-driven OU factors.

A return is N(M, τ), with τ the integrated variance and M = μ + βτ + Σ ρ_j (z_j − E z_j)
(Barndorff-Nielsen and Shephard, 2001, §4). M and τ are integrals of known functions against the
jumps, so each joint cumulant of order r is λ κ_r(z) times the integral of those functions' product.

``standard`` maps r = 3 and 4 to κ_r(z_j) / (w_j ξ s^(r−1)) with s = ω²/ξ: one value, or one each.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from svzoo.engines.kalman.autocovariance import Autocovariance, joined
from svzoo.engines.kalman.variance_moments import averaged_decay, averaged_variance
from svzoo.numerics.arrays import Params, Tensor, namespace

_NODES, _WEIGHTS = special.roots_sh_legendre(32)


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
    """Joint cumulants of M and τ, in one step of length 1/m and in the next."""

    def __init__(self, params: Params, standard: dict[int, Tensor], m: int = 1) -> None:
        self.lam = lam = params["lam"] / m
        self.beta, self.size = params.get("beta", 0.0), params["omega2"] / params["xi"]
        self.standard, self.mass = standard | {2: 2.0}, lam * params["w"] * params["xi"]
        xp, nodes = namespace(lam), _NODES.reshape(-1, *[1] * lam.ndim)
        # The time left in the step, crowded near 0 where a fast factor changes.
        left, self.weights = nodes**4, 4 * nodes**3 * _WEIGHTS.reshape(nodes.shape)
        whole, tau = averaged_decay(lam) / m, left * averaged_decay(lam * left) / m
        # What M, τ and the next τ gain from a unit jump within the step, and from one just before.
        self.within = self.beta * tau + params.get("rho", 0.0), tau, whole * xp.exp(-lam * left)
        self.before = self.beta * whole, whole, whole * xp.exp(-lam)

    def __call__(self, mean: int = 0, tau: int = 0, later: int = 0) -> Tensor:
        """Take M, τ and the next step's τ so many times each; return each factor's part."""
        chosen = [0] * mean + [1] * tau + [2] * later
        within, before = (math.prod(f[i] for i in chosen) for f in (self.within, self.before))
        order = len(chosen)
        integral = (self.weights * within).sum(axis=0) + before / (order * self.lam)
        return self.mass * self.size ** (order - 1) * self.standard[order] * integral

    @property
    def fourth(self) -> Tensor:
        """The fourth cumulant of a return."""
        return (self(4) + 6 * self(2, 1) + 3 * self(0, 2)).sum(axis=0)


def return_moments(
    params: Params, standard: dict[int, Tensor], lags: int, m: int = 1
) -> ReturnMoments:
    """Compute the moments of returns over steps of length 1/m, at lags 1 to ``lags``."""
    now = _Cumulants(params, standard, m)
    decay = np.exp(-now.lam * np.arange(lags)[:, None])

    def k(mean: int, tau: int, later: int) -> np.ndarray:
        return decay**later @ now(mean, tau, later)

    beta = now.beta  # a later step's M depends on earlier jumps only through βτ
    first = (params.get("mu", 0.0) + beta * params["xi"]) / m
    cumulants = [first, now(2).sum() + params["xi"] / m, (now(3) + 3 * now(1, 1)).sum(), now.fourth]
    k11 = beta * k(1, 0, 1)
    k12 = beta**2 * k(1, 0, 2) + k(1, 0, 1)
    k21 = beta * (k(2, 0, 1) + k(0, 1, 1))
    k22 = beta**2 * (k(2, 0, 2) + k(0, 1, 2)) + k(2, 0, 1) + k(0, 1, 1)
    squares = k22 + 2 * first * (k12 + k21) + 2 * k11**2 + 4 * first**2 * k11
    return ReturnMoments(np.array(cumulants), k11, k12 + 2 * first * k11, squares)


def squares_autocovariance(params: Params, standard: dict[int, Tensor]) -> Autocovariance:
    """Describe the squares of centred returns, with a term for each factor.

    β² brings small parts that decay twice as fast as a factor. Each joins that factor's term, with
    the weight that keeps the sum of its autocovariances.
    """
    k, lam = _Cumulants(params, standard), params["lam"]
    phi, c = namespace(lam).exp(-lam), k(2, 0, 1) + k(0, 1, 1)
    if "beta" in params:
        lagged = k(1, 0, 1)
        fast = k(2, 0, 2) + k(0, 1, 2) + 2 * lagged * lagged.sum(axis=0)
        c = c + k.beta**2 * fast / (1 + phi)
    mean = params["xi"] + k(2).sum(axis=0)
    variance = k.fourth + 2 * mean**2 + params.get("kappa4", 0.0) * params["xi"]
    # A filter takes each term for an OU factor that has this autocovariance.
    term_variance = c * averaged_variance(lam) / averaged_decay(lam) ** 2
    return Autocovariance(mean, variance, c, phi, 0.0, params["w"] * params["xi"], term_variance)


def discounted_products(
    params: Params, standard: dict[int, Tensor], discounts: np.ndarray
) -> Tensor:
    """Return Σ d^(s−1) Cov(y_t, y²_{t+s}) of centred returns, for each discount d.

    With ``beta``, the same sums over Cov(y_t, y²_{t−s}) follow.
    """
    k, lam = _Cumulants(params, standard), params["lam"]
    phi, d = namespace(lam).exp(-lam), discounts.reshape(-1, *[1] * lam.ndim)
    later = (k(1, 0, 1) / (1 - d * phi)).sum(axis=1)
    if "beta" not in params:
        return later
    later = later + k.beta**2 * (k(1, 0, 2) / (1 - d * phi**2)).sum(axis=1)
    return joined(later, k.beta * ((k(2, 0, 1) + k(0, 1, 1)) / (1 - d * phi)).sum(axis=1))


def realized_moments(
    params: Params, standard: dict[int, Tensor], lags: int, m: int
) -> tuple[float, np.ndarray]:
    """Return the mean of sums of m squared returns, and their autocovariances at 0 to ``lags``."""
    step = return_moments(params, standard, (lags + 1) * m, m)
    by_step = np.append(step.squares_variance, step.squares_autocovariance)
    offsets = np.arange(1 - m, m)
    pairs = by_step[np.abs(m * np.arange(lags + 1)[:, None] + offsets)]
    return m * step.squares_mean, pairs @ (m - np.abs(offsets))
