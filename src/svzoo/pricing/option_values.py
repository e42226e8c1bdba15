"""Out-of-the-money option values for a forward price of 1: by inversion, and by simulation."""

import math
from typing import NamedTuple

import numpy as np

from svzoo.errors import InputError
from svzoo.pricing.black_scholes import intrinsic_value, time_value
from svzoo.pricing.risk_neutral import LogPrice

#: The error that inversion aims at, as a share of √(forward × strike).
TOLERANCE = 1e-10
_MOST_NODES = 2**18
# A simulation is cut into blocks of this many array elements.
_BLOCK = 2**18
_MOST_JUMPS = 2e9


class Values(NamedTuple):
    """Values by strike, with an estimate of the numerical or Monte Carlo error."""

    value: np.ndarray
    error: np.ndarray


def by_inversion(log_price: LogPrice, log_strike: np.ndarray) -> Values:
    """Integrate −√K/π Re{K^−iy E exp((½ + iy) X)} / (y² + ¼) over y > 0.

    Taking off the Black-Scholes transform that agrees at y = 0 removes the poles at ±i/2, after
    which the trapezoid rule converges geometrically. Its step is halved until it has.
    """
    variance = -8 * log_price.cumulant(np.array([0.5 + 0j]))[0].real

    def integrand(y: np.ndarray) -> np.ndarray:
        squares = y * y + 0.25
        gap = np.exp(log_price.cumulant(0.5 + 1j * y)) - np.exp(-variance * squares / 2)
        return gap / (np.pi * squares)

    def rule(first: float, step: float, nodes: int) -> np.ndarray:
        # On a square of nodes, K^−iy is a row's factor times a column's: few exponentials.
        side = math.ceil(math.sqrt(nodes))
        columns, rows = step * (first + np.arange(side)), step * side * np.arange(side)
        table = integrand(np.add.outer(columns, rows).ravel()).reshape(side, side)
        across, down = (np.exp(-1j * np.outer(log_strike, y)) for y in (columns, rows))
        return step * (across @ table * down).real.sum(axis=1)

    # A step of h confuses log strikes that lie 2π/h apart.
    step = 2 * np.pi / (2 * np.abs(log_strike).max() + 16 * math.sqrt(variance))
    ends = step * np.geomspace(8, _MOST_NODES / 8, 25)
    tails = np.maximum.accumulate((np.abs(integrand(ends)) * ends)[::-1])[::-1]
    last = min(np.count_nonzero(tails > TOLERANCE), ends.size - 1)
    nodes = math.ceil(ends[last] / step)
    integral, change = rule(1.0, step, nodes), np.full(1, np.inf)
    while change.max() > TOLERANCE and nodes < _MOST_NODES:
        midpoints = rule(0.5, step, nodes)
        integral, change = (integral + midpoints) / 2, np.abs(integral - midpoints) / 2
        step, nodes = step / 2, 2 * nodes
    root = np.exp(log_strike / 2)
    value = np.maximum(time_value(log_strike, variance) - root * integral, 0.0)
    return Values(value, root * np.maximum(np.maximum(change, tails[last]), TOLERANCE))


def by_simulation(
    log_price: LogPrice, log_strike: np.ndarray, paths: int, rng: np.random.Generator
) -> Values:
    """Average Black-Scholes values over draws of the jumps, given which X is normal."""
    jumps = log_price.expected_jumps
    if jumps * paths > _MOST_JUMPS:
        raise InputError(
            f"{paths} paths would hold {jumps * paths:.1e} jumps, too many to simulate. "
            'Give fewer paths, or use method="fourier".'
        )
    block = math.ceil(_BLOCK / max(log_strike.size, jumps))
    sums = np.zeros((2, log_strike.size))
    for done in range(0, paths, block):
        shift, variance = (x[:, None] for x in log_price.simulate(min(block, paths - done), rng))
        moved = log_strike - shift
        intrinsic = np.where(
            log_strike < 0, intrinsic_value(moved, "put"), intrinsic_value(moved, "call")
        )
        values = np.exp(shift) * (time_value(moved, variance) + intrinsic)
        sums += values.sum(axis=0), (values**2).sum(axis=0)
    mean, square = sums / paths
    return Values(mean, np.sqrt(np.maximum(square - mean**2, 0.0) / (paths - 1)))
