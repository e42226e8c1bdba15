"""The quasi-likelihood of squared returns when jump-driven factors move the price or its drift.

Leverage adds Σ ρ_j² λ_j κ2(z_j) to the mean of the squares, and raises their autocovariances. The
squares alone cannot tell that from a larger ξ and ω², so the products of each return with later
squares join them as `SideMoments`. Those with earlier squares tell β from ρ.
"""

from collections.abc import Callable
from typing import Protocol, Self, override

import numpy as np

from svzoo.core.observation import Observation
from svzoo.core.parameter import Parameter
from svzoo.data.series import Observed
from svzoo.engines.kalman import leverage_moments
from svzoo.engines.kalman.autocovariance import Autocovariance
from svzoo.engines.kalman.likelihood import Nested
from svzoo.engines.kalman.side_moments import side_moments, with_later_squares
from svzoo.engines.kalman.squares import Dynamics, SquaresLikelihood
from svzoo.numerics.arrays import Params, Tensor

# The keys under which those of an exact model travel with its counterpart.
_TAILS = {3: "third_cumulant", 4: "fourth_cumulant"}


class Jumps(Protocol):
    """What drives the factors. Its tails are the ``standard`` cumulants of `leverage_moments`."""

    def signed(self, factors: int) -> tuple[Parameter, ...]:
        """List β, ρ or both."""

    def usual_tails(self, params: Params) -> dict[int, Tensor]:
        """Describe the jumps from the quasi-likelihood's own parameters."""

    def exact_tails(self, params: Params) -> dict[int, np.ndarray] | None:
        """Describe them from an exact model's values, if those say more."""

    def has_fourth_moment(self, params: Params) -> bool:
        """Tell whether the jumps have one."""


class LeveragedLikelihood(SquaresLikelihood):
    """Scores returns under OU factors with β, ρ or both."""

    def __init__(
        self,
        data: Observed,
        dynamics: Dynamics,
        levels: tuple[Parameter, ...],
        observation: Observation,
        jumps: Jumps,
    ) -> None:
        self._jumps = jumps
        super().__init__(data, dynamics, levels, observation)
        self._discounts = 1 - np.geomspace(0.02, 0.5, max(3, self._factors + 1))
        directions = [False, True] if "beta" in self.optional else [False]
        products = [with_later_squares(self.residuals, self._discounts, way) for way in directions]
        self.side = side_moments(np.hstack(products))

    @override
    def _describe(self, dynamics: Dynamics, levels: tuple[Parameter, ...]) -> None:
        super()._describe(dynamics, levels)
        self._factors = dynamics.parameters[0].size or 1
        signed = self._jumps.signed(self._factors)
        self.parameters += signed
        self.optional = {p.name: np.zeros(p.size or ()) for p in signed}
        self.units = dict.fromkeys(self.optional, self.level**-0.5)

    @override
    def autocovariance(self, params: Params) -> Autocovariance:
        return leverage_moments.squares_autocovariance(params, self._tails(params))

    @override
    def side_means(self, params: Params) -> Tensor:
        return leverage_moments.discounted_products(params, self._tails(params), self._discounts)

    def _tails(self, params: Params) -> dict[int, Tensor]:
        given = self.assumed | params
        if _TAILS[3] not in given:
            return self._jumps.usual_tails(params)
        batch = [1] * (np.ndim(params["lam"]) - 1)
        return {order: given[name].reshape(-1, *batch) for order, name in _TAILS.items()}

    @override
    def own_values(self, params: Params) -> Params:
        own = super().own_values(params)
        if (tails := self._jumps.exact_tails(params)) is None:
            return own | {name: params[name] for name in _TAILS.values() if name in params}
        # Here ξ includes the price jumps' variance, which shrinks the unit ω²/ξ of these jumps.
        ratio = own["xi"] / params["xi"]
        return own | {name: tails[order] * ratio ** (order - 2) for order, name in _TAILS.items()}

    @override
    def mean_values(self, params: Params) -> tuple[Params, Params]:
        values, errors = super().mean_values(params)
        if "beta" in self.optional:  # least squares gave μ + βξ
            values = values | {"mu": values["mu"] - params.get("beta", 0.0) * params["xi"]}
        return values, errors

    @override
    def why_no_errors(self, params: Params) -> str:
        if self._jumps.has_fourth_moment(params):
            return super().why_no_errors(params)
        return "these jumps have no fourth moment, so squared returns have no finite variance"

    @override
    def jump_variance(self, moments: Autocovariance) -> float:
        return moments.mean - moments.term_mean.sum()

    @override
    def starts(self) -> list[Params]:
        return [start | self.optional for start in super().starts()]

    @override
    def nested(self) -> list[Nested]:
        plain = SquaresLikelihood(self.data, self.dynamics, self.levels, self.observation)

        def with_rho(embed: Callable[[Params], Params]) -> Callable[[Params], Params]:
            if "rho" not in self.optional:
                return embed
            # A factor that is split passes its leverage on to both halves.
            return lambda p: embed(p) | {"rho": np.append(p["rho"], p["rho"][-1])[: self._factors]}

        smaller = [(likelihood, with_rho(embed)) for likelihood, embed in super().nested()]
        return [(plain, self.optional.__or__), *smaller]

    @override
    def _smaller(self, dynamics: Dynamics, levels: tuple[Parameter, ...]) -> Self:
        smaller = super()._smaller(dynamics, levels)
        smaller.assumed = {
            name: values[: smaller._factors] for name, values in self.assumed.items()
        }
        return smaller
