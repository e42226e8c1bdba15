"""CARMA(2,1) variance with real roots and a non-negative kernel (Brockwell and Davis).

With a(z) = (z + λ1)(z + λ2), λ1 ≤ λ2, and b(z) ∝ 1 + qz/λ1, a jump's effect after a time s is
∝ (1 − q) exp(−λ1 s) + (qλ2/λ1 − 1) exp(−λ2 s), which is never negative if 0 ≤ q ≤ 1.
"""

import numpy as np

from svzoo.core.simulation import VariancePath, check_size, ou_path
from svzoo.engines.kalman.variance_moments import Mixture
from svzoo.numerics.arrays import Params, Tensor, namespace

# Equal roots would divide by zero. Moving them apart evenly by this share errs by its square.
_LEAST_GAP = 1e-4
# A jump this many time constants ago has left nothing that a float can hold.
_HISTORY = 40.0


def _roots(params: Params) -> tuple[Tensor, Tensor, Tensor]:
    """Return distinct λ1 and λ2, and b's slope q/λ1."""
    slow, gap = params["lam_slow"], params["lam_gap"]
    extra = (gap**2 + (_LEAST_GAP * slow) ** 2) ** 0.5 - gap
    return slow - extra / 2, slow + gap + extra / 2, params["ma_ratio"] / slow


def carma_mixture(params: Params) -> Mixture:
    """Return the autocorrelation; the fast term's weight is negative if q < λ1/λ2."""
    slow, fast, slope = _roots(params)
    xp = namespace(slow, slope)
    weight = fast * (1 - (slope * slow) ** 2) / ((fast - slow) * (1 + slope**2 * slow * fast))
    return Mixture(xp.stack([weight, 1 - weight]), xp.stack([slow, fast]))


def matching_ratio(slow: float, fast: float, slow_weight: float) -> float:
    """Return the q at which the autocorrelation is that of two OU factors."""
    spread = slow_weight * (fast - slow)
    return float(np.sqrt(max(fast - spread, 0.0) / (fast + spread * fast / slow)))


def simulate_carma(
    params: Params, mean: float, variance: float, n: int, m: int, rng: np.random.Generator
) -> VariancePath:
    """Simulate the process exactly, driven by exponential jumps; arrays are (n, m)."""
    slow, fast, slope = _roots(params)
    rates = np.array([slow, fast])
    loadings = np.array([1 - slope * slow, slope * fast - 1]) / (1 / slow - 1 / fast)
    energy = loadings @ (1 / np.add.outer(rates, rates)) @ loadings
    size = variance / (2 * mean * energy)
    rate, history = mean / size, _HISTORY / fast
    check_size(rate * (n + history), "jumps", "Raise omega2, lower the decay rates")
    ages = history * rng.random(rng.poisson(rate * history))
    starts = np.exp(-np.outer(rates, ages)) @ rng.exponential(size, len(ages))
    starts[0] += np.exp(-slow * history) * rng.gamma(rate / slow, size)
    times = n * m * rng.random(rng.poisson(rate * n))
    sizes = rng.exponential(size, len(times))
    paths = [ou_path(times, sizes, x, lam / m, n * m) for x, lam in zip(starts, rates, strict=True)]
    integrated, spot, _ = np.maximum(np.tensordot(loadings, paths, 1), 0.0).reshape(3, n, m)
    return VariancePath(integrated / m, spot, paths[0].jump_mass.reshape(n, m))
