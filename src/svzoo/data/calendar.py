"""Labels for the periods after a series ends, and new observations joined on to it."""

from typing import Any

import numpy as np
import pandas as pd

from svzoo.data import checks
from svzoo.data.coerce import to_series
from svzoo.data.files.serials import index_dates
from svzoo.data.messages import label, listing, warn
from svzoo.data.series import Observed, RealizedVariance
from svzoo.errors import InputError

_DAY = pd.Timedelta(days=1)
# The calendar is read from this many of the last labels.
_RECENT = 20_000
# New values whose median size is this many times the old ones' are likely in other units.
_SUSPECT = 25


def next_labels(index: pd.Index, count: int) -> pd.Index:
    """Continue an index. Dates keep to the weekdays and times seen; holidays cannot be foreseen."""
    steps = np.arange(1, count + 1)
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[-1] + 1, periods=count)
    if isinstance(index, pd.DatetimeIndex):
        return _next_dates(index[-_RECENT:], count).as_unit(index.unit)
    if index.dtype.kind in "iu" and index.is_unique and (numbered := index_dates(index)):
        form, dates = numbered
        return _next_dates(dates[-_RECENT:], count).strftime(form).astype(np.int64)
    if index.dtype.kind in "iufm" and index.is_monotonic_increasing and index.is_unique:
        return pd.Index(index[-1] + steps * np.sort(np.diff(index))[len(index) // 2 - 1])
    return pd.Index([f"{index[-1]} + {step}" for step in steps])


def _next_dates(index: pd.DatetimeIndex, count: int) -> pd.DatetimeIndex:
    if frequency := index.freq or pd.DatetimeIndex(index, freq="infer").freq:
        return pd.date_range(index[-1], periods=count + 1, freq=frequency)[1:]
    clock = index.tz_localize(None)
    gaps = np.sort(np.diff(index.tz_convert(None) if index.tz else index))
    step = pd.Timedelta(gaps[gaps.size // 2])
    if step >= 27 * _DAY:
        months = round(step / (30.44 * _DAY))
        at_ends = np.median(clock.days_in_month - clock.day) < 4
        offset = pd.offsets.BMonthEnd() if at_ends else pd.DateOffset(months=1)
        last = offset.rollforward(clock[-1].replace(day=1)) if at_ends else clock[-1]
        dates = pd.DatetimeIndex([last + offset * (months * k) for k in range(1, count + 1)])
    else:
        dates = _open_times(clock, step.round("D") if step > 0.9 * _DAY else step, count)
    standard_time = np.zeros(count, dtype=bool)
    return dates.tz_localize(index.tz, ambiguous=standard_time, nonexistent="shift_forward")


def _open_times(clock: pd.DatetimeIndex, step: pd.Timedelta, count: int) -> pd.DatetimeIndex:
    """Step on from the last date, passing over the parts of the week when the market is shut."""
    if step > _DAY:
        return pd.date_range(clock[-1] + step, periods=count, freq=step)

    def slots(dates: pd.DatetimeIndex) -> np.ndarray:
        return np.asarray((dates.day_of_week * _DAY + (dates - dates.normalize())) // step)

    seen = np.bincount(slots(clock), minlength=7 * _DAY // step + 1)
    is_open = seen >= 0.1 * seen.max()
    if clock[-1] - clock[0] < 7 * _DAY:  # too short to show a week: go by the time of day
        times = np.unique((clock - clock.normalize()) // step)
        is_open = np.isin((np.arange(seen.size) * step % _DAY) // step, times)
    weeks = count // is_open.sum() + 2
    dates = pd.date_range(clock[-1] + step, periods=weeks * is_open.size, freq=step)
    return dates[is_open[slots(dates)]][:count]


def extended[T: Observed](data: T, new: Any) -> T:
    """Append observations. They may repeat the old ones first, as an updated file does."""
    if isinstance(new, Observed):
        _check_same_kind(data, new)
    old, whole = data.series, new
    new = new.series if isinstance(new, Observed) else new
    rows = _as_rows(old, [new] if np.isscalar(new) else new)
    dated = isinstance(rows.index, pd.DatetimeIndex | pd.PeriodIndex)
    if dated and isinstance(old.index, pd.DatetimeIndex | pd.PeriodIndex):
        rows = _after(old, rows)
    else:
        if len(rows) >= len(old) and _alike(rows.iloc[: len(old)], old):
            rows = rows.iloc[len(old) :]
        rows = rows.set_axis(next_labels(old.index, max(len(rows), 1))[: len(rows)])
    if rows.empty:
        return data
    _check_values(data, rows)
    longer = data._with_series(pd.concat([old, rows]))
    _copy_companions(whole, longer, len(rows))
    return longer


def _copy_companions(new: Any, longer: Observed, rows: int) -> None:
    """Fill in the last rows' regressors, and their realized variances if they were given."""
    regressors, realized = (getattr(new, name, None) for name in ("regressors", "realized"))
    if longer.regressors is not None:
        names = list(longer.regressors)
        if regressors is None or set(names) - set(regressors):
            raise InputError(
                f"The fit has the regressors {listing(names)}, so new_data needs them too: give "
                "the updated svzoo.Returns(values, regressors=...), or its last rows."
            )
        longer.regressors.iloc[-rows:] = regressors[names].to_numpy()[-rows:]
    if longer.realized is not None and realized is not None:
        longer.realized.series.iloc[-rows:] = realized.values[-rows:]


def _as_rows(old: Any, new: Any) -> Any:
    if old.ndim == 1:
        return to_series(new, "new observations")
    try:
        named = isinstance(new, pd.DataFrame)
        return (new[old.columns] if named else pd.DataFrame(new, columns=old.columns)).astype(float)
    except (KeyError, TypeError, ValueError):
        raise InputError(f"new_data must have the columns {list(old.columns)}.") from None


def _alike(one: Any, two: Any) -> bool:
    return bool(np.allclose(one, two, rtol=1e-6, atol=0, equal_nan=True))


def _after(old: Any, rows: Any) -> Any:
    try:
        later = rows.index > old.index[-1]
    except (TypeError, ValueError):
        raise InputError(
            "The dates of new_data are of another kind than the fit's: one has a time zone or is "
            "made of periods. Convert them, or pass the values alone."
        ) from None
    shared = rows.index[~later].intersection(old.index)
    if not _alike(rows.loc[shared], old.loc[shared]):
        raise InputError(
            f"new_data has other values than the fit for dates up to {label(old.index, -1)}. "
            "Check the units, and pass only the later dates; revised data need a new fit."
        )
    if not later.any() and shared.empty and len(rows):
        raise InputError(f"new_data must hold dates after the fit's last, {label(old.index, -1)}.")
    rows = rows[later]
    return rows.tz_convert(old.index.tz) if getattr(old.index, "tz", None) else rows


def _check_same_kind(data: Observed, new: Observed) -> None:
    if (new.kind, new.m) != (data.kind, data.m) or len({new.units, data.units} - {None}) > 1:
        old, other = (f"{d.kind} (m={d.m}, {d.units or 'unknown'} units)" for d in (data, new))
        raise InputError(f"The fit is of {old}, but new_data holds {other}. Give the same kind.")


def _check_values(data: Observed, rows: Any) -> None:
    values = np.abs(rows.to_numpy())
    if np.isinf(values).any():
        raise InputError("new_data has an infinite value. Mark it as NaN, which is missing.")
    if data.kind == RealizedVariance.kind:
        checks.check_not_negative(rows, "new realized variances")
    sizes, old = values[values > 0], np.abs(data.values)
    ratio = np.median(sizes) / np.median(old[old > 0]) if sizes.size else 1.0
    if ratio > _SUSPECT or (ratio < 1 / _SUSPECT and sizes.size >= 3):
        warn(
            f"The new values are typically {ratio:.3g} times the size of the fitted ones. Check "
            "that they are not prices, and that they are in the same units."
        )
