"""Words for warnings and errors about a user's data."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from svzoo.errors import DataWarning

_PACKAGE = str(Path(__file__).parents[1]) + os.sep


def warn(message: str) -> None:
    """Issue a `DataWarning` that points at the user's own line of code."""
    warnings.warn(message, DataWarning, skip_file_prefixes=(_PACKAGE,))


def listing(names: Iterable[object], most: int = 12) -> str:
    """Quote the first few names for a message."""
    quoted = [repr(str(name)[:60]) for name in names]
    return ", ".join(quoted[:most]) + (f" and {len(quoted) - most} more" * (len(quoted) > most))


def label(index: pd.Index, position: int) -> str:
    """Name one entry of an index for a message."""
    entry = index[position]
    if isinstance(entry, pd.Timestamp) and entry == entry.normalize():
        return str(entry.date())
    return f"position {position}" if isinstance(index, pd.RangeIndex) else str(entry)
