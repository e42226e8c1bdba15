"""A variance component with dynamics of its own, to which OU factors can be added."""

import dataclasses
from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar, override

import numpy as np
import pymc as pm
import xarray as xr

from svzoo.arguments import MOST_FACTORS, check_count
from svzoo.core.parameter import Parameter
from svzoo.engines.jumps.levy_laws import GammaLaw
from svzoo.engines.jumps.process import simulate_factors
from svzoo.engines.kalman.autocovariance import joined
from svzoo.engines.kalman.squares import Dynamics
from svzoo.engines.kalman.variance_moments import Mixture
from svzoo.models.ou import Superposition, split_fastest
from svzoo.models.second_order import SecondOrderSpec
from svzoo.numerics.arrays import Params

# Shares that the likelihood cannot tell from 0 and 1, even of the huge ω² of a very fast factor.
_NONE, _ALL = 1e-30, 1 - 1e-15


@dataclasses.dataclass(frozen=True)
class WithFactors(Dynamics):
    """r(s) = share · r_main(s) + (1 − share) Σ w_j exp(−λ_j s)."""

    main: Dynamics
    factors: int
    share: str

    @property
    def _added(self) -> Superposition:
        return Superposition(self.factors)

    @property
    @override
    def parameters(self) -> tuple[Parameter, ...]:
        meaning = "share of the variance outside the OU factors"
        share = Parameter(self.share, meaning, lambda *_: pm.Beta.dist(2.0, 2.0), 0.0, 1.0)
        return (*self.main.parameters, share, *self._added.parameters)

    @override
    def shape(self, params: Params) -> Mixture:
        main, share = self.main.shape(params), params[self.share]
        weights = joined((1 - share) * params["w"], share * main.weights)
        return Mixture(weights, joined(params["lam"], main.rates), main.fleeting)

    @override
    def starts(self) -> list[Params]:
        pairs = zip(self.main.starts(), reversed(self._added.starts()), strict=False)
        return [main | added | {self.share: 0.5} for main, added in pairs]

    @override
    def nested(self) -> list[tuple[Dynamics, Callable[[Params], Params]]]:
        idle_main = self.main.starts()[0] | {self.share: _NONE}
        idle_factors = self._added.starts()[0] | {self.share: _ALL}
        if self.factors == 1:
            return [(self.main, idle_factors.__or__), (self._added, idle_main.__or__)]
        fewer = dataclasses.replace(self, factors=self.factors - 1)
        return [(fewer, split_fastest), (self._added, idle_main.__or__)]

    @override
    def near(self, params: Params) -> list[Params]:
        share = params[self.share]
        if min(share, 1 - share) < 1e-10:
            return [{self.share: np.clip(share, 0.2, 0.8)}]
        return self._added.near(params)

    @override
    def term_labels(self, terms: int) -> list[str]:
        return self._added.term_labels(self.factors) + self.main.term_labels(terms - self.factors)


@dataclasses.dataclass(frozen=True)
class ComponentSpec(SecondOrderSpec):
    """A spec whose variance is one main component plus any number of OU factors."""

    factors: int = 0

    main_dynamics: ClassVar[Dynamics]
    #: The name of the main component's share of ξ and of ω².
    main_share: ClassVar[str]

    @override
    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(
            self, "factors", check_count("factors", self.factors, minimum=0, maximum=MOST_FACTORS)
        )

    @property
    @override
    def autocorrelation(self) -> Dynamics:
        return (
            WithFactors(self.main_dynamics, self.factors, self.main_share)
            if self.factors
            else self.main_dynamics
        )

    @abstractmethod
    def draw_main(
        self, params: Params, n: int, m: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the main component's (n, m) integrated variances and (n,) closing spot values."""

    @override
    def draw_series(self, params: Params, n: int, m: int, rng: np.random.Generator) -> xr.Dataset:
        share = params.get(self.main_share, 1.0)
        variance, spot = self.draw_main(scaled(params, share), n, m, rng)
        paths = {}
        if self.factors:
            added = simulate_factors(GammaLaw(), scaled(params, 1 - share), n, m, rng)
            variance = variance + added.integrated.sum(axis=-1)
            spot = spot + added.spot[:, -1].sum(axis=-1)
            paths["factor_variance"] = added.integrated.sum(axis=1)
        return self.draw_prices(params, variance, rng, spot_variance=spot, **paths)


def scaled(params: Params, share: float) -> Params:
    """Return the values of a component that has this share of ξ and of ω²."""
    return params | {"xi": share * params["xi"], "omega2": share * params["omega2"]}
