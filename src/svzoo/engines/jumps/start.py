"""Where a chain of the jump sampler starts."""

import math

import numpy as np

from svzoo.engines.jumps.kernels.path import Values
from svzoo.engines.jumps.sampler import Prior
from svzoo.errors import InputError
from svzoo.numerics.modes import climb, with_slopes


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


def _misfit(flat: np.ndarray) -> float:
    """Measure how far values are from ξ = 1, ω² = ξ² and λ = 0.1, which suit most series."""
    values = Values.of(flat)
    xi = values.floor + values.mean.sum()
    ratios = [xi, values.mean @ values.scale / xi**2, max(10 * values.lam.max(), 1.0)]
    return float(np.sum(np.log(ratios) ** 2))


def _towards_the_data(prior: Prior, position: np.ndarray) -> np.ndarray:
    """Leave the centre of a vague prior, which can imply billions of jumps."""

    def merit(candidate: np.ndarray) -> float:
        log_prior, values = prior(candidate)
        return log_prior - 10 * _misfit(values) if log_prior > -math.inf else log_prior

    return climb(with_slopes(merit), position, reach=3.0, scale=100, gtol=1e-3)[0]


def _first_steps(prior: Prior, position: np.ndarray) -> np.ndarray:
    """Size each coordinate's step so as to change a parameter by a few percent."""
    values = prior(position)[1]
    # Positive values move on a log scale, the others on the series' own.
    named = Values.of(values)
    units = named._replace(mu=1.0, beta=1.0, shape=1.0, floor=1.0, rho=1 + 0 * named.rho).flat()
    nudges = 1e-9 * np.maximum(np.abs(position), 1e-3)
    moved = [prior(position + nudge)[1] for nudge in np.diag(nudges)]
    slopes = np.array([np.nan_to_num(np.abs(v - values) / units).max() for v in moved]) / nudges
    return 0.04 / np.where(slopes > 0, slopes, 1.0)
