"""Carries the jumps from one parameter value to another, in each parametrization.

centred
    The sizes stay (above a cut-off, their excess over it).
rescaled
    The marks stay, so all sizes scale with ω²/ξ.
thinning
    The marks stay, and jumps come or go at random as the rate changes (Roberts).
series
    The points (t, a) of the unit-rate process stay, where a = rate × exp(−mark), so only the
    smallest jumps come or go (Barndorff-Nielsen and Shephard 2001, equation 31).

A move is accepted with probability min(1, prior ratio × L' / L × odds). The last two schemes keep
the jumps' prior, so their odds are 1. The first two have (rate' / rate)^N exp(−(rate' − rate) span)
for each row, and the centred one also the ratio of the sizes' densities.
"""

import math

import numpy as np

from svzoo.engines.jumps.kernels.moves import append
from svzoo.engines.jumps.kernels.path import Process, Series, State, describe_row, trace_path
from svzoo.engines.jumps.kernels.sizes import mark_of, size_at
from svzoo.numerics.jit import kernel, piece
from svzoo.numerics.uniforms import exponential, uniform

CENTRED, RESCALED, THINNING, SERIES = range(4)
CARRIES = ("centred", "rescaled", "thinning", "series")

# One move changes a rate by less than this factor, which bounds the room that it needs.
LARGEST_RATE_CHANGE = 3.0
# Rates beyond this are ruled out: the work grows with them, and the data cannot tell them apart.
MOST_JUMPS_A_PERIOD = 50


@kernel(_nrt=False)
def carry(
    scheme: int,
    process: Process,
    proposed: Process,
    series: Series,
    state: State,
    spare: State,
    stream: np.ndarray,
) -> tuple[float, float]:
    """Write the carried jumps and their path into ``spare``.

    Returns the jumps' share of the log acceptance ratio, and the new log-likelihood.
    """
    log_odds = 0.0
    for index in range(state.counts.size):
        log_odds += _carry_row(scheme, process, proposed, index, state, spare, stream)
        if not log_odds > -math.inf:
            return -math.inf, 0.0
    return log_odds, trace_path(proposed, series, spare)


@piece
def _carry_row(
    scheme: int,
    process: Process,
    proposed: Process,
    index: int,
    state: State,
    spare: State,
    stream: np.ndarray,
) -> float:
    old = describe_row(process, index, state.variance.size)
    new = describe_row(proposed, index, state.variance.size)
    growth, extra_rate, shrink = new.rate / old.rate, new.rate - old.rate, old.scale / new.scale
    if not 1 / LARGEST_RATE_CHANGE < growth < LARGEST_RATE_CHANGE:
        return -math.inf
    if new.rate * new.span > MOST_JUMPS_A_PERIOD * (state.variance.size + 1000):
        return -math.inf
    log_growth, log_odds, spare.counts[index] = math.log(growth), 0.0, 0
    for i in range(state.counts[index]):
        mark = state.marks[index, i]
        if scheme == CENTRED:
            size, slope = size_at(process.table, mark)
            excess = shrink * (size - process.table.sizes[0])
            new_mark, new_slope = mark_of(proposed.table, proposed.table.sizes[0] + excess)
            log_odds += mark - new_mark + math.log(shrink * slope / new_slope)
            mark = max(new_mark, 0.0)
        elif scheme == SERIES:
            mark += log_growth
        elif scheme == THINNING and growth < 1 and uniform(stream) > growth:
            continue
        if mark >= 0:
            append(spare, index, state.times[index, i], mark)
    if scheme in (CENTRED, RESCALED):
        return log_odds + state.counts[index] * log_growth - extra_rate * new.span

    newborn_share = 1 - 1 / growth if scheme == SERIES else 1.0
    time = exponential(stream) / extra_rate if extra_rate > 0 else math.inf
    while time < new.span:
        if spare.counts[index] == spare.times.shape[1]:
            return -math.inf
        append(spare, index, time, -math.log1p(-newborn_share * uniform(stream)))
        time += exponential(stream) / extra_rate
    return 0.0
