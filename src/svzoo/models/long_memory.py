"""Spot variance whose autocorrelation decays like a power."""

import dataclasses
from typing import ClassVar, override

import numpy as np
import pymc as pm

from svzoo.core.parameter import Parameter
from svzoo.engines.jumps.levy_laws import GammaLaw
from svzoo.engines.jumps.process import simulate_factors
from svzoo.engines.kalman.long_memory import ALPHA_RANGE, gamma_mixture
from svzoo.engines.kalman.squares import Dynamics
from svzoo.engines.kalman.variance_moments import Mixture
from svzoo.models.added_factors import ComponentSpec
from svzoo.numerics.arrays import Params

ALPHA = Parameter(
    "alpha",
    "lag at which the power law sets in",
    lambda *_: pm.LogNormal.dist(0, 2.5),
    *ALPHA_RANGE,
)
H = Parameter(
    "H",
    "half the power of the decay",
    lambda *_: pm.Uniform.dist(0.0, 0.5),
    lower=0.0,
    upper=0.5,
)


@dataclasses.dataclass(frozen=True)
class GammaMemory(Dynamics):
    """r(s) = (1 + s/α)^(−2H)."""

    @property
    @override
    def parameters(self) -> tuple[Parameter, ...]:
        return ALPHA, H

    @override
    def shape(self, params: Params) -> Mixture:
        return gamma_mixture(params["alpha"], params["H"])

    @override
    def starts(self) -> list[Params]:
        return [{"alpha": 10.0, "H": 0.35}, {"alpha": 0.5, "H": 0.25}, {"alpha": 0.005, "H": 0.15}]

    @override
    def term_labels(self, terms: int) -> list[str]:
        return ["long memory"] * terms


@dataclasses.dataclass(frozen=True)
class LongMemory(ComponentSpec):
    """Spot variance with mean ξ, variance ω² and autocorrelation (1 + s/α)^(−2H), H < 1/2.

    Parameters
    ----------
    factors : int
        The number of OU factors to add; the long-memory component then has share ``w_long``.
    price_jumps, noise, drift, ar
        As for `OU`.
    """

    main_dynamics: ClassVar[Dynamics] = GammaMemory()
    main_share: ClassVar[str] = "w_long"

    @override
    def draw_main(
        self, params: Params, n: int, m: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        variance, spot = np.zeros((n, m)), np.zeros(n)
        weights, rates, _ = self.main_dynamics.shape(params)
        for weight, rate in zip(weights[weights > 0], rates[weights > 0], strict=True):
            one = params | {"w": np.array([weight]), "lam": np.array([rate])}
            path = simulate_factors(GammaLaw(), one, n, m, rng)
            variance += path.integrated[..., 0]
            spot += path.spot[:, -1, 0]
        return variance, spot
