"""Intraday prices cut into trading days, from which returns and realized measures are taken."""

import datetime
from collections.abc import Iterable
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from svzoo.arguments import check_fraction
from svzoo.data.intraday import seasonal, sessions
from svzoo.data.intraday.measures import noise_variance, realized_measures
from svzoo.data.intraday.quotes import DAY, MINUTE, load_quotes
from svzoo.data.messages import warn
from svzoo.data.series import RealizedVariance, Returns, checked_m
from svzoo.errors import InputError

# Nagakura and Watanabe drop a day that lacks more than 500 of its 1440 minutes.
_LEAST_ACTIVITY = 940 / 1440
_MAX_GRID = 100_000_000


class Intraday:
    """Ticks or bars, cut into trading days.

    Parameters
    ----------
    prices : pandas.Series, DataFrame or path
        Prices with their times: a Series, a frame of bars (``close`` and perhaps ``open``) or of
        quotes (``bid`` and ``ask``), or a file that `read_prices` can read without options.
    start, end : str or datetime.time
        The trading hours, such as "09:30" and "16:00". Without ``end`` a day lasts until the next
        one starts. A day takes the date on which its middle falls.
    timezone : str, optional
        The clock of ``start`` and ``end``, such as "America/New_York". By default, the prices' own.
    source_timezone : str, optional
        The clock of times that carry no zone, if it is not ``timezone``.
    stamped : {"start", "end"}, optional
        Which end of a bar its time marks. By default "start" for bars that come with an open;
        any other price is taken to be known at its time.
    units : {"percent", "decimal"}
        The units of all returns; variances are in their square.
    max_gap : float, optional
        A pause of more minutes than this across the start of a day is a closure, and the return
        over it is left out. By default 120, or two bars if that is longer.
    max_missing, max_unchanged, max_flat : float, optional
        Drop days with more minutes than this without a price, without a change of price, and
        in one run without a change. Nagakura and Watanabe (2011) use 500, 1000 and 35. By default
        only the first applies: a day needs 65% of the median day's minutes with a price.

    Attributes
    ----------
    days : pandas.DataFrame
        A row for each day with prices: its bounds, the counts that the filters use, and in
        ``dropped`` the reason why it was left out, or an empty string.

    References
    ----------
    Barndorff-Nielsen and Shephard (2001), §5; Nagakura and Watanabe (2011).

    Examples
    --------
    >>> import svzoo as sv
    >>> days = sv.Intraday("bars.csv", start="17:00", timezone="America/New_York")  # doctest: +SKIP
    >>> sv.qml(sv.OU(noise=True), days.realized_variance(1440))  # doctest: +SKIP
    """

    def __init__(
        self,
        prices: Any,
        *,
        start: str | datetime.time = "00:00",
        end: str | datetime.time | None = None,
        timezone: str | None = None,
        source_timezone: str | None = None,
        stamped: Literal["start", "end"] | None = None,
        units: Literal["percent", "decimal"] = "percent",
        max_gap: float | None = None,
        max_missing: float | None = None,
        max_unchanged: float | None = None,
        max_flat: float | None = None,
    ) -> None:
        if units not in ("percent", "decimal"):
            raise InputError(f"units must be 'percent' or 'decimal', not {units!r}.")
        limits = {"missing": max_missing, "unchanged": max_unchanged, "flat": max_flat}
        _check_minutes(limits | {"gap": max_gap})
        self.units = units
        self._start = sessions.time_of_day(start, "start")
        closing = self._start if end is None else sessions.time_of_day(end, "end")
        self._length = (closing - self._start) % DAY or DAY
        self._quotes = load_quotes(prices, stamped, timezone, source_timezone)
        gap = max(120, 2 * self._quotes.spacing / MINUTE) if max_gap is None else max_gap
        found = sessions.find_sessions(self._quotes, self._start, self._length, gap * MINUTE)
        if len(found.dates) == 0:
            raise InputError("No price falls within the trading hours. Check start, end, timezone.")
        self.days = _apply_filters(sessions.activity(self._quotes, found), found, limits)
        kept = (self.days["dropped"] == "").to_numpy()
        self._sessions = sessions.keep_days(self._quotes, found, kept)
        self._warn_of_idle_hours()

    def __repr__(self) -> str:
        dates, dropped = self._sessions.dates, self.days["dropped"]
        hours = f"{_clock(self._start)} to {_clock(self._start + self._length)}"
        lines = [
            f"Intraday({len(dates)} days, {dates[0].date()} to {dates[-1].date()}, {hours} "
            f"{self._quotes.zone or 'on the clock of the data'}, {self.units})"
        ]
        for reason, days in dropped[dropped != ""].groupby(dropped):
            shown = ", ".join(days.index[:6].strftime("%Y-%m-%d")) + ", ..." * (len(days) > 6)
            lines.append(f"Dropped {len(days)} day(s) ({reason}): {shown}")
        return "\n".join(filter(None, [*lines, self._quotes.source]))

    def return_table(
        self, m: int, *, deseasonalize: bool | pd.Series | pd.DataFrame = False
    ) -> pd.DataFrame:
        """Return ``m`` previous-tick log returns a day.

        Parameters
        ----------
        m : int
            The number of equal intervals in a day.
        deseasonalize : bool, Series or DataFrame
            Divide each return by the square root of its seasonal factor: True for the default
            `seasonal_pattern`, or a pattern from that method, perhaps of other days.

        Returns
        -------
        pandas.DataFrame
            A row a day; a column an interval, headed by the time of day at which it ends.
        """
        m = self._checked(m)
        returns = self._scale * np.diff(sessions.sample_prices(self._quotes, self._sessions, m))
        if deseasonalize is not False:
            pattern = self.seasonal_pattern(m) if deseasonalize is True else deseasonalize
            factors = seasonal.factors_by_day(pattern, self._sessions.dates, m)
            returns = np.divide(returns, np.sqrt(factors), out=returns, where=factors > 0)
        return pd.DataFrame(returns, self._sessions.dates, self._interval_ends(m))

    def returns(
        self, m: int = 1, *, deseasonalize: bool | pd.Series | pd.DataFrame = False
    ) -> Returns:
        """Return the rows of `return_table` end to end, as a series to fit.

        Parameters
        ----------
        m, deseasonalize
            As for `return_table`.

        Returns
        -------
        returns : Returns
            Indexed by date if ``m`` is 1, else by the time at which each interval ends.
        """
        table = self.return_table(m, deseasonalize=deseasonalize)
        index = table.index
        if m > 1:
            ends = sessions.grid(self._sessions, table.shape[1])[:, 1:].ravel()
            index = sessions.as_times(ends, self._quotes.zone)
        series = pd.Series(table.to_numpy().ravel(), index, name=self._quotes.name)
        return Returns._unchecked(series, m=1, units=self.units)

    def realized_variance(
        self, m: int, *, deseasonalize: bool | pd.Series | pd.DataFrame = False
    ) -> RealizedVariance:
        """Return each day's sum of ``m`` squared returns, as a series to fit.

        Parameters
        ----------
        m, deseasonalize
            As for `return_table`.

        Returns
        -------
        RealizedVariance
            One value for each day that was kept. Its ``noise`` holds each day's estimate of the
            variance of a log price's error, which specs with ``noise=True`` use.
        """
        table = self.return_table(m, deseasonalize=deseasonalize)
        series = (table**2).sum(axis=1).rename(self._quotes.name)
        realized = RealizedVariance._unchecked(series, m=table.shape[1], units=self.units)
        if realized.m > 1:
            realized.noise = pd.Series(noise_variance(table.to_numpy()), table.index)
        return realized

    def measures(self, m: int, *, level: float = 0.95) -> pd.DataFrame:
        """Return each day's realized measures, with confidence intervals for its variance.

        With returns ``y_j``, let ``A = Σ y_j⁴`` and ``B = Σ y_j² y_{j+1}²``.

        Parameters
        ----------
        m : int
            The number of returns in a day.
        level : float
            The coverage of the intervals.

        Returns
        -------
        pandas.DataFrame
            ``return``; ``gap_return`` (from the last day kept to this day's opening); ``variance``;
            ``bipower``; ``quarticity`` (``m A / 3``); ``dynamic_quarticity`` (``m B``);
            ``std_error`` (``√(2A/3)``) with ``lower`` and ``upper``; and the jump-robust
            ``robust_std_error`` (``√(A − B)``) with ``robust_lower`` and ``robust_upper``.
        """
        check_fraction("level", level, 0.95)
        table = self.return_table(m)
        result = pd.DataFrame(realized_measures(table.to_numpy(), level), table.index)
        closes = self._quotes.log_prices[self._sessions.stop - 1]
        gaps = np.r_[np.nan, self._sessions.opening[1:] - closes[:-1]]
        result.insert(1, "gap_return", self._scale * gaps)
        return result

    def signature(self, m: Iterable[int] | None = None) -> pd.DataFrame:
        """Return mean realized variance against sampling frequency, which shows market noise.

        Parameters
        ----------
        m : iterable of int, optional
            Numbers of returns in a day. By default about twenty, down to a bar or some seconds.

        Returns
        -------
        pandas.DataFrame
            By ``m``: the interval in ``minutes``, the mean ``variance`` over days, and the
            ``std_error`` of its difference from the day-by-day average over all ``m``.
        """
        counts = (
            self._default_counts() if m is None else list(m) if isinstance(m, Iterable) else [m]
        )
        daily = {c: (self.return_table(c) ** 2).sum(axis=1) for c in sorted(map(checked_m, counts))}
        if not daily:
            raise InputError("m is empty. Pass numbers of returns a day, such as [24, 48, 288].")
        table = pd.DataFrame(daily).rename_axis(columns="m")
        # Days differ far more than frequencies do, and their common level says nothing of noise.
        spread = table.sub(table.mean(axis=1), axis=0).sem()
        minutes = self._length / MINUTE / table.columns.to_numpy()
        return pd.DataFrame({"minutes": minutes, "variance": table.mean(), "std_error": spread})

    def seasonal_pattern(
        self, m: int, *, df: int | None = 40, by_weekday: bool = False
    ) -> pd.Series | pd.DataFrame:
        """Estimate each interval's variance relative to the day's average.

        Parameters
        ----------
        m : int
            The number of intervals in a day.
        df : int or None
            Degrees of freedom of a cubic spline through the pattern, or None for no smoothing.
            Sharp peaks, as at an exchange's opening, keep a level of their own.
        by_weekday : bool
            Give each day of the week its own pattern and level.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            Factors of mean 1, by the time at which the interval ends; with ``by_weekday``,
            a column for each day of the week.
        """
        return seasonal.estimate(self.return_table(m), df, by_weekday)

    @property
    def _scale(self) -> float:
        return 100.0 if self.units == "percent" else 1.0

    def _checked(self, m: Any) -> int:
        m, spacing = checked_m(m), self._quotes.spacing
        if spacing and m > -(-self._length // spacing):
            raise InputError(
                f"m={m} is finer than the data, which have a price every {spacing / MINUTE:g} "
                f"minute(s). Use m={-(-self._length // spacing)} or less."
            )
        if m * len(self._sessions.dates) > _MAX_GRID:
            raise InputError(f"m={m} gives over {_MAX_GRID:,} returns in all. Use a smaller m.")
        return m

    def _interval_ends(self, m: int) -> pd.TimedeltaIndex:
        """Count from the midnight before the day starts, so that they keep their order."""
        ends = self._start + np.round(np.arange(1, m + 1) * (self._length / m)).astype(np.int64)
        return pd.TimedeltaIndex(ends.astype("m8[ns]"), name="time_of_day")

    def _default_counts(self) -> np.ndarray:
        shortest = 5 * 10**9 if len(self._sessions.dates) < 500 else MINUTE // 2
        finest = max(self._length // max(self._quotes.spacing, shortest), 1)
        divisors = np.flatnonzero(finest % np.arange(1, finest + 1) == 0) + 1
        if divisors.size < 6:
            divisors = np.arange(1, finest + 1)
        targets = np.geomspace(min(4, finest), finest, 22)
        return np.unique(divisors[np.abs(np.log(divisors / targets[:, None])).argmin(axis=1)])

    def _warn_of_idle_hours(self) -> None:
        times, kept = self._quotes.times, self._sessions
        span = np.median(times[kept.stop - 1] - times[kept.first]) + self._quotes.spacing
        if span < 0.75 * self._length:
            warn(
                f"Prices span only {span / MINUTE / 60:.1f} of the day's "
                f"{self._length / MINUTE / 60:g} hours, so many of the m returns will be zero. "
                "Give the trading hours with start=, end= and timezone=."
            )


def _clock(nanoseconds: int) -> str:
    return "{:02d}:{:02d}".format(*divmod(nanoseconds % DAY // MINUTE, 60))


def _check_minutes(limits: dict[str, Any]) -> None:
    for name, limit in limits.items():
        if limit is not None and not (isinstance(limit, Real) and float(limit) >= 0):
            raise InputError(f"max_{name} must be a number of minutes, 0 or more, not {limit!r}.")


def _apply_filters(
    days: pd.DataFrame, found: sessions.Sessions, limits: dict[str, Any]
) -> pd.DataFrame:
    if limits["missing"] is None:
        minutes = (found.ends - found.starts) / MINUTE
        usual = np.median(minutes - days["missing"])
        limits = limits | {"missing": minutes - _LEAST_ACTIVITY * usual}
    failed = {name: days[name] > limit for name, limit in limits.items() if limit is not None}
    reasons = np.select(list(failed.values()), [f"max_{name}" for name in failed], "")
    if all(reasons):
        typical = ", ".join(f"{name} {days[name].median():g}" for name in failed)
        raise InputError(
            f"The filters drop all {len(days)} days; a typical day has these minutes: {typical}. "
            "Raise the limits, or state the trading hours with start= and end=."
        )
    return days.assign(dropped=reasons)
