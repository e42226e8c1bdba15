"""Times written as plain numbers: epoch counts, Excel serial days and runs of digits."""

import numpy as np
import pandas as pd

# Formats and their lengths, in the order in which they are tried.
_DIGIT_RUNS = {"%Y%m%d": 8, "%Y%m%d%H%M%S": 14, "%Y%m%d%H%M": 12, "%Y%m": 6, "%y%m%d": 6}
_EXCEL_EPOCH_DAYS = 25569


def numeric_kind(values: np.ndarray) -> str | None:
    """Name the way in which numbers encode times: a format, "Excel serial days" or "epoch"."""
    values = values[np.isfinite(values)]
    if values.size == 0:
        return None
    low, middle, high = np.quantile(values, [0.02, 0.5, 0.98])
    if np.all(values % 1 == 0):
        for form, length in _DIGIT_RUNS.items():
            if 10 ** (length - 1) <= middle < 10**length:
                years = _from_digits(values, form).year
                if np.mean((years > 1600) & (years < 2100)) > 0.95:
                    return form
    if low > 1000 and 10_000 < high < 73_000:
        return "Excel serial days"
    if any(1e8 < max(middle, -low) / scale < 4.1e9 for scale in (1, 1e3, 1e6, 1e9)):
        return "epoch"
    return None


def parse_numeric_times(cells: pd.Series, kind: str) -> pd.DatetimeIndex:
    """Convert a column to times of the given kind; NaT where a cell is not one."""
    if not pd.api.types.is_numeric_dtype(cells.dtype):
        cells = cells.astype(str).str.strip(" '\"=\xa0").str.replace(",", ".", regex=False)
    numbers = pd.to_numeric(cells, errors="coerce")
    values = numbers.to_numpy(dtype=np.float64, na_value=np.nan)
    if kind == "epoch":
        return _from_epoch(numbers, values)
    if kind == "Excel serial days":
        days = np.where((values > 60) & (values < 73_000), values - _EXCEL_EPOCH_DAYS, np.nan)
        return _from_microseconds(np.round(days * 86400) * 1e6)
    return _from_digits(values, kind)


def _from_digits(values: np.ndarray, form: str) -> pd.DatetimeIndex:
    length = _DIGIT_RUNS.get(form, 4)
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
