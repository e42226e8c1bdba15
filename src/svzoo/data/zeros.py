"""What a return of exactly zero stands for: a closed market, or a move smaller than the tick.

A density at zero has no bound as the variance falls, so zeros taken as they are can make an exact
posterior improper. A zero is *closed*, and counts as missing, where the calendar or a long run
shows that nothing traded. Any other zero was rounded: it stands for the root mean square of a move
within half a tick, which bounds its density.
"""

import numpy as np
import pandas as pd
from scipy import stats

from svzoo.data.series import Observed

# The tick, as a return, drifts with the price. It is the least of this many latest moves.
_RECENT_MOVES = 100
# A slot of the week is closed if nearly all its returns are zero, and chance cannot explain it.
_CLOSED_SHARE, _SLOT_CHANCE = 0.9, 1e-6
# A run is a halt if it lasts a trading week, and chance gives its like to 1 series in 1000.
_LEAST_RUN, _RUN_CHANCE = 5, 1e-3
# Daily exchange rates and indices have up to 3% of zeros, which hardly move a fit.
_NOTABLE_SHARE = 0.035


def settle_zeros[T: Observed](data: T, *, rounding: bool = True, known: int | None = None) -> T:
    """Mark closed periods as missing and, if ``rounding``, give the other zeros their size.

    Only the first ``known`` rows serve as evidence, so that a backtest cannot see ahead.
    """
    values = data.values
    if data.kind == "realized_variance" or not (values == 0).any():
        return data
    for column in values.reshape(len(data), -1).T:
        column[_closed(column, data.index, known)] = np.nan
        zeros = np.flatnonzero(column == 0)
        if rounding and (np.abs(column) > 0).any():
            # Alternate signs leave the mean return as it was.
            column[zeros] = _ticks(column, zeros) / np.sqrt(12) * (-1) ** np.arange(zeros.size)
    return data.with_values(values)


def describe_zeros(data: Observed, rounding: bool = True) -> list[str]:
    """Say what `settle_zeros` does to a series, where that matters to a fit."""
    zeros = data.values == 0
    left = settle_zeros(data, rounding=False).values
    closed, rounded = (zeros & np.isnan(left)).sum(), (left == 0).sum()
    notes = []
    if closed:
        notes.append(
            f"{closed} returns are exactly zero on the same days each week, or in a long run. They "
            "are taken as closed days and count as missing. Drop those rows if the variance should "
            "not move on during them."
        )
    share = rounded / np.count_nonzero(~np.isnan(left))
    if rounding and data.kind != "realized_variance" and share > _NOTABLE_SHARE:
        notes.append(
            f"{share:.0%} of the returns are exactly zero. Each is read as a move smaller than the "
            "tick, so the fitted variance is low on those dates and less persistent. If the price "
            "was stale because nothing traded, set them to NaN or fit longer periods."
        )
    return notes


def _closed(values: np.ndarray, index: pd.Index, known: int | None) -> np.ndarray:
    zeros, evidence = values == 0, ~np.isnan(values) & (np.arange(values.size) < (known or np.inf))
    slots = _slots(index)
    counts, hits = (np.bincount(slots, weights) for weights in (evidence, evidence & zeros))
    suspect = (hits >= _CLOSED_SHARE * counts) & (counts > 0)
    usual = (hits[~suspect].sum() + 1) / (counts[~suspect].sum() + 2)
    closed = zeros & (suspect & (stats.binom.sf(hits - 1, counts, usual) < _SLOT_CHANCE))[slots]

    rows = np.flatnonzero(evidence & ~closed)
    runs = np.cumsum(~zeros[rows])
    lengths = np.bincount(runs, zeros[rows])[runs] * zeros[rows]
    share = (np.count_nonzero(zeros[rows] & (lengths < _LEAST_RUN)) + 1) / (rows.size + 2)
    # Long runs are left out of that share, lest a halt hide itself; stale prices put them back.
    share = np.maximum(share, zeros[rows].mean() * (share > 0.1))
    closed[rows] |= (lengths >= _LEAST_RUN) & (rows.size * share**lengths < _RUN_CHANCE)
    return closed


def _slots(index: pd.Index) -> np.ndarray:
    """Give each row its place in the week: its weekday and hour, or its row of seven."""
    if not isinstance(index, pd.DatetimeIndex):
        return np.arange(len(index)) % 7
    intraday = index.normalize().has_duplicates
    return np.asarray(24 * index.day_of_week + intraday * index.hour)


def _ticks(values: np.ndarray, zeros: np.ndarray) -> np.ndarray:
    """Find the tick at each zero, from the moves before it, or from the first ten."""
    moves = np.flatnonzero(np.abs(values) > 0)
    least = pd.Series(np.abs(values[moves])).rolling(_RECENT_MOVES, min_periods=1).min().to_numpy()
    first = min(10, moves.size) - 1
    return least[np.maximum(np.searchsorted(moves, zeros) - 1, first)]
