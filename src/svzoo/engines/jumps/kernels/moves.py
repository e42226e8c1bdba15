"""Moves of one jump, which change the later path: birth, death, resize and hand-over.

The target is the jumps' law given the parameters: the likelihood L of `path`, times a Poisson
process of N jumps, with E N = rate × span, whose marks are Exp(1). Each move is accepted with
probability min(1, L' / L × odds):

    birth, drawn from the prior      odds = E N / (N + 1); a death has the inverse
    resize, symmetric in the mark    odds = exp(mark − mark')
    hand-over to another factor      odds = rate'/rate × N/(N' + 1) × exp(mark − mark') dmark'/dmark
"""

import math

import numpy as np

from svzoo.engines.jumps.kernels.edits import Edit, Editor, edit_of, reach, try_edits
from svzoo.engines.jumps.kernels.path import Process, State, describe_row
from svzoo.engines.jumps.kernels.sizes import mark_of, size_at
from svzoo.numerics.jit import piece
from svzoo.numerics.uniforms import exponential, index_below, uniform, wobble

# The tally's rows, in the order of `Effort`, and its columns.
BIRTH_DEATH, RESIZE, HAND_OVER, SHIFT, SPLIT_MERGE, TRANSFER = range(6)
TRIED, TAKEN = range(2)


@piece
def _try_lasting(editor: Editor, state: State, first: Edit, second: Edit, log_odds: float) -> bool:
    stop = max(reach(editor, first), reach(editor, second))
    return try_edits(editor, state, first, second, stop, -exponential(editor.stream) - log_odds)


@piece(forceinline=True)
def _try_one(editor: Editor, state: State, edit: Edit, log_odds: float) -> bool:
    nothing = Edit(edit.factor, edit.lam, edit.time, 0.0, 0.0)
    return _try_lasting(editor, state, edit, nothing, log_odds)


@piece(forceinline=True)
def append(state: State, row: int, time: float, mark: float) -> None:
    """Add a jump to a row that has room."""
    state.times[row, state.counts[row]] = time
    state.marks[row, state.counts[row]] = mark
    state.counts[row] += 1


@piece(forceinline=True)
def _remove(state: State, row: int, index: int) -> None:
    state.counts[row] -= 1
    state.times[row, index] = state.times[row, state.counts[row]]
    state.marks[row, index] = state.marks[row, state.counts[row]]


@piece
def birth_death(
    editor: Editor, process: Process, state: State, index: int, tries: int, tally: np.ndarray
) -> None:
    """Propose jumps from the prior, and deaths of jumps picked at random."""
    stream, row = editor.stream, describe_row(process, index, state.variance.size)
    expected = row.rate * row.span
    for _ in range(tries):
        count, is_birth = state.counts[index], uniform(stream) < 0.5
        if count == (state.times.shape[1] if is_birth else 0):
            continue
        pick = index_below(stream, count)
        if is_birth:
            time, mark = row.span * uniform(stream), exponential(stream)
            sign, odds = 1.0, expected / (count + 1)
        else:
            time, mark = state.times[index, pick], state.marks[index, pick]
            sign, odds = -1.0, count / expected
        edit = edit_of(row, time, sign * size_at(process.table, mark)[0])
        if _try_one(editor, state, edit, math.log(odds)):
            tally[BIRTH_DEATH, TAKEN] += 1
            if is_birth:
                append(state, index, time, mark)
            else:
                _remove(state, index, pick)
    tally[BIRTH_DEATH, TRIED] += tries


@piece
def resize(
    editor: Editor, process: Process, state: State, index: int, tries: int, tally: np.ndarray
) -> None:
    """Propose random-walk steps in the marks, reflected at zero."""
    stream, row = editor.stream, describe_row(process, index, state.variance.size)
    for _ in range(tries if state.counts[index] else 0):
        pick = index_below(stream, state.counts[index])
        mark = state.marks[index, pick]
        new_mark = abs(mark + 3 * wobble(stream))
        growth = size_at(process.table, new_mark)[0] - size_at(process.table, mark)[0]
        tally[RESIZE, TRIED] += 1
        if _try_one(editor, state, edit_of(row, state.times[index, pick], growth), mark - new_mark):
            tally[RESIZE, TAKEN] += 1
            state.marks[index, pick] = new_mark


@piece
def hand_over(
    editor: Editor, process: Process, state: State, tries: int, tally: np.ndarray
) -> None:
    """Pass jumps between factors, scaled between keeping their size and keeping their area."""
    stream, factors = editor.stream, state.counts.size // 2
    for _ in range(tries):
        giver = index_below(stream, factors)
        taker = (giver + 1 + index_below(stream, factors - 1)) % factors
        tally[HAND_OVER, TRIED] += 1
        if state.counts[giver] == 0 or state.counts[taker] == state.times.shape[1]:
            continue
        old = describe_row(process, giver, state.variance.size)
        new = describe_row(process, taker, state.variance.size)
        pick = index_below(stream, state.counts[giver])
        time, mark = state.times[giver, pick], state.marks[giver, pick]
        size, slope = size_at(process.table, mark)
        stretch = (new.lam / old.lam) ** uniform(stream) * old.scale / new.scale
        new_mark, new_slope = mark_of(process.table, size * stretch)
        if new_mark < 0:
            continue
        odds = new.rate / old.rate * state.counts[giver] / (state.counts[taker] + 1)
        log_odds = math.log(odds * stretch * slope / new_slope) + mark - new_mark
        taken, given = edit_of(old, time, -size), edit_of(new, time, size * stretch)
        if _try_lasting(editor, state, taken, given, log_odds):
            tally[HAND_OVER, TAKEN] += 1
            _remove(state, giver, pick)
            append(state, taker, time, new_mark)
