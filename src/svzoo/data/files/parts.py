"""Dates and times of day that are spread over several columns."""

import re

import numpy as np
import pandas as pd

from svzoo.data.files.binary import as_text
from svzoo.data.files.dates import full_year
from svzoo.data.files.layout import Field
from svzoo.data.files.numbers import clean
from svzoo.data.files.vocabulary import part_names

_DATE = {"year": (0, 2700), "month": (1, 12), "day": (1, 31)}
_CLOCK = {"hour": (0, 24), "minute": (0, 59), "second": (0, 61), "millisecond": (0, 999)}


def date_parts(fields: list[Field]) -> list[Field]:
    """Return the year, the month and perhaps the day, or nothing if the first two are not there."""
    if len(named := _named(fields, _DATE)) > 1:
        return named
    bare = _unnamed(fields, _DATE, 0)
    return bare if len(bare) == 3 and 1600 < np.median(bare[0].known) < 2100 else []


def clock_parts(fields: list[Field], dates: list[Field]) -> list[Field]:
    """Return the hour, the minute and the second, as far as they are there."""
    if len(dates) == 3 and not any(one.labels for one in dates):
        bare = _unnamed(fields, _CLOCK, dates[-1].position + 1)[:3]
        return bare if len(bare) > 1 else []
    named = _named(fields, _CLOCK)
    return [] if len(named) == 1 and named[0].role == "extreme" else named  # H alone is a high


def date_text(
    first: pd.Series, frame: pd.DataFrame, fields: list[Field], *, as_written: bool
) -> pd.Series:
    """Join the parts of a date with hyphens; ``first`` holds the cells of the first part."""
    if len(fields) == 1:
        return as_text(first)
    text = _whole(first)
    if "year" in part_names(fields[0].name) and not as_written:
        short = [cell for cell in text.unique() if cell.isdecimal() and len(cell) <= 2]
        text = text.replace({cell: str(full_year(int(cell))) for cell in short})
    for part in fields[1:]:
        text = text + "-" + _whole(frame[part.position])
    return text


def clock_text(frame: pd.DataFrame, fields: list[Field]) -> pd.Series:
    """Write times of day with colons."""
    first, *rest = (frame[one.position] for one in fields)
    if not rest:
        return _unpacked(as_text(first)) if fields[0].content == "number" else as_text(first)
    text = _whole(first)
    for part in map(_whole, rest[:2]):
        text = text + ":" + part.str.replace(r"^(\d)($|[.,])", r"0\1\2", regex=True)
    for part in map(_whole, rest[2:]):
        digits = 3 * int(np.ceil(np.log10(max(fields[-1].known.max(initial=0), 1) + 1) / 3))
        text = text + "." + part.str.zfill(digits)
    return text


def _named(fields: list[Field], ranges: dict[str, tuple[int, int]]) -> list[Field]:
    found: list[Field] = []
    for part, bounds in ranges.items():
        named = [one for one in fields if one not in found and part in part_names(one.name)]
        fitting = [one for one in named if _fits(one, part, bounds)]
        if not fitting:
            break
        found.append(fitting[0])
    return found


def _unnamed(fields: list[Field], ranges: dict[str, tuple[int, int]], start: int) -> list[Field]:
    """Take columns with no heading, from position ``start``, while their values fit the parts."""
    found = []
    at = {one.position: one for one in fields if not one.labels and one.is_whole}
    for position, (part, bounds) in enumerate(ranges.items(), start):
        if position not in at or not _fits(at[position], part, bounds):
            break
        found.append(at[position])
    return found


def _fits(field: Field, part: str, bounds: tuple[int, int]) -> bool:
    if field.content == "text":  # March, or 6日
        return part == "month" or (part in _DATE and any(map(str.isdigit, field.cells[0])))
    if not (field.is_whole or (part == "second" and field.content == "number")):
        return False
    return bool(np.mean((field.known >= bounds[0]) & (field.known <= bounds[1])) > 0.9)


def _whole(cells: pd.Series) -> pd.Series:
    """Clean the cells of a part, which pandas may have written as 3.0."""
    texts = as_text(cells)
    cleaned = {cell: re.sub(r"(?<=\d)[.,]0+$", "", clean(cell)) for cell in texts.unique()}
    return texts.map(cleaned).astype(str)


def _unpacked(texts: pd.Series) -> pd.Series:
    """Read 930, 093000, 9.30, seconds since midnight or a fraction of a day."""
    numbers = pd.to_numeric(texts.map(clean).str.replace(",", "."), errors="coerce")
    largest = numbers.max()
    if largest <= 24 and (numbers % 1 > 0).any():
        hours = numbers // 1 * 3600 + (numbers % 1 * 100).round() * 60
        seconds = (numbers * 86400).round() if largest <= 1 else hours
    else:
        packed = numbers * (10_000 if largest <= 24 else 100 if largest <= 2400 else 1)
        minute, second = packed // 100 % 100, packed % 100
        is_count = 2400 < largest <= 86400 and ((minute > 59) | (second > 60)).mean() > 0.1
        seconds = numbers if is_count else packed // 10_000 * 3600 + minute * 60 + second
        seconds = seconds.where(is_count | ((minute < 60) & (second < 61)))
    written = {
        s: f"{s // 3600:.0f}:{s // 60 % 60:02.0f}:{s % 60:09.6f}".removesuffix(".000000")
        for s in seconds.dropna().unique()
    }
    # A number that is no time must spoil its date, and not pass for midnight.
    return (
        seconds.map(written).fillna("").astype(str).mask(numbers.notna() & seconds.isna(), "99:99")
    )
