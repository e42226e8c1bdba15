"""Read prices from a file."""

from os import PathLike

import pandas as pd

from svzoo.data.series import Returns
from svzoo.errors import InputError


def read_prices(path: str | PathLike[str], column: str | None = None) -> pd.Series:
    """Read one series of prices from a CSV file whose first column holds dates."""
    table = pd.read_csv(path, index_col=0, parse_dates=True)
    names = {str(name).lower(): name for name in table.columns}
    wanted = column or (table.columns[0] if len(names) == 1 else "close")
    if wanted.lower() not in names:
        raise InputError(f"Choose one of {list(table.columns)} with column=.")
    return pd.to_numeric(table[names[wanted.lower()]], errors="coerce").dropna().sort_index()


def read(path: str | PathLike[str], column: str | None = None) -> Returns:
    """Read prices from a file and take their percent log returns."""
    return Returns.from_prices(read_prices(path, column))
