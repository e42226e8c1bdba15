"""A particle filter for jump-driven variances (Barndorff-Nielsen and Shephard 2001, §5.4.4).

A crash needs a jump far larger than the prior ever proposes, on the day or shortly before. When
one is near, some particles get such a jump, and resampling keeps those that suit the coming days.
The weights undo both, so the estimate of the likelihood stays unbiased.
"""

import math
from typing import NamedTuple

import numpy as np

from svzoo.kernels import lanes
from svzoo.kernels.jit import VECTORIZE, kernel, piece
from svzoo.kernels.jump_path import BETA, MU, Process, Row, Series, describe_row, quick_exp
from svzoo.kernels.jump_sizes import size_at
from svzoo.kernels.uniforms import exponential, index_below, uniform

# A period is a surprise if the current variance loses this much log-likelihood on it.
_SURPRISE = 5.0
_FORCED_SHARE = 0.3
_TINY = 1e-100


class Swarm(NamedTuple):
    """Particles, whose number is a multiple of `lanes.WIDTH`."""

    levels: np.ndarray  #: (factor, particle): spot variance above the floor
    weights: np.ndarray  #: they sum to 1 on average
    variance: np.ndarray  #: integrated over the latest period
    mean: np.ndarray  #: of the latest return, without β v
    work: np.ndarray  #: (2, particle)
    marks: np.ndarray  #: the typical mark of a forced jump in each factor; 0 if none is forced


def new_swarm(levels: np.ndarray) -> Swarm:
    """Make equally weighted particles."""
    factors, size = levels.shape
    weights = np.ones(size) / size
    return Swarm(
        levels.copy(), weights, *np.zeros((2, size)), np.zeros((2, size)), np.zeros(factors)
    )


@kernel(_nrt=False)
def run_filter(
    process: Process,
    series: Series,
    swarm: Swarm,
    lookahead: int,
    stream: np.ndarray,
    out: np.ndarray,
    start: int = 0,
) -> None:
    """Filter as many periods as ``out`` holds, writing their log densities less the constants."""
    for period in range(start, start + out.size):
        propagate(process, series, swarm, period, lookahead, stream)
        out[period - start] = weigh(process, series, swarm, period)
        resample(process, series, swarm, period, lookahead, stream)


@kernel(_nrt=False, fastmath=VECTORIZE)
def propagate(
    process: Process, series: Series, swarm: Swarm, period: int, lookahead: int, stream: np.ndarray
) -> None:
    """Move the particles through a period; they then represent its predictive law."""
    factors, size = swarm.levels.shape
    variance, mean, excess = swarm.variance, swarm.mean, swarm.work[0]
    floor, drift, expected = 0.0, process.values[MU], 0.0
    for factor in range(factors):
        row = describe_row(process, factor, 1)
        floor += row.mean * process.table.floor
        drift -= row.rho * row.lam * row.mean * (1 - process.table.floor)
    for i in range(size):
        variance[i], mean[i] = floor, drift
    for factor in range(factors):
        lam, levels = describe_row(process, factor, 1).lam, swarm.levels[factor]
        persistence, average = math.exp(-lam), -math.expm1(-lam) / lam
        for i in range(size):
            variance[i] += average * levels[i]
            levels[i] = persistence * levels[i] + _TINY
    for i in range(size):
        expected += swarm.weights[i] * variance[i]

    forcing = _choose_forced_marks(process, series, swarm, period, lookahead, expected)
    if forcing:
        excess[:] = 0.0
    for factor in range(factors):
        # One Poisson process along the row of particles gives each its jumps and their times.
        row = describe_row(process, factor, 1)
        position = exponential(stream) / row.rate
        while position < size:
            _add_jump(process, row, swarm, position, exponential(stream))
            position += exponential(stream) / row.rate
    if forcing:
        for i in range(size):
            if uniform(stream) < _FORCED_SHARE:
                row = describe_row(process, index_below(stream, factors), 1)
                mark = -math.log(uniform(stream) * uniform(stream) * uniform(stream))
                position = i + uniform(stream) * (1 - 1e-9)
                _add_jump(process, row, swarm, position, mark * swarm.marks[row.factor] / 3)
            swarm.weights[i] /= 1 - _FORCED_SHARE + _FORCED_SHARE * excess[i] / factors


@piece(forceinline=True, fastmath=VECTORIZE)
def _add_jump(process: Process, row: Row, swarm: Swarm, position: float, mark: float) -> None:
    i, size = int(position), row.scale * size_at(process.table, mark)[0]
    left = size * quick_exp(row.lam * (position - i - 1))
    swarm.levels[row.factor, i] += left
    swarm.variance[i] += (size - left) / row.lam
    swarm.mean[i] += row.rho * size
    if swarm.marks[row.factor] > 0:
        # The density of a forced mark, which is gamma with shape 3, over the prior's intensity.
        rate = 3 / swarm.marks[row.factor]
        density = rate**3 * mark**2 / 2 * math.exp(min(mark * (1 - rate), 600.0))
        swarm.work[0, i] += density / row.rate


@piece(forceinline=True)
def _log_density(series: Series, period: int, mean: float, variance: float) -> float:
    square = (series.target[period] - mean) ** 2
    return -0.5 * series.power * series.presence[period] * (math.log(variance) + square / variance)


