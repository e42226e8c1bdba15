"""Moves that leave the later path unchanged: shift, split, merge and transfer.

Each takes an amount of variance from one time and puts it, decayed or undecayed, at another,
so it touches only the periods between the two. The time axis is cut into blocks at a random
offset, and both times lie in one block, of length B and with N jumps.

The target is that of `moves`, in which a size x has the density p(x) = exp(−mark) / slope. An
amount a at time s is worth a d at time t, where d = exp(λ (s − t)). Each function states its odds.
"""

import math
from typing import NamedTuple

import numpy as np

from svzoo.engines.jumps.kernels.edits import Editor, edit_of, try_edits
from svzoo.engines.jumps.kernels.moves import SHIFT, SPLIT_MERGE, TAKEN, TRANSFER, TRIED
from svzoo.engines.jumps.kernels.path import Process, Row, State, describe_row
from svzoo.engines.jumps.kernels.sizes import JumpTable, mark_of, size_at
from svzoo.numerics.jit import piece
from svzoo.numerics.uniforms import index_below, uniform, wobble


class Sorted(NamedTuple):
    """Workspace for one factor's jumps, ordered by block of time."""

    times: np.ndarray
    marks: np.ndarray
    ends: np.ndarray  #: the position after each block's last jump


class Shares(NamedTuple):
    """The chances of each kind of proposal; the rest are transfers."""

    shift: float
    split_merge: float


class Block(NamedTuple):
    """The jumps of one factor between two times, with room for more."""

    table: JumpTable
    row: Row
    times: np.ndarray
    marks: np.ndarray
    low: float
    high: float


class Proposal(NamedTuple):
    """A source jump gives an amount to a target at some time. A negative mark rules it out."""

    target: int
    time: float
    amount: float
    decay: float
    source_mark: float
    target_mark: float
    # The odds are the product of this and exp(log_odds), which spares logarithms.
    odds: float
    log_odds: float


@piece
def _sort_by_block(state: State, factor: int, origin: float, width: float, into: Sorted) -> int:
    """Sort a factor's jumps into blocks that start at ``origin``; return the number of blocks."""
    times, density, ends = state.times[factor], 1 / width, into.ends
    blocks = int((state.variance.size - origin) * density) + 1
    for block in range(blocks + 1):
        ends[block] = 0
    for i in range(state.counts[factor]):
        ends[int((times[i] - origin) * density) + 1] += 1
    for block in range(blocks):
        ends[block + 1] += ends[block]
    for i in range(state.counts[factor]):
        block = int((times[i] - origin) * density)
        into.times[ends[block]], into.marks[ends[block]] = times[i], state.marks[factor, i]
        ends[block] += 1
    return blocks


@piece
def pair_moves(
    editor: Editor,
    process: Process,
    state: State,
    waiting: Sorted,
    factor: int,
    width: float,
    tries: int,
    shares: Shares,
    tally: np.ndarray,
) -> None:
    """Make ``tries`` proposals in each block of one factor."""
    periods, count = state.variance.size, state.counts[factor]
    row = describe_row(process, factor, periods)
    origin = -width * uniform(editor.stream)
    blocks = _sort_by_block(state, factor, origin, width, waiting)
    times, marks = state.times[factor], state.marks[factor]
    taken, done = 0, 0
    for block in range(blocks):
        held = waiting.ends[block] - taken
        if held == 0:
            continue
        for i in range(held):
            times[done + i], marks[done + i] = waiting.times[taken + i], waiting.marks[taken + i]
        taken += held
        room = slice(done, times.size - (count - taken))
        low, high = max(origin + block * width, 0.0), min(origin + (block + 1) * width, periods)
        jumps = Block(process.table, row, times[room], marks[room], low, high)
        done += _block_moves(editor, state, jumps, held, tries, shares, tally)
    state.counts[factor] = done


@piece(forceinline=True)
def _shift(block: Block, source: int, stream: np.ndarray) -> Proposal:
    """Move a jump by a symmetric step in time: odds = d p(x d) / p(x)."""
    time = block.times[source] + (block.high - block.low) * wobble(stream)
    size, slope = size_at(block.table, block.marks[source])
    decay = _decay(block, source, time)
    mark, new_slope = mark_of(block.table, size * decay)
    odds = decay * slope / new_slope
    return Proposal(source, time, size, decay, 0.0, mark, odds, block.marks[source] - mark)


