"""Ticks or bars as one sorted record of when each price became known."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from svzoo.data.checks import check_positive_prices
from svzoo.data.coerce import is_frame, to_frame, to_series
from svzoo.data.files.vocabulary import role
from svzoo.data.messages import listing
from svzoo.data.read import read_bars
from svzoo.errors import InputError

MINUTE = 60 * 10**9
DAY = 1440 * MINUTE


@dataclass(frozen=True)
class Quotes:
    """Log prices and the instants, in nanoseconds, at which they became known.

    ``log_opens`` holds each bar's open; without ``has_opens`` it is ``log_prices`` again.
    ``spacing`` is the length of a bar, and 0 for ticks.
    """

    times: np.ndarray
    log_prices: np.ndarray
    log_opens: np.ndarray
    spacing: int
    has_opens: bool
    zone: Any
    name: Any
    source: str | None


def load_quotes(
    prices: Any, stamped: str | None, timezone: str | None, source_timezone: str | None
) -> Quotes:
    """Check and convert the arguments of `svzoo.Intraday` that describe the prices."""
    if stamped not in ("start", "end", None):
        raise InputError(f"stamped must be 'start', 'end' or None, not {stamped!r}.")
    closes, opens = _closes_and_opens(prices)
    index = _on_clock(closes.index, timezone, source_timezone)
    times = index.as_unit("ns").asi8
    spacing = _spacing(times)
    stamped = stamped or ("start" if opens is not None and spacing else None)
    if stamped == "start" and not spacing:
        raise InputError("stamped='start' is for bars, but these times are irregular. Omit it.")
    log_prices = np.log(closes.to_numpy())
    order = slice(None) if index.is_monotonic_increasing else np.argsort(times, kind="stable")
    return Quotes(
        times=times[order] + (spacing if stamped == "start" else 0),
        log_prices=log_prices[order],
        log_opens=(log_prices if opens is None else np.log(opens))[order],
        spacing=spacing,
        has_opens=opens is not None,
        zone=index.tz,
        name=closes.name,
        source=closes.attrs.get("source"),
    )


def _closes_and_opens(prices: Any) -> tuple[pd.Series, np.ndarray | None]:
    if isinstance(prices, str | os.PathLike):
        prices = read_bars(prices)
    opens = None
    if is_frame(prices):
        prices, opens = _bar_columns(to_frame(prices))
    closes = to_series(prices, "prices", repeated_times=True)
    check_positive_prices(closes)
    present = closes.notna().to_numpy()
    if opens is not None:
        first = to_series(opens, "opening prices", repeated_times=True)
        check_positive_prices(first)
        opens = np.where(first.isna(), closes, first)[present]
    if present.sum() < 2:
        raise InputError("The prices are empty or nearly so. Pass ticks or bars for whole days.")
    return closes[present], opens


def _bar_columns(frame: pd.DataFrame) -> tuple[pd.Series, pd.Series | None]:
    def only(wanted: str) -> pd.Series | None:
        found = [cells for name, cells in frame.items() if role(str(name)) == wanted]
        return found[0] if len(found) == 1 else None

    for wanted in ("close", "last", "price"):
        if (closes := only(wanted)) is not None:
            return closes, only("open")
    bid, ask = only("bid"), only("ask")
    if bid is not None and ask is not None:
        return ((bid + ask) / 2).rename("mid"), None
    if frame.shape[1] == 1:
        return frame.iloc[:, 0], None
    raise InputError(
        f"It is not clear which of {listing(frame.columns)} holds the prices. Pass that column."
    )


def _on_clock(index: pd.Index, timezone: str | None, source: str | None) -> pd.DatetimeIndex:
    """Return the times on the clock by which the trading day is stated."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex):
        raise InputError("Intraday prices need their times. Pass a Series with a DatetimeIndex.")
    if index.is_normalized:
        raise InputError("These prices are daily, not intraday. Use Returns.from_prices(prices).")
    for zone in (timezone, source):
        try:
            pd.Timestamp(0, tz=zone)
        except (KeyError, ValueError, TypeError, OSError):
            raise InputError(
                f"{zone!r} is not a time zone. Use a name such as 'America/New_York' or 'UTC'."
            ) from None
    if index.tz is None and (source or timezone):
        index = _localize(index, source or timezone)
    elif source is not None:
        raise InputError(f"The times are in {index.tz} already. Omit source_timezone.")
    return index.tz_convert(timezone) if timezone else index


def _localize(index: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    # Sorting has mixed the two runs of the hour that repeats: a time's first use is summer time.
    local = index.tz_localize(
        zone, ambiguous=np.r_[True, index[1:] != index[:-1]], nonexistent="NaT"
    )
    if local.hasnans:
        raise InputError(
            f"{index[np.argmax(local.isna())]} does not exist in {zone}, where the clocks went "
            "forward, so the times are on another clock. Name it, as in source_timezone='UTC'."
        )
    return local


def _spacing(times: np.ndarray) -> int:
    """Return the length of a bar, or 0 if the times are those of ticks."""
    gaps = np.diff(times)
    if np.mean(gaps <= 0) > 0.01:
        return 0
    gaps = gaps[gaps > 0]
    usual = int(np.quantile(gaps, 0.1, method="lower"))
    on_grid = usual % 10**9 == 0 and np.mean(gaps % usual == 0) > 0.7
    # Trades timed to the second lie on a grid too, but seldom on its next point.
    return usual if on_grid and (usual >= MINUTE or np.mean(gaps == usual) > 0.5) else 0
