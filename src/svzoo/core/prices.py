"""Returns given their variance, with optional price jumps and microstructure noise."""

import numpy as np
import xarray as xr

from svzoo.core.simulation import simulation_dataset
from svzoo.errors import InputError
from svzoo.numerics.arrays import Params

# Past this many jumps in a step, their count is its mean to eight digits.
_MOST_JUMPS = 1e16


def jump_diffusion(variance: np.ndarray, kappa4: float, rng: np.random.Generator) -> np.ndarray:
    """Draw increments, over times ``variance``, of a Lévy process with cumulants 0, 1, 0, κ4.

    Half of its variance is Brownian and half comes from normal jumps.
    """
    jump_variance = 2 * kappa4 / 3
    if jump_variance * _MOST_JUMPS > variance.max():
        jumps = rng.poisson(variance / (2 * jump_variance))
        variance = variance / 2 + jumps * jump_variance
    return np.sqrt(variance) * rng.standard_normal(variance.shape)


def price_errors(level: float, spread: float, size: int, rng: np.random.Generator) -> np.ndarray:
    """Draw independent, symmetric errors whose squares are gamma with this mean and variance."""
    if level == 0 and spread > 0:
        raise InputError(
            "No noise has noise_var = 0 with noise_sq_var > 0, so these values cannot be "
            "simulated. Give a positive noise_var, or set noise_sq_var to 0."
        )
    squares = rng.gamma(level**2 / spread, spread / level, size) if spread else np.full(size, level)
    return np.sqrt(squares) * rng.choice([-1.0, 1.0], size)


def simulate_prices(
    params: Params, variance: np.ndarray, rng: np.random.Generator, **paths: np.ndarray
) -> xr.Dataset:
    """Simulate returns from (n, m) integrated variances; ``paths`` join the dataset."""
    returns = jump_diffusion(variance, params.get("kappa4", 0.0), rng)
    if "noise_var" in params:
        errors = price_errors(params["noise_var"], params["noise_sq_var"], variance.size + 1, rng)
        noisy = returns + np.diff(errors).reshape(variance.shape)
        paths["noise_component"] = (noisy**2 - returns**2).sum(axis=1)
        returns = noisy
    return simulation_dataset(returns, variance, **paths)
