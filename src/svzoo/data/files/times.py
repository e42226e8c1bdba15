"""Choose the columns that tell the time, and combine them into one index."""

import re
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
import pandas as pd

from svzoo.data.files import stamps
from svzoo.data.files.columns import find_field
from svzoo.data.files.dates import parse_dates
from svzoo.data.files.layout import Field
from svzoo.data.files.options import Options, as_list
from svzoo.data.files.parts import clock_parts, clock_text, date_parts, date_text
from svzoo.data.files.report import Report
from svzoo.data.files.serials import DAY_NUMBERS, SINCE, numeric_kind, parse_numeric_times
from svzoo.data.files.vocabulary import TIME_ROLES, words
from svzoo.data.messages import listing
from svzoo.errors import InputError

# Numbers so unlikely to read as dates by chance that their order need not be checked.
_UNMISTAKABLE = ("%Y%m", "%Y%m%d", "%Y%m%d%H%M", "%Y%m%d%H%M%S")


@dataclass
class Timing:
    """The columns that make up the date, and those that make up the time of day."""

    dates: list[Field]
    clock: list[Field]

    @property
    def fields(self) -> list[Field]:
        """All the columns that are needed."""
        return self.dates + self.clock


def time_fields(fields: list[Field], options: Options) -> list[Field]:
    """Return every column that tells the time, and so cannot be the price."""
    names = as_list(options.date_column)
    chosen = [_date_column(fields, name) for name in names]
    if len(set(chosen)) < len(chosen):
        raise InputError(f"date_column={options.date_column!r} names a column twice.")
    for _, group in groupby(fields, lambda one: one.block):
        block = list(group)
        if not names:
            chosen += _found_time_fields(block, options)
        elif own := _listed(block, names):
            rest = _without(block, own)
            chosen += own + (clock_parts(rest, own) or [f for f in rest if f.content == "clock"])
    return list(dict.fromkeys(chosen))


def _listed(fields: list[Field], names: list[str | int]) -> list[Field]:
    found = [find_field(fields, name) for name in names]
    return [one[0] for one in found] if all(found) else []


def _found_time_fields(fields: list[Field], options: Options) -> list[Field]:
    written = any(one.content == "date" for one in fields)
    parts = date_parts(fields)
    parts += clock_parts([one for one in fields if one not in parts], parts)
    found = [f for f in fields if f in parts or _tells_time(f, unnamed_numbers=not written)]
    if options.date_format is not None and not found:
        return fields[:1]
    # A lone column of numbers is the prices, whatever else it could be.
    rest = [one for one in fields if one.content == "number" and one not in found]
    return found if rest or written else [one for one in found if one.role in TIME_ROLES]


def choose_timing(clocks: list[Field], price: Field, options: Options) -> Timing | None:
    """Pick the columns that date ``price``, or None if the file has no dates."""
    names = as_list(options.date_column)
    own = [one for one in clocks if one.block == price.block]
    clocks = own if own and len(_listed(own, names)) == len(names) else clocks
    listed = _listed(clocks, names)
    if len(listed) > 1:
        timing = _listed_timing(listed)
        dates = timing.dates
        if timing.clock:
            return timing
    else:
        parts = date_parts(clocks)
        dated = listed or [one for one in clocks if one not in parts and _has_dates(one)]
        dates = [_most_telling(dated, price)] if dated else parts
    if not dates:
        unread = [one for one in clocks if options.date_format is not None or not one.counts_rows]
        if not unread:
            return None
        if unread[0].content == "clock":
            raise InputError(f"{unread[0].title} has times of day but no dates. Add the dates.")
        dates = unread[:1]
    if len(dates) == 1 and _has_time_of_day(dates[0]):
        return Timing(dates, [])
    rest = [one for one in clocks if one not in dates]
    whole = [one for one in rest if _is_time_of_day(one, dates)]
    whole.sort(key=lambda one: abs(one.position - dates[-1].position - 0.5))
    in_parts = clock_parts(rest, dates) if _repeat(dates) else []
    is_written = any(one.content == "clock" for one in whole)
    return Timing(dates, in_parts if in_parts and not is_written else _without(whole, in_parts)[:1])


def parse_times(
    frame: pd.DataFrame, timing: Timing, options: Options, report: Report
) -> pd.DatetimeIndex:
    """Return each row's time, NaT where it has none."""
    first, form = timing.dates[0], options.date_format
    cells = frame[first.position]
    report.facts.append("time from " + " and ".join(one.title for one in timing.fields))
    kind = _numeric_kind(first)
    if form is not None and form.startswith(SINCE):
        kind = form
    elif (form is not None and not form == kind == "%Y.%m") or (
        timing.dates[1:] and kind != "%Y%m"
    ):
        kind = None
    if cells.dtype.kind == "M" or kind:
        times = parse_numeric_times(cells, kind, report) if kind else pd.DatetimeIndex(cells)
        if len(timing.fields) == 1:
            return times
        written = times.strftime("%Y-%m" if timing.dates[1:] else "%Y-%m-%d")
        cells = pd.Series(written, index=frame.index).fillna("")
        options = replace(options, date_format=None) if kind else options
    cells = date_text(cells, frame, timing.dates, as_written=form is not None)
    if timing.clock:
        dates = cells.str.replace(r"[T ]00:00:00$", "", regex=True)
        cells = dates + " " + clock_text(frame, timing.clock)
    times = parse_dates(cells, options, report)
    says_utc = any({"utc", "gmt"} & set(words(one.name)) for one in timing.fields)
    shifted = any(re.search(r"[-+]\s*\d", one.name) for one in timing.fields)
    if says_utc and not shifted and times.tz is None and not times.dropna().is_normalized:
        return times.tz_localize("UTC")
    return times


