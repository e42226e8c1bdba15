"""The log price of a jump-driven OU model under a martingale measure.

The measure keeps the law of the jumps and changes only the Brownian drift (Nicolato and Venardos,
in the discussion of Barndorff-Nielsen and Shephard 2001). With X the log of price over forward,

    dX = −σ²/2 dt + σ dW + Σ_j {ρ_j dz_j(λ_j t) − λ_j κ_j(ρ_j) dt},

where κ_j(θ) = log E exp(θ z_j(1)) = (m_j/s_j) g(s_j θ), for a factor of mean m_j and scale s_j.
Jumps in the price keep their law too, and are compensated alike.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from svzoo.core.return_law import ReturnLaw
from svzoo.engines.jumps.kernels.sizes import JumpTable
from svzoo.engines.jumps.levy_laws import GammaLaw, InverseGaussianLaw, LevyLaw
from svzoo.engines.jumps.process import factor_laws, law_shape, variance_floor
from svzoo.numerics.arrays import Params

# The midpoint rule over marks, good to a relative 1e-6.
_LAST_MARK, _MARK_STEPS = 30.0, 10_000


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


def leverage_limits(law: LevyLaw, params: Params) -> np.ndarray:
    """Return each factor's ρ from which the price has no finite mean, or may have none."""
    limit = CUMULANTS[type(law)].limit if type(law) in CUMULANTS else np.finfo(float).tiny
    return limit / factor_laws(params)[1]


@dataclasses.dataclass(frozen=True)
class LogPrice:
    """X at ``maturity``, given each factor's spot ``variance`` now; all in decimal units."""

    law: LevyLaw
    params: Params
    variance: np.ndarray
    maturity: float
    price_jumps: ReturnLaw = ReturnLaw()  # noqa: RUF009

    @property
    def least_variance(self) -> float:
        """The integrated variance if no jump comes."""
        lam = self.params["lam"]
        decaying = self.variance @ (-np.expm1(-lam * self.maturity) / lam)
        return float(decaying + variance_floor(self.params) * self.maturity)

    def cumulant(self, u: np.ndarray) -> np.ndarray:
        """Return log E exp(uX), for a vector of complex u with real part from 0 to 1."""
        lam, rho, scale, intensity = self._terms()
        exposure = u * (u - 1) / 2
        jumps = CUMULANTS[type(self.law)].integral(
            np.outer(u, scale * rho), np.outer(exposure, scale / lam), lam * self.maturity
        )
        continuous = exposure * self.least_variance + jumps @ intensity
        return continuous + self._price_jump_cumulant(u) - u * self._compensator()

    def simulate(self, paths: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draw the jumps, and return log E(exp X) and Var(X) given them."""
        (lam, rho, scales, intensity), table = self._terms(), self._table
        shift, variance = np.full(paths, -self._compensator()), np.full(paths, self.least_variance)
        for decay, leverage, scale, share in zip(lam, rho, scales, intensity, strict=True):
            span = decay * self.maturity
            owners = np.repeat(np.arange(paths), rng.poisson(share * table.mass * span, paths))
            sizes = scale * table.at(rng.standard_exponential(owners.size))
            spent = -np.expm1(-span * rng.random(owners.size))
            drift = scale * share * table.floor
            variance += np.bincount(owners, sizes * spent, paths) / decay
            variance += drift * (span + np.expm1(-span)) / decay
            shift += leverage * (np.bincount(owners, sizes, paths) + drift * span)
        if (jumps := self.price_jumps).jump_rate:
            counts = rng.poisson(jumps.jump_rate * self.maturity, paths)
            shift += counts * (jumps.jump_mean + jumps.jump_sd**2 / 2)
            variance += counts * jumps.jump_sd**2
        return shift, variance

    @property
    def expected_jumps(self) -> float:
        """The mean number of jumps in one simulated path."""
        lam, _, _, intensity = self._terms()
        return float(lam @ intensity * self._table.mass * self.maturity)

    @property
    def _table(self) -> JumpTable:
        return self.law.table(law_shape(self.law, self.params))

    def _terms(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        lam, (means, scales) = self.params["lam"], factor_laws(self.params)
        return lam, self.params.get("rho", np.zeros_like(lam)), scales, means / scales

    def _price_jump_cumulant(self, u: np.ndarray | float) -> np.ndarray:
        _, _, rate, mean, sd = self.price_jumps
        return self.maturity * rate * np.expm1(u * mean + (u * sd) ** 2 / 2)

    def _compensator(self) -> float:
        lam, rho, scale, intensity = self._terms()
        if type(self.law) in CUMULANTS:
            standard = CUMULANTS[type(self.law)].at(scale * rho)
        else:  # of the table's jumps, whose marks are exponential, and of the drift that is left
            table, marks = self._table, (np.arange(_MARK_STEPS) + 0.5) * (_LAST_MARK / _MARK_STEPS)
            gains = np.expm1(np.outer(scale * rho, table.at(marks)))
            standard = table.mass * gains @ special.softmax(-marks) + scale * rho * table.floor
        return float(self.maturity * (lam * intensity) @ standard + self._price_jump_cumulant(1.0))
