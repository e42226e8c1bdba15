"""What deserves a look in a series that can be fitted, whether it came from a file or from memory.

Each function returns warnings as text. ``name`` turns a position into words, such as "row 9".
"""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from svzoo.data.files.serials import index_dates
from svzoo.data.messages import label

type Namer = Callable[[int], str]

_DAY = 86400.0
# -66, -99, -99.99, 9999 and the like.
_CODE = re.compile(r"([4-9])\1+(\.9+)?|9(\.9+)?")
# A log return of 3 multiplies or divides the price by 20 in one period.
_IMPOSSIBLE = {"decimal": 3.0, "percent": 300.0}


def about_prices(prices: pd.Series, name: Namer, *, in_file: bool = False) -> list[str]:
    """Look over positive prices, oldest first and none missing."""
    values = "read_series(path, column)" if in_file else "values"
    return about_spacing(prices.index, name) + _about_jumps(prices.to_numpy(), name, values)


def about_missing_prices(prices: pd.Series) -> list[str]:
    """Say that returns span the prices that are NaN."""
    present = np.flatnonzero(prices.notna())
    gaps = np.flatnonzero(np.diff(present) > 1)
    if not gaps.size:
        return []
    return [
        f"{present[-1] - present[0] + 1 - present.size} missing price(s) were dropped, the "
        f"first at {label(prices.index, present[gaps[0]] + 1)}, so the return after each "
        "gap spans it. To treat those returns as missing instead, use "
        "Returns(100 * np.log(prices).diff())."
    ]


def about_returns(returns: pd.Series, units: str | None) -> str | None:
    """Name codes for a missing return, and returns too large to be real."""
    sizes = np.abs(returns.to_numpy())
    typical = np.median(sizes[sizes > 0])
    large = np.unique(sizes[sizes >= 9])
    large = large[(large % 1 == 0) | (large % 1 > 0.89)]
    codes = [size for size in large if _CODE.fullmatch(f"{size:.12g}")]
    is_code = np.isin(sizes, codes)
    largest = np.nanmax(sizes[~is_code], initial=0.0)
    # A return of 9 may well be real, so that code must stand further out.
    is_code &= (sizes > 8 * typical) & (sizes > np.where(sizes < 10, 10, 1) * largest)
    odd = is_code | (sizes > max(_IMPOSSIBLE.get(units or "", np.inf), 20 * typical))
    if not odd.any():
        return None
    marks = returns[odd].unique().tolist()
    found = (
        f"{odd.sum()} return(s) are impossible beside a typical size of {typical:.2g}, first at "
        f"{label(returns.index, int(np.argmax(odd)))}: {', '.join(f'{m:g}' for m in marks[:8])}."
    )
    if len(marks) > 8:
        return f"{found} Check the units, and set any false return to NaN."
    return (
        f"{found} If they are codes for a missing value, or errors, set them to NaN; in reading a "
        f"file, pass missing={marks!r}."
    )


def about_spacing(index: pd.Index, name: Namer) -> list[str]:
    """Look for a change of frequency, a long absence, or a last period of another length."""
    times = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    times = numbered[1] if (numbered := index_dates(index)) else times
    if not isinstance(times, pd.DatetimeIndex) or len(times) < 12:
        return []
    gaps = gaps_of(times)
    if not is_regular(gaps):
        return []
    if (change := _frequency_change(gaps)) is not None:
        at, before, after = change
        start = repr(label(index, at + 1)) if not numbered else at
        return [
            f"The sampling frequency changes at {name(at + 1)}, from a row every "
            f"{_duration(before)} to one every {_duration(after)}. Models take each row as one "
            f"period, so fit one part, such as y[{start}:]."
        ]
    found = []
    holes = np.flatnonzero(gaps > max(21 * _DAY, 4 * np.median(gaps)))
    if holes.size:
        found.append(
            f"There is a gap of {_duration(gaps[holes[0]])} before {name(holes[0] + 1)}, "
            "which a single return will span. Fit the parts on either side, or fill it."
        )
    if gaps.size - 1 not in holes and _ends_oddly(times, gaps):
        found.append(
            f"The last interval, up to {name(gaps.size)}, is {_duration(gaps[-1], one='1 ')} where "
            f"the usual one is {_duration(np.median(gaps), one='1 ')}, as when a download adds the "
            "latest quote. That period is not like the others: leave it out with y[:-1]."
        )
    return found


def _ends_oddly(times: pd.DatetimeIndex, gaps: np.ndarray) -> bool:
    earlier, last, usual = gaps[:-1], gaps[-1], np.median(gaps)
    if np.mean(np.abs(earlier / usual - 1) < 0.2) < 0.6:
        return False
    if usual > 27 * _DAY and (times[-1].year, times[-1].month) == (times[-2].year, times[-2].month):
        return bool(times[:-1].tz_localize(None).to_period("M").is_unique)
    is_short = last < 0.8 * usual and last < np.quantile(earlier, 0.05)
    return bool(is_short or last > max(1.4 * usual, 7 * _DAY, earlier.max()))


def _about_jumps(prices: np.ndarray, name: Namer, values: str) -> list[str]:
    """Look for a likely unadjusted split, a change of units or a stray price."""
    moves = np.diff(np.log(prices))
    if np.count_nonzero(moves) < 5:
        return []
    typical = np.median(np.abs(moves[moves != 0]))
    if typical > 0.2:
        return [
            f"The series typically moves by {np.expm1(typical):.0%} a row, which is unlike prices. "
            f"For variances use RealizedVariance({values}, m)."
        ]
    size = np.abs(moves)
    suspect = (size > np.log(1.85)) & (size > 8 * typical)
    # 3-for-2 is the smallest common split: only a close match amid calm tells it from a crash.
    for near in np.flatnonzero((np.abs(size - np.log(1.5)) < 0.03) & (size > 15 * typical)):
        suspect[near] = np.sum(size[max(near - 3, 0) : near + 4] > size[near] / 7) == 1
    if not suspect.any():
        return []
    at = int(np.argmax(suspect))
    step = f"goes from {prices[at]:g} to {prices[at + 1]:g} at {name(at + 1)}"
    if at + 1 < moves.size and abs(moves[at] + moves[at + 1]) < size[at] / 4:
        return [f"The price {step} and straight back. Check it for a misprint."]
    factor = np.exp(size[at])
    if abs(np.log10(factor) - round(np.log10(factor))) < 0.03:
        factor = 10.0 ** round(np.log10(factor))
    ratio = "3-for-2" if factor < 1.6 else f"{factor:.0f}-for-1"
    return [
        f"The price {step}, like an unadjusted {ratio} {'reverse ' * int(moves[at] > 0)}split"
        f"{' or a change of units' * int(factor > 9)} ({suspect.sum()} such move(s) in all). If it "
        "is one, use adjusted prices, or set that return to NaN."
    ]


def gaps_of(times: pd.Index) -> np.ndarray:
    """Return the seconds between successive times."""
    return (times[1:] - times[:-1]).total_seconds().to_numpy()


def is_regular(gaps: np.ndarray) -> bool:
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


def _duration(seconds: float, one: str = "") -> str:
    for unit, length in (("day", _DAY), ("hour", 3600), ("minute", 60)):
        if seconds >= length:
            count = round(seconds / length)
            return f"{count} {unit}s" if count > 1 else one + unit
    return f"{seconds:g} seconds"
