"""Look over the rows of a file for what would spoil a fit, and name the first offender."""

import numpy as np
import pandas as pd

from svzoo.data.files.report import Report
from svzoo.errors import InputError

_DAY = 86400.0


def resolve_duplicates(rows: pd.DataFrame, keep: str | None, report: Report) -> pd.DataFrame:
    """Leave one of the sorted rows for each time; two values for one bar need the user's word."""
    repeated = np.r_[False, rows.index[1:] == rows.index[:-1]]
    if not repeated.any():
        return rows
    values = rows["value"].to_numpy()
    both_missing = np.isnan(values[1:]) & np.isnan(values[:-1])
    clashes = np.flatnonzero(repeated[1:] & (values[1:] != values[:-1]) & ~both_missing) + 1
    # Trades share time stamps as a matter of course; days and bars do not.
    distinct = rows.index.unique()
    are_ticks = not distinct.is_normalized and not _is_regular(_gaps(distinct))
    if keep is None and clashes.size and not are_ticks:
        at = clashes[0]
        raise InputError(
            f"Duplicate dates have different values, first at {_where(rows, at)}: "
            f"{values[at]:g} against {values[at - 1]:g} in row {rows['row'].iloc[at - 1]}. "
            "Remove one, or pass duplicates='first' or duplicates='last'."
        )
    if keep is None:
        first = _where(rows, int(np.argmax(repeated)))
        report.doubts.append(
            f"{repeated.sum()} duplicate date(s), first at {first}. The last row of each was "
            "kept; pass duplicates='last' or 'first' to choose."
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
    remedy = (
        "If the column holds returns, use Returns(read_series(path, column))."
        if np.mean(values < 0) > 0.2
        else f"Correct it, or pass missing=[{float(values[at])!r}] to drop such rows."
    )
    raise InputError(
        f"Prices must be positive and finite, but {bad.size} are not, first at "
        f"{_where(rows, at)}: {values[at]:g}. {remedy}"
    )


def check_spacing(rows: pd.DataFrame, report: Report) -> None:
    """Raise a doubt if the sampling frequency changes, or if a long stretch is absent."""
    if not isinstance(rows.index, pd.DatetimeIndex) or len(rows) < 12:
        return
    gaps = _gaps(rows.index)
    if not _is_regular(gaps):
        return
    if (change := _frequency_change(gaps)) is not None:
        at, before, after = change
        report.doubts.append(
            f"The sampling frequency changes at {_where(rows, at + 1)}, from a row every "
            f"{_duration(before)} to one every {_duration(after)}. Models take each row as one "
            f"period, so fit one part, such as y['{rows.index[at + 1].date()}':]."
        )
    elif (holes := np.flatnonzero(gaps > max(21 * _DAY, 4 * np.median(gaps)))).size:
        report.doubts.append(
            f"There is a gap of {_duration(gaps[holes[0]])} before {_where(rows, holes[0] + 1)}, "
            "which a single return will span. Fit the parts on either side, or fill it."
        )


def check_jumps(rows: pd.DataFrame, report: Report) -> None:
    """Raise a doubt at a likely unadjusted split or a stray price."""
    prices = rows["value"].to_numpy()
    moves = np.diff(np.log(prices))
    if np.count_nonzero(moves) < 5:
        return
    typical = np.median(np.abs(moves[moves != 0]))
    if typical > 0.2:
        report.doubts.append(
            f"The column typically moves by {np.expm1(typical):.0%} a row, which is unlike prices. "
            "For variances use RealizedVariance(read_series(path, column), m)."
        )
        return
    size = np.abs(moves)
    suspect = (size > np.log(1.85)) & (size > 8 * typical)
    # 3-for-2 is the smallest common split: only a close match amid calm tells it from a crash.
    for near in np.flatnonzero((np.abs(size - np.log(1.5)) < 0.03) & (size > 15 * typical)):
        suspect[near] = np.sum(size[max(near - 3, 0) : near + 4] > size[near] / 7) == 1
    if not suspect.any():
        return
    at = int(np.argmax(suspect))
    step = f"goes from {prices[at]:g} to {prices[at + 1]:g} at {_where(rows, at + 1)}"
    if at + 1 < moves.size and abs(moves[at] + moves[at + 1]) < size[at] / 4:
        report.doubts.append(f"The price {step} and straight back. Check it for a misprint.")
        return
    factor = np.exp(size[at])
    ratio = "3-for-2" if factor < 1.6 else f"{factor:.0f}-for-1"
    report.doubts.append(
        f"The price {step}, like an unadjusted {ratio} {'reverse ' * int(moves[at] > 0)}split "
        f"({suspect.sum()} such move(s) in all). If it is one, read an adjusted column instead."
    )


def _where(rows: pd.DataFrame, position: int) -> str:
    row, time = rows["row"].iloc[position], rows.index[position]
    if not isinstance(time, pd.Timestamp):
        return f"row {row}"
    return f"row {row} ({time.date() if time == time.normalize() else time})"


def _gaps(times: pd.Index) -> np.ndarray:
    return (times[1:] - times[:-1]).total_seconds().to_numpy()


def _is_regular(gaps: np.ndarray) -> bool:
    """Tell days and bars from ticks."""
    if gaps.size == 0 or np.median(gaps) > 0.9 * _DAY:
        return True
    return bool(np.mean(gaps % 60 == 0) > 0.9)


def _frequency_change(gaps: np.ndarray) -> tuple[int, float, float] | None:
    """Find a run of gaps that are all well above the finest usual one."""
    finest = np.median(gaps[: gaps.size // 7 * 7].reshape(-1, 7), axis=1).min()
    coarse = gaps > 1.9 * finest
    edges = np.flatnonzero(np.diff(np.r_[False, coarse, False]))
    starts, stops = edges[::2], edges[1::2]
    # Quiet nights leave out many minute bars, so a run within the day must be long to count.
    daily = np.r_[0, np.cumsum(gaps > 0.9 * _DAY)]
    long = np.flatnonzero((stops - starts >= 150) | (daily[stops] - daily[starts] >= 8))
    if long.size == 0:
        return None
    start, stop = starts[long[0]], stops[long[0]]
    wide = float(np.median(gaps[start:stop]))
    if start == 0:
        return int(stop), wide, float(np.median(gaps[stop : stop + 20]))
    start += np.argmax(gaps[start:stop] > 0.6 * wide)  # a weekend may lead into the run
    return int(start), float(np.median(gaps[max(start - 20, 0) : start])), wide


def _duration(seconds: float) -> str:
    for unit, length in (("day", _DAY), ("hour", 3600), ("minute", 60)):
        if seconds >= length:
            count = round(seconds / length)
            return f"{count} {unit}s" if count > 1 else unit
    return f"{seconds:g} seconds"
