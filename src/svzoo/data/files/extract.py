"""Pull one dated series out of a file."""

import numpy as np
import pandas as pd

from svzoo.data.files import binary, source, stamps
from svzoo.data.files.columns import Choice, choose_prices, key_fields, no_such_column
from svzoo.data.files.layout import Field, Layout, find_layout
from svzoo.data.files.numbers import clean, is_number, parse_numbers
from svzoo.data.files.options import Options
from svzoo.data.files.report import Report
from svzoo.data.files.table import Table
from svzoo.data.files.text import open_text
from svzoo.data.files.times import Timing, choose_timing, parse_times, time_fields
from svzoo.data.messages import listing
from svzoo.errors import InputError


def extract(
    path: source.Source, options: Options, report: Report, *, with_open: bool = False
) -> tuple[pd.DataFrame, str | None]:
    """Return a file's rows, oldest first, and the name of the series.

    The columns are ``value`` (NaN where missing), ``row`` and, if asked for and present, ``open``.
    """
    table, layout = _open(source.fetch(path), options)
    clocks = time_fields(layout.fields, options)
    choice = choose_prices(layout.fields, clocks, options.column)
    timing = choose_timing(clocks, choice.fields[0], options)
    keys = key_fields([one for one in layout.fields if one not in clocks + choice.fields])
    valued = choice.fields + ([choice.open] if with_open and choice.open else [])
    report.facts += table.facts
    frame = _load(table, layout, valued + keys + (timing.fields if timing else []), report)
    frame = _select_series(frame, keys, choice, layout, report)
    frame, times = _dated_rows(frame, timing, choice.fields[0], options, report)
    _refuse_stacked_series(frame, times, keys, report)
    neighbours = [
        cell
        for one in layout.fields
        if one.content == "number" and one not in clocks
        for cell in one.cells[:50]
    ]
    values = [parse_numbers(frame[one.position], neighbours, options, report) for one in valued]
    rows = pd.DataFrame(dict(enumerate(values)) | {"row": frame.index.to_numpy()}, index=times)
    rows, name = _combine(_oldest_first(rows, report), choice, report)
    return rows, " ".join(choice.keys) or name


def _open(content: bytes, options: Options) -> tuple[Table, Layout]:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _choose_sheet(binary.open_workbook(content, options.sheet))
    is_parquet = content.startswith(b"PAR1")
    table = binary.open_parquet(content) if is_parquet else open_text(content, options)
    return table, find_layout(table)


def _choose_sheet(tables: dict[str, Table]) -> tuple[Table, Layout]:
    layouts, failure = {}, InputError("The workbook is empty.")
    for name, table in tables.items():
        try:
            layouts[name] = find_layout(table)
        except InputError as error:
            failure = error
    if not layouts:
        raise failure
    # Sheets of notes hold a few dates and numbers too.
    sizes = {name: len(one.fields[0].cells) for name, one in layouts.items()}
    long = [name for name in layouts if sizes[name] >= min(max(sizes.values()), 10)]
    names = [name for name in long if layouts[name].is_dated] or long
    if len(names) > 1:
        raise InputError(f"Several sheets hold tables. Set sheet= to one of {listing(names)}.")
    return tables[names[0]], layouts[names[0]]


def _load(table: Table, layout: Layout, fields: list[Field], report: Report) -> pd.DataFrame:
    width = len(layout.fields)
    frame = table.load(layout.first_row, sorted({width, *(one.position for one in fields)}), width)
    if layout.first_row > 2:  # one row of headings is no loss worth a line
        report.drop("titles and headings", range(1, layout.first_row))
    if table.cut_short:
        report.drop("incomplete last row", frame.index[-1:])
        frame = frame.iloc[:-1]
    for row, cell in frame[width][frame[width] != ""].items():
        if is_number(clean(str(cell))):
            raise InputError(
                f"Row {row} has more cells than the {width} of the other rows, as when a number "
                "with a comma is not quoted. Correct it, or export with another separator."
            )
    return frame


def _key_text(cells: pd.Series) -> pd.Series:
    return cells.map({cell: clean(binary.cell_text(cell)) for cell in cells.unique()}).astype(str)


def _select_series(
    frame: pd.DataFrame, keys: list[Field], choice: Choice, layout: Layout, report: Report
) -> pd.DataFrame:
    texts = [_key_text(frame[one.position]) for one in keys] if choice.keys else []
    keep = np.ones(len(frame), dtype=bool)
    for wanted in choice.keys:
        hits = [(text.str.casefold() == wanted.strip().casefold()).to_numpy() for text in texts]
        if not np.any(hits):
            error = no_such_column(wanted, layout.fields)
            names = [name for text in texts if text.nunique() > 1 for name in text.unique() if name]
            raise InputError(f"{error} The series are {listing(names)}." if names else str(error))
        keep &= np.any(hits, axis=0)
        report.facts.append(f"rows of {wanted!r}")
    if not keep.any():
        raise InputError(f"No row belongs to all of {listing(choice.keys)}. Check column=.")
    report.drop("other series", frame.index[~keep])
    return frame if keep.all() else frame[keep]


