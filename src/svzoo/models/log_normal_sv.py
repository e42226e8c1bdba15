"""The discrete-time stochastic-volatility model, whose log variance is a Gaussian AR(1)."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Literal, override

import numpy as np
import pymc as pm
import xarray as xr

from svzoo.arguments import RandomSeed, check_choice
from svzoo.core.likelihood import Likelihood
from svzoo.core.parameter import Parameter
from svzoo.core.simulation import simulation_dataset
from svzoo.core.spec import Spec
from svzoo.core.vocabulary import DF, stretched_beta
from svzoo.data.series import Observed
from svzoo.engines.kalman import implied
from svzoo.engines.kalman.log_squares import LogSquaresLikelihood
from svzoo.engines.log_normal import process as log_normal
from svzoo.engines.log_normal.likelihood import GridLikelihood
from svzoo.errors import InputError
from svzoo.numerics.arrays import Params, namespace

H_MEAN = Parameter(
    "h_mean", "level of log variance", lambda level, _: pm.Normal.dist(pm.math.log(level), 2.0)
)
PHI = Parameter(
    "phi",
    "persistence of log variance",
    lambda *_: stretched_beta(5.0, 1.5),
    lower=-1.0,
    upper=1.0,
)
SIGMA_ETA = Parameter(
    "sigma_eta", "sd of shocks to log variance", lambda *_: pm.HalfNormal.dist(1.0), lower=0.0
)
RHO = Parameter(
    "rho",
    "correlation of a return with the next shock to log variance",
    lambda *_: stretched_beta(4.0, 4.0),
    lower=-1.0,
    upper=1.0,
)


@dataclasses.dataclass(frozen=True)
class LogNormalSV(Spec):
    """y_t = exp(h_t / 2) ε_t, with h_{t+1} = h_mean + phi (h_t − h_mean) + sigma_eta η_t.

    The exact likelihood integrates h out. The quasi-likelihood is Ruiz's (1994), of log y².

    Parameters
    ----------
    errors : {"normal", "student"}
        The law of ε. Student-t errors have ``df`` > 2 and unit variance.
    dynamics : {"ar1", "random_walk"}
        A random walk has no ``phi``, and ``h_mean`` is its value just before the first return.
    leverage : bool
        Give η_t the correlation ``rho`` with ε_t, or with its normal score if it is Student-t.
        The quasi-likelihood sees no signs, so it has no ``rho``.
    """

    errors: Literal["normal", "student"] = "normal"
    dynamics: Literal["ar1", "random_walk"] = "ar1"
    leverage: bool = False

    @override
    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("errors", self.errors, ("normal", "student"))
        check_choice("dynamics", self.dynamics, ("ar1", "random_walk"))

    @property
    @override
    def likelihoods(self) -> tuple[str, ...]:
        return ("exact", "quasi")

    @override
    def simulate(
        self,
        params: Mapping[str, Any],
        n: int = 1000,
        m: int = 1,
        random_seed: RandomSeed = None,
        *,
        regressors: Any = None,
    ) -> xr.Dataset:
        # QML estimates of a random walk hold no starting level.
        if self.dynamics == "random_walk" and isinstance(params, Mapping):
            params = {"h_mean": 0.0, **params}
        return super().simulate(params, n, m, random_seed, regressors=regressors)

    @override
    def list_parameters(self, likelihood: str) -> tuple[Parameter, ...]:
        stationary, exact = self.dynamics == "ar1", likelihood == "exact"
        wanted = [
            (H_MEAN, stationary or exact),
            (PHI, stationary),
            (SIGMA_ETA, True),
            (DF, self.errors == "student"),
            (RHO, self.leverage and exact),
        ]
        return tuple(parameter for parameter, present in wanted if present)

    @override
    def make_likelihood(self, data: Observed, likelihood: str, **options: Any) -> Likelihood:
        parameters = self.list_parameters(likelihood)
        if likelihood == "quasi":
            return LogSquaresLikelihood(data, parameters)
        return GridLikelihood(data, parameters, log_normal.discrete_law)

    @override
    def derive(self, params: Params) -> Params:
        derived = {"sigma2_eta": params["sigma_eta"] ** 2}
        if self.dynamics == "ar1":
            xp = namespace(params["phi"])
            derived["half_life"] = -np.log(2) / xp.log(abs(params["phi"]))
            derived["median_volatility"] = xp.exp(params["h_mean"] / 2)
        return derived

    @override
    def imply_moments(self, params: Params, likelihood: str, lags: int, m: int) -> implied.Implied:
        self._check_stationary()
        return implied.log_normal(params, lags, m)

    @override
    def imply_linear_forms(self, params: Params, data: Observed, m: int) -> dict[str, Any]:
        self._check_stationary()
        name = "squared_returns" if data.kind == "returns" else data.kind
        likelihood = LogSquaresLikelihood(data, self.list_parameters("quasi"))
        return {f"log_{name}": likelihood.moments_at(params)}

    def _check_stationary(self) -> None:
        if self.dynamics != "ar1":
            raise InputError(
                f"{self!r} is not stationary, so it has no moments or ARMA form; fit it with "
                'dynamics="ar1".'
            )

    @override
    def draw_series(self, params: Params, n: int, m: int, rng: np.random.Generator) -> xr.Dataset:
        returns, variance, _ = log_normal.simulate(log_normal.discrete_law(params), n, rng, m=m)
        return simulation_dataset(returns[0], variance.T, log_variance=np.log(variance[0]))
