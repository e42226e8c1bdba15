"""The base of specs that state only the mean and autocovariance of spot variance."""

import dataclasses
from abc import abstractmethod
from typing import Any, override

import numpy as np
import xarray as xr

from svzoo.core import vocabulary
from svzoo.core.likelihood import Likelihood
from svzoo.core.parameter import Parameter
from svzoo.core.prices import simulate_prices
from svzoo.core.spec import Spec
from svzoo.data.series import Observed
from svzoo.engines.jumps.levy_laws import GammaLaw
from svzoo.engines.jumps.process import simulate_factors
from svzoo.engines.kalman import implied
from svzoo.engines.kalman.squares import Dynamics, SquaresLikelihood
from svzoo.errors import InputError
from svzoo.numerics.arrays import Params

# Beyond this order the terms are a quadrature, and the polynomials are lost to rounding.
_MOST_ORDER = 8


@dataclasses.dataclass(frozen=True, kw_only=True)
class SecondOrderSpec(Spec):
    """A spec fitted by the quasi-likelihood of squared returns or of realized variance."""

    price_jumps: bool = False
    noise: bool = False

    @property
    @abstractmethod
    def autocorrelation(self) -> Dynamics:
        """The autocorrelation function of spot variance."""

    def _levels(self, m: int) -> tuple[Parameter, ...]:
        return vocabulary.levels(self.price_jumps, m if self.noise else None)

    @override
    def list_parameters(self, likelihood: str) -> tuple[Parameter, ...]:
        levels = self._levels(1)
        return (*levels[:2], *self.autocorrelation.parameters, *levels[2:])

    @override
    def make_likelihood(self, data: Observed, likelihood: str, **options: Any) -> Likelihood:
        return SquaresLikelihood(data, self.autocorrelation, self._levels(data.m))

    @override
    def derive(self, params: Params) -> Params:
        return vocabulary.half_life(params) if "lam" in params else {}

    @override
    def imply_moments(self, params: Params, likelihood: str, lags: int, m: int) -> implied.Implied:
        return implied.symmetric(params, self.autocorrelation.shape(params), lags, m)

    @override
    def imply_linear_forms(self, params: Params, data: Observed, m: int) -> dict[str, Any]:
        shape = self.autocorrelation.shape(params)
        if len(shape.rates) > _MOST_ORDER:
            raise InputError(
                f"{self!r} has no ARMA form of order {_MOST_ORDER} or less. "
                "svzoo.implied_moments gives its autocorrelations."
            )
        return implied.linear_forms(params, shape, m)

    @override
    def draw_series(self, params: Params, n: int, m: int, rng: np.random.Generator) -> xr.Dataset:
        path = simulate_factors(GammaLaw(), params, n, m, rng)
        return simulate_prices(
            params,
            path.integrated.sum(axis=-1),
            rng,
            spot_variance=path.spot[:, -1].sum(axis=-1),
            factor_variance=path.integrated.sum(axis=1),
        )
