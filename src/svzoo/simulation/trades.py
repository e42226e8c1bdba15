"""Prices that move at trades, which arrive at a rate proportional to spot variance."""

import numpy as np
import xarray as xr

from svzoo.core.prices import price_errors
from svzoo.core.simulation import simulation_dataset
from svzoo.numerics.arrays import Params


def trade_prices(
    params: Params, variance: np.ndarray, intensity: float, rng: np.random.Generator
) -> xr.Dataset:
    """Simulate x = μτ + βσ²*(τ) + Σ y/√δ at the trade times τ, from (n, m) integrated variances.

    The number of trades in each step is exact; within a step they are spread uniformly.
    """
    (n, m), by_step = variance.shape, variance.ravel()
    counts = rng.poisson(intensity * by_step)
    steps = np.repeat(np.arange(n * m), counts)
    clock = np.sort(steps + rng.random(steps.size))
    elapsed = np.interp(clock, np.arange(n * m + 1), np.append(0.0, by_step.cumsum()))
    drift = params.get("mu", 0.0) * clock / m + params.get("beta", 0.0) * elapsed
    prices = np.append(0.0, drift + rng.standard_normal(steps.size).cumsum() / np.sqrt(intensity))
    if "noise_var" in params:
        prices += price_errors(params["noise_var"], params["noise_sq_var"], prices.size, rng)
    returns = np.diff(prices[np.append(0, counts.cumsum())]).reshape(n, m)
    dataset = simulation_dataset(returns, variance, trades=counts.reshape(n, m).sum(axis=1))
    return dataset.assign(trade_time=("trade", clock / m), log_price=("trade", prices[1:]))