def _dated_rows(
    frame: pd.DataFrame, timing: Timing | None, price: Field, options: Options, report: Report
) -> tuple[pd.DataFrame, pd.Index]:
    """Drop blank rows, notes and footers; a price that lacks a date is an error."""
    if timing is None:
        report.facts.append("no dates, so rows are taken as oldest first")
        numeric = _holds_number(frame[price.position])
        inside = np.maximum.accumulate(numeric[::-1])[::-1]
        report.drop("blank rows and notes", frame.index[~inside])
        return frame[inside], pd.RangeIndex(inside.sum())
    times = parse_times(frame, timing, options, report)
    dated = np.asarray(times.notna())
    undated = frame[~dated]
    last = frame.index[dated][-1] if dated.any() else np.inf
    for row in undated.index[_holds_number(undated[price.position])]:
        text = " ".join(
            clean(binary.cell_text(frame.at[row, one.position])) for one in timing.fields
        )
        looks_dated = stamps.is_date(text) or (
            text[:1].isdigit() and not any(map(str.isalpha, text))
        )
        if row < last or looks_dated:
            raise InputError(
                f"Row {row} has a price, but its date {text[:40]!r} cannot be read. Correct it, "
                "or pass date_format= (such as '%d/%m/%Y'), dayfirst= or date_column=."
            )
    report.drop("blank rows and notes", undated.index)
    return (frame, times) if dated.all() else (frame[dated], times[dated])


def _holds_number(cells: pd.Series) -> np.ndarray:
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    verdicts = [is_number(clean(binary.cell_text(cell))) for cell in distinct.tolist()]
    return np.array(verdicts, dtype=bool)[codes]


def _refuse_stacked_series(
    frame: pd.DataFrame, times: pd.Index, keys: list[Field], report: Report
) -> None:
    is_daily = isinstance(times, pd.DatetimeIndex) and times.is_normalized
    for one in sorted(keys, key=lambda one: one.role != "key"):
        if frame[one.position].nunique() < 2 or not (one.role == "key" or is_daily):
            continue
        text = _key_text(frame[one.position])
        names = list({name.casefold(): name for name in text.unique() if name}.values())
        if len(names) < 2:
            continue
        pairs = len(pd.MultiIndex.from_arrays([times, text]).unique())
        changes = np.flatnonzero(text.to_numpy()[1:] != text.to_numpy()[:-1]) + 1
        interleaved = one.role == "key" and len(names) <= changes.size
        if (
            pairs > times.nunique()
            or interleaved
            or (one.role == "key" and isinstance(times, pd.RangeIndex))
        ):
            raise InputError(
                f"The file stacks several series, told apart by {one.title}. Set column= to one "
                f"of {listing(names)}; a pair such as ({names[0]!r}, 'Close') narrows it further."
            )
        if one.role == "key":
            report.doubts.append(
                f"{one.title} changes at row {frame.index[changes[0]]} ({listing(names)}), and all "
                "rows were read as one series. Set column= to one name to read it alone."
            )


def _oldest_first(rows: pd.DataFrame, report: Report) -> pd.DataFrame:
    if rows.index.is_monotonic_increasing:
        return rows
    if rows.index.is_monotonic_decreasing:
        report.facts.append("newest first, so reversed")
        return rows.iloc[::-1]
    report.facts.append("rows sorted by date")
    return rows.sort_index(kind="stable")


def _combine(rows: pd.DataFrame, choice: Choice, report: Report) -> tuple[pd.DataFrame, str | None]:
    """Name the value and the open among the numbered columns of ``rows``."""
    first, last = choice.fields[0], choice.fields[-1]
    if choice.how == "mid":
        report.facts.insert(0, f"the midpoint of {first.title} and {last.title}")
        mid = ((rows[0] + rows[1]) / 2).where((rows[0] > 0) & (rows[1] > 0))
        return rows[["row"]].assign(value=mid), "mid"
    names = {0: "value", 1: "open"}
    if choice.how == "bar":
        # A bar opens near the previous close.
        gaps = [(rows[a] - rows[1 - a].shift()).abs().mean() for a in (0, 1)]
        if not gaps[1] < gaps[0]:
            names, first = {0: "open", 1: "value"}, last
    detail = f" ({first.labels[1]})" if len(first.labels) == 2 else ""
    inferred = ", which behaves as the close of a bar" * (choice.how == "bar")
    report.facts.insert(0, first.title + detail + inferred)
    return rows.rename(columns=names), first.name if first.labels else None
