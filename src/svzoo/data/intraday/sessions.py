"""Trading days: their bounds in time, their activity, and previous-tick prices within them."""

import datetime
import re
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from svzoo.data.intraday.quotes import DAY, MINUTE, Quotes
from svzoo.errors import InputError


@dataclass(frozen=True)
class Sessions:
    """Trading days that hold prices; every array has one entry a day.

    A day's rows of the quotes are ``first`` up to, but not including, ``stop``. Its returns begin
    from the log price ``opening``.
    """

    dates: pd.DatetimeIndex
    starts: np.ndarray
    ends: np.ndarray
    first: np.ndarray
    stop: np.ndarray
    opening: np.ndarray

    def select(self, keep: np.ndarray) -> Self:
        """Return the days picked by a mask."""
        return type(self)(**{name: values[keep] for name, values in vars(self).items()})


def time_of_day(value: Any, name: str) -> int:
    """Return a time such as "17:00" as nanoseconds since midnight."""
    text = value.isoformat("seconds") if isinstance(value, datetime.time) else str(value)
    match = re.fullmatch(r"([01]?\d|2[0-3]|24(?=:00$)):([0-5]\d)(?::([0-5]\d))?", text.strip())
    if match is None:
        raise InputError(f"{name} must be a time of day such as '17:00', not {value!r}.")
    hours, minutes, seconds = (int(part or 0) for part in match.groups())
    return ((hours * 60 + minutes) * 60 + seconds) * 10**9 % DAY


def find_sessions(quotes: Quotes, start: int, length: int, max_gap: float) -> Sessions:
    """Lay a day of ``length`` from ``start``, on the wall clock, on each date with prices."""
    times = quotes.times
    midnights = np.arange(times[0] // DAY - 2, times[-1] // DAY + 3) * DAY
    starts = _instants(midnights + start, quotes.zone)
    ends = _instants(midnights + start + length, quotes.zone)
    first = np.searchsorted(times, starts, side="right")
    stop = np.searchsorted(times, ends, side="right")
    active = stop > first
    starts, ends, first, stop = starts[active], ends[active], first[active], stop[active]
    previous = np.maximum(first - 1, 0)
    # The last price before the day opens it only if the market did not close in between.
    carried = (first > 0) & (times[first] - times[previous] <= max_gap)
    if length < DAY:
        carried &= (times[previous] == starts) & (not quotes.has_opens)
    found = Sessions(
        dates=_dates(midnights[active] + start + length // 2),
        starts=starts,
        ends=ends,
        first=first,
        stop=stop,
        opening=np.where(carried, quotes.log_prices[previous], quotes.log_opens[first]),
    )
    # A lone price at the very end is the next day's opening, not a day of its own.
    return found.select(carried | (times[first] < ends))


def keep_days(quotes: Quotes, sessions: Sessions, keep: np.ndarray) -> Sessions:
    """Return the days to keep; one that follows a dropped day opens at its own first bar."""
    if quotes.has_opens:
        after_dropped = np.r_[False, ~keep[:-1]]
        opening = np.where(after_dropped, quotes.log_opens[sessions.first], sessions.opening)
        sessions = replace(sessions, opening=opening)
    return sessions.select(keep)


def grid(sessions: Sessions, m: int) -> np.ndarray:
    """Return ``m + 1`` evenly spaced instants for each day, from its start to its end."""
    whole, rest = np.divmod(sessions.ends - sessions.starts, m)
    steps = np.arange(m + 1)
    return sessions.starts[:, None] + whole[:, None] * steps + rest[:, None] * steps // m


def as_times(instants: np.ndarray, zone: Any) -> pd.DatetimeIndex:
    """Return instants as times on the clock of ``zone``."""
    times = pd.DatetimeIndex(instants.astype("M8[ns]"), name="time")
    return times if zone is None else times.tz_localize("UTC").tz_convert(zone)


def sample_prices(quotes: Quotes, sessions: Sessions, m: int) -> np.ndarray:
    """Return the latest log price at each point of the `grid`."""
    latest = np.searchsorted(quotes.times, grid(sessions, m), side="right") - 1
    within = latest >= sessions.first[:, None]
    return np.where(within, quotes.log_prices[latest], sessions.opening[:, None])


def activity(quotes: Quotes, sessions: Sessions) -> pd.DataFrame:
    """Count each day's prices, and its minutes with no price, with no change, and in a flat run."""
    slot = max(quotes.spacing, MINUTE)
    counts = []
    for start, end, first, stop, opening in zip(
        sessions.starts, sessions.ends, sessions.first, sessions.stop, sessions.opening, strict=True
    ):
        marks = np.r_[np.arange(start, end, slot), end]
        seen = np.searchsorted(quotes.times[first:stop], marks, side="right")
        prices = np.r_[opening, quotes.log_prices[first:stop]][seen]
        minutes = np.diff(marks) / MINUTE
        moved = np.diff(prices) != 0
        flat_runs = np.bincount(np.cumsum(moved), weights=minutes * ~moved)
        counts.append(
            (stop - first, minutes[np.diff(seen) == 0].sum(), flat_runs.sum(), flat_runs.max())
        )
    days = pd.DataFrame(counts, sessions.dates, ["prices", "missing", "unchanged", "flat"])
    days.insert(0, "start", as_times(sessions.starts, quotes.zone))
    days.insert(1, "end", as_times(sessions.ends, quotes.zone))
    return days


def _instants(wall_clock: np.ndarray, zone: Any) -> np.ndarray:
    if zone is None:
        return wall_clock
    times = pd.DatetimeIndex(wall_clock.astype("M8[ns]"))
    summer = np.ones(len(times), dtype=bool)
    return times.tz_localize(zone, ambiguous=summer, nonexistent="shift_forward").asi8


def _dates(wall_clock: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(wall_clock.astype("M8[ns]"), name="date").normalize().as_unit("us")
