"""Look over the rows of a file for what would spoil a fit, and name the first offender."""

import numpy as np
import pandas as pd

from svzoo.data.checks import MINUS_MARKS_A_QUOTE, signs_mark_quotes
from svzoo.data.doubts import Namer, gaps_of, is_regular
from svzoo.data.files.report import Report
from svzoo.errors import InputError

# So many dates running with two values each are no misprint or revision.
_OVERLAP = 5
_TELL_APART = (
    "Name the columns that hold the date and the time of day with date_column=, or pick one series "
    "with where=; if no column tells the rows apart, split the file."
)


def namer(rows: pd.DataFrame) -> Namer:
    """Return a function that names a position among ``rows`` by its row in the file."""

    def name(position: int) -> str:
        row, time = rows["row"].iloc[position], rows.index[position]
        if not isinstance(time, pd.Timestamp):
            return f"row {row}"
        return f"row {row} ({time.date() if time == time.normalize() else time})"

    return name


def are_ticks(times: pd.Index) -> bool:
    """Tell trades, which share time stamps as a matter of course, from days and bars."""
    if not isinstance(times, pd.DatetimeIndex) or times.is_normalized:
        return False
    return not is_regular(gaps_of(times.unique().sort_values()))


def resolve_duplicates(rows: pd.DataFrame, keep: str | None, report: Report) -> pd.DataFrame:
    """Leave one of the sorted rows for each time; two values for one bar need the user's word."""
    repeated = np.r_[False, rows.index[1:] == rows.index[:-1]]
    if not repeated.any():
        return rows
    values, name, dates = rows["value"].to_numpy(), namer(rows), np.cumsum(~repeated)
    both_missing = np.isnan(values[1:]) & np.isnan(values[:-1])
    clashes = np.flatnonzero(repeated[1:] & (values[1:] != values[:-1]) & ~both_missing) + 1
    ticks = are_ticks(rows.index)
    crowding = f"{len(rows)} rows have only {dates[-1]} distinct time(s)"
    is_crowded = clashes.size > max(2, (0.5 if ticks else 0.2) * len(rows))
    clashing = np.unique(dates[clashes])
    is_overlap = not ticks and np.any(
        clashing[_OVERLAP - 1 :] - clashing[: 1 - _OVERLAP] < _OVERLAP
    )
    if keep is None and clashes.size and not ticks:
        first, last = np.flatnonzero(dates == clashing[0])[[0, -1]]
        if is_crowded or is_overlap:
            raise InputError(
                f"Duplicate dates have different values, from {name(first)} on: {crowding}, so "
                f"these are several series, or trades whose times were not read. {_TELL_APART}"
            )
        raise InputError(
            f"Duplicate dates have different values ({clashing.size} in all): {name(first)} holds "
            f"{values[first]:g} and {name(last)} holds {values[last]:g}. Remove one, or pass "
            f"duplicates='first' to keep row {rows['row'].iloc[first]} or duplicates='last' to "
            f"keep row {rows['row'].iloc[last]}."
        )
    if keep is None:
        at = int(np.argmax(repeated))
        kept = rows["row"].to_numpy()[dates == dates[at]][-1]
        report.doubts.append(
            f"{repeated.sum()} duplicate date(s) in {len(rows)} rows, as at {name(at)}. One row of "
            f"each was kept, here row {kept}; pass duplicates='last' to confirm it."
        )
    elif is_crowded or is_overlap:
        report.doubts.append(
            f"duplicates={keep!r} discards {repeated.sum()} rows, as {crowding}."
            + f" What is left may mix several series, or stand for many trades. {_TELL_APART}"
            * (not ticks)
        )
    surplus = rows.index.duplicated(keep=keep or "last")
    report.drop("duplicate date", rows["row"][surplus])
    return rows[~surplus]


def check_positive(rows: pd.DataFrame) -> None:
    """Refuse prices that have no logarithm."""
    values = rows["value"].to_numpy()
    bad = np.flatnonzero((values <= 0) | np.isinf(values))
    if bad.size == 0:
        return
    at = bad[np.argmin(rows["row"].to_numpy()[bad])]
    marks = [mark if np.isfinite(mark) else str(mark) for mark in np.unique(values[bad]).tolist()]
    if signs_mark_quotes(values):
        zeros = " and missing=[0]" * (0 in marks)
        remedy = f"{MINUS_MARKS_A_QUOTE}: if so, pass absolute=True{zeros}."
    elif len(marks) > 3 and np.mean(values < 0) > 0.2:
        remedy = "If the column holds returns, use Returns(read_series(path, column))."
    elif len(marks) <= 8 and 2 * bad.size < values.size:
        remedy = f"Correct them, or pass missing={marks!r} to drop such rows."
    else:
        remedy = "Such a series has no log returns. Check that this is the right column."
    raise InputError(
        f"Prices must be positive and finite, but {bad.size} are not, first at "
        f"{namer(rows)(at)}: {values[at]:g}. {remedy}"
    )
