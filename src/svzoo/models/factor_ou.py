"""Several assets that share one factor (Barndorff-Nielsen and Shephard 2001, §6.5)."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, override

import numpy as np
import pymc as pm
import xarray as xr

from svzoo.core import vocabulary
from svzoo.core.likelihood import Likelihood
from svzoo.core.parameter import Parameter
from svzoo.core.spec import Spec
from svzoo.data.assets import as_asset_returns
from svzoo.data.series import Observed
from svzoo.engines.assets.likelihood import AssetsLikelihood
from svzoo.engines.assets.process import simulate_assets
from svzoo.errors import InputError
from svzoo.numerics.arrays import Params, Tensor


@dataclasses.dataclass(frozen=True)
class FactorOU(Spec):
    """Returns with spot covariance diag(σ²_1, ..., σ²_q) + σ²_c b bᵀ.

    All q + 1 variances are independent gamma-OU processes. The mean of the common one, σ²_c, is
    1, and the first of the ``loadings`` b is positive; this identifies their scale and sign.

    The data are returns: a frame or array with a column for each asset, or a dict of series.
    """

    sampler_options: ClassVar[tuple[str, ...]] = ("sweeps",)
    derived_dim: ClassVar[str] = "asset"

    @property
    @override
    def likelihoods(self) -> tuple[str, ...]:
        return ("exact",)

    @override
    def as_data(self, y: Any) -> Observed:
        return as_asset_returns(y)

    @override
    def list_parameters(self, likelihood: str) -> tuple[Parameter, ...]:
        return _parameters(2)

    @override
    def parameters_for(self, params: Any, likelihood: str) -> tuple[Parameter, ...]:
        given = params.get("loadings", (0, 0)) if isinstance(params, Mapping) else (0, 0)
        if not hasattr(given, "__len__") or len(given) < 2:
            raise InputError(f"loadings must list two or more values, one an asset; got {given!r}.")
        return _parameters(len(given))

    @override
    def make_likelihood(self, data: Observed, likelihood: str, **options: Any) -> Likelihood:
        return AssetsLikelihood(data, _parameters(data.series.shape[1]), **options)

    @override
    def draw_series(self, params: Params, n: int, m: int, rng: np.random.Generator) -> xr.Dataset:
        return simulate_assets(params, n, m, rng)

    @override
    def derive(self, params: Params) -> Params:
        shared = params["loadings"] ** 2
        return vocabulary.half_life(params) | {
            "common_half_life": np.log(2) / params["common_lam"],
            "common_share": shared / (shared + params["xi"]),
        }


def _parameters(assets: int) -> tuple[Parameter, ...]:
    def each(parameter: Parameter) -> Parameter:
        return dataclasses.replace(parameter, size=assets, dim="asset")

    def spread(xi: Tensor) -> Tensor:
        return vocabulary.OMEGA2.default_prior(xi, {})

    lower = np.append(0.0, np.full(assets - 1, -np.inf))
    loadings = Parameter(
        "loadings",
        "return for a unit return of the common factor",
        lambda level, _: pm.TruncatedNormal.dist(0.0, level**0.5, lower=lower),
    )
    # An asset's own share of its variance may be anything from a few percent to all of it.
    xi = Parameter(
        "xi",
        "mean of own spot variance",
        lambda level, _: pm.LogNormal.dist(pm.math.log(level / 3), 1.5),
        lower=0.0,
    )
    omega2 = dataclasses.replace(
        vocabulary.OMEGA2, default_prior=lambda _, so_far: spread(so_far["xi"])
    )
    lam = dataclasses.replace(vocabulary.decay_rates(1), size=None, constraint=None)
    return (
        *map(each, (loadings, xi, omega2, lam)),
        dataclasses.replace(omega2, name="common_omega2", default_prior=lambda *_: spread(1.0)),
        dataclasses.replace(lam, name="common_lam"),
    )
