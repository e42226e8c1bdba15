"""Spot variance whose logarithm is a Gaussian Ornstein-Uhlenbeck process."""

import dataclasses
from typing import Any, override

import numpy as np
import xarray as xr
from scipy.special import gammaln

from svzoo.core import vocabulary
from svzoo.core.likelihood import Likelihood
from svzoo.core.parameter import Parameter
from svzoo.core.prices import simulate_prices
from svzoo.data.series import Observed
from svzoo.engines.kalman.autocovariance import along_first, joined
from svzoo.engines.kalman.squares import Dynamics
from svzoo.engines.kalman.variance_moments import Mixture
from svzoo.engines.log_normal import process as log_normal
from svzoo.engines.log_normal.likelihood import GridLikelihood
from svzoo.models.second_order import SecondOrderSpec
from svzoo.numerics.arrays import Params, namespace

# The first terms of the Poisson sum get a state each; the rest share one, at their mean rate.
_SEPARATE, _TERMS = 9, 64


@dataclasses.dataclass(frozen=True)
class PoissonSum(Dynamics):
    """r(s) = (exp(v e^−λs) − 1) / (e^v − 1) = Σ_j P(X = j) e^−jλs, for X ~ Poisson(v) above 0."""

    @property
    @override
    def parameters(self) -> tuple[Parameter, ...]:
        return (vocabulary.decay_rates(1),)

    @override
    def shape(self, params: Params) -> Mixture:
        _, v = log_normal.log_moments(params)
        lam = params["lam"]
        xp = namespace(v, lam)
        j = along_first(np.arange(1.0, _TERMS + 1), lam)
        odds = xp.exp((j - 1) * xp.log(v + 1e-15) - gammaln(j + 1))
        rest = odds[_SEPARATE:].sum(axis=0, keepdims=True)
        mean = (odds * j)[_SEPARATE:].sum(axis=0, keepdims=True) / rest
        weights = joined(odds[:_SEPARATE], rest) / odds.sum(axis=0)
        return Mixture(weights, joined(j[:_SEPARATE] * lam, mean * lam))

    @override
    def starts(self) -> list[Params]:
        return [{"lam": np.array([rate])} for rate in (0.01, 0.1, 1.0)]


@dataclasses.dataclass(frozen=True)
class LogNormalOU(SecondOrderSpec):
    """Spot variance with mean ξ and variance ω², whose logarithm is Gaussian and decays at rate λ.

    The exact likelihood is for returns. It takes the variance integrated over a period to be the
    spot variance at the period's midpoint, which suits λ up to about 0.2.

    Parameters
    ----------
    price_jumps : bool
        Let prices be a time-changed Lévy process with fourth cumulant ``kappa4`` (quasi only).
    noise : bool
        Add independent errors to log prices, with ``noise_var`` and ``noise_sq_var`` (quasi only).
    """

    @property
    @override
    def likelihoods(self) -> tuple[str, ...]:
        return ("quasi",) if self.price_jumps or self.noise else ("exact", "quasi")

    @property
    @override
    def autocorrelation(self) -> Dynamics:
        return PoissonSum()

    @override
    def make_likelihood(self, data: Observed, likelihood: str, **options: Any) -> Likelihood:
        if likelihood == "quasi":
            return super().make_likelihood(data, likelihood)
        return GridLikelihood(data, self.list_parameters("exact"), log_normal.midpoint_law)

    @override
    def derive(self, params: Params) -> Params:
        mean, variance = log_normal.log_moments(params)
        return super().derive(params) | {"xi_log": mean, "omega2_log": variance}

    @override
    def draw_series(self, params: Params, n: int, m: int, rng: np.random.Generator) -> xr.Dataset:
        integrated, spot = log_normal.simulate_log_ou(params, n, m, rng)
        return simulate_prices(params, integrated, rng, spot_variance=spot)
