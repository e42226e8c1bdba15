"""What every figure shares: its axes, its dates and units, and bands."""

import math
from typing import Any

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from svzoo.arguments import check_fraction
from svzoo.data.series import Observed
from svzoo.errors import InputError

#: The colour of observations, which stay behind what a model says of them.
DATA_COLOUR = "0.7"


def axes(ax: Axes | None, *, wide: bool = False) -> Axes:
    """Return the user's axes, or those of a new figure; ``wide`` suits a time series."""
    if ax is None:
        return plt.subplots(figsize=(10 if wide else 7, 4), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, got {type(ax).__name__}.")
    return ax


def panels(count: int, columns: int) -> tuple[Figure, list[Axes]]:
    """Make a figure of several axes, row by row."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = plt.figure(figsize=(max(3.6 * columns, 5), 2.8 * rows + 0.5), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def plain(text: object) -> str:
    """Keep a user's text from being read as mathtext."""
    return str(text).replace("$", r"\$")


def unit_label(data: Observed | str | None, power: int = 1) -> str:
    """Return " (%)" or " (%²)" for a series, or its ``units``, in percent; else nothing."""
    return {1: " (%)", 2: " (%²)"}[power] if getattr(data, "units", data) == "percent" else ""


def titled(what: str, data: Observed) -> str:
    """Add the series' name, if it has one, to a title."""
    name = data.series.name if data.series.ndim == 1 else None
    return what if name is None else f"{what}: {plain(name)}"


def time_axis(ax: Axes, labels: Any, zone: object = None) -> np.ndarray:
    """Label the x axis for a ``time`` coordinate, and return the positions of its values."""
    labels = np.asarray(labels)
    if labels.dtype.kind != "M":
        ax.set_xlabel("Period")
        return labels if labels.dtype.kind in "iuf" else np.arange(labels.size)
    locator = mdates.AutoDateLocator(minticks=4, maxticks=10)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))
    is_daily = (labels == labels.astype("M8[D]")).all()
    ax.set_xlabel("Date" if is_daily else "Time" + (f" ({plain(zone)})" if zone else ""))
    return labels


def data_axis(ax: Axes, data: Observed) -> np.ndarray:
    """Label the x axis with a series' dates, and return their positions."""
    zone = getattr(data.index, "tz", None)
    # The coordinate falls back on UTC if an hour of local time occurs twice.
    if zone and not data.index.tz_localize(None).is_unique:
        zone = "UTC"
    return time_axis(ax, data.coordinate, zone)


def band_quantiles(level: Any) -> list[float]:
    """Return the lower, middle and upper probabilities of a central band."""
    check_fraction("level", level, 0.9)
    return [(1 - float(level)) / 2, 0.5, (1 + float(level)) / 2]


def band(ax: Axes, x: Any, curves: Any, label: str, colour: str = "C0") -> None:
    """Draw the middle one of three curves as a line, and shade between the other two."""
    lower, middle, upper = curves
    ax.plot(x, middle, color=colour, lw=1.1, label=label, zorder=3)
    ax.fill_between(x, lower, upper, color=colour, alpha=0.3, lw=0, zorder=2)
