"""OU variance that is driven by jumps and has log-normal marginals."""

import dataclasses
from typing import ClassVar, override

from svzoo.engines.jumps.levy_laws import LevyLaw
from svzoo.engines.jumps.log_normal_law import LogNormalLaw
from svzoo.engines.jumps.process import marginal_values
from svzoo.engines.log_normal.process import log_moments
from svzoo.models.jump_driven import TruncatedSpec
from svzoo.numerics.arrays import Params


@dataclasses.dataclass(frozen=True)
class LogNormalLevyOU(TruncatedSpec):
    """Spot variance is log-normal with mean ξ and variance ω², and moves by jumps that decay.

    `LogNormalOU` has the same marginal law, but its logarithm diffuses.

    Parameters
    ----------
    factors, drift, leverage, errors, price_jumps, ar, dispersion, floor
        As in `GammaOU`. The factors' sum is log-normal, so they share one scale.
    cutoff : float
        Jumps below ``cutoff`` × ω²/ξ × the law's mode / ξ are replaced by their mean.

    References
    ----------
    Barndorff-Nielsen and Shephard (2001), the authors' reply to the discussion.
    """

    has_one_scale: ClassVar[bool] = True

    @override
    def make_law(self) -> LevyLaw:
        return LogNormalLaw(self.cutoff)

    @override
    def derive(self, params: Params) -> Params:
        mean, variance = log_moments(marginal_values(params))
        return super().derive(params) | {"xi_log": mean, "omega2_log": variance}
