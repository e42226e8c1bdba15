"""Where a chain of the jump sampler starts."""

import math

import numpy as np
from scipy import optimize

from svzoo.engines.jumps.kernels.path import BETA, FACTOR_VALUES, MU, OMEGA2, SHAPE, XI
from svzoo.engines.jumps.sampler import Prior
from svzoo.errors import InputError


def starting_position(
    prior: Prior, position: np.ndarray, scatter: bool, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Find a valid position near the given one, and a first step size for each coordinate.

    Scattered starts let R-hat see chains that have not forgotten them.
    """
    for spread in np.linspace(0, 5, 500):
        valid = position + spread * rng.standard_normal(position.size)
        if prior(valid)[0] > -math.inf:
            break
    else:
        raise InputError(
            "No starting point has positive prior density. Check that the priors allow valid "
            "values of every parameter, or pass initvals."
        )
    if valid.size and _misfit(prior(valid)[1]) > 25:
        valid = _towards_the_data(prior, valid)
    scales = _first_steps(prior, valid)
    scattered = valid + 8 * scales * rng.uniform(-1, 1, valid.size)
    return scattered if scatter and prior(scattered)[0] > -math.inf else valid, scales


def _misfit(values: np.ndarray) -> float:
    """Measure how far values are from ξ = 1, ω² = ξ² and λ = 0.1, which suit most series."""
    lam = values[FACTOR_VALUES:].reshape(3, -1)[0]
    ratios = [values[XI], values[OMEGA2] / values[XI] ** 2, max(10 * lam.max(), 1.0)]
    return float(np.sum(np.log(ratios) ** 2))


def _towards_the_data(prior: Prior, position: np.ndarray) -> np.ndarray:
    """Leave the centre of a vague prior, which can imply billions of jumps."""

    def cost(candidate: np.ndarray) -> float:
        log_prior, values = prior(candidate)
        return 10 * _misfit(values) - log_prior if log_prior > -math.inf else 1e300

    simplex = position + np.eye(position.size + 1, position.size)
    options = {"initial_simplex": simplex, "xatol": 0.01, "fatol": 0.01}
    return optimize.minimize(cost, position, method="Nelder-Mead", options=options).x


def _first_steps(prior: Prior, position: np.ndarray) -> np.ndarray:
    """Size each coordinate's step so as to change a parameter by a few percent."""
    values = prior(position)[1]
    # Positive values move on a log scale, the others on the series' own.
    units = np.abs(values)
    units[[MU, BETA, SHAPE]] = 1.0
    units[FACTOR_VALUES:].reshape(3, -1)[2] = 1.0
    nudges = 1e-9 * np.maximum(np.abs(position), 1e-3)
    moved = [prior(position + nudge)[1] for nudge in np.diag(nudges)]
    slopes = np.array([np.nan_to_num(np.abs(v - values) / units).max() for v in moved]) / nudges
    return 0.04 / np.where(slopes > 0, slopes, 1.0)