@piece
def _choose_forced_marks(
    process: Process, series: Series, swarm: Swarm, period: int, lookahead: int, variance: float
) -> bool:
    """If a surprise is near, find for each factor the one jump that best explains it."""
    swarm.marks[:] = 0.0
    stop, mu, largest = min(period + 1 + lookahead, series.target.size), process.values[MU], 1.0
    for later in range(period, stop):
        largest = max(largest, series.presence[later] * (series.target[later] - mu) ** 2 / variance)
    if 0.5 * series.power * (largest - 1 - math.log(largest)) < _SURPRISE:
        return False
    for factor in range(swarm.marks.size):
        row, best = describe_row(process, factor, 1), -math.inf
        for rung in range(16):
            mark = 1.35**rung
            size, score = row.scale * size_at(process.table, mark)[0], -mark
            for later in range(period, stop):
                added = size * math.exp(-row.lam * (later - period)) / (2 if later == period else 1)
                shift = row.rho * size if later == period else 0.0
                score += _log_density(series, later, mu + shift, variance + added)
            if score > best:
                best, swarm.marks[factor] = score, mark
    return True


@kernel(_nrt=False)
def weigh(process: Process, series: Series, swarm: Swarm, period: int) -> float:
    """Condition the weights on an observation; return its log density, less the constant."""
    if not series.presence[period]:
        return 0.0
    beta, logs, weights = process.values[BETA], swarm.work[0], swarm.weights
    highest = lanes.splat(-math.inf)
    for i in range(0, weights.size, lanes.WIDTH):
        variance = lanes.maximum(lanes.load(swarm.variance, i), _TINY)
        error = series.target[period] - lanes.load(swarm.mean, i) - beta * variance
        log_variance = lanes.log1p(variance * (1 / _TINY)) + math.log(_TINY)
        log_density = (log_variance + error * error / variance) * (-0.5 * series.power)
        lanes.store(logs, i, log_density)
        highest = lanes.maximum(highest, log_density)
    top, sums = lanes.greatest(highest), lanes.splat(0.0)
    for i in range(0, weights.size, lanes.WIDTH):
        weight = (lanes.load(weights, i) + _TINY**2) * lanes.exp(lanes.load(logs, i) - top)
        lanes.store(weights, i, weight)
        sums += weight
    total = lanes.total(sums)
    for i in range(0, weights.size, lanes.WIDTH):
        lanes.store(weights, i, lanes.load(weights, i) * (1 / total))
    return top + math.log(total)


@kernel(_nrt=False, fastmath=VECTORIZE)
def resample(
    process: Process, series: Series, swarm: Swarm, period: int, lookahead: int, stream: np.ndarray
) -> None:
    """Resample systematically, if the weights are uneven or a surprise is near."""
    weights, chances, parents = swarm.weights, swarm.work[0], swarm.work[1]
    size, total, squares = weights.size, 0.0, 0.0
    for i in range(size):
        chances[i] = weights[i]
        total += weights[i]
        squares += weights[i] ** 2
    if swarm.marks[0] > 0 and lookahead > 0:
        total += _add_lookahead(process, series, swarm, period, lookahead)
    elif squares * size < 2:
        return
    # Each particle claims the next free slot; a later one overwrites it if it had no offspring.
    parents[:] = 0.0
    position = uniform(stream)
    for i in range(size):
        if position < size:
            parents[int(position)] = i
        position += chances[i] * (size / total)
        chances[i] = weights[i] * total / (size * chances[i] + _TINY**3)
    for i in range(1, size):
        parents[i] = max(parents[i], parents[i - 1])
    for i in range(size):
        weights[i] = chances[int(parents[i])]
    for factor in range(swarm.marks.size):
        levels = swarm.levels[factor]
        for i in range(size):
            chances[i] = levels[int(parents[i])]
        for i in range(size):
            levels[i] = chances[i]


@piece
def _add_lookahead(
    process: Process, series: Series, swarm: Swarm, period: int, lookahead: int
) -> float:
    """Add to the chances a second copy of the weights, tilted by the coming observations."""
    tilts, factors = swarm.work[1], swarm.marks.size
    for i in range(tilts.size):
        tilts[i] = math.log(swarm.weights[i] + _TINY**3)
    for later in range(period + 1, min(period + 1 + lookahead, series.target.size)):
        swarm.variance[:] = 0.0
        for factor in range(factors):
            row = describe_row(process, factor, 1)
            kept, floor = (
                math.exp(-row.lam * (later - period - 0.5)),
                row.mean * process.table.floor,
            )
            for i in range(tilts.size):
                swarm.variance[i] += row.mean + kept * (swarm.levels[factor, i] + floor - row.mean)
        for i in range(tilts.size):
            tilts[i] += _log_density(series, later, process.values[MU], swarm.variance[i])
    top, total = -math.inf, 0.0
    for i in range(tilts.size):
        top = max(top, tilts[i])
    for i in range(tilts.size):
        tilts[i] = math.exp(tilts[i] - top)
        total += tilts[i]
    for i in range(tilts.size):
        swarm.work[0, i] += tilts[i] / total
    return 1.0
