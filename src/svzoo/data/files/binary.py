"""Open Excel workbooks and Parquet files as tables."""

import datetime
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from svzoo.data.files import source
from svzoo.data.files.numbers import clean
from svzoo.data.files.options import Options
from svzoo.data.files.table import HEAD_ROWS, Table, spread_positions
from svzoo.data.files.text import open_text
from svzoo.data.messages import listing
from svzoo.errors import InputError


def open_workbook(content: bytes, sheet: str | int | None) -> dict[str, Table]:
    """Return a table for the sheet asked for, or for every sheet that is not empty."""
    with _library_errors("an Excel workbook"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # remarks on styles
        warnings.filterwarnings("ignore", "The xlrd engine")  # not for our users to act on
        with pd.ExcelFile(io.BytesIO(content)) as book:
            names = [str(name) for name in book.sheet_names]
            wanted = names if sheet is None else [_find_sheet(names, sheet)]
            frames = pd.read_excel(book, wanted, header=None, dtype=object, na_filter=False)
    return {name: _sheet_table(frame, name) for name, frame in frames.items() if frame.size}


def open_parquet(content: bytes) -> Table:
    """Return a Parquet file's table; its column names stand as row 0."""
    with _library_errors("a Parquet file"):
        import pyarrow.parquet  # an optional dependency

        metadata = pyarrow.parquet.read_metadata(io.BytesIO(content))
        source.check_size(rows=metadata.num_rows, size=4 * metadata.num_rows * metadata.num_columns)
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        source.check_size(size=sum(group.total_byte_size for group in groups))
        frame = pd.read_parquet(io.BytesIO(content))
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.to_timestamp()
    if frame.index.names != [None] or not pd.api.types.is_integer_dtype(frame.index.dtype):
        frame = frame.reset_index(allow_duplicates=True)
    depth = frame.columns.nlevels
    headings = {
        level + 1 - depth: [str(name) for name in frame.columns.get_level_values(level)]
        for level in range(depth)
    }
    table = _frame_table(frame)
    table.head = headings | table.head
    return table


@contextmanager
def _library_errors(kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except ImportError as error:
        raise InputError(
            f"Reading {kind} needs a library that is missing ({error}). Run "
            "pip install 'svzoo[parquet]', or save the file as CSV."
        ) from None
    except Exception as error:  # each engine has its own, undocumented, errors for a broken file
        raise InputError(
            f"It cannot be opened as {kind} ({error}). It may be damaged or locked with a "
            "password; download it again, or save it as CSV."
        ) from None


def _find_sheet(names: list[str], sheet: str | int) -> str:
    for position, name in enumerate(names):
        if sheet == position or str(sheet).casefold().strip() == name.casefold().strip():
            return name
    raise InputError(f"There is no sheet {sheet!r}. Set sheet= to one of {listing(names)}.")


def _sheet_table(frame: pd.DataFrame, name: str) -> Table:
    if frame.shape[1] == 1 and all(isinstance(cell, str) for cell in frame[0]):
        table = open_text("\n".join(frame[0]).encode(), Options())  # CSV pasted into column A
    else:
        table = _frame_table(frame)
    table.facts.insert(0, f"sheet {name!r}")
    return table


def _frame_table(frame: pd.DataFrame, first_row: int = 1) -> Table:
    numbers = range(first_row, first_row + len(frame))
    frame = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(numbers)

    def cleaned(rows: pd.DataFrame) -> list[list[str]]:
        return [[clean(cell_text(cell)) for cell in row] for row in rows.astype(object).to_numpy()]

    head = enumerate(cleaned(frame.iloc[:HEAD_ROWS]), start=first_row)
    return Table(
        head={number: cells for number, cells in head if any(cells)},
        spread=cleaned(frame.iloc[spread_positions(HEAD_ROWS, len(frame))]),
        load=partial(_load, frame),
        row=lambda number: cleaned(frame.loc[number:number])[0],
        part=lambda start, stop: _frame_table(frame.loc[start : stop - 1], start),
    )


def _load(frame: pd.DataFrame, first_row: int, columns: list[int], width: int) -> pd.DataFrame:
    rows = frame.loc[first_row:].reindex(columns=columns, fill_value="")
    for column in columns:
        dtype = rows[column].dtype
        if not (pd.api.types.is_numeric_dtype(dtype) or dtype.kind == "M"):
            rows[column] = rows[column].astype(object).map(_number_or_text).astype(object)
    return rows


def _number_or_text(cell: Any) -> float | str:
    is_number = isinstance(cell, int | float | Decimal | np.number) and not isinstance(cell, bool)
    return float(cell) if is_number and not pd.isna(cell) else cell_text(cell)


def as_text(cells: pd.Series) -> pd.Series:
    """Write a column as a text file would hold it."""
    return cells if isinstance(cells.dtype, pd.StringDtype) else cells.map(cell_text).astype(str)


def cell_text(cell: Any) -> str:
    """Write a typed cell as a text file would hold it."""
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    return f"{cell:.0f}" if isinstance(cell, float) and cell.is_integer() else str(cell)
