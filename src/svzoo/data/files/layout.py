"""Find where a table's data begin, and what heads and fills each column."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from svzoo.data.files import stamps
from svzoo.data.files.grids import refuse_grid
from svzoo.data.files.numbers import decimal_mark, is_number, to_number
from svzoo.data.files.source import check_size
from svzoo.data.files.table import Table
from svzoo.data.files.vocabulary import PRICE_ROLES, TIME_ROLES, part_names, role, words
from svzoo.errors import InputError


@dataclass(eq=False)
class Field:
    """One column: its place, its headings (the main one first) and a sample of its cells.

    Where tables stand side by side, each with its own dates, ``block`` numbers the column's table.
    """

    position: int
    labels: list[str]
    cells: list[str]
    block: int = 0

    @property
    def name(self) -> str:
        """The main heading, or the position if there is none."""
        return self.labels[0] if self.labels else str(self.position)

    @property
    def title(self) -> str:
        """The column as a message names it."""
        return f"column {self.name!r}" if self.labels else f"column {self.name} (counted from 0)"

    @cached_property
    def role(self) -> str | None:
        """What the main heading says that the column holds."""
        named = role(self.labels[0]) if self.labels else None
        # "Stock" heads tickers or codes in one file and prices in the next.
        is_series = named == "key" and self.content == "number" and np.any(self.numbers % 1 > 0)
        return None if is_series else named

    @cached_property
    def content(self) -> str:
        """What the cells hold: "date", "clock", "number", "text" or "nothing"."""
        filled = [cell for cell in self.cells if any(map(str.isdigit, cell))]
        if not filled:
            return "text" if any(self.cells) else "nothing"
        filled = filled[:: 1 + len(filled) // 25]
        tests = {"date": stamps.is_date, "clock": stamps.is_clock, "number": is_number}
        return next((kind for kind, test in tests.items() if _mostly(test, filled)), "text")

    @cached_property
    def numbers(self) -> np.ndarray:
        """The sampled cells as numbers, good enough to tell what kind of column this is."""
        decimal = decimal_mark(self.cells) or "."
        values = np.array([to_number(cell, decimal) for cell in self.cells])
        return np.where(np.isinf(values), 0.0, values)

    @cached_property
    def known(self) -> np.ndarray:
        """The sampled numbers, without the cells that hold none."""
        return self.numbers[~np.isnan(self.numbers)]

    @property
    def is_whole(self) -> bool:
        """Whether the column holds whole numbers only."""
        return self.content == "number" and not np.any(self.known % 1)

    @property
    def counts_weekdays(self) -> bool:
        """Whether the column holds day numbers, known by the two that it skips in every seven."""
        days = np.unique(self.known[:100]) if self.is_whole else np.empty(0)
        if days.size < 10 or not 10_000 < days[0] < 73_000:
            return False
        return np.unique(days % 7).size == 5 and bool(np.mean(np.diff(days) == 1) > 0.6)

    @property
    def counts_rows(self) -> bool:
        """Whether the column is a row number."""
        start = self.numbers[:50]
        steps = np.diff(start[~np.isnan(start)])
        if self.role in PRICE_ROLES or steps.size < 2 or np.any(steps % 1):
            return False
        return bool(abs(np.mean(steps == 1) - np.mean(steps == -1)) > 0.9)


@dataclass
class Layout:
    """The columns of a table, and the number of its first row of data."""

    fields: list[Field]
    first_row: int

    @property
    def is_dated(self) -> bool:
        """Whether some column holds dates, or is headed as if it did."""
        return any(field.content == "date" or field.role == "date" for field in self.fields)


def find_layout(table: Table) -> Layout:
    """Tell titles and headings from data, and describe each column."""
    numbers, rows = list(table.head), list(table.head.values())
    start = numbers.index(first_data_row(table)[0])
    body = rows[start:] + table.spread
    width = Counter(len(row) for row in body if any(map(is_number, row)) or len(row) > 1)
    usual = width.most_common(1)[0][0]
    headings = _heading_rows(rows[:start], usual, table.separator)
    if headings and table.separator not in (None, " "):
        _check_width(headings[0], body, numbers[start])
    fields = []
    for position in range(max([usual, *map(len, headings[:1])] if headings else width)):
        labels = [_cell(row, position) for row in headings]
        if position == 0 and not any(labels[:1]):
            labels = []  # what stands above the dates describes the other columns
        cells = [_cell(row, position) for row in body]
        fields.append(Field(position, [" ".join(text.split()) for text in labels if text], cells))
    return Layout(_in_blocks(fields, rows[:start]), numbers[start])


def _in_blocks(fields: list[Field], above: list[list[str]]) -> list[Field]:
    """Find tables that stand side by side, and let the title over each head all its columns."""
    blocks = _between_empty_columns(fields, above[-1] if above else []) or _from_each_date(fields)
    if len(blocks) < 2:
        return fields
    rows = [
        [[text for one in b if (text := _cell(row, one.position))] for b in blocks] for row in above
    ]
    titles = [row for row in rows if all(row) and len(set(row[0])) == 1]
    split = []
    for number, block in enumerate(blocks):
        own = [" ".join(row[number][0].split()) for row in titles]
        own = [text for text in own if role(text) not in TIME_ROLES]
        for one in block:
            is_value = one.content == "number" and not _holds_dates(one)
            labels = list(dict.fromkeys(one.labels + own * is_value))
            split.append(Field(one.position, labels, one.cells, number))
    return split


def _between_empty_columns(fields: list[Field], heading: list[str]) -> list[list[Field]]:
    empty = [not any(one.cells) and not _cell(heading, one.position) for one in fields]
    ends = [p for p in range(1, len(fields)) if empty[p - 1] and not empty[p]]
    blocks = [fields[a:b] for a, b in pairwise([0, *ends, len(fields)])]
    are_tables = len(blocks) > 1 and all(
        any(map(_holds_dates, block)) and sum(any(one.cells) for one in block) > 1
        for block in blocks
    )
    return blocks if are_tables else []


def _from_each_date(fields: list[Field]) -> list[list[Field]]:
    first = next((one for one in fields if _holds_dates(one) or _names_time(one)), None)
    if first is None:
        return []
    starts = [first.position]
    for one in fields[first.position + 1 : -1]:
        before = fields[starts[-1] + 1 : one.position]
        if _are_alike(first, one) and any(other.content == "number" for other in before):
            starts.append(one.position)
    return [fields[a:b] for a, b in pairwise([0, *starts[1:], len(fields)])]


def _holds_dates(one: Field) -> bool:
    if one.counts_weekdays:
        return True
    filled = [cell for cell in one.cells[:40] if cell]
    return len(set(filled)) > 2 and all(
        stamps.resolution(c) in ("day", "month") for c in filled[:9]
    )


def _names_time(one: Field) -> bool:
    return one.role in TIME_ROLES or (one.role is None and bool(part_names(one.name)))


def _are_alike(first: Field, other: Field) -> bool:
    """Tell whether a column repeats the first column of dates, as "Date.1" does "Date"."""
    if first.role is None and other.role is None and _holds_dates(first) and _holds_dates(other):
        return other.content == first.content
    names = [[word for word in words(one.name) if not word.isdigit()] for one in (first, other)]
    return names[0] == names[1] != []


def _cell(row: list[str], position: int) -> str:
    return row[position] if position < len(row) else ""


def _is_date_number(text: str) -> bool:
    return len(text) > 5 and text.isdecimal() and stamps.resolution(text) is not None


def _mostly(test: Callable[[str], bool], cells: list[str]) -> bool:
    return 2 * sum(map(test, cells)) > len(cells)


def first_data_row(table: Table) -> tuple[int, int]:
    """Return the number of the first row of data, and the column of dates or numbers that tells."""
    numbers, rows, spread = list(table.head), list(table.head.values()), table.spread
    check_size(columns=max(map(len, rows + spread), default=0))
    sample = [row for row in rows + spread if any(map(is_number, row))]
    if not sample:
        raise InputError(
            "No rows of numbers were found"
            + (f"; the file begins {' '.join(rows[0])[:80]!r}" if rows else "")
            + ". Check that the download is a table of prices."
        )
    sample = sample[len(sample) // 3 :: 1 + len(sample) // 30]
    positions = range(min(max(map(len, sample)), 40))
    for test in (stamps.is_date, is_number):
        anchors = [p for p in positions if _mostly(test, [_cell(row, p) for row in sample])]
        if anchors:
            break
    # Of tables side by side, any may start first.
    if test is is_number:
        dated = [p for p in anchors if _mostly(_is_date_number, [_cell(row, p) for row in sample])]
        anchors = (dated or anchors)[:1]
    for index, row in enumerate(rows):
        for anchor in (p for p in anchors if test(_cell(row, p))):
            # A date alone, such as the day of the download, is a title unless data follow.
            after = rows[min(index + 1, len(rows) - 1)]
            has_values = any(is_number(cell) for p, cell in enumerate(row) if p != anchor)
            is_followed = has_values and any(map(is_number, after))
            if is_followed or (anchor == anchors[0] and test(_cell(after, anchor))):
                refuse_grid(rows[:index], rows[index:])
                return numbers[index], anchor
    refuse_grid(rows[:1], rows[1:])
    raise InputError("No table of prices was found. Remove any long text above the headings.")


def _heading_rows(above: list[list[str]], width: int, separator: str | None) -> list[list[str]]:
    """Return the rows that label columns, the main one first."""
    above = [row for row in above if row[0].lower() not in ("sep=", "sep")]
    above = [_aligned(row, width, separator) for row in above]
    filled = [sum(map(bool, row[1:width] if width > 1 else row)) for row in above]
    known = [len({role(cell) for cell in row[:width] if len(cell) < 60} - {None}) for row in above]
    full = [i for i, count in enumerate(filled) if count and 2 * count >= max(filled)]
    # Merged cells leave a row of headings sparse: Close over AAPL and MSFT.
    for i in range(len(above) - 1):
        names = [cell for cell in above[i + 1][1:] if cell]
        has_groups = filled[i] > 1 and filled[i] * len(set(names)) == len(names)
        if (separator is None or has_groups) and i + 1 in full and 0 < filled[i] < filled[i + 1]:
            above[i] = _fill_right(above[i], width)
            full = sorted({*full, i})
    if not full:
        return []

    def merit(i: int) -> tuple[bool, int, int]:
        names_price = any(role(cell) in PRICE_ROLES for cell in above[i][1:] if len(cell) < 30)
        names_time = any(role(cell) in TIME_ROLES for cell in above[i] if len(cell) < 30)
        is_heading = names_price or (names_time and i == len(above) - 1)
        return is_heading, known[i] * is_heading, i if is_heading else -i

    main = max(full, key=merit)
    rows = [above[main]] + [above[i] for i in full if i != main]
    if main < len(above) - 1 and not filled[-1]:  # pandas puts the index's name on a row of its own
        rows[0] = [above[-1][0] or rows[0][0], *rows[0][1:]]
    return rows


def _fill_right(row: list[str], width: int) -> list[str]:
    cells = [_cell(row, position) for position in range(width)]
    for position in range(2, width):
        cells[position] = cells[position] or cells[position - 1]
    return cells


def _aligned(row: list[str], width: int, separator: str | None) -> list[str]:
    """Line headings up with the data where the file does not."""
    if separator == " ":
        row = row[1:] if row[0] == "#" else row
        if len(row) == width - 1:  # one heading over a date and a time, or none over the dates
            return [row[0], "", *row[1:]] if role(row[0]) in TIME_ROLES else ["", *row]
        return row if len(row) == width else [""]
    names_prices = any(role(cell) in PRICE_ROLES for cell in row)
    if len(row) == width - 1 > 1 and names_prices and role(row[0]) in (*PRICE_ROLES, "open"):
        return ["", *row]  # R writes no heading over its row names
    return row


def _check_width(heading: list[str], body: list[list[str]], first_row: int) -> None:
    overflows = [any(map(is_number, row[len(heading) :])) for row in body]
    if (
        2 * sum(overflows) > len(body)
        and any(overflows[:3])
        and any(role(cell) in TIME_ROLES for cell in heading)
    ):
        raise InputError(
            f"From row {first_row} on, rows have more cells than the {len(heading)} headings, "
            "as when numbers with commas are not quoted. Export the file with another separator."
        )
