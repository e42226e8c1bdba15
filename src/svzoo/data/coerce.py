"""Turn whatever holds a user's numbers into our own float Series, oldest first."""

from typing import Any

import numpy as np
import pandas as pd

from svzoo.errors import InputError


def to_series(values: Any, what: str) -> pd.Series:
    """Copy ``values`` into a float64 Series in time order; ``what`` names them in errors."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if not isinstance(values, pd.Series):
        array = np.squeeze(np.asarray(values))
        if array.ndim > 1:
            raise InputError(f"The {what} must be one series, not of shape {array.shape}.")
        values = pd.Series(np.atleast_1d(array))
    numbers = values.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
    series = pd.Series(numbers, index=values.index.copy(), name=values.name)
    if isinstance(series.index, pd.DatetimeIndex | pd.PeriodIndex):
        return series.sort_index(kind="stable")
    return series


def label(index: pd.Index, position: int) -> str:
    """Name one entry of an index for a message."""
    entry = index[position]
    if isinstance(entry, pd.Timestamp) and entry == entry.normalize():
        return str(entry.date())
    return f"position {position}" if isinstance(index, pd.RangeIndex) else str(entry)
