"""Where out-of-sample prediction starts."""

from typing import Any

import numpy as np
import pandas as pd

from svzoo.data.checks import MIN_OBSERVATIONS
from svzoo.data.series import Observed
from svzoo.errors import InputError


def first_row(data: Observed, start: Any) -> int:
    """Find the first row to predict, from a position or a date; by default it is the middle."""
    if start is None:
        row = len(data) // 2
    elif isinstance(start, int | np.integer) and not isinstance(start, bool):
        row = int(start) + (len(data) if start < 0 else 0)
    else:
        row = len(data) - _rows_from(data.index, start)
    if data.series.iloc[: max(row, 0)].dropna(how="all").shape[0] < MIN_OBSERVATIONS:
        raise InputError(
            f"start={start!r} leaves fewer than {MIN_OBSERVATIONS} observations to fit. "
            "Start later, with several hundred before it if you can."
        )
    if data.series.iloc[row:].dropna(how="all").shape[0] < 2:
        raise InputError(f"start={start!r} leaves fewer than two dates to predict; start earlier.")
    return row


def _rows_from(index: pd.Index, date: Any) -> int:
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) and not isinstance(date, float | bool):
        try:
            return len(index[index.slice_indexer(date, None)])
        except (KeyError, TypeError, ValueError):
            pass
    raise InputError(
        f"start must be a row number, or a date if the series has dates; got {date!r}."
    )
