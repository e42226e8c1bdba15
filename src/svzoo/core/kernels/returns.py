"""The density of `core.return_law`, eight values at a time, for every engine's kernels."""

import math
from typing import NamedTuple

import numpy as np

from svzoo.numerics import lanes
from svzoo.numerics.jit import kernel
from svzoo.numerics.lanes import WIDTH, Lanes, inner


class CompiledLaw(NamedTuple):
    """A `ReturnLaw` with its constants worked out."""

    df: float  #: infinite for normal errors
    skew: float
    skew_shift: float  #: Hansen's a
    skew_scale: float  #: his b
    log_constant: float
    jump_rate: float
    jump_mean: float
    jump_variance: float  #: of one jump
    chances: np.ndarray  #: of 0, 1, ... price jumps in a period


@inner
def error_log_density(law: CompiledLaw, errors: Lanes) -> Lanes:
    """Return the log density of the error ε."""
    if law.df == math.inf:
        return errors * errors * -0.5 + law.log_constant
    if law.skew:
        shifted = errors * law.skew_scale + law.skew_shift
        errors = lanes.maximum(shifted, 0.0) * (1 / (1 + law.skew))
        errors += lanes.minimum(shifted, 0.0) * (1 / (1 - law.skew))
    return (
        lanes.log1p(errors * errors * (1 / (law.df - 2))) * (-(law.df + 1) / 2) + law.log_constant
    )


@inner
def given_count(
    law: CompiledLaw, count: int, residuals: Lanes, variance: Lanes
) -> tuple[Lanes, Lanes]:
    """Return the error ε given a count of price jumps, and the joint density of both."""
    precision = 1.0 / lanes.sqrt(variance + count * law.jump_variance)
    errors = (residuals - (count - law.jump_rate) * law.jump_mean) * precision
    return errors, lanes.exp(error_log_density(law, errors)) * precision * law.chances[count]


@inner
def log_density(law: CompiledLaw, residuals: Lanes, variance: Lanes) -> Lanes:
    """Return the log density of residuals, with the price jumps summed out."""
    if law.chances.size == 1:
        return error_log_density(law, residuals / lanes.sqrt(variance)) - lanes.log(variance) * 0.5
    total = lanes.splat(0.0)
    for count in range(law.chances.size):
        total += given_count(law, count, residuals, variance)[1]
    return lanes.log(total)


@kernel
def log_densities(law: CompiledLaw, residuals: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Apply `log_density` to arrays of any one length."""
    size = residuals.size
    padded = np.ones((2, size + WIDTH))
    terms, spreads = padded[0], padded[1]
    for i in range(size):
        terms[i], spreads[i] = residuals[i], variance[i]
    for i in range(0, size, WIDTH):
        lanes.store(terms, i, log_density(law, lanes.load(terms, i), lanes.load(spreads, i)))
    return terms[:size]


@kernel
def draw_counts(
    law: CompiledLaw, residuals: np.ndarray, variance: np.ndarray, uniforms: np.ndarray
) -> np.ndarray:
    """Draw each period's count of price jumps given its residual, by inversion."""
    size = residuals.size
    padded, counts = np.ones((3, size + WIDTH)), np.zeros(size + WIDTH)
    for i in range(size):
        padded[0, i], padded[1, i], padded[2, i] = residuals[i], variance[i], uniforms[i]
    for i in range(0, size, WIDTH):
        residual, spread = lanes.load(padded[0], i), lanes.load(padded[1], i)
        left = lanes.load(padded[2], i) * lanes.exp(log_density(law, residual, spread))
        for count in range(law.chances.size - 1):
            left -= given_count(law, count, residual, spread)[1]
            if lanes.greatest(left) <= 0:
                break
            lanes.store(counts, i, lanes.load(counts, i) + lanes.clip(left * 1e300, 0.0, 1.0))
    return counts[:size]
