"""The second-order side of the jump-driven specs: their quasi-likelihood and their moments."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from svzoo.core import vocabulary
from svzoo.core.observation import Observation
from svzoo.core.parameter import Parameter
from svzoo.data.series import Observed
from svzoo.engines.jumps.levy_laws import LevyLaw
from svzoo.engines.jumps.process import factor_laws
from svzoo.engines.kalman import implied
from svzoo.engines.kalman.leveraged import LeveragedLikelihood
from svzoo.engines.kalman.squares import SquaresLikelihood, needs_kappa4
from svzoo.engines.kalman.variance_moments import Mixture
from svzoo.models.ou import Superposition
from svzoo.numerics.arrays import Params, Tensor, namespace

# What an exact model says about the sizes of its jumps, or of ξ, beyond ξ, ω² and w.
_SHAPING = {"stability", "w_mean", "floor_share", "price_jump_rate"}
_USUAL = {"stability": 0.5}
# The nodes of ω²/(ξ² + ω²) between which a law's cumulants are smoothed.
_SHARES = (np.arange(24) + 0.5) / 24
# A series hardly shows larger cumulants than these, and QML would shrink ρ to make up for them.
_LARGEST = {3: 30.0, 4: 400.0}
# A fourth cumulant beyond this is an infinite one, cut short by the quadrature.
_INFINITE = 1e4


@dataclasses.dataclass(frozen=True)
class JumpQuasi:
    """OU factors of one law, as a quasi-likelihood sees them.

    Without ``drift=True`` or leverage the law does not matter, and this is the likelihood of `OU`.
    Heavy errors, price jumps and an estimated dispersion all show as its ``kappa4``.
    """

    law: LevyLaw
    observation: Observation
    factors: int
    #: ``rho``, if the spec has leverage.
    leverage: Parameter | None

    @property
    def _levels(self) -> tuple[Parameter, ...]:
        return vocabulary.levels(needs_kappa4(self.observation))

    def signed(self, factors: int) -> tuple[Parameter, ...]:
        """List β, ρ or both, as far as the spec has them."""
        rho = [dataclasses.replace(self.leverage, size=factors)] if self.leverage else []
        return *[vocabulary.BETA] * self.observation.has_premium, *rho

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The parameters, for a series of returns."""
        levels, signed = self._levels, self.signed(self.factors)
        return *levels[:2], *Superposition(self.factors).parameters, *levels[2:], *signed

    def likelihood(self, data: Observed) -> SquaresLikelihood:
        """Pair the factors with data; realized variances have no signs, so no β or ρ."""
        shared = data, Superposition(self.factors), self._levels, self.observation
        if data.kind != "returns" or not self.signed(self.factors):
            return SquaresLikelihood(*shared)
        return LeveragedLikelihood(*shared, self)

    def moments(self, params: Params, lags: int, m: int) -> implied.Implied:
        """Compute the moments at the values of either likelihood."""
        if params.keys() & {"beta", "rho"}:
            tails = self._by_factor(params, standard_cumulants(self.law, self._shape(params)))
            found = implied.with_leverage(params, tails, lags, m)
            return implied.observed(found, params | {"mu": 0.0}, m)
        found = implied.symmetric(params, Mixture(params["w"], params["lam"]), lags, m)
        return implied.observed(found, params, m)

    def usual_tails(self, params: Params) -> dict[int, Tensor]:
        """Give the law's cumulants with one scale, no floor and a ``stability`` of one half.

        They are smoothed between nodes, which keeps them analytic in ξ and ω².
        """
        table = self._by_share
        if all(np.ptp(logs) == 0 for logs in table.values()):
            return {order: float(np.exp(logs[0])) for order, logs in table.items()}
        share = params["omega2"] / (params["xi"] ** 2 + params["omega2"])
        xp, shape = namespace(share), (-1, *[1] * getattr(share, "ndim", 0))
        weights = xp.exp(-(((share - _SHARES.reshape(shape)) * _SHARES.size) ** 2))
        weights = weights / weights.sum(axis=0)
        return {r: xp.exp((weights * logs.reshape(shape)).sum(axis=0)) for r, logs in table.items()}

    def exact_tails(self, params: Params) -> dict[int, np.ndarray] | None:
        """Give each factor's cumulants, if these values say more than `usual_tails` assumes."""
        if not params.keys() & _SHAPING:
            return None
        logs = self._logs_at(self._shape(params))
        return self._by_factor(params, {order: np.exp(log) for order, log in logs.items()})

    def has_fourth_moment(self, params: Params) -> bool:
        """Tell whether the jumps have one; those of a reciprocal gamma law may not."""
        return standard_cumulants(self.law, self._shape(params))[4] < _INFINITE

    def _shape(self, params: Params) -> float:
        above_floor = {"xi": factor_laws(params)[0].sum()}
        shape, (low, high) = self.law.shape(_USUAL | params | above_floor), self.law.shape_range
        return float(np.clip(np.nan_to_num(shape, nan=low), low, high))

    def _by_factor(self, params: Params, standard: dict[int, Tensor]) -> dict[int, np.ndarray]:
        """Restate the law's cumulants in units of ω²/ξ, whatever each factor's own scale."""
        ratios = factor_laws(params)[1] * params["xi"] / params["omega2"]
        return {order: value * ratios ** (order - 2) for order, value in standard.items()}

    @cached_property
    def _by_share(self) -> dict[int, np.ndarray]:
        usual = _USUAL | {"xi": 1.0, "omega2": _SHARES / (1 - _SHARES)}
        return self._logs_at(self.law.shape(usual) + 0 * _SHARES)

    def _logs_at(self, shape: Any) -> dict[int, np.ndarray]:
        """Interpolate the log cumulants; where the law does not exist, take its nearest member."""
        shapes, table = self._by_shape
        shape = np.nan_to_num(shape, nan=shapes[0])
        return {order: np.interp(shape, shapes, logs) for order, logs in table.items()}

    @cached_property
    def _by_shape(self) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        shapes = np.unique(np.linspace(*self.law.shape_range, 25))
        rows = [standard_cumulants(self.law, shape) for shape in shapes]
        capped = {r: np.minimum([row[r] for row in rows], most) for r, most in _LARGEST.items()}
        return shapes, {order: np.log(values) for order, values in capped.items()}


def standard_cumulants(law: LevyLaw, shape: float) -> dict[int, float]:
    """Return ∫ r u^(r−1) T(u) du for r = 3 and 4, where T is the law's standard tail."""
    log_u = np.linspace(-25.0, 20.0, 451)
    u = np.exp(log_u)
    tail = law.tail(u, shape)
    return {r: float(np.trapezoid(r * u**r * tail, log_u)) for r in (3, 4)}
