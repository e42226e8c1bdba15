"""Gamma long memory, r(s) = (1 + s/α)^(−2H), as a finite sum of exponentials.

r is the mean of exp(−λs) over λ ~ Gamma(2H, α). In log λ the integrand is analytic and decays at
both ends, so the trapezoid rule's error falls like exp(−π²/step).
"""

import numpy as np

from svzoo.engines.kalman.autocovariance import along_first, joined
from svzoo.engines.kalman.variance_moments import Mixture
from svzoo.numerics.arrays import Tensor, namespace

#: The range of α that the nodes cover.
ALPHA_RANGE = (1e-7, 1e6)
_STEP = 0.54
_RATES = np.exp(np.arange(-16.2, 20.0, _STEP))
_FLEETING = int((_RATES > 20).sum())


def gamma_mixture(alpha: Tensor, h: Tensor) -> Mixture:
    """Return the quadrature; its first term stands for all the nodes slower than the slowest."""
    xp = namespace(alpha, h)
    ratio = xp.expm1(2 * h * _STEP)
    tail_rate = xp.stack([_RATES[0] * ratio / xp.expm1((2 * h + 1) * _STEP)])
    nodes = along_first(_RATES, tail_rate)
    rates = joined(tail_rate, nodes)
    powers = joined(xp.stack([1 / ratio]), xp.exp(2 * h * np.log(nodes / _RATES[0])))
    weights = powers * xp.exp(-alpha * rates)
    return Mixture(weights / weights.sum(axis=0), rates, _FLEETING)