@piece(forceinline=True)
def _split(block: Block, source: int, count: int, stream: np.ndarray) -> Proposal:
    """Give a uniform part a to a new jump: odds = rate B x d / (N + 1) × p(x − a) p(a d) / p(x)."""
    time = block.low + (block.high - block.low) * uniform(stream)
    size, slope = size_at(block.table, block.marks[source])
    decay, amount = _decay(block, source, time), size * uniform(stream)
    left, left_slope = mark_of(block.table, size - amount)
    mark, new_slope = mark_of(block.table, amount * decay)
    odds = block.row.rate * (block.high - block.low) * size * decay / (count + 1)
    odds *= slope / (left_slope * new_slope)
    return Proposal(count, time, amount, decay, left, mark, odds, block.marks[source] - left - mark)


@piece(forceinline=True)
def _merge(block: Block, source: int, count: int, stream: np.ndarray) -> Proposal:
    """Give all of x to a jump y, undoing a split: odds = N d / (rate B y') × p(y') / p(x) p(y)."""
    target = _another(source, count, stream)
    size, slope = size_at(block.table, block.marks[source])
    other, other_slope = size_at(block.table, block.marks[target])
    decay = _decay(block, source, block.times[target])
    mark, new_slope = mark_of(block.table, other + size * decay)
    odds = count * decay / (block.row.rate * (block.high - block.low) * (other + size * decay))
    odds *= slope * other_slope / new_slope
    log_odds = block.marks[source] + block.marks[target] - mark
    return Proposal(target, block.times[target], size, decay, 0.0, mark, odds, log_odds)


@piece(forceinline=True)
def _transfer(block: Block, source: int, count: int, stream: np.ndarray) -> Proposal:
    """Pass a symmetric amount a from x to y: odds = p(x − a) p(y + a d) / p(x) p(y)."""
    target = _another(source, count, stream)
    size, slope = size_at(block.table, block.marks[source])
    other, other_slope = size_at(block.table, block.marks[target])
    decay = _decay(block, source, block.times[target])
    amount = (size + other / decay) * wobble(stream)
    left, left_slope = mark_of(block.table, size - amount)
    mark, new_slope = mark_of(block.table, other + amount * decay)
    odds = slope * other_slope / (left_slope * new_slope)
    log_odds = block.marks[source] + block.marks[target] - left - mark
    return Proposal(target, block.times[target], amount, decay, left, mark, odds, log_odds)


@piece(forceinline=True)
def _decay(block: Block, source: int, time: float) -> float:
    return math.exp(block.row.lam * (block.times[source] - time))


@piece(forceinline=True)
def _another(source: int, count: int, stream: np.ndarray) -> int:
    target = source + 1 + index_below(stream, count - 1)
    return target - count if target >= count else target


@piece(forceinline=True)
def _block_moves(
    editor: Editor,
    state: State,
    block: Block,
    count: int,
    tries: int,
    shares: Shares,
    tally: np.ndarray,
) -> int:
    """Try proposals among a block's first ``count`` jumps, and return their new count."""
    stream, times, marks = editor.stream, block.times, block.marks
    for _ in range(tries):
        choice = uniform(stream) - shares.shift
        move = SHIFT if choice < 0 else SPLIT_MERGE if choice < shares.split_merge else TRANSFER
        is_split = move == SPLIT_MERGE and choice < 0.5 * shares.split_merge
        tally[move, TRIED] += 1
        if count == times.size if is_split else move != SHIFT and count < 2:
            continue
        source = index_below(stream, count)
        if move == SHIFT:
            new = _shift(block, source, stream)
        elif is_split:
            new = _split(block, source, count, stream)
        elif move == SPLIT_MERGE:
            new = _merge(block, source, count, stream)
        else:
            new = _transfer(block, source, count, stream)
        if not block.low <= new.time < block.high or min(new.source_mark, new.target_mark) < 0:
            continue
        first = edit_of(block.row, times[source], -new.amount)
        second = edit_of(block.row, new.time, new.amount * new.decay)
        if second.time < first.time:
            first, second = second, first
        threshold = math.log(uniform(stream) / new.odds) - new.log_odds
        if try_edits(editor, state, first, second, int(second.time) + 1, threshold):
            tally[move, TAKEN] += 1
            marks[source] = new.source_mark
            times[new.target], marks[new.target] = new.time, new.target_mark
            if is_split:
                count += 1
            elif move == SPLIT_MERGE:
                count -= 1
                times[source], marks[source] = times[count], marks[count]
    return count
