"""Parse a whole column of written dates, deciding the order of day and month from all of it."""

import datetime
import re

import numpy as np
import pandas as pd

from svzoo.data.files import months, stamps
from svzoo.data.files.numbers import clean
from svzoo.data.files.options import Options
from svzoo.data.files.report import Report
from svzoo.errors import InputError

_ORDER_NAMES = {"dmy": "day-month-year", "mdy": "month-day-year", "ymd": "year-month-day"}
_ISO = r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?Z?)?"
_NO_OFFSET = 10**6


def parse_dates(cells: pd.Series, options: Options, report: Report) -> pd.DatetimeIndex:
    """Convert a column of text, indexed by row number, to times; NaT where a cell is no date."""
    if options.date_format is not None:
        return _parse_with_format(cells, options.date_format, report)
    if (times := _parse_iso(cells)) is not None:
        report.facts.append("dates as year-month-day")
        return times
    date_codes, dates, clock_codes, clocks = _split(cells)
    rows = cells.index[np.unique(date_codes, return_index=True)[1]]
    days = _parse_days(dates, rows, options.dayfirst, report)[date_codes]
    parsed = [stamps.parse_clock(clock) for clock in clocks]
    days[np.array([clock is None for clock in parsed])[clock_codes]] = np.datetime64("NaT", "D")
    nanoseconds = np.array([clock[0] if clock else 0 for clock in parsed])
    offsets = np.array([c[1] if c and c[1] is not None else _NO_OFFSET for c in parsed])
    needs_nanoseconds = np.any(nanoseconds % 1000) and not np.any(days < np.datetime64("1678"))
    unit, per_unit = ("ns", 1) if needs_nanoseconds else ("us", 1000)
    since_midnight = (nanoseconds // per_unit).astype(f"m8[{unit}]")[clock_codes]
    local = pd.DatetimeIndex(days.astype(f"M8[{unit}]") + since_midnight)
    # Daily rows stamped at local midnight are dates: an offset would move them to the day before.
    if not nanoseconds.any():
        return local
    return _with_own_dates(_apply_offsets(local, offsets[clock_codes], cells), local)


def full_year(year: int) -> int:
    """Put a two-digit year in its century: no more than five years ahead."""
    return year + (2000 if year + 2000 <= datetime.date.today().year + 5 else 1900)


def _with_own_dates(times: pd.DatetimeIndex, local: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return plain dates for daily bars that a change of zone would move to another day."""
    if times.tz is None:
        return times
    clock = local.dropna().unique().sort_values()
    is_daily = len(clock) > 1 and np.median(np.diff(clock)) > np.timedelta64(22, "h")
    if not is_daily or times.tz_localize(None).normalize().equals(local.normalize()):
        return times
    if clock.normalize().is_unique:
        return local.normalize()
    # A market with no weekend has bars at 00:00 and 23:00 on the day when its clocks change.
    return local.round("D") if clock.round("D").is_unique else times


def _parse_with_format(cells: pd.Series, form: str, report: Report) -> pd.DatetimeIndex:
    report.facts.append(f"dates as {form!r}")
    texts = cells.map(clean)
    try:
        times = pd.to_datetime(texts, format=form, errors="coerce", utc="%z" in form)
    except (ValueError, re.error) as error:
        raise InputError(f"date_format={form!r} cannot be used: {error}") from None
    if not form.endswith("%z"):
        return pd.DatetimeIndex(times)
    texts = texts.str.replace(r"(Z|[-+]\d\d:?(\d\d)?)$", "", regex=True)
    local = pd.to_datetime(texts, format=form.removesuffix("%z"), errors="coerce")
    return _with_own_dates(pd.DatetimeIndex(times), pd.DatetimeIndex(local.where(times.notna())))


def _parse_iso(cells: pd.Series) -> pd.DatetimeIndex | None:
    """Take the quick way through pandas if every cell is in ISO 8601 form."""
    filled = cells[cells != ""]
    if not re.fullmatch(_ISO, next(iter(filled), "")) or not filled.str.fullmatch(_ISO).all():
        return None
    try:
        times = pd.DatetimeIndex(pd.to_datetime(cells, format="ISO8601", cache=False))
    except ValueError:
        return None
    are_dates = times.tz is not None and times.dropna().is_normalized
    return times.tz_localize(None) if are_dates else times


def _split(cells: pd.Series) -> tuple[np.ndarray, list[str], np.ndarray, list[str]]:
    """Code each cell's date and time of day, of which even a long file has few."""
    dates: dict[str, int] = {}
    clocks: dict[str, int] = {}
    date_codes, clock_codes = [], []
    for start in range(0, len(cells), 100_000):
        for cell in cells.iloc[start : start + 100_000].tolist():
            date, clock = stamps.split_stamp(clean(cell))
            date_codes.append(dates.setdefault(date, len(dates)))
            clock_codes.append(clocks.setdefault(clock, len(clocks)))
    return np.array(date_codes), list(dates), np.array(clock_codes), list(clocks)


def _apply_offsets(
    local: pd.DatetimeIndex, offsets: np.ndarray, cells: pd.Series
) -> pd.DatetimeIndex:
    stated, dated = offsets != _NO_OFFSET, local.notna()
    if not stated[dated].any():
        return local
    if not stated[dated].all():
        row = np.argmax(dated & (stated != stated[dated][0]))
        raise InputError(
            f"Some times state their time zone and some do not, first at row {cells.index[row]} "
            f"({cells.iloc[row]!r}). Write them all one way."
        )
    times = (local - (offsets * stated).astype("m8[m]")).tz_localize("UTC")
    zones = np.unique(offsets[dated])
    if zones.size > 1 or not 0 < abs(zones[0]) < 1440:
        return times
    return times.tz_convert(datetime.timezone(datetime.timedelta(minutes=int(zones[0]))))


def _parse_days(
    texts: list[str], rows: pd.Index, dayfirst: bool | None, report: Report
) -> np.ndarray:
    words = {word for text in texts if not text.isdigit() for word in stamps.date_words(text)}
    words = {word for word in words if months.is_calendar_word(word)}
    month_of = months.month_numbers(words) if words else {}
    fields = [stamps.date_fields(text, month_of) for text in texts]
    open_orders = {order for f in fields if f and len(f.orders) > 1 for order in f.orders}
    if not open_orders:
        report.facts.append(f"dates such as {next((t for t in texts if t), '').strip()!r}")
        return _read_all(fields, "ymd")
    if dayfirst is not None and "mdy" in open_orders:
        open_orders &= {"dmy"} if dayfirst else {"mdy", "ymd"}
    readings = {order: _read_all(fields, order) for order in _ORDER_NAMES if order in open_orders}
    _refuse_mixed_orders(readings, texts, rows)
    order = _choose_order(readings, texts, report)
    report.facts.append(f"dates as {_ORDER_NAMES[order]}")
    return readings[order]


def _read_all(fields: list[stamps.Fields | None], order: str) -> np.ndarray:
    return np.array([_read_one(one, order) for one in fields], dtype="M8[D]")


def _read_one(fields: stamps.Fields | None, order: str) -> datetime.date | None:
    if fields is None:
        return None
    if len(fields.orders) == 1:
        order = fields.orders[0]
    elif order not in fields.orders:
        return None
    year, month, day = (fields.numbers[order.index(part)] for part in "ymd")
    if year < 100:
        year = full_year(year)
    elif year < 200:
        year += 1911  # Taiwan's calendar
    elif 2400 < year < 2700:
        year -= 543  # Thailand's calendar
    try:
        return datetime.date(year, month, day) if 1000 < year < 2260 else None
    except ValueError:
        return None


def _refuse_mixed_orders(readings: dict[str, np.ndarray], texts: list[str], rows: pd.Index) -> None:
    fails = {order: np.isnat(days) for order, days in readings.items()}
    unreadable = np.all(list(fails.values()), axis=0)
    if {"dmy", "mdy"} <= set(fails) and all(
        (failed & ~unreadable).any() for failed in fails.values()
    ):
        day, month = (np.argmax(fails[order] & ~unreadable) for order in ("mdy", "dmy"))
        raise InputError(
            f"The dates mix two orders: row {rows[day]} ({texts[day]!r}) has the day first and "
            f"row {rows[month]} ({texts[month]!r}) the month. A spreadsheet does this when it "
            "saves a foreign file; use the original download."
        )


def _choose_order(readings: dict[str, np.ndarray], texts: list[str], report: Report) -> str:
    failures = {order: np.isnat(days).sum() for order, days in readings.items()}
    steps = {
        order: np.diff(days[~np.isnat(days)]).astype(np.int64)
        for order, days in readings.items()
        if failures[order] == min(failures.values())
    }
    if "ymd" in steps and len(steps) > 1:
        # A day mistaken for a two-digit year makes the dates leap a year at each row.
        travel = {order: np.abs(step).sum() for order, step in steps.items()}
        if 2 * travel.pop("ymd") < min(travel.values()):
            return "ymd"
        del steps["ymd"]
    if len(steps) == 1:
        return next(iter(steps))
    differs = (readings["dmy"] != readings["mdy"]) & ~np.isnat(readings["dmy"])
    if not differs.any():
        return "dmy"
    first = np.argmax(differs)
    question = (
        f"The order of day and month is ambiguous: neither is ever above 12, so "
        f"{texts[first].strip()!r} could be {readings['dmy'][first]} or {readings['mdy'][first]}."
    )
    even = [order for order, step in steps.items() if _evenly_spaced(step)]
    if len(even) != 1:
        raise InputError(f"{question} Pass dayfirst=True or dayfirst=False.")
    report.doubts.append(
        f"{question} They were read as {_ORDER_NAMES[even[0]]}, which alone spaces them evenly; "
        f"pass dayfirst={even[0] == 'dmy'} to confirm it."
    )
    return even[0]


def _evenly_spaced(steps: np.ndarray) -> bool:
    if steps.size == 0 or not (np.all(steps > 0) or np.all(steps < 0)):
        return False
    return bool(np.abs(steps).max() <= 6 * np.median(np.abs(steps)))
