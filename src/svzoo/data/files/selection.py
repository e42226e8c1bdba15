"""Work out which columns and which rows the user's ``column`` and ``where`` ask for."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from svzoo.data.files.binary import cell_text
from svzoo.data.files.columns import column_choices, find_field
from svzoo.data.files.layout import Field, Layout
from svzoo.data.files.numbers import clean, to_number
from svzoo.data.files.options import Options, as_list
from svzoo.data.files.report import Report
from svzoo.data.files.table import Table
from svzoo.data.files.times import Timing
from svzoo.data.files.vocabulary import PRICE_ROLES, TIME_ROLES, part_names
from svzoo.data.messages import listing
from svzoo.errors import InputError


@dataclass
class Body:
    """A table's rows of data, whose columns are loaded when they are first needed."""

    table: Table
    layout: Layout

    def columns(self, positions: Iterable[int]) -> pd.DataFrame:
        """Return some columns, indexed by row number."""
        return self.table.columns(self.layout.first_row, positions, len(self.layout.fields))

    def labels(self, fields: list[Field]) -> dict[Field, pd.Series]:
        """Return columns as categories of cleaned text."""
        frame, found = self.columns(one.position for one in fields), {}
        for one in fields:
            codes, cells = pd.factorize(frame[one.position], use_na_sentinel=False)
            merged, texts = pd.factorize(pd.Index([clean(cell_text(cell)) for cell in cells]))
            found[one] = pd.Series(pd.Categorical.from_codes(merged[codes], texts), frame.index)
        return found


@dataclass
class Selection:
    """The columns that ``column`` leaves, if it names any, and the rows to keep.

    ``tags`` are the columns by which the rows were picked, and ``names`` the values sought there.
    """

    named: list[Field] | None = None
    tags: list[Field] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    keep: pd.Series | None = None

    def add(self, name: str, hits: dict[Field, pd.Series]) -> None:
        """Keep only rows that are hits in one of the columns."""
        rows = pd.concat(hits.values(), axis=1).any(axis=1)
        self.keep = rows if self.keep is None else self.keep & rows
        self.tags += hits
        self.names.append(name)

    def apply(self, frame: pd.DataFrame, timing: Timing | None, report: Report) -> pd.DataFrame:
        """Drop the rows of other series."""
        if self.keep is None:
            return frame
        keep = self.keep.loc[frame.index].to_numpy()
        if not keep.any():
            raise InputError(
                f"No row belongs to all of {listing(self.names)}. Check column= and where=."
            )
        report.facts += [f"rows of {name!r}" for name in self.names]
        report.drop("other series", frame.index[~keep])
        if timing is not None and not timing.clock:
            self._check_holes(frame[[one.position for one in timing.dates]], keep, report)
        return frame[keep]

    def _check_holes(self, dates: pd.DataFrame, keep: np.ndarray, report: Report) -> None:
        """Notice a choice by a name that a share bore on most of its days, but not on all."""
        first, last = np.flatnonzero(keep)[[0, -1]]
        dates, keep = dates.iloc[first : last + 1], keep[first : last + 1]
        written = dates.iloc[:, 0].astype(str)
        holes = dates.index[~keep & written.str.contains(r"\d") & ~written.str.contains(":")]
        if (
            0 < holes.size < len(dates) / 4
            and not dates.loc[holes.union(dates.index[keep])].duplicated().any()
        ):
            report.doubts.append(
                f"Choosing {listing(self.names)} leaves out {holes.size} date(s) within the series "
                f"that no other row has, first at row {holes[0]}. If only the name differs there, "
                "choose by a code, or read all the rows."
            )


def select(body: Body, clocks: list[Field], options: Options) -> Selection:
    """Apply ``where``, and then each name in ``column``: one that heads no column names rows."""
    selection, fields = Selection(), body.layout.fields
    for heading, value in (options.where or {}).items():
        found = find_field(fields, heading) if isinstance(heading, str | int | np.integer) else []
        if len(found) != 1:
            raise InputError(
                f"There is no single column {heading!r}. The key of where= must be one of "
                f"{column_choices(fields, fields)}."
            )
        cells = body.labels(found)[found[0]]
        for one in as_list(value) or [value]:
            if not _matches(cells, [one]).any():
                raise InputError(
                    f"No row has {one!r} in {found[0].title}. Set where= to one of its values: "
                    f"{listing(series_names(cells, found[0]))}."
                )
        selection.add(
            " ".join(map(str, as_list(value))), {found[0]: _matches(cells, as_list(value))}
        )
    wanted = as_list(options.column)
    if not all(isinstance(name, str | int | np.integer) for name in wanted):
        raise InputError(f"column must be a name or a position, not {options.column!r}.")
    others = [one for one in fields if one not in clocks]
    ticker = None if options.where else _ticker_like_a_heading(wanted, clocks, body)
    for place, name in enumerate(wanted):
        if place != ticker and (found := find_field(selection.named or others, name)):
            selection.named = found
        elif hits := _rows_named(name, body, clocks):
            selection.add(str(name), hits)
        else:
            raise _no_such_name(name, others, body)
    return selection


