"""Exact simulation of jump-driven OU variance, and the dataset that every simulator returns."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.signal import lfilter

from svzoo.errors import InputError

_MOST_EVENTS = 2e8


def check_size(expected: float, events: str, remedy: str) -> None:
    """Refuse a simulation of more events than memory holds."""
    if expected > _MOST_EVENTS:
        raise InputError(
            f"These values imply {expected:.1e} {events}, too many to simulate. {remedy}, or "
            "simulate fewer periods."
        )


class VariancePath(NamedTuple):
    """One OU factor over consecutive steps of equal length."""

    integrated: np.ndarray
    spot: np.ndarray  #: at the end of each step
    jump_mass: np.ndarray  #: the sum of the jumps within each step


def ou_path(
    times: np.ndarray, sizes: np.ndarray, start: float, decay: float, steps: int
) -> VariancePath:
    """Solve dσ² = −decay σ² dt + dz exactly, for jumps at ``times`` in [0, steps).

    Time is counted in steps, so ``integrated`` is the mean of σ² over each step.
    """
    step = times.astype(np.intp)
    remaining = decay * (step + 1 - times)
    at_end = np.bincount(step, sizes * np.exp(-remaining), steps)
    within = np.bincount(step, -sizes * np.expm1(-remaining) / decay, steps)
    persistence = np.exp(-decay)
    spot, _ = lfilter([1.0], [1.0, -persistence], at_end, zi=[persistence * start])
    at_start = np.concatenate([[start], spot[:-1]])
    integrated = within - at_start * np.expm1(-decay) / decay
    return VariancePath(integrated, spot, np.bincount(step, sizes, steps))


def simulation_dataset(
    returns: np.ndarray, variance: np.ndarray, **paths: np.ndarray
) -> xr.Dataset:
    """Assemble a simulation from (n, m) arrays of returns and of their integrated variances.

    Further ``paths`` have shape (n,) or (n, factors).
    """
    n, m = returns.shape
    dataset = xr.Dataset(
        {
            "returns": ("time", returns.sum(axis=1)),
            "integrated_variance": ("time", variance.sum(axis=1)),
            "realized_variance": ("time", (returns**2).sum(axis=1)),
            **{name: (("time", "factor")[: path.ndim], path) for name, path in paths.items()},
        },
        coords={"time": np.arange(n)},
        attrs={"m": m, "source": "simulated"},
    )
    if m > 1:
        dataset["intraday_returns"] = (("time", "interval"), returns)
    return dataset
