"""Take one written date or time of day apart, without yet deciding which field is the day."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from svzoo.data.files import months
from svzoo.data.files.numbers import is_number
from svzoo.data.files.vocabulary import fold

_AFTERNOON = ("pm", "下午", "午後", "오후")
_ZONE_HOURS = {
    **{"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "bst": 1},
    **{"eet": 2, "eest": 3, "msk": 3, "jst": 9, "kst": 9, "hkt": 8, "sgt": 8},
    **{"est": -5, "edt": -4, "pst": -8, "pdt": -7},
}
_HALF = "上午|下午|午前|午後|오전|오후"
_CLOCK_START = re.compile(
    rf"(?:{_HALF})\s*\d|(?<!\d)\d{{1,2}}[:h]\d\d(?!\d)|(?<=\d{{8}})[ T_]\d{{4}}"
    r"|(?<=\d\s)\d{1,2}\.\d\d(?:\.\d\d)?$|(?<=\d\s)\d{1,2}\s?[AaPp][Mm]$"
)
_CLOCK = re.compile(
    rf"""[ t_]?(?P<lead>{_HALF})?\s*
    (?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d)(?:[.,:]?(?P<part>\d+))?)?)?
    \s*(?P<half>[ap]\.?\s?m\.?)?\s*(?P<zone>[a-z]{{1,4}})?
    \s*(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?(?:\s*[(\[].*)?""",
    re.VERBOSE,
)
_PERIOD = re.compile(r"(\d{4})[-: ]?([qm])(\d\d?)|(q)([1-4])[-/ ](\d{4})")


class Fields(NamedTuple):
    """A date's three fields as written, and the orders (such as ``"dmy"``) they may be in."""

    numbers: tuple[int, int, int]
    orders: tuple[str, ...]


def split_stamp(text: str) -> tuple[str, str]:
    """Split a time stamp into its date and its time of day, which may be empty."""
    match = _CLOCK_START.search(text)
    return (text[: match.start()], text[match.start() :]) if match else (text, "")


def parse_clock(text: str) -> tuple[int, int | None] | None:
    """Return nanoseconds since midnight and the zone's offset in minutes, or None."""
    if not text:
        return 0, None
    match = _CLOCK.fullmatch(text.lower())
    if match is None:
        return None
    hour, minute, second = (int(match[name] or 0) for name in ("hour", "minute", "second"))
    if half := match["lead"] or re.sub(r"[. ]", "", match["half"] or ""):
        hour = hour % 12 + 12 * (half in _AFTERNOON)
    if hour > 24 or minute > 59 or second > 60:
        return None
    part = int((match["part"] or "").ljust(9, "0")[:9])
    offset = 60 * _ZONE_HOURS[match["zone"]] if match["zone"] in _ZONE_HOURS else None
    if match["sign"]:
        offset = int(match["sign"] + "1") * (60 * int(match["hours"]) + int(match["minutes"] or 0))
    return ((hour * 60 + minute) * 60 + second) * 10**9 + part, offset


def date_words(text: str) -> list[str]:
    """Return the folded words in a date; the dots of abbreviations such as ม.ค. are ignored."""
    spaced = re.sub(r"(?<=\d)日", " ", fold(text))  # a weekday may follow with no space
    return months.LETTERS.findall(re.sub(r"(?<=[\u0e00-\u0e7f])\.", "", spaced))


def date_fields(text: str, month_of: Mapping[str, int]) -> Fields | None:
    """Return the fields of a date, or None if the text is no date."""
    if period := _PERIOD.fullmatch(text.strip().lower()):
        year, unit, count = period.group(1, 2, 3) if period[1] else period.group(6, 4, 5)
        return Fields((int(year), int(count) if unit == "m" else 3 * int(count) - 2, 1), ("ymd",))
    words = date_words(text)
    if not all(word in month_of for word in words):
        return None
    digits = re.findall(r"\d+", text)
    # The last, because a weekday can spell a month: "mar. 3 ene. 2023".
    named = [month_of[word] for word in words if month_of[word]]
    if named and len(digits) < 3:
        return _with_month_name(digits, named[-1], text)
    return _all_digits(digits, text)


def is_date(text: str) -> bool:
    """Tell whether a cleaned cell reads as a date, with or without a time of day."""
    if not 5 <= len(text) <= 80 or re.search(r"[\t;|]|,$", text):
        return False
    date, clock = split_stamp(text)
    if not 1 <= len(re.findall(r"\d+", date)) <= 3 or parse_clock(clock) is None:
        return False
    if not clock and re.fullmatch(r"[-+]?\d+[.,]?\d*|.*\d[ ,.']\d{3}(?!\d).*", date):
        return False  # a number
    words = date_words(date)
    if not _PERIOD.fullmatch(date.lower()) and not all(map(months.is_calendar_word, words)):
        return False
    month_of = months.month_numbers(set(words)) if words else {}
    if is_number(text) and not any(month_of.values()):
        return False  # $1.1941 is not January 1941
    fields = date_fields(date, month_of)
    return fields is not None and any(
        1 <= fields.numbers[order.index("m")] <= 12 and 1 <= fields.numbers[order.index("d")] <= 31
        for order in fields.orders
    )


def resolution(text: str) -> str | None:
    """Return what a cleaned cell could name: a "year", "quarter", "month" or "day", or None."""
    if match := re.fullmatch(
        r"(1[6-9]\d\d|20\d\d)(?:[.,]?(0[1-9]|1[0-2])([0-3]\d)?|[.,](1))?", text
    ):
        return "day" if match[3] else "month" if match[2] or match[4] else "year"
    if not is_date(text):
        return None
    date = split_stamp(text)[0]
    if _PERIOD.fullmatch(date.lower()):
        return "quarter" if "q" in date.lower() else "month"
    digits = re.findall(r"\d+", date)
    is_named = len(digits) == 2 and any(months.month_numbers(set(date_words(date))).values())
    return "day" if len(digits) + is_named == 3 or len(digits[0]) >= 6 else "month"


def is_clock(text: str) -> bool:
    """Tell whether a cleaned cell is a time of day alone."""
    return bool(re.search(r"\d[:h]\d", text)) and parse_clock(text) is not None


def _with_month_name(digits: list[str], month: int, text: str) -> Fields | None:
    numbers = [int(part) for part in digits]
    match [len(part) for part in digits]:
        case [4]:
            return Fields((numbers[0], month, 1), ("ymd",))
        case [2] if re.search(r"\D[-']\d\d$", text.strip()):  # Excel's Jan-20
            return Fields((numbers[0], month, 1), ("ymd",))
        case [4, 1 | 2]:
            return Fields((numbers[0], month, numbers[1]), ("ymd",))
        case [1 | 2, 4] | [1, 2]:
            return Fields((numbers[0], month, numbers[1]), ("dmy",))
        case [2, 2]:
            return Fields((numbers[0], month, numbers[1]), ("dmy", "ymd"))
    return None


def _all_digits(digits: list[str], text: str) -> Fields | None:
    match [len(part) for part in digits]:
        case [8]:
            (run,) = digits
            year_first = 1600 < int(run[:4]) < 2200 and 1 <= int(run[4:6]) <= 12
            cuts = (run[:4], run[4:6], run[6:]) if year_first else (run[:2], run[2:4], run[4:])
            return _all_digits(list(cuts), text)
        case [6]:
            return _all_digits([digits[0][:2], digits[0][2:4], digits[0][4:]], text)
        case [4, 1 | 2] if int(digits[0]) > 1600:
            return Fields((int(digits[0]), int(digits[1]), 1), ("ymd",))
        case [1 | 2, 4] if int(digits[1]) > 1600:
            return Fields((int(digits[1]), int(digits[0]), 1), ("ymd",))
        case [3 | 4, 1 | 2, 1 | 2]:
            orders: tuple[str, ...] = ("ymd",)
        case [1 | 2, 1 | 2, 4] | [1, 1 | 2, 2]:
            orders = ("dmy", "mdy")
        case [2, 1 | 2, 1 | 2]:
            orders = ("dmy", "mdy", "ymd")
        case _:
            return None
    return Fields((int(digits[0]), int(digits[1]), int(digits[2])), orders)
