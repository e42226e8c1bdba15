"""OU variance with generalized inverse Gaussian marginals."""

import dataclasses
from numbers import Real
from typing import ClassVar, override

import pymc as pm

from svzoo.core import vocabulary
from svzoo.core.parameter import Parameter
from svzoo.engines.jumps.gig_laws import GIGLaw, ReciprocalGammaLaw
from svzoo.engines.jumps.levy_laws import LevyLaw
from svzoo.engines.jumps.process import jump_part
from svzoo.errors import InputError
from svzoo.models.jump_driven import TruncatedSpec
from svzoo.numerics.arrays import Params

_NAMED_ORDERS = ("positive_hyperbolic", "reciprocal_gamma")


@dataclasses.dataclass(frozen=True)
class GIGOU(TruncatedSpec):
    """Spot variance is GIG(ν, δ, γ), with density ∝ x^(ν−1) exp(−(δ²/x + γ²x)/2).

    An order ν > 0 needs ω² < ξ²/ν, and an order below −2 needs ω² < ξ²/(−ν − 2).

    Parameters
    ----------
    factors, drift, leverage, errors, price_jumps, ar, dispersion, floor
        As in `GammaOU`.
    cutoff : float
        As in `InverseGaussianOU`.
    order : float, "positive_hyperbolic" or "reciprocal_gamma"
        The order ν, from −10 to 10. The positive hyperbolic law has ν = 1. The reciprocal gamma
        law has γ = 0 and an order that follows from ξ and ω², and makes short returns Student-t.
    """

    order: float | str = "positive_hyperbolic"

    has_one_scale: ClassVar[bool] = True

    @override
    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.order, Real) and -10 <= float(self.order) <= 10:
            object.__setattr__(self, "order", float(self.order))
        elif self.order not in _NAMED_ORDERS:
            raise InputError(
                f"order must be from -10 to 10, or one of {_NAMED_ORDERS}; got {self.order!r}."
            )

    @override
    def make_law(self) -> LevyLaw:
        if self.order == "reciprocal_gamma":
            return ReciprocalGammaLaw(self.cutoff)
        return GIGLaw(1.0 if isinstance(self.order, str) else self.order, self.cutoff)

    @override
    def law_parameters(self) -> tuple[Parameter, ...]:
        if not (least := self.jump_law.least_ratio):
            return super().law_parameters()
        return vocabulary.XI, dataclasses.replace(
            vocabulary.OMEGA2,
            default_prior=lambda _, earlier: pm.Uniform.dist(
                0.0, jump_part(earlier)["xi"] ** 2 / least
            ),
        )

    @override
    def derive(self, params: Params) -> Params:
        if isinstance(self.jump_law, GIGLaw):
            delta, gamma = self.jump_law.delta_and_gamma(jump_part(params))
            return super().derive(params) | {"delta": delta, "gamma": gamma}
        xi = jump_part(params)["xi"]
        nu = 2 + xi**2 / params["omega2"]
        return super().derive(params) | {"nu": nu, "alpha": xi * (nu - 1)}
