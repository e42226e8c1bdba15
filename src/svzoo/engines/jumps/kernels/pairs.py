"""Moves that leave the later path unchanged: shift, split, merge and transfer.

Each takes an amount of variance from one time and puts it, decayed or undecayed, at another,
so it touches only the periods between the two. The time axis is cut into blocks at a random
offset, and both times lie in one block.
"""

import math
from typing import NamedTuple

import numpy as np

from svzoo.engines.jumps.kernels.edits import Editor, edit_of, try_edits
from svzoo.engines.jumps.kernels.moves import SHIFT, SPLIT_MERGE, TRANSFER
from svzoo.engines.jumps.kernels.path import Process, Row, State, describe_row
from svzoo.engines.jumps.kernels.sizes import JumpTable, mark_of, size_at
from svzoo.numerics.jit import piece
from svzoo.numerics.uniforms import index_below, uniform, wobble


class Sorted(NamedTuple):
    """Workspace for one factor's jumps, ordered by block of time."""

    times: np.ndarray
    marks: np.ndarray
    ends: np.ndarray  #: the position after each block's last jump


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
    shares: tuple[float, float],
    tally: np.ndarray,
) -> None:
    """Make ``tries`` proposals in each block of one factor.

    ``shares`` holds the chances of a shift, and of a split or merge; the rest are transfers.
    """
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
        bounds = max(origin + block * width, 0.0), min(origin + (block + 1) * width, periods)
        done += _block_moves(
            editor, process.table, state, row, times[room], marks[room], held, bounds, tries,
            shares, tally,
        )  # fmt: skip
    state.counts[factor] = done


@piece(forceinline=True)
def _block_moves(
    editor: Editor,
    table: JumpTable,
    state: State,
    row: Row,
    times: np.ndarray,
    marks: np.ndarray,
    count: int,
    bounds: tuple[float, float],
    tries: int,
    shares: tuple[float, float],
    tally: np.ndarray,
) -> int:
    """Move amounts from a source jump to a target, which may be new; return the new count."""
    stream, (low, high) = editor.stream, bounds
    for _ in range(tries):
        choice = uniform(stream) - shares[0]
        move = SHIFT if choice < 0 else SPLIT_MERGE if choice < shares[1] else TRANSFER
        is_split = move == SPLIT_MERGE and choice < 0.5 * shares[1]
        is_new, empties = move == SHIFT or is_split, move != TRANSFER and not is_split
        tally[move, 0] += 1
        if (is_split and count == times.size) or (not is_new and count < 2):
            continue

        source = index_below(stream, count)
        source_size, source_slope = size_at(table, marks[source])
        # The jumps' prior density is a product of exp(−mark) / slope.
        odds, log_odds = source_slope, marks[source]
        if move == SHIFT:
            target, target_size, time = source, 0.0, times[source] + (high - low) * wobble(stream)
        elif is_split:
            target, target_size, time = count, 0.0, low + (high - low) * uniform(stream)
        else:
            target = source + 1 + index_below(stream, count - 1)
            target -= count if target >= count else 0
            target_size, target_slope = size_at(table, marks[target])
            time = times[target]
            odds, log_odds = odds * target_slope, log_odds + marks[target]
        if not low <= time < high:
            continue

        decay = math.exp(row.lam * (times[source] - time))
        amount = source_size
        if move == SHIFT:
            odds *= decay
        elif is_split:
            amount *= uniform(stream)
            odds *= row.rate * (high - low) * source_size * decay / (count + 1)
        elif empties:
            odds *= count * decay / (row.rate * (high - low) * (target_size + amount * decay))
        else:
            amount = (source_size + target_size / decay) * wobble(stream)

        target_mark, slope = mark_of(table, target_size + amount * decay)
        odds, log_odds = odds / slope, log_odds - target_mark
        source_mark = 0.0
        if not empties:
            source_mark, slope = mark_of(table, source_size - amount)
            odds, log_odds = odds / slope, log_odds - source_mark
        if target_mark < 0 or source_mark < 0:
            continue

        first, second = edit_of(row, times[source], -amount), edit_of(row, time, amount * decay)
        if second.time < first.time:
            first, second = second, first
        threshold = math.log(uniform(stream) / odds) - log_odds
        if try_edits(editor, state, first, second, int(second.time) + 1, threshold):
            tally[move, 1] += 1
            marks[source] = source_mark
            times[target], marks[target] = time, target_mark
            if is_split:
                count += 1
            elif move == SPLIT_MERGE:
                count -= 1
                times[source], marks[source] = times[count], marks[count]
    return count
