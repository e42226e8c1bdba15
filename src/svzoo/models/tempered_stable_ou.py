"""OU variance with tempered stable marginals (Rosiński, in Barndorff-Nielsen and Shephard 2001)."""

import dataclasses
from typing import override

import pymc as pm

from svzoo.core.parameter import Parameter
from svzoo.engines.jumps.levy_laws import LevyLaw, TemperedStableLaw
from svzoo.engines.jumps.process import marginal_values
from svzoo.models.jump_driven import TruncatedSpec
from svzoo.numerics.arrays import Params

STABILITY = Parameter(
    "stability", "stable index", lambda *_: pm.Beta.dist(2.0, 2.0), lower=0.0, upper=1.0
)


@dataclasses.dataclass(frozen=True)
class TemperedStableOU(TruncatedSpec):
    """Spot variance has the Lévy density A x^(−1−κ) exp(−Bx), where κ is ``stability``.

    κ = ½ is the inverse Gaussian law, and κ → 0 the gamma. B = (1 − κ) ξ/ω² is ``tempering``.

    Parameters
    ----------
    factors, drift, leverage, errors, price_jumps, ar, dispersion, scales, floor
        As in `GammaOU`.
    cutoff : float
        As in `InverseGaussianOU`.
    """

    @override
    def make_law(self) -> LevyLaw:
        return TemperedStableLaw(self.cutoff)

    @override
    def law_parameters(self) -> tuple[Parameter, ...]:
        return *super().law_parameters(), STABILITY

    @override
    def derive(self, params: Params) -> Params:
        derived = super().derive(params)
        if "stability" in params:
            named = marginal_values(params)
            derived["tempering"] = (1 - params["stability"]) * named["xi"] / named["omega2"]
        return derived
