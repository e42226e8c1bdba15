"""The pattern that variance follows through the trading day."""

import numpy as np
import pandas as pd

from svzoo.errors import InputError

_MIN_DAYS = 5


def estimate(returns: pd.DataFrame, df: int | None, by_weekday: bool) -> pd.Series | pd.DataFrame:
    """Return the factors of `svzoo.Intraday.seasonal_pattern` from a table of returns."""
    if df is not None and not (isinstance(df, int | np.integer) and df >= 4):
        raise InputError(f"df must be an integer of 4 or more, or None; got {df!r}.")
    squares = returns[returns.any(axis=1)] ** 2
    if not by_weekday:
        return _pattern(squares, df, "days").rename("factor")
    patterns = {}
    for _, days in squares.groupby(squares.index.day_of_week):
        name = days.index[0].day_name()
        level = days.mean(axis=None) / squares.mean(axis=None)
        patterns[name] = level * _pattern(days, df, f"{name}s")
    return pd.DataFrame(patterns)


def factors_by_day(pattern: object, dates: pd.DatetimeIndex, m: int) -> np.ndarray:
    """Spread a pattern over the days, as an array that broadcasts against their returns."""
    if not isinstance(pattern, pd.Series | pd.DataFrame) or len(pattern) != m:
        raise InputError(f"deseasonalize must be True, False or a seasonal_pattern with m={m}.")
    if not (pattern >= 0).all(axis=None):
        raise InputError("The seasonal pattern has negative or missing factors. Estimate it again.")
    if isinstance(pattern, pd.Series):
        return pattern.to_numpy()[None, :]
    if absent := set(dates.day_name()) - set(pattern.columns):
        raise InputError(f"The seasonal pattern has no {min(absent)}. Estimate it on more days.")
    return pattern[dates.day_name()].to_numpy().T


def _pattern(squares: pd.DataFrame, df: int | None, days: str) -> pd.Series:
    if len(squares) < _MIN_DAYS:
        raise InputError(
            f"A seasonal pattern needs at least {_MIN_DAYS} {days} on which the price moves, "
            f"and there are {len(squares)}. Use a longer sample."
        )
    shape = _smooth(_shape(squares.to_numpy()), df)
    return pd.Series(shape / shape.mean(), squares.columns)


def _shape(squares: np.ndarray) -> np.ndarray:
    """Fit variance = day's level × interval's factor, by Gaussian likelihood.

    Dividing by the day's level keeps a few wild days from setting the shape. A single pass would
    flatten the peaks, as a large return raises its own day's total.
    """
    shape = np.ones(squares.shape[1])
    traded = squares.any(axis=0)
    for _ in range(5):
        levels = (squares[:, traded] / shape[traded]).mean(axis=1)
        shape = (squares / levels[:, None]).mean(axis=0)
    return shape


def _smooth(shape: np.ndarray, df: int | None) -> np.ndarray:
    """Fit a cubic spline to the logarithm, leaving sharp peaks and closed hours as they are."""
    from scipy.interpolate import make_lsq_spline  # slow to import, and seldom needed

    traded = shape > 0
    x, logs = np.flatnonzero(traded).astype(np.float64), np.log(shape[traded])
    if df is None or df >= x.size - 1:
        return shape
    knots = np.r_[[x[0]] * 3, np.quantile(x, np.linspace(0, 1, df - 2)), [x[-1]] * 3]
    peaks = np.zeros(x.size, dtype=bool)
    for _ in range(3):
        fitted = make_lsq_spline(x, logs, knots, w=np.where(peaks, 0.05, 1.0))(x)
        spread = 1.4826 * np.median(np.abs(logs - fitted))
        peaks = np.abs(logs - fitted) > 4 * spread
    # The mean of logs lies below the log of the mean.
    smooth = np.exp(fitted) * np.mean(np.exp(logs - fitted)[~peaks]) if not peaks.all() else 0.0
    result = shape.copy()
    result[traded] = np.where(peaks, shape[traded], smooth)
    return result
