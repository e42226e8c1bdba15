"""Choose the columns that tell the time, and combine them into one index."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from svzoo.data.files.binary import cell_text
from svzoo.data.files.columns import find_field
from svzoo.data.files.dates import parse_dates
from svzoo.data.files.layout import Field
from svzoo.data.files.numbers import clean
from svzoo.data.files.options import Options
from svzoo.data.files.report import Report
from svzoo.data.files.serials import numeric_kind, parse_numeric_times
from svzoo.data.files.vocabulary import TIME_ROLES, words
from svzoo.data.messages import listing
from svzoo.errors import InputError

_DAY_WORDS = {"day", "tag", "jour", "dia", "giorno", "день", "日", "일"}


@dataclass
class Timing:
    """The date in one column, or in three (year, month, day), and perhaps a time of day."""

    dates: list[Field]
    clock: Field | None = None

    @property
    def fields(self) -> list[Field]:
        """All the columns that are needed."""
        return [*self.dates, self.clock] if self.clock else self.dates


def time_fields(fields: list[Field], options: Options) -> list[Field]:
    """Return every column that tells the time, and so cannot be the price."""
    if options.date_column is not None:
        chosen = find_field(fields, options.date_column)[:1]
        if not chosen:
            raise InputError(
                f"There is no column {options.date_column!r}. Set date_column= to one of "
                f"{listing(one.name for one in fields)}."
            )
        return chosen + [one for one in fields if one.content == "clock"]
    written = any(one.content == "date" for one in fields)
    found = [one for one in fields if _tells_time(one, unnamed_numbers=not written)]
    if options.date_format is not None and not found:
        return fields[:1]
    # A lone column of numbers is the prices, whatever else it could be.
    rest = [one for one in fields if one.content == "number" and one not in found]
    return found if rest or written else [one for one in found if one.role in TIME_ROLES]


def choose_timing(clocks: list[Field], price: Field, options: Options) -> Timing | None:
    """Pick the columns that date ``price``, or None if the file has no dates."""
    stated = options.date_column is not None or options.date_format is not None
    dated = clocks[:1] if options.date_column is not None else [c for c in clocks if _has_dates(c)]
    dates = [_most_telling(dated, price)] if dated else _split_date(clocks)
    if not dates:
        unread = [one for one in clocks if stated or not one.counts_rows]
        if not unread:
            return None
        if unread[0].content == "clock":
            raise InputError(f"{unread[0].title} has times of day but no dates. Add the dates.")
        dates = unread[:1]
    is_stamp = len(dates) == 1 and _has_time_of_day(dates[0])
    rest = [one for one in clocks if one not in dates and _is_time_of_day(one, dates[-1])]
    rest.sort(key=lambda one: abs(one.position - dates[-1].position - 0.5))
    return Timing(dates, rest[0] if rest and not is_stamp else None)


def parse_times(
    frame: pd.DataFrame, timing: Timing, options: Options, report: Report
) -> pd.DatetimeIndex:
    """Return each row's time, NaT where it has none."""
    first = timing.dates[0]
    cells = frame[first.position]
    report.facts.append("time from " + " and ".join(one.title for one in timing.fields))
    kind = _numeric_kind(first) if options.date_format is None and len(timing.dates) == 1 else None
    if cells.dtype.kind == "M" or kind:
        times = parse_numeric_times(cells, kind) if kind else pd.DatetimeIndex(cells)
        report.facts += [f"dates as {kind}{' time, UTC' * (kind == 'epoch')}"] if kind else []
        if timing.clock is None:
            return times
        cells = pd.Series(times.strftime("%Y-%m-%d"), index=frame.index).fillna("")
    cells = _as_text(cells)
    for part in timing.dates[1:]:
        cells = cells + "-" + _as_text(frame[part.position])
    if timing.clock is not None:
        dates = cells.str.replace(r"[T ]00:00:00$", "", regex=True)
        cells = dates + " " + _clock_text(frame[timing.clock.position], timing.clock)
    times = parse_dates(cells, options, report)
    says_utc = any({"utc", "gmt"} & set(words(one.name)) for one in timing.fields)
    shifted = any(re.search(r"[-+]\s*\d", one.name) for one in timing.fields)
    if says_utc and not shifted and times.tz is None and not times.dropna().is_normalized:
        return times.tz_localize("UTC")
    return times


