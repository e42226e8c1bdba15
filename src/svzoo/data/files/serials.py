"""Times written as plain numbers: epoch counts, day numbers and runs of digits."""

import numpy as np
import pandas as pd

from svzoo.data.files.numbers import clean
from svzoo.data.files.report import Report
from svzoo.errors import InputError

DAY_NUMBERS = "Excel serial days"
SINCE = "days since "
# Formats and their lengths, in the order in which they are tried.
DIGIT_RUNS = {"%Y%m%d": 8, "%Y%m%d%H%M%S": 14, "%Y%m%d%H%M": 12, "%Y%m": 6, "%y%m%d": 6}
# 2015.01 to 2015.12, where 2015.1 is October, and 2015.1 to 2015.4: the scale, and how many a year.
_AFTER_THE_POINT = {"%Y.%m": (100, 12), "year.quarter": (10, 4)}
# Day 0 in Excel; in R and Arrow; in SAS and Stata.
_ORIGINS = ("1899-12-30", "1970-01-01", "1960-01-01")


def numeric_kind(values: np.ndarray) -> str | None:
    """Name the way in which numbers encode times: a format, `DAY_NUMBERS` or "epoch"."""
    values = values[np.isfinite(values)]
    if values.size == 0:
        return None
    low, middle, high = np.quantile(values, [0.02, 0.5, 0.98])
    shares = {}
    if np.all(values % 1 == 0):
        for form, length in DIGIT_RUNS.items():
            if 10 ** (length - 1) <= middle < 10**length:
                years = _from_digits(values, form).year
                shares[form] = np.mean((years > 1600) & (years < 2100))
    elif 1600 < middle < 2100 and np.unique(values).size > 4:
        shares = {form: _from_point(values, form).notna().mean() for form in _AFTER_THE_POINT}
    if sure := [form for form, share in shares.items() if share > 0.95]:
        return sure[0]
    if low > 1000 and 10_000 < high < 73_000:
        return DAY_NUMBERS
    if any(1e8 < max(middle, -low) / scale < 4.1e9 for scale in (1, 1e3, 1e6, 1e9)):
        return "epoch"
    # Mostly dates are dates: the other rows are then named as unreadable.
    return next((form for form in ("%Y%m%d", "%Y%m") if shares.get(form, 0) > 0.5), None)


def parse_numeric_times(cells: pd.Series, kind: str, report: Report) -> pd.DatetimeIndex:
    """Convert a column to times of the given kind; NaT where a cell is not one."""
    if not pd.api.types.is_numeric_dtype(cells.dtype):
        cells = cells.astype(str).str.strip(" '\"=\xa0").str.replace(",", ".", regex=False)
    numbers = pd.to_numeric(cells, errors="coerce")
    if numbers.hasnans and cells.dtype.kind not in "iuf":
        odd = cells[numbers.isna()].astype(str).map(clean)  # full-width digits, and the like
        numbers = numbers.fillna(pd.to_numeric(odd, errors="coerce"))
    values = numbers.to_numpy(dtype=np.float64, na_value=np.nan)
    if kind == DAY_NUMBERS:
        values = np.where((values > 60) & (values < 73_000), values, np.nan)
        origin = _choose_origin(values, report)
        report.facts.append(f"dates as {kind if origin == _ORIGINS[0] else SINCE + origin}")
        return _from_days(values, origin)
    report.facts.append(f"dates as {kind}{' time, UTC' * (kind == 'epoch')}")
    if kind == "epoch":
        return _from_epoch(numbers, values)
    if kind.startswith(SINCE):
        return _from_days(values, kind.removeprefix(SINCE))
    return _from_point(values, kind) if kind in _AFTER_THE_POINT else _from_digits(values, kind)


