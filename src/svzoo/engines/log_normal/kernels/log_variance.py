"""Runs the log-variance recursion of `grid_filter` forward from given shocks."""

import math
from typing import Any, NamedTuple

import numpy as np

from svzoo.engines.log_normal.kernels.grid_step import normal_score
from svzoo.numerics import lanes
from svzoo.numerics.jit import kernel


class Law(NamedTuple):
    """The parameters of the recursion: numbers, arrays over draws, or PyTensor variables."""

    mean: Any
    phi: Any
    sigma: Any
    rho: Any
    df: Any
    start_sd: Any


@kernel
def as_law(values: np.ndarray) -> Law:
    """Name a vector of the fields."""
    mean, phi, sigma, rho, df, start_sd = values
    return Law(mean, phi, sigma, rho, df, start_sd)


@kernel
def shock(error: float, df: float) -> float:
    """Return the normal score of a unit-variance Student-t error."""
    if df == np.inf:
        return error
    score = normal_score(lanes.splat(math.log1p(error * error / (df - 2))), df)
    return math.copysign(lanes.last(score), error)


@kernel
def advance(law: Law, start: float, errors: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Return the log variances of the errors' periods and of the next; a NaN error is unseen."""
    mean, phi, sigma, rho, df, _ = law
    path = np.empty(errors.size + 1)
    path[0] = start
    for t in range(errors.size):
        innovation = normals[t]
        if rho and not math.isnan(errors[t]):
            innovation = rho * shock(errors[t], df) + math.sqrt(1 - rho * rho) * innovation
        path[t + 1] = mean + phi * (path[t] - mean) + sigma * innovation
    return path


@kernel
def from_shocks(values: np.ndarray, errors: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Return the errors' log variances; the last of the n + 1 normals draws the first of them."""
    law = as_law(values)
    return advance(law, law.mean + law.start_sd * normals[-1], errors, normals)[:-1]
