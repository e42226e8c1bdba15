"""Simulation of superposed jump-driven OU variances, and of the returns that they drive."""

import numpy as np
import xarray as xr

from svzoo.core.simulation import VariancePath, check_size, ou_path, simulation_dataset
from svzoo.engines.jumps.levy_laws import LevyLaw
from svzoo.errors import InputError
from svzoo.numerics.arrays import Params, Tensor


def law_shape(law: LevyLaw, params: Params) -> float:
    """Return the law's shape coordinate, or say that the law does not exist at these values."""
    shape = float(law.shape(params))
    if np.isnan(shape):
        raise InputError(
            f"This law has no member with xi={params['xi']:g} and omega2={params['omega2']:g}. "
            "Lower omega2; the model's card gives the bound."
        )
    return shape


def simulate_factors(
    law: LevyLaw,
    params: Params,
    n: int,
    m: int,
    rng: np.random.Generator,
    shape: float | None = None,
) -> VariancePath:
    """Simulate the stationary factors over n periods of m steps, with no discretization error.

    Each array has shape (n, m, factors); ``integrated`` is in units of the period.
    """
    shape = law_shape(law, params) if shape is None else shape
    table, scale = law.table(shape), params["omega2"] / params["xi"]
    paths = []
    for lam, mean in zip(params["lam"], params["w"] * params["xi"], strict=True):
        expected = lam * mean / scale * table.mass * n
        check_size(expected, "jumps", "Raise omega2, lower lam")
        count, floor = rng.poisson(expected), mean * table.floor
        start = scale * law.stationary(mean / scale, shape, 1, rng)[0] - floor
        sizes = scale * table.at(rng.standard_exponential(count))
        path = ou_path(rng.random(count) * n * m, sizes, start, lam / m, n * m)
        paths.append([(path.integrated + floor) / m, path.spot + floor, path.jump_mass])
    return VariancePath(*np.moveaxis(np.array(paths), 0, -1).reshape(3, n, m, -1))


def expected_jump_mass(params: Params, floor: Tensor) -> Tensor:
    """Compute each factor's mean sum of jumps in a period, given the table's ``floor``."""
    return params["lam"] * params["w"] * params["xi"] * (1 - floor)


def return_mean(
    params: Params, variance: Tensor, jump_mass: Tensor, floor: Tensor, m: int = 1
) -> Tensor:
    """Compute μ/m + β σ² + Σ ρ (z − E z) over steps of length 1/m; absent terms are zero."""
    mean = params.get("mu", 0.0) / m + params.get("beta", 0.0) * variance
    if "rho" in params:
        surprise = jump_mass - expected_jump_mass(params, floor) / m
        mean = mean + (params["rho"] * surprise).sum(axis=-1)
    return mean


def simulate_returns(
    law: LevyLaw, params: Params, n: int, m: int, rng: np.random.Generator
) -> xr.Dataset:
    """Simulate returns with their variance paths."""
    path = simulate_factors(law, params, n, m, rng)
    table = law.table(law_shape(law, params))
    variance = path.integrated.sum(axis=-1)
    mean = return_mean(params, variance, path.jump_mass, table.floor, m)
    return simulation_dataset(
        rng.normal(mean, np.sqrt(variance)),
        variance,
        spot_variance=path.spot[:, -1].sum(axis=-1),
        factor_variance=path.integrated.sum(axis=1),
        jump_size=path.jump_mass.sum(axis=1),
    )
