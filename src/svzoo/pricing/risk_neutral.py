"""The log price of a jump-driven OU model under a martingale measure.

The measure keeps the law of the jumps and changes only the Brownian drift (Nicolato and Venardos,
in the discussion of Barndorff-Nielsen and Shephard 2001). With X the log of price over forward,

    dX = −σ²/2 dt + σ dW + Σ_j {ρ_j dz_j(λ_j t) − λ_j κ_j(ρ_j) dt},

where κ_j(θ) = log E exp(θ z_j(1)) = w_j (ξ/s) g(sθ) and s = ω²/ξ.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from svzoo.engines.jumps.levy_laws import GammaLaw, InverseGaussianLaw, LevyLaw
from svzoo.numerics.arrays import Params


class Cumulant(NamedTuple):
    """A law's standard cumulant function g, which is finite below ``limit``."""

    at: Callable[[np.ndarray], np.ndarray]
    #: Maps (x₀, d, τ) to ∫ g(x₀ + d (1 − e^−t)) dt over [0, τ].
    integral: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
    limit: float


# Both are written so that every logarithm and root has an argument with positive real part,
# which keeps them on one branch, and so that nothing cancels as the jumps become small.
def _gamma_integral(start: np.ndarray, rise: np.ndarray, span: np.ndarray) -> np.ndarray:
    end = start + rise
    return (end * span + special.log1p(rise * np.expm1(-span) / (1 - start))) / (1 - end)


def _inverse_gaussian_integral(start: np.ndarray, rise: np.ndarray, span: np.ndarray) -> np.ndarray:
    end, climbed = start + rise, -rise * np.expm1(-span)
    first, reached, last = (np.sqrt(1 - 2 * x) for x in (start, start + climbed, end))
    change = -2 * climbed / (first + reached)
    return change + end / last * (span + 2 * special.log1p(change / (first + last)))


CUMULANTS: dict[type[LevyLaw], Cumulant] = {
    GammaLaw: Cumulant(lambda x: x / (1 - x), _gamma_integral, 1.0),
    InverseGaussianLaw: Cumulant(lambda x: x / np.sqrt(1 - 2 * x), _inverse_gaussian_integral, 0.5),
}


def leverage_limit(law: LevyLaw, params: Params) -> float:
    """Return the ρ from which the price has no finite mean."""
    return CUMULANTS[type(law)].limit * params["xi"] / params["omega2"]


@dataclasses.dataclass(frozen=True)
class LogPrice:
    """X at ``maturity``, given each factor's spot ``variance`` now; all in decimal units."""

    law: LevyLaw
    params: Params
    variance: np.ndarray
    maturity: float

    @property
    def least_variance(self) -> float:
        """The integrated variance if no jump comes."""
        lam = self.params["lam"]
        return float(self.variance @ (-np.expm1(-lam * self.maturity) / lam))

    def cumulant(self, u: np.ndarray) -> np.ndarray:
        """Return log E exp(uX), for a vector of complex u with real part from 0 to 1."""
        lam, rho, scale, intensity = self._terms()
        exposure = u * (u - 1) / 2
        jumps = CUMULANTS[type(self.law)].integral(
            np.outer(u, scale * rho), np.outer(exposure, scale / lam), lam * self.maturity
        )
        return exposure * self.least_variance + jumps @ intensity - u * self._compensator()

    def simulate(self, paths: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draw the jumps, and return log E(exp X) and Var(X) given them."""
        lam, rho, scale, intensity = self._terms()
        table = self.law.table(0.0)
        shift, variance = np.full(paths, -self._compensator()), np.full(paths, self.least_variance)
        for decay, leverage, share in zip(lam, rho, intensity, strict=True):
            span = decay * self.maturity
            owners = np.repeat(np.arange(paths), rng.poisson(share * table.mass * span, paths))
            sizes = scale * table.at(rng.standard_exponential(owners.size))
            spent = -np.expm1(-span * rng.random(owners.size))
            drift = scale * share * table.floor
            variance += np.bincount(owners, sizes * spent, paths) / decay
            variance += drift * (span + np.expm1(-span)) / decay
            shift += leverage * (np.bincount(owners, sizes, paths) + drift * span)
        return shift, variance

    @property
    def expected_jumps(self) -> float:
        """The mean number of jumps in one simulated path."""
        lam, _, _, intensity = self._terms()
        return float(lam @ intensity * self.law.table(0.0).mass * self.maturity)

    def _terms(self) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
        params = self.params
        scale = params["omega2"] / params["xi"]
        rho = params.get("rho", np.zeros_like(params["lam"]))
        return params["lam"], rho, scale, params["w"] * params["xi"] / scale

    def _compensator(self) -> float:
        lam, rho, scale, intensity = self._terms()
        return float(self.maturity * (lam * intensity) @ CUMULANTS[type(self.law)].at(scale * rho))
