"""Numbers as they are written: decimal commas, thousands marks, currency signs, missing marks."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from svzoo.data.files.options import Options, as_list
from svzoo.data.files.report import Report
from svzoo.errors import InputError

_SIGN = r"[A-Z]{0,3}[$¢-¥\u20a0-\u20bf฿]"
_UNIT = (
    r"(?i:kr|zł|zl|kč|ft|lei|tl|rs|rp|fr|руб|р|pts|p|pkt|punkte|points?|euros?|dollars?|yen)\.?"
    r"|[円元원]"
)
_DRESSED = re.compile(
    rf"""(?P<before>[-+(]?)\s*(?:{_SIGN}|{_UNIT}|[A-Z]{{3}}\s|R\s)?\s*(?P<inside>[-+(]?)
    (?P<digits>[.,]?\d(?:[\d.,]|[ '’](?=\d{{3}}(?!\d)))*?)
    (?:[.,]-)?(?P<exponent>[eE][-+]?\d{{1,3}})?
    \s*(?P<scale>[KMB]?)\s*(?:{_SIGN}|{_UNIT}|[A-Z]{{3}}|%)?(?:/[a-zA-Z]+)?\s*(?P<after>[-)]?)\s*\**""",
    re.VERBOSE,
)
_PLAIN = re.compile(r"-?\d+(?:\.\d+)?")
_TYPOGRAPHY = str.maketrans("−–٫٬", "--.,", "\u200b\u200e\u200f\ufeff")
_SCALES = {"": 1.0, "K": 1e3, "M": 1e6, "B": 1e9}
# Thousands come in threes, or in twos before the last three in India.
_WELL_FORMED = {
    decimal: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[{group}]\d{{2,3}})*[{group}]\d{{3}})(?:[{decimal}]\d*)?"
    )
    for decimal, group in (".,", ",.")
}
_MISSING_CODES = (-99.99, -999.0, -999.99, -9999.0, -99999.0)


def clean(text: str) -> str:
    """Strip a cell of padding, invisible marks and the guards that spreadsheets put round text."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
    return text.strip().removeprefix("=").strip("\"' \t\x1a")


def is_number(text: str) -> bool:
    """Tell whether a cleaned cell is a number under either decimal mark."""
    return bool(_decimal_marks(text))


def to_number(text: str, decimal: str) -> float:
    """Return a cleaned cell's value, or NaN if it is no number under that decimal mark."""
    if decimal == "." and _PLAIN.fullmatch(text):
        return float(text)
    match = _DRESSED.fullmatch(text)
    if match is None or not _WELL_FORMED[decimal].fullmatch(digits := _digits(match)):
        return np.nan
    digits = digits.replace("," if decimal == "." else ".", "").replace(",", ".")
    value = float(digits + (match["exponent"] or "")) * _SCALES[match["scale"]]
    return -value if {match["before"], match["inside"], match["after"]} & {"-", "("} else value


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the mark that most cells allow alone, or None if every cell allows both."""
    votes = Counter(marks for cell in cells if len(marks := _decimal_marks(cell)) == 1)
    return votes.most_common(1)[0][0] if votes else None


def parse_numbers(
    cells: pd.Series, neighbours: Sequence[str], options: Options, report: Report
) -> np.ndarray:
    """Convert a column, indexed by row number, to floats; missing marks become NaN.

    ``neighbours`` are numbers from the file's other columns, which settle the decimal mark
    where this column does not.
    """
    given = as_list(options.missing)
    marks = [clean(str(mark)) for mark in given]
    if pd.api.types.is_numeric_dtype(cells.dtype):
        values = cells.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
    else:
        values = _parse_text(cells, marks, neighbours, options, report)
    codes = [float(mark) if mark in ("inf", "-inf") else to_number(mark, ".") for mark in marks]
    marked = np.isin(values, codes)
    if marks:
        marked |= cells.isin(marks).to_numpy()
        if 2 * marked.sum() > np.count_nonzero(marked | ~np.isnan(values)):
            report.doubts.append(
                f"missing={given!r} discards most of the column: {marked.sum()} values."
            )
    values[marked | np.isin(values, _MISSING_CODES)] = np.nan
    return np.abs(values) if options.absolute else values


def _parse_text(
    cells: pd.Series, marks: list[str], neighbours: Sequence[str], options: Options, report: Report
) -> np.ndarray:
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    # A workbook's column can mix true numbers with text.
    typed = np.array([np.nan if isinstance(cell, str) else cell for cell in distinct.tolist()])
    texts = [clean(cell) if isinstance(cell, str) else "" for cell in distinct.tolist()]
    texts = ["" if text in marks else text for text in texts]
    decimal = options.decimal or _settle_decimal(texts, neighbours, report)
    if decimal == "," and "decimal comma" not in report.facts:
        report.facts.append("decimal comma")
    values = np.array([to_number(text, decimal) for text in texts], dtype=np.float64)
    for position in np.flatnonzero(np.isnan(values)):
        text = texts[position]
        if re.search(r"(?i)\d|^[-+]?inf(inity)?$", text) and not text.startswith("#"):
            raise InputError(
                f"Row {cells.index[np.argmax(codes == position)]} holds {text[:40]!r}, which is "
                f"not a number with {decimal!r} as its decimal mark. Correct it, set decimal=, "
                f"or pass missing=[{text[:40]!r}] if it marks a missing value."
            )
    return np.where(np.isnan(typed), values, typed)[codes]


def _settle_decimal(texts: list[str], neighbours: Sequence[str], report: Report) -> str:
    step = 1 + len(texts) // 5000
    if mark := decimal_mark(texts[::step]) or decimal_mark(texts):
        return mark
    marked = [text for text in texts if re.search(r"\d[.,]\d", text) and is_number(text)]
    if not marked:
        return "."
    # Every mark is followed by three digits, as in 1,234.
    seen, other = ".," if re.search(r"\d\.\d", marked[0]) else ",."
    bare = [to_number(text, ".") for text in set(texts) - set(marked) if is_number(text)]
    if bare := [value for value in bare if value > 0]:
        # 998 beside 1,002 shows a thousands mark; 2 beside 1,998 shows a decimal mark.
        ratio = np.median(bare) / np.nanmedian([abs(to_number(text, seen)) for text in marked])
        return other if ratio > 30 else seen
    if mark := decimal_mark(neighbours):
        return mark
    small, large = to_number(marked[0], seen), to_number(marked[0], other)
    question = f"{marked[0]!r} could be {small:g} or {large:g}, and no number in the file tells."
    if "separator ';'" in report.facts:
        report.doubts.append(
            f"{question} It was read as {small:g}; if not, pass decimal={other!r}."
        )
    elif seen == ",":
        raise InputError(
            f"{question} Pass decimal=',' for the first or decimal='.' for the second."
        )
    return seen


def _digits(match: re.Match[str]) -> str:
    return re.sub(r"[ '’]", "", match["digits"])


def _decimal_marks(text: str) -> str:
    match = _DRESSED.fullmatch(text)
    if match is None:
        return ""
    digits = _digits(match)
    return "".join(mark for mark, form in _WELL_FORMED.items() if form.fullmatch(digits))