def _as_text(cells: pd.Series) -> pd.Series:
    return cells if isinstance(cells.dtype, pd.StringDtype) else cells.map(cell_text).astype(str)


def _clock_text(cells: pd.Series, field: Field) -> pd.Series:
    """Write times of day with colons, whether they came as 930, 093000 or a fraction of a day."""
    texts = _as_text(cells)
    if field.content != "number":
        return texts
    numbers = pd.to_numeric(texts.map(clean).str.replace(",", "."), errors="coerce")
    largest = numbers.max()
    if (numbers % 1 > 0).any():
        seconds = (
            (numbers * 86400).round()
            if largest <= 1
            else numbers // 1 * 3600 + (numbers % 1 * 100).round() * 60
        )
    else:
        packed = numbers * (10_000 if largest <= 24 else 100 if largest <= 2400 else 1)
        seconds = packed // 10_000 * 3600 + packed // 100 % 100 * 60 + packed % 100
    written = {
        s: f"{s // 3600:.0f}:{s // 60 % 60:02.0f}:{s % 60:02.0f}" for s in seconds.dropna().unique()
    }
    return seconds.map(written).fillna("").astype(str)


def _numeric_kind(field: Field) -> str | None:
    if field.content != "number":
        return None
    values = field.numbers[~np.isnan(field.numbers)]
    if field.role in ("year", "date") and np.all(
        (values > 1600) & (values < 2100) & (values % 1 == 0)
    ):
        return "%Y" if np.unique(values).size == values.size else None
    return None if field.counts_rows and values.min() < 10_000 else numeric_kind(values)


def _tells_time(field: Field, *, unnamed_numbers: bool) -> bool:
    if field.content in ("date", "clock"):
        return True
    if field.role in TIME_ROLES or _DAY_WORDS.issuperset(words(field.name) or [""]):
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
    is_serial = _numeric_kind(field) == "Excel serial days"
    return _is_ordered(field) and (field.position == 0 or not (is_serial or field.counts_rows))


def _is_varied(field: Field) -> bool:
    return 2 * len(set(field.cells)) > len(field.cells)


def _is_ordered(field: Field) -> bool:
    steps = np.diff(field.numbers[~np.isnan(field.numbers)])
    return bool(steps.any() and min(np.mean(steps < 0), np.mean(steps > 0)) < 0.05)


def _has_dates(field: Field) -> bool:
    if field.role == "time" and field.content == "number" and np.nanmax(field.numbers) <= 240_000:
        return field.position == 0 and _numeric_kind(field) is not None
    return field.content == "date" or _numeric_kind(field) is not None


def _has_time_of_day(field: Field) -> bool:
    if field.content == "number":
        return _numeric_kind(field) in ("epoch", "%Y%m%d%H%M", "%Y%m%d%H%M%S")
    return any(re.search(r"\d:\d\d", c) and "00:00:00" not in c for c in field.cells)


def _is_time_of_day(field: Field, date: Field) -> bool:
    if field.content != "number":
        return field.content == "clock"
    # Where no date repeats, a column headed "t" or "time" only counts the rows.
    dates_repeat = len(set(date.cells[:20])) < len(date.cells[:20])
    return field.role == "time" and dates_repeat and np.nanmax(field.numbers) <= 240_000


def _most_telling(dated: list[Field], price: Field) -> Field:
    """Pass over expiry dates and the like; of series set side by side, take the price's own."""
    variety = [len(set(one.cells)) for one in dated]
    left = [one for one in dated if one.position < price.position and _is_varied(one)]
    if (
        len(left) > 1
        and left[-1].position - left[-2].position > 1
        and left[-1].name == left[0].name
    ):
        return left[-1]
    if len(left) > 1 and left[-1].position == price.position - 1 > left[-2].position + 1:
        return left[-1]
    varied = [one for one, count in zip(dated, variety, strict=True) if count > 0.9 * max(variety)]
    return max(
        varied,
        key=lambda one: (one.role in TIME_ROLES, one.content == "date", "open" in words(one.name)),
    )


def _split_date(clocks: list[Field]) -> list[Field]:
    year = [one for one in clocks if one.role == "year"]
    month = [one for one in clocks if one.role == "month"]
    day = [one for one in clocks if _DAY_WORDS.issuperset(words(one.name))]
    return year[:1] + month[:1] + day[:1] if year and month else []
