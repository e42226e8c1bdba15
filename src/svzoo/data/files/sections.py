"""Tell apart the tables that follow one another in a file, and choose one.

A table ends where a new heading starts, where the dates change form (as from months to years), or
where they start over after a break with other values. Downloads joined end to end do none of these.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from svzoo.data.files import stamps
from svzoo.data.files.binary import as_text
from svzoo.data.files.layout import find_layout, first_data_row
from svzoo.data.files.numbers import clean, is_number, to_number
from svzoo.data.files.options import Options
from svzoo.data.files.report import Report
from svzoo.data.files.serials import numeric_kind
from svzoo.data.files.table import SHORTEST_TABLE, Table
from svzoo.data.files.times import time_fields
from svzoo.data.files.vocabulary import TIME_ROLES, role, words
from svzoo.errors import InputError

_NO_DATA, _NUMBER = 0, 1
_FORMS = {"year": 2, "quarter": 3, "month": 4, "day": 5}
_LONGEST_HEADING = 10
_ZEROS = str.maketrans("123456789", "0" * 9)


def choose_table(table: Table, wanted: int | None, report: Report) -> Table:
    """Return the table asked for, or else the first that is long enough to fit."""
    body = _Body(table)
    starts = body.table_starts()
    ends = [*starts[1:], len(body.rows)]
    if wanted is not None and wanted >= len(starts):
        raise InputError(
            f"There is no table {wanted}: the file holds {len(starts)}, counted from 0."
        )
    sizes = np.subtract(ends, starts)
    chosen = int(np.argmax(sizes >= min(sizes.max(), SHORTEST_TABLE))) if wanted is None else wanted
    if stray := body.stray_form(starts[chosen], ends[chosen]):
        report.doubts.append(stray)
    if len(starts) == 1:
        return table
    edges = [1, *(int(body.after[start - 1]) for start in starts[1:]), body.end]
    top, bottom = edges[chosen : chosen + 2]
    report.drop("other tables", np.r_[1:top, bottom : body.end])
    if wanted is None:
        kept = body.describe(starts[chosen], ends[chosen])
        others = [
            f"table={k} for {body.describe(starts[k], ends[k])}"
            for k in range(min(len(starts), 12))
            if k != chosen
        ]
        report.doubts.append(
            f"The file holds {len(starts)} tables. Only {kept} were read, and the rest left out. "
            f"Pass table={chosen} to confirm it, or {', '.join(others)}."
        )
    part = table.part(top, bottom)
    part.facts = [*table.facts, f"table {chosen} (counted from 0) of {len(starts)}"]
    return part


@dataclass
class _Body:
    """The rows of data, known by their cell in the first column of dates, or else of numbers."""

    table: Table

    def __post_init__(self) -> None:
        self.first, self.anchor = first_data_row(self.table)
        cells = as_text(self.table.columns(self.first, [self.anchor], self.anchor)[self.anchor])
        codes, examples = _shapes(cells)
        forms = np.array([_form(clean(example)) for example in examples])[codes]
        is_data = forms != _NO_DATA
        self.end = int(cells.index[-1]) + 1
        self.cells, self.rows = cells[is_data], cells.index.to_numpy()[is_data]
        self.after = np.r_[cells.index[1:], self.end][is_data]  # a cell may hold line breaks
        is_dated = _are_dates([clean(cell) for cell in self.cells.iloc[:5]])
        self.forms = forms[is_data] if is_dated else np.full(self.rows.size, _NUMBER)

    def table_starts(self) -> list[int]:
        """Return the position, among the rows of data, at which each table starts."""
        breaks = np.flatnonzero((self.rows[1:] > self.after[:-1]) | (np.diff(self.forms) != 0)) + 1
        starts = [0]
        for at, stop in pairwise([*breaks.tolist(), self.rows.size]):
            above = self._rows_above(at)
            heading = next((row for row in above[::-1] if _is_text(row)), None)
            if self._has_values(at) and (
                self._changes_form(starts[-1], at, has_heading=heading is not None)
                or (heading is not None and self._is_new_heading(heading, above, at))
                or self._starts_over(starts[-1], at, stop)
            ):
                starts.append(at)
        return starts

    def describe(self, start: int, stop: int) -> str:
        """Name a table by its rows and, if it has one, its title."""
        above = self._rows_above(start) if start else []
        titles = [" ".join(filter(None, row)) for row in above if any(row)]
        title = f" ({titles[max(len(titles) - 2, 0)][:60]!r})" if titles else ""
        return f"rows {self.rows[start]}-{self.rows[stop - 1]}{title}"

    def stray_form(self, start: int, stop: int) -> str | None:
        """Describe dates of another form within a table, such as monthly means among days."""
        forms = self.forms[start:stop]
        dated = np.flatnonzero(forms > _NUMBER)
        usual = np.bincount(forms[dated], minlength=1).argmax()
        odd = start + dated[forms[dated] != usual]
        if not any(map(self._has_values, odd[:3])):
            return None
        return (
            f"{odd.size} date(s) have another form than the rest, first at row {self.rows[odd[0]]} "
            f"({self.cells.iloc[odd[0]]!r}). Remove those rows if they are totals or means."
        )

    def _has_values(self, at: int) -> bool:
        """Tell a row of data from a date that stands alone, as in a footer."""
        row = self.table.row(self.rows[at])
        is_alone = len(self.table.head[self.first]) == 1
        return is_alone or any(is_number(cell) for p, cell in enumerate(row) if p != self.anchor)

    def _rows_above(self, at: int) -> list[list[str]]:
        top = max(self.after[at - 1], self.rows[at] - _LONGEST_HEADING)
        return [self.table.row(number) for number in range(top, self.rows[at])]

    def _changes_form(self, start: int, at: int, *, has_heading: bool) -> bool:
        old, new = self.forms[start], self.forms[at]
        if old == new or _NUMBER in (old, new):
            return False
        return has_heading or self._last_of_form[old] < at

    @cached_property
    def _last_of_form(self) -> dict[int, int]:
        return {form: np.flatnonzero(self.forms == form)[-1] for form in np.unique(self.forms)}

    def _is_new_heading(self, heading: list[str], above: list[list[str]], at: int) -> bool:
        """Tell new headings from a note, and from the old headings printed again."""
        names = _names(heading)
        known = [_names(row) for number, row in self.table.head.items() if number < self.first]
        if any(old == names or (old[1:] and names[1:] and _agree(old, names)) for old in known):
            # With no dates to show that the rows carry on, a blank row or a title ends them.
            return any(_names(row) not in known for row in above) and not self._clocks
        filled = [name for name in names if name]
        corner = names[self.anchor] if self.anchor < len(names) else ""
        if len(filled) > 1 and len(corner.split()) <= 2 and role(corner) in TIME_ROLES:
            return True
        is_set_apart = any(not any(row[1:]) for row in above if row is not heading)
        cells = sum(map(bool, self.table.row(self.rows[at])))
        return is_set_apart and 1 < len(set(filled)) + (not corner) == cells

    def _starts_over(self, start: int, at: int, stop: int) -> bool:
        """Tell whether the rows from ``at`` give the same dates other values, under no name."""
        if stop - at < 2 or not self._clocks:
            return False
        codes, previous = self._uses
        again = at + np.flatnonzero((previous[at:stop] >= start) & (previous[at:stop] < at))
        if again.size < max(2, min(stop - at, at - start) / 2):
            return False
        if 2 * np.unique(codes[at:stop]).size < stop - at:
            return False  # trades of one day
        samples = again[np.linspace(0, again.size - 1, 12).astype(int)]
        new, old = (
            [self.table.row(self.rows[i]) for i in rows] for rows in (samples, previous[samples])
        )
        pairs = list(zip(zip(*old, strict=False), zip(*new, strict=False), strict=False))
        pairs = [pair for p, pair in enumerate(pairs) if p not in self._clocks]
        pairs = [(a, b) for a, b in pairs if len({*a, *b}) > 1]
        is_named = any(a != b and len(set(a)) == len(set(b)) == 1 for a, b in pairs)
        differing = sum(np.mean(np.array(a) != np.array(b)) > 0.5 for a, b in pairs)
        return not is_named and bool(2 * differing > len(pairs))

    @cached_property
    def _clocks(self) -> list[int]:
        """The positions of the columns that tell the time."""
        return sorted(
            one.position for one in time_fields(find_layout(self.table).fields, Options())
        )

    @cached_property
    def _uses(self) -> tuple[np.ndarray, np.ndarray]:
        """For each row, a code for its time, and the last row before it with that time, or -1."""
        times = self.table.columns(self.first, self._clocks, self._clocks[-1]).loc[self.rows]
        codes = times.apply(as_text).groupby(self._clocks, sort=False).ngroup().to_numpy()
        return codes, pd.Series(range(codes.size)).groupby(codes).shift(fill_value=-1).to_numpy()


def _shapes(cells: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Code cells by how they are written, whatever their digits, and give an example of each."""
    known: dict[str, int] = {}
    examples: list[str] = []
    codes = np.empty(len(cells), dtype=np.int32)
    for start in range(0, len(cells), 100_000):
        texts = cells.iloc[start : start + 100_000].tolist()
        # Neither text, once decoded, nor a workbook's cell holds a NUL.
        masked = "\0".join(texts).translate(_ZEROS).split("\0")
        for shape in dict.fromkeys(masked):
            if shape not in known:
                known[shape] = len(examples)
                examples.append(texts[masked.index(shape)])
        codes[start : start + len(texts)] = list(map(known.__getitem__, masked))
    return codes, examples


def _form(text: str) -> int:
    return _FORMS.get(stamps.resolution(text) or "", _NUMBER if is_number(text) else _NO_DATA)


def _are_dates(cells: list[str]) -> bool:
    if not cells or any(map(stamps.is_date, cells)):
        return bool(cells)
    numbers = np.array([to_number(cell, ".") for cell in cells])
    are_years = stamps.resolution(cells[0]) == "year" and np.all(np.abs(np.diff(numbers)) == 1)
    return bool(are_years or numeric_kind(numbers))


def _is_text(row: list[str]) -> bool:
    return any(row[1:] or row) and not any(is_number(cell) or stamps.is_date(cell) for cell in row)


def _names(row: list[str]) -> list[str]:
    names = [" ".join(words(cell)) for cell in row]
    while names and not names[-1]:
        names.pop()
    return names


def _agree(old: list[str], new: list[str]) -> bool:
    """Tell whether two rows of headings are the same, but for columns added at the end."""
    return all(a == b for a, b in zip(old, new, strict=False))