def index_dates(index: pd.Index) -> tuple[str, pd.DatetimeIndex] | None:
    """Return the format and the dates of labels such as 201501, 2015.01 or 20150131, or None."""
    if isinstance(index, pd.RangeIndex) or index.empty or index.hasnans:
        return None
    if index.inferred_type == "string" and index.str.fullmatch(r" *[0-9]{6} *").all():
        index = index.astype(np.int64)
    if index.dtype.kind not in "iuf":
        return None
    values = index.to_numpy(dtype=np.float64)
    kind = numeric_kind(values[:: 1 + len(values) // 200])
    if kind not in ("%Y%m", "%Y.%m", "%Y%m%d"):
        return None
    dates = parse_numeric_times(pd.Series(values), kind, Report("the index"))
    return None if dates.hasnans else (kind, dates.rename(index.name))


def _from_days(values: np.ndarray, origin: str) -> pd.DatetimeIndex:
    try:
        start = np.datetime64(origin.strip(), "D").astype(np.int64)
    except ValueError:
        raise InputError(f"Write the origin as in date_format='{SINCE}1970-01-01'.") from None
    return _from_microseconds(np.round((values + start) * 86400) * 1e6)


def _choose_origin(values: np.ndarray, report: Report) -> str:
    """Count days as Excel does, unless the market would then keep a week that none does."""
    days = np.unique(np.floor(values[~np.isnan(values)]))
    if days.size < 10 or not (oddity := _odd_week(excel := _from_days(days, _ORIGINS[0]))):
        return _ORIGINS[0]
    soon = pd.Timestamp.now() + pd.Timedelta(days=366)
    readings = {origin: _from_days(days, origin) for origin in _ORIGINS[1:]}
    sound = [name for name, dates in readings.items() if dates[-1] < soon and not _odd_week(dates)]
    origin = (sound or _ORIGINS)[0]
    report.doubts.append(
        f"The dates are day numbers. Counted as in Excel, they start on {excel[0].date()} and "
        f"{oddity}. They were read from {_from_days(days, origin)[0].date()}: pass "
        f"date_format='{SINCE}{origin}' to confirm it, or give another day 0 (Excel's is "
        f"{_ORIGINS[0]}, R's {_ORIGINS[1]}, and that of SAS and Stata {_ORIGINS[2]})."
    )
    return origin


def _odd_week(dates: pd.DatetimeIndex) -> str | None:
    counts = np.bincount(dates.day_of_week, minlength=7)
    is_open = counts > 0.2 * counts.max()
    # Before 1960 lie the dates of any recent series that is counted from 1970.
    is_old = dates[-1].year < 1960
    if np.median(np.diff(dates)) > np.timedelta64(20, "D"):
        edges = (dates.day <= 4, dates.is_month_end, dates + pd.offsets.BMonthEnd(0) == dates)
        is_odd = is_old and max(map(np.mean, edges)) < 0.8 and dates.day.nunique() > 1
        return "miss the ends of the months" if is_odd else None
    if is_old and is_open.sum() == 1 and is_open[1:4].any():
        return "all fall in midweek"
    # Weekends run from Thursday to Sunday, somewhere in the world.
    if is_open.sum() >= 4 and not is_open[:3].all():
        return f"skip {('Monday', 'Tuesday', 'Wednesday')[np.argmin(is_open)]}s but not weekends"
    return "include Sundays" if is_old and is_open[6] else None


def _from_point(values: np.ndarray, form: str) -> pd.DatetimeIndex:
    scale, count = _AFTER_THE_POINT[form]
    periods = np.round(values % 1 * scale, 4)
    valid = np.isin(periods, np.arange(1, count + 1))
    months = 100 * np.floor(values) + (periods - 1) * (12 // count) + 1
    return _from_digits(np.where(valid, months, 0), "%Y%m")


def _from_digits(values: np.ndarray, form: str) -> pd.DatetimeIndex:
    length = DIGIT_RUNS.get(form, 4)
    whole = np.where((values % 1 == 0) & (np.abs(values) < 1e15), values, 0).astype(np.int64)
    texts = pd.Index(whole).astype(str).str.zfill(length)
    times = pd.to_datetime(texts.where(texts.str.len() == length), format=form, errors="coerce")
    return times.where(times.year > 1000)


def _from_epoch(numbers: pd.Series, values: np.ndarray) -> pd.DatetimeIndex:
    if pd.api.types.is_integer_dtype(numbers.dtype) and values.min() > 1e17:
        return pd.DatetimeIndex(pd.to_datetime(numbers, unit="ns", utc=True))
    if np.isnan(values).all():
        return _from_microseconds(values)
    # Row by row, as Binance went from milliseconds to microseconds; but a series that reaches
    # back to 1970 has small counts in any unit.
    size = np.abs(values) if np.nanmin(values) > 6e8 else np.nanmax(np.abs(values))
    per_second = 1000.0 ** np.searchsorted([1e10, 1e13, 1e16], size)
    return _from_microseconds(np.round(values * (1e6 / per_second))).tz_localize("UTC")


def _from_microseconds(counts: np.ndarray) -> pd.DatetimeIndex:
    known = np.abs(counts) < 9e15
    ticks = np.where(known, counts, 0).astype(np.int64).astype("M8[us]")
    return pd.DatetimeIndex(ticks).where(known)
