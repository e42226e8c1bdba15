"""OU variance with gamma marginals: finitely many, exponentially sized jumps."""

import dataclasses
from typing import override

from svzoo.engines.jumps.levy_laws import GammaLaw, LevyLaw
from svzoo.models.jump_driven import JumpDrivenSpec
from svzoo.numerics.arrays import Params


@dataclasses.dataclass(frozen=True)
class GammaOU(JumpDrivenSpec):
    """Spot variance is Gamma(ν, α), with ν = ξ²/ω² and α = ξ/ω².

    Factor j decays at rate λ_j and has Exp(α) jumps at rate λ_j w_j ν.

    Parameters
    ----------
    factors : int
        The number of factors, which are ordered slowest first.
    drift : bool
        Give returns the mean ``mu`` + ``beta`` × integrated variance.
    leverage : bool
        Move the price by ``rho`` × each jump in variance, with one ``rho`` a factor.
    """

    @override
    def make_law(self) -> LevyLaw:
        return GammaLaw()

    @override
    def derive(self, params: Params) -> Params:
        alpha = params["xi"] / params["omega2"]
        nu = alpha * params["xi"]
        own = {"nu": nu, "alpha": alpha, "jump_rate": params["lam"] * params["w"] * nu}
        return super().derive(params) | own
