"""Log-normal marginals: the LN-OU process of Barndorff-Nielsen and Shephard's (2001) reply.

The log-normal law is a generalized gamma convolution (Thorin 1977), so the tail mass of the process
that drives it is a sum of exponentials, W⁺(x) = Σ a_i exp(−t_i x). No formula gives the a_i. They
are fitted, by non-negative least squares, to −d/dz log E exp(−zX) = Σ a_i / (z + t_i).
"""

from functools import cache
from typing import override

import numpy as np
from scipy import optimize, special

from svzoo.engines.jumps.levy_laws import LevyLaw
from svzoo.numerics.arrays import Params, Tensor, namespace

_RATES, _NODES = 200, 600


class LogNormalLaw(LevyLaw):
    """The shape is the logarithm of the variance of log X."""

    shape_range = (-4.0, 1.5)

    @override
    def shape(self, params: Params) -> Tensor:
        xp = namespace(params["xi"], params["omega2"])
        return xp.log(xp.log1p(params["omega2"] / params["xi"] ** 2))

    @override
    def tail(self, u: np.ndarray, shape: float) -> np.ndarray:
        masses, rates = _exponentials(float(shape))
        return np.exp(-np.multiply.outer(u, rates)) @ masses

    @override
    def cutoff_at(self, shape: float) -> float:
        # Shrunk by the mode over the mean: a wide law's low quantiles lie far below ω²/ξ.
        return self.cutoff * np.exp(-1.5 * np.exp(shape))


@cache
def _exponentials(shape: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the masses and rates of the standard tail."""
    sd = np.exp(shape / 2)
    # With E X = 1, these rates span the reciprocals of all sizes that matter to the law.
    rates = np.geomspace(
        np.exp(-(sd**2) / 2 - 6 * sd), 1e3 * np.exp(sd**2 + 5 * sd) / sd**2, _RATES
    )
    z = np.geomspace(rates[0] / 10, rates[-1], 2 * _RATES)[:, None]
    # Each integral's nodes lie about the peak of its integrand.
    peak = -(sd**2) / 2 - special.lambertw(z * sd**2 * np.exp(-(sd**2) / 2)).real
    logs = peak + sd * np.linspace(-10, 10, _NODES)
    weights = special.softmax(-((logs + sd**2 / 2) ** 2) / (2 * sd**2) - z * np.exp(logs), axis=1)
    tilted_mean = (weights * np.exp(logs)).sum(axis=1, keepdims=True)
    design = rates / (z + rates) / tilted_mean
    masses = rates * optimize.nnls(design, np.ones(z.size), maxiter=50 * _RATES)[0]
    masses, rates = masses[masses > 0], rates[masses > 0]
    # Rescaling makes the mean and the variance exact.
    mean, variance = masses @ (1 / rates), masses @ rates**-2.0
    return masses * variance / mean**2, rates * variance / mean
