"""OU variance with inverse Gaussian marginals."""

import dataclasses
from typing import override

from svzoo.engines.jumps.levy_laws import InverseGaussianLaw, LevyLaw
from svzoo.engines.jumps.process import marginal_values
from svzoo.models.jump_driven import TruncatedSpec
from svzoo.numerics.arrays import Params


@dataclasses.dataclass(frozen=True)
class InverseGaussianOU(TruncatedSpec):
    """Spot variance is IG(δ, γ), with ξ = δ/γ and ω² = δ/γ³.

    Parameters
    ----------
    factors, drift, leverage, errors, price_jumps, ar, dispersion, scales, floor
        As in `GammaOU`.
    cutoff : float
        Jumps below ``cutoff`` × ω²/ξ are replaced by their mean. A fit's ``lost_variance`` is
        the share of ω² that this loses.
    """

    @override
    def make_law(self) -> LevyLaw:
        return InverseGaussianLaw(self.cutoff)

    @override
    def derive(self, params: Params) -> Params:
        named = marginal_values(params)
        gamma = (named["xi"] / named["omega2"]) ** 0.5
        return super().derive(params) | {"delta": named["xi"] * gamma, "gamma": gamma}
