"""Figures of intraday prices: the volatility signature and the seasonal pattern."""

from collections.abc import Iterable

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from svzoo.data.intraday.days import Intraday
from svzoo.errors import InputError
from svzoo.plots.axes import axes, unit_label


def signature(days: Intraday, m: Iterable[int] | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot mean realized variance against the sampling interval.

    The curve is flat for an efficient price. Where it bends, at short intervals, market noise
    has set in. The band is two standard errors of the comparison between intervals.

    Parameters
    ----------
    days : Intraday
        The prices.
    m : iterable of int, optional
        Numbers of returns in a day, as for `Intraday.signature`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    table = _checked(days).signature(m)
    ax = axes(ax)
    minutes, variance, margin = table["minutes"], table["variance"], 2 * table["std_error"]
    (line,) = ax.plot(minutes, variance, marker="o", markersize=4)
    ax.fill_between(
        minutes, variance - margin, variance + margin, color=line.get_color(), alpha=0.2, lw=0
    )
    ax.set_xscale("log")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set(
        title="Volatility signature",
        xlabel="Sampling interval (minutes)",
        ylabel="Mean realized variance" + unit_label(days.units, 2),
    )
    return ax


def seasonal_pattern(
    days: Intraday,
    m: int,
    *,
    df: int | None = 40,
    by_weekday: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Plot variance through the trading day, relative to its average.

    Parameters
    ----------
    days : Intraday
        The prices.
    m, df, by_weekday
        As for `Intraday.seasonal_pattern`. A single pattern is drawn over its unsmoothed points.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    pattern = _checked(days).seasonal_pattern(m, df=df, by_weekday=by_weekday)
    ax = axes(ax)
    hours = pattern.index / pd.Timedelta(hours=1)
    if by_weekday:
        ax.plot(hours, pattern.to_numpy(), lw=1.2, label=list(pattern.columns))
    else:
        ax.plot(hours, pattern, lw=1.5, label="Pattern", zorder=3)
        ax.plot(
            hours, days.seasonal_pattern(m, df=None), ".", color="0.6", ms=4, label="Unsmoothed"
        )
    ax.axhline(1, color="0.4", lw=0.8, ls=":")
    ax.xaxis.set_major_locator(MaxNLocator(steps=[1, 2, 3, 5, 10]))
    ax.xaxis.set_major_formatter(FuncFormatter(_clock))
    ax.set_ylim(bottom=0)
    zone = days.days["start"].dt.tz
    ax.set(
        title="Intraday seasonal pattern",
        xlabel="Time of day" + (f" ({zone})" if zone else ""),
        ylabel="Variance relative to the average",
    )
    ax.legend(frameon=False)
    return ax


def _checked(days: Intraday) -> Intraday:
    if not isinstance(days, Intraday):
        raise InputError(f"Expected Intraday(prices, ...), not a {type(days).__name__}.")
    return days


def _clock(hours: float, _: int | None) -> str:
    return "{:02d}:{:02d}".format(*divmod(round(hours * 60) % 1440, 60))