def key_fields(fields: list[Field]) -> list[Field]:
    """Return the columns of names, which may tell apart several series stacked in one file."""
    return [
        one
        for one in fields
        if any(one.cells) and (one.role == "key" or (one.content == "text" and all(one.cells[:9])))
        if one.role not in (*PRICE_ROLES, *TIME_ROLES, "other")
    ]


def code_fields(fields: list[Field]) -> list[Field]:
    """Return the other columns that could do so, such as whole numbers under any heading."""
    keys = key_fields(fields)
    return [
        one
        for one in fields
        if one not in keys
        if one.content in ("text", "date") or (one.is_whole and one.role is None)
    ][:20]


def series_names(cells: pd.Series, column: Field) -> list[str]:
    """List the values in a column, without blanks, repeated headings or variants of case."""
    names = {name.casefold(): name for name in cells.unique() if name and name != column.name}
    return list(names.values())


def _matches(cells: pd.Series, values: list[Any]) -> pd.Series:
    """Compare text in any letter case; failing that, compare numbers, so that 1 finds 000001."""
    names, found = list(cells.cat.categories), []
    for value in values:
        text = clean(cell_text(value)).casefold().removesuffix("t00:00:00")
        same = [name for name in names if name.casefold().removesuffix("t00:00:00") == text]
        found += same
        if not np.isnan(number := to_number(text, ".")):
            found += [name for name in names if to_number(name, ".") == number]
    return cells.isin(found)


def _rows_named(name: str | int, body: Body, clocks: list[Field]) -> dict[Field, pd.Series]:
    fields = [one for one in body.layout.fields if one.role not in TIME_ROLES]
    hits = {one: _matches(cells, [name]) for one, cells in body.labels(key_fields(fields)).items()}
    if hits := {one: rows for one, rows in hits.items() if rows.any()}:
        return hits
    for one, cells in body.labels(code_fields(fields)).items():
        rows = _matches(cells, [name])
        # Prices can be whole numbers too, but a code fills its column or has the dates of another.
        if (
            rows.sum() > 2
            and one.content != "date"
            and not (one in clocks and part_names(one.name))
        ):
            times = body.columns(clock.position for clock in clocks if clock is not one)
            if rows.mean() > 0.9 or times.duplicated().mean() > 0.1:
                return {one: rows}
    return {}


def _ticker_like_a_heading(wanted: list[Any], clocks: list[Field], body: Body) -> int | None:
    """Find which of the names, if all of them match headings, is a ticker such as LOW or a code."""
    fields = [one for one in body.layout.fields if one not in clocks]
    if not wanted or not all(find_field(fields, name) for name in wanted):
        return None
    headings = {label for one in fields for label in one.labels}
    if len(wanted) == 1 and (wanted[0] in headings or not isinstance(wanted[0], str)):
        return None
    for place, name in enumerate(map(str, wanted) if len(wanted) > 1 else []):
        if name.isdecimal() and name not in headings and _rows_named(name, body, clocks):
            return place
    merits = {}
    for one, cells in body.labels(key_fields(fields)).items():
        for place, name in enumerate(wanted):
            is_exact = str(name) in cells.cat.categories
            is_choice = is_exact and len(series_names(cells, one)) > 1
            if is_choice or (len(wanted) > 1 and _matches(cells, [name]).any()):
                merits[place] = (is_exact, name not in headings, -place)
    return max(merits, key=merits.__getitem__, default=None)


def _no_such_name(name: str | int, fields: list[Field], body: Body) -> InputError:
    numeric = [one for one in fields if one.content == "number" and one.role != "key"]
    message = f"There is no column or series {name!r}."
    if numeric:
        message += f" Set column= to one of {column_choices(numeric, fields)}."
    for one, cells in body.labels(key_fields(fields)).items():
        if len(names := series_names(cells, one)) > 1:
            message += f" The series in {one.title} are {listing(names)}."
    return InputError(message)
