"""Returns of several assets: y = loadings × f + e, where f and each e have a gamma-OU variance.

Arrays of variances have the assets' own along the last axis, followed by the common one.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from svzoo.engines.jumps.levy_laws import GammaLaw
from svzoo.engines.jumps.process import simulate_factors
from svzoo.numerics.arrays import Params, Tensor, namespace
from svzoo.numerics.resampling import resampled

#: No variance is taken as less than this share of its mean, so that it can be divided by.
LEAST_VARIANCE = 1e-20


class Components(NamedTuple):
    """The independent gamma-OU variances, along the last axis."""

    xi: Tensor
    omega2: Tensor
    lam: Tensor

    @classmethod
    def of(cls, params: Params) -> "Components":
        """Join the assets' own parameters to the common ones, whose mean is 1."""
        xp = namespace(*params.values())
        common = xp.ones_like(params["common_lam"]), params["common_omega2"], params["common_lam"]
        pairs = zip(cls._fields, common, strict=True)
        return cls(*(joined(params[name], last) for name, last in pairs))

    @property
    def scale(self) -> Tensor:
        """The mean jump, 1/α."""
        return self.omega2 / self.xi

    @property
    def shape(self) -> Tensor:
        """The shape ν of the marginal law."""
        return self.xi / self.scale

    def stationary(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Draw (size, component) spot variances from their marginal laws."""
        return rng.gamma(self.shape, self.scale, (size, self.xi.size))

    def advance(self, spot: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Simulate one period from each spot variance; return its integral and its end."""
        counts = rng.poisson(self.lam * self.shape, spot.shape)
        owners = np.repeat(np.arange(spot.size), counts.ravel())
        lam, scale = (np.broadcast_to(x, spot.shape).flat[owners] for x in (self.lam, self.scale))
        sizes = scale * rng.standard_exponential(owners.size)
        spent = -np.expm1(-lam * rng.random(owners.size))
        within, left = (
            np.bincount(owners, sizes * share, spot.size).reshape(spot.shape)
            for share in (spent, 1 - spent)
        )
        integrated = (within - spot * np.expm1(-self.lam)) / self.lam
        return integrated + LEAST_VARIANCE * self.xi, spot * np.exp(-self.lam) + left


def joined(own: Tensor, common: Tensor) -> Tensor:
    """Append a value for the common factor to the assets' values."""
    xp = namespace(own, common)
    return xp.concatenate([own, xp.expand_dims(common, -1)], axis=-1)


def total_variance(loadings: Tensor, variance: Tensor) -> Tensor:
    """Add to each asset's own variance its share of the common one."""
    return variance[..., :-1] + loadings**2 * variance[..., -1:]


def joint_log_density(returns: Tensor, loadings: Tensor, variance: Tensor) -> Tensor:
    """Score each row of returns, in time linear in the assets; NaN returns are passed over."""
    xp = namespace(returns, loadings, variance)
    own, common, seen = variance[..., :-1], variance[..., -1], ~xp.isnan(returns)
    returns, weights = xp.where(seen, returns, 0.0), seen * loadings / own
    precision = 1 / common + (weights * loadings).sum(axis=-1)
    factor = (weights * returns).sum(axis=-1) / precision
    # A sum of squares about the factor's mean, which cannot cancel when an own variance is tiny.
    squares = (returns - loadings * factor[..., None]) ** 2 / own
    each = (seen * (xp.log(2 * np.pi * own) + squares)).sum(axis=-1)
    return -0.5 * (each + factor**2 / common + xp.log(common * precision))


def draw_returns(loadings: np.ndarray, variance: np.ndarray, rng: np.random.Generator) -> Tensor:
    """Draw returns given their variances."""
    shocks = np.sqrt(variance) * rng.standard_normal(variance.shape)
    return shocks[..., :-1] + loadings * shocks[..., -1:]


class FilterStep(NamedTuple):
    """One row's pass through the particle filter."""

    log_density: float  #: of the row, given the earlier ones
    variance: np.ndarray  #: (particle, component): integrated, drawn given the earlier rows
    weights: np.ndarray  #: what the row makes of those draws; they sum to 1
    spot: np.ndarray  #: (particle, component): resampled, at the period's end


def filter_steps(
    returns: np.ndarray, params: Params, spot: np.ndarray, rng: np.random.Generator
) -> Iterator[FilterStep]:
    """Carry (particle, component) spot variances through rows of returns: a bootstrap filter."""
    components = Components.of(params)
    for row in returns:
        variance, spot = components.advance(spot, rng)
        log_weights = joint_log_density(row, params["loadings"], variance)
        weights = np.exp(log_weights - log_weights.max())
        spot = spot[resampled(weights, len(spot), rng.random())]
        term = log_weights.max() + math.log(weights.mean())
        yield FilterStep(term, variance, weights / weights.sum(), spot)


def simulate_assets(params: Params, n: int, m: int, rng: np.random.Generator) -> xr.Dataset:
    """Simulate n periods of m returns each, from the stationary law."""
    paths = [
        simulate_factors(
            GammaLaw(), {"xi": xi, "omega2": omega2, "lam": [lam], "w": np.ones(1)}, n, m, rng
        ).integrated
        for xi, omega2, lam in zip(*Components.of(params), strict=True)
    ]
    variance, loadings = np.concatenate(paths, axis=-1), params["loadings"]
    returns, by_asset = draw_returns(loadings, variance, rng), ("time", "asset")
    dataset = xr.Dataset(
        {
            "returns": (by_asset, returns.sum(axis=1)),
            "integrated_variance": (by_asset, total_variance(loadings, variance.sum(axis=1))),
            "realized_variance": (by_asset, (returns**2).sum(axis=1)),
            "common_variance": ("time", variance[..., -1].sum(axis=1)),
        },
        coords={"time": np.arange(n), "asset": np.arange(loadings.size).astype(str)},
        attrs={"m": m, "source": "simulated"},
    )
    if m > 1:
        dataset["intraday_returns"] = (("time", "interval", "asset"), returns)
    return dataset