def resembles_dates(field: Field) -> bool:
    """Tell whether a column that was not taken for the dates may well hold them."""
    if field.content != "number":
        return 3 * sum(map(stamps.is_date, field.cells[:30])) > len(field.cells[:30])
    if not _is_varied(field) or (field.counts_rows and field.known.min() < 1600):
        return False
    kind, are_years = _numeric_kind(field), 1600 < field.known.min() < field.known.max() < 2100
    return kind in _UNMISTAKABLE or (_is_ordered(field) and (are_years or kind is not None))


def _date_column(fields: list[Field], name: str | int) -> Field:
    found = find_field(fields, name) if isinstance(name, str | int | np.integer) else []
    if not found:
        raise InputError(
            f"There is no column {name!r}. Set date_column= to one of "
            f"{listing(one.name for one in fields)}, or to several."
        )
    return found[0]


def _listed_timing(listed: list[Field]) -> Timing:
    """Divide the user's columns between the date and the time of day."""
    whole = [one for one in listed if _has_dates(one) and _numeric_kind(one) != "%Y"]
    if whole:
        rest = _without(listed, whole[:1])
        forms = {stamps.resolution(cell) for cell in whole[0].cells[:9]}
        lacks_day = "month" in forms and "day" not in forms and _numeric_kind(whole[0]) != "%y%m%d"
        dates = whole[:1] + rest[:lacks_day]
    else:
        named = date_parts(listed)
        dates = (named + _without(listed, named))[:3]
    rest = _without(listed, dates)
    if len(rest) > 4 or (rest and whole and _has_time_of_day(whole[0])):
        raise InputError(
            "date_column= lists too many columns. Give a date, or a year, a month and a day, and "
            "then a time of day, or an hour, a minute and a second."
        )
    named = clock_parts(rest, dates)
    return Timing(dates, named if len(named) == len(rest) else rest)


def _without(fields: list[Field], taken: list[Field]) -> list[Field]:
    return [one for one in fields if one not in taken]


def _numeric_kind(field: Field) -> str | None:
    if field.content != "number":
        return None
    values = field.known
    if field.role in ("year", "date") and np.all(
        (values > 1600) & (values < 2100) & (values % 1 == 0)
    ):
        return "%Y" if np.unique(values).size == values.size else None
    return None if field.counts_rows and values.min() < 10_000 else numeric_kind(values)


def _tells_time(field: Field, *, unnamed_numbers: bool) -> bool:
    if field.content in ("date", "clock"):
        return True
    if field.role in TIME_ROLES:
        # "Gold (end of day)" and the ticker DIA read as words of time, yet head prices.
        fractional = field.content == "number" and np.any(field.numbers % 1 > 0)
        if field.position > 0 and fractional:
            is_clock = field.role == "time" and np.nanmax(field.numbers) <= 24
            return bool(is_clock or (_numeric_kind(field) and _is_ordered(field)))
        return any(field.cells)
    if field.content == "text" and unnamed_numbers and field.role is None:
        # Probably dates in a form that is not known: better to say so than to use the row order.
        return _is_varied(field) and all(len(re.findall(r"\d", c)) > 1 for c in field.cells[:9])
    if not unnamed_numbers or field.role is not None or _numeric_kind(field) is None:
        return False
    if field.counts_weekdays or (
        _numeric_kind(field) in _UNMISTAKABLE and len(set(field.cells)) > 9
    ):
        return True
    is_serial = _numeric_kind(field) == DAY_NUMBERS
    return _is_ordered(field) and (field.position == 0 or not (is_serial or field.counts_rows))


def _is_varied(field: Field) -> bool:
    filled = [cell for cell in field.cells if cell]
    return 2 * len(set(filled)) > len(filled) > 0


def _is_ordered(field: Field) -> bool:
    steps = np.diff(field.known)
    return bool(steps.any() and min(np.mean(steps < 0), np.mean(steps > 0)) < 0.05)


def _has_dates(field: Field) -> bool:
    if field.role == "time" and field.content == "number" and np.nanmax(field.numbers) <= 240_000:
        return field.position == 0 and _numeric_kind(field) is not None
    return field.content == "date" or _numeric_kind(field) is not None


def _has_time_of_day(field: Field) -> bool:
    if field.content == "number":
        return _numeric_kind(field) in ("epoch", "%Y%m%d%H%M", "%Y%m%d%H%M%S")
    return any(re.search(r"\d:\d\d", c) and "00:00:00" not in c for c in field.cells)


def _is_time_of_day(field: Field, dates: list[Field]) -> bool:
    if field.content != "number":
        return field.content == "clock"
    # Where no date repeats, a column headed "t" or "time" only counts the rows.
    return field.role == "time" and _repeat(dates) and np.nanmax(field.numbers) <= 240_000


def _repeat(dates: list[Field]) -> bool:
    days = list(zip(*(one.cells[:20] for one in dates), strict=True))
    return len(set(days)) < len(days)


def _most_telling(dated: list[Field], price: Field) -> Field:
    """Pass over expiry dates and the like; of dates and prices in pairs, take the price's own."""
    variety = [len(set(one.cells)) for one in dated]
    left = [one for one in dated if one.position < price.position and _is_varied(one)]
    if len(left) > 1 and left[-1].position == price.position - 1 > left[-2].position + 1:
        return left[-1]
    varied = [one for one, count in zip(dated, variety, strict=True) if count > 0.9 * max(variety)]
    return max(
        varied,
        key=lambda one: (one.role in TIME_ROLES, one.content == "date", "open" in words(one.name)),
    )
