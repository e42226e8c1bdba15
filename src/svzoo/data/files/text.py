"""Open delimited text as a table."""

import csv
import io
import re
from functools import cache, partial

import numpy as np
import pandas as pd

from svzoo.data.files import stamps
from svzoo.data.files.encoding import to_utf8
from svzoo.data.files.numbers import clean, is_number
from svzoo.data.files.options import Options
from svzoo.data.files.source import check_size
from svzoo.data.files.table import HEAD_ROWS, Table, spread_positions
from svzoo.errors import InputError

# In order of preference: a comma or a space may be part of a number, the others never are.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_SINGLE_COLUMN = "\x1f"
_LONGEST_LINE = 2**20


def open_text(content: bytes, options: Options) -> Table:
    """Decode delimited text, find its separator and sample its rows."""
    content, encoding = to_utf8(content, options)
    check_size(rows=content.count(b"\n"))
    _refuse_markup(content[:500].lstrip().lower())
    table = _table(content)
    table.facts[:0] = [] if encoding == "utf-8" else [f"encoding {encoding}"]
    return table


def _table(content: bytes) -> Table:
    lines, offsets, end = _head_lines(content)
    spread = [_line_after(content, position) for position in spread_positions(end, len(content))]
    spread = [line for line in dict.fromkeys(spread) if line.strip()]
    body = [line for line in [*lines.values(), *spread] if re.search(r"\d", line)]
    body = body[len(body) // 3 :: 1 + len(body) // 40]
    separator = _find_separator(body, next(iter(lines.values()), ""))
    if separator == _SINGLE_COLUMN and _rows_are_quoted_whole(body):
        rows = (_split(line, _SINGLE_COLUMN, raw=True) for line in content.decode().split("\n"))
        return open_text("\n".join("".join(row) for row in rows).encode(), Options())
    head = {number: _split(line, separator) for number, line in lines.items()}

    @cache
    def line_starts() -> np.ndarray:
        ends = np.flatnonzero(np.frombuffer(content, np.uint8) == ord("\n"))
        return np.r_[0, ends + 1, len(content)]

    def span(start: int, stop: int) -> bytes:
        first, last = line_starts().take([start - 1, stop - 1], mode="clip")
        return content[first:last]

    def row(number: int) -> list[str]:
        return _split(span(number, number + 1).decode(errors="replace").rstrip("\n"), separator)

    return Table(
        head={number: cells for number, cells in head.items() if any(cells)},
        spread=[_split(line, separator) for line in spread],
        load=partial(_load, content, offsets, separator),
        row=row,
        part=lambda start, stop: _table(b"\n" * (start - 1) + span(start, stop)),
        facts=[f"separator {separator!r}"] * (separator not in (",", _SINGLE_COLUMN)),
        separator=separator,
        cut_short=_is_cut_short(content, separator),
    )


def _refuse_markup(start: bytes) -> None:
    if re.match(rb"<(!doctype|html|head|body|table|meta|div|\?xml)", start):
        raise InputError(
            "This is a web page or XML, not a table: perhaps the download failed. If a "
            "spreadsheet can open it, save it from there as CSV or .xlsx."
        )
    if re.match(rb'\{\s*"|\[\s*[{\[]', start):
        raise InputError(
            "This is JSON, not a table. Download it as CSV, or load it with pandas and use "
            "Returns.from_prices(prices)."
        )


def _head_lines(content: bytes) -> tuple[dict[int, str], dict[int, int], int]:
    """Return the first records and their offsets, by row number, and where they end."""
    stream = io.BytesIO(content)
    lines: dict[int, str] = {}
    offsets, number = {}, 1
    while len(lines) < HEAD_ROWS:
        offset, record = stream.tell(), _next_record(stream)
        if not record:
            break
        if record.strip():
            lines[number], offsets[number] = record.decode(errors="replace").rstrip("\n"), offset
        number += record.count(b"\n")
    return lines, offsets, stream.tell()


def _next_record(stream: io.BytesIO) -> bytes:
    """Read a line, and the next few too if they close a quotation that it opened."""
    line = record = stream.readline(_LONGEST_LINE)
    if len(line) == _LONGEST_LINE:
        raise InputError("A line is longer than a million characters, so this is not a table.")
    end = stream.tell()
    if line.count(b'"') % 2 and re.search(rb'(^|[,;\t|])"[^"]*$', line):
        for _ in range(20):
            record += stream.readline(_LONGEST_LINE)
            if record.count(b'"') % 2 == 0:
                return record
    stream.seek(end)
    return line


def _line_after(content: bytes, position: int) -> str:
    start = content.find(b"\n", position - 1) + 1
    end = content.find(b"\n", start, start + _LONGEST_LINE)
    return content[start:end].decode(errors="replace") if 0 < start < end else ""


def _split(line: str, separator: str, *, raw: bool = False) -> list[str]:
    if separator == " ":
        line = line.replace("\t", " ").strip(" ")
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = line.split(separator)
    return cells if raw else [clean(cell) for cell in cells]


def _find_separator(body: list[str], first_line: str) -> str:
    def merit(separator: str) -> int:
        rows = [cells for line in body if len(cells := _split(line, separator)[:40]) > 1]
        dated = sum(any(map(stamps.is_date, cells)) for cells in rows)
        numeric = sum(any(map(is_number, cells)) for cells in rows)
        return 2 * (2 * dated > len(body) and numeric > 0) + (2 * numeric >= len(body) > 0)

    best = max(_SEPARATORS, key=merit)
    # One column of numbers such as 1,5 or 1 234, under a heading.
    lone = all(is_number(clean(line)) for line in body) and (best == " " or best not in first_line)
    return best if merit(best) and not lone else _SINGLE_COLUMN


def _rows_are_quoted_whole(body: list[str]) -> bool:
    """Recognize CSV that a spreadsheet took for a single column and saved again."""
    if not body or not all(line.startswith('"') for line in body):
        return False
    inner = ["".join(_split(line, _SINGLE_COLUMN, raw=True)) for line in body]
    return _find_separator(inner, "") != _SINGLE_COLUMN


def _is_cut_short(content: bytes, separator: str) -> bool:
    lines = content[-65536:].decode(errors="replace").split("\n")[-4:]
    if len(lines) < 4 or not lines[-1].strip():
        return False
    *before, last = (len(_split(line, separator)) for line in lines)
    return last < min(before) or lines[-1].count('"') % 2 == 1


def _load(
    content: bytes,
    offsets: dict[int, int],
    separator: str,
    first_row: int,
    columns: list[int],
    width: int,
) -> pd.DataFrame:
    # A heading of our own makes pandas pad short rows, whatever the first row's length.
    heading = separator.join(map(str, range(width + 1))).encode() + b"\n"
    closing = b'"' * (content[content.rfind(b"\n") + 1 :].count(b'"') % 2)
    try:
        frame = pd.read_csv(
            io.BytesIO(b"".join([heading, memoryview(content)[offsets[first_row] :], closing])),
            sep=r"\s+" if separator == " " else separator,
            usecols=[str(column) for column in columns],
            dtype=str,
            na_filter=False,
            index_col=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            encoding_errors="replace",
        )
    except pd.errors.ParserError as error:
        raise InputError(
            f"The rows cannot be split into cells; look for a stray quotation mark ({error})."
        ) from None
    frame.index = first_row + _line_numbers(content, offsets[first_row], len(frame))
    return frame.rename(columns=int)


def _line_numbers(content: bytes, offset: int, records: int) -> pd.Index:
    """Count the lines before each record; a quoted cell may hold line breaks."""
    if content.count(b"\n", offset) > records - (not content.endswith(b"\n")):
        stream = io.BytesIO(content)
        stream.seek(offset)
        lengths = [record.count(b"\n") for record in iter(partial(_next_record, stream), b"")]
        if len(lengths) == records:
            return pd.Index(np.cumsum([0, *lengths[:-1]]))
    return pd.RangeIndex(records)
