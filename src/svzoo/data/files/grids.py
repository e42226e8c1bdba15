"""Refuse tables whose dates, or a part of them, run across the page."""

import numpy as np

from svzoo.data.files import months, stamps
from svzoo.data.files.numbers import is_number, to_number
from svzoo.data.files.vocabulary import part_names, words
from svzoo.errors import InputError


def refuse_grid(top: list[list[str]], data: list[list[str]]) -> None:
    """Refuse a table that needs its headings to date a cell; ``top`` precedes the rows of data."""
    columns = zip(*(row[:40] for row in data[1:4]), strict=False)
    forms = {
        form
        for cells in columns
        if len(found := set(map(stamps.resolution, cells))) == 1
        for form in found
    }
    parts = {part for row in top[-3:] for cell in row[:40] for part in part_names(cell)}
    has_months = bool({"month", "quarter"} & forms) or {"year", "month"} <= parts
    largest = max((to_number(row[0], ".") for row in data[1:] if is_number(row[0])), default=0)
    if "day" in forms or {"year", "month", "day"} <= parts or (largest > 2200 and not has_months):
        return  # the rows have whole dates, perhaps as day numbers
    headings = [*top[-1:], *data[:1]]
    is_transposed = any(sum(map(stamps.is_date, row[:20])) > 5 for row in (top + data)[:10])
    if any(map(_lists_days, headings)) or (
        not has_months and (is_transposed or any(_lists_periods(row, largest) for row in headings))
    ):
        raise InputError(
            "The dates run across the page, so no column is a whole series. Transpose the table, "
            "or stack its columns, to have one row a date."
        )


def _lists_days(row: list[str]) -> bool:
    return [int(cell) for cell in row[:40] if cell.isdecimal()][:28] == list(range(1, 29))


def _lists_periods(row: list[str], largest_label: float) -> bool:
    """Recognize headings such as Jan, Feb, Mar; Q1, Q2; 2021, 2022, 2023; or Jan-23, Feb-23."""
    cells = [cell for cell in row[1:40] if cell]
    if not cells or is_number(row[0]):
        return False
    years = [int(cell) for cell in cells if stamps.resolution(cell) == "year"]
    numbers = [cell for cell in cells if is_number(cell)]
    if len(years) == len(numbers) > 1 and np.all(np.abs(np.diff(years)) == 1):
        return True
    if numbers:
        return False
    least = 1 if "day" in part_names(row[0]) and 0 < largest_label <= 31 else max(2, len(cells) / 2)
    if sum(map(stamps.is_date, cells)) >= least:
        return True
    names = [name for cell in cells for name in words(cell)[:1]]
    if {"q1", "q2", "q3", "q4"} <= set(names):
        return True
    known = months.month_numbers({name for name in names if months.is_calendar_word(name)})
    found = [known[name] for name in names if known.get(name)]
    return len(found) >= least and set(np.diff(found) % 12) in (set(), {1}, {3}, {11})
