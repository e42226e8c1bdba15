"""OU variance with gamma marginals: finitely many, exponentially sized jumps."""

import dataclasses
from typing import override

from svzoo.engines.jumps.levy_laws import GammaLaw, LevyLaw
from svzoo.engines.jumps.process import factor_laws, marginal_values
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
    drift : bool or "constant"
        Give returns the mean ``mu`` + ``beta`` × integrated variance, or ``mu`` alone.
    leverage : bool
        Move the price by ``rho`` × each jump in variance, with one ``rho`` a factor.
    errors : {"normal", "student"}
        The law of a return given its variance. Student-t errors have ``df`` > 2 and unit variance.
    price_jumps : bool
        Add normally sized jumps to the price, at a constant rate.
    ar : int
        The number of earlier returns in the mean.
    dispersion : bool
        For realized variance alone, estimate its degrees of freedom ``rv_df``.
    scales : {"shared", "separate"}
        Separate scales give each factor its own share ``w_mean`` of the mean, beside its share
        ``w`` of ω², so that rare large jumps and frequent small ones can coexist.
    floor : bool
        Make a share ``floor_share`` of ξ constant.

    References
    ----------
    Barndorff-Nielsen and Shephard (2001), sections 2 to 4.

    Examples
    --------
    >>> import svzoo as sv
    >>> spec = sv.GammaOU(errors="student")
    >>> series = spec.simulate({"xi": 1, "omega2": 0.5, "lam": 0.02, "df": 6}, n=500, random_seed=1)
    >>> series["returns"].shape
    (500,)
    """

    @override
    def make_law(self) -> LevyLaw:
        return GammaLaw()

    @override
    def derive(self, params: Params) -> Params:
        named, (means, scales) = marginal_values(params), factor_laws(params)
        alpha = named["xi"] / named["omega2"]
        own = {
            "nu": alpha * named["xi"],
            "alpha": alpha,
            "jump_rate": params["lam"] * means / scales,
        }
        return super().derive(params) | own
