"""Find a text file's encoding and turn it into UTF-8 with plain line ends."""

import codecs
import re

from svzoo.data.files import months, stamps
from svzoo.data.files.options import Options
from svzoo.data.files.vocabulary import fold, role
from svzoo.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (
    "cp1252 cp1251 cp1250 cp1254 gb18030 cp932 cp949 cp950 euc_jp cp1253 cp1255 cp1256 cp874 "
    "koi8_r cp866 mac_roman cp850"
)


def to_utf8(content: bytes, options: Options) -> tuple[bytes, str]:
    """Return the text as UTF-8 with line feeds, and the name of the encoding that it had."""
    encoding = options.encoding or _detect(content, str(options.column or ""))
    if encoding != "utf-8":
        try:
            content = content.decode(encoding, errors="replace").encode()
        except LookupError:
            raise InputError(f"encoding={encoding!r} is not known; try 'cp1252'.") from None
    content = content.removeprefix(codecs.BOM_UTF8).rstrip(b"\x00\x1a")
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", start := content[:8192])) > len(start) / 100:
        raise InputError("This is not a CSV, Excel or Parquet file. Save it as one of those.")
    content = content.replace(b"\x00", b"")  # padding from fixed-width exports
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content, encoding


def _detect(content: bytes, wanted: str) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:8192]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    if content.isascii() or content.startswith(codecs.BOM_UTF8):
        return "utf-8"
    try:
        content.decode()
    except UnicodeDecodeError as error:
        start += content[max(error.start - 100, len(start)) : error.start + 4096]
        return max(
            _CODE_PAGES.split(), key=lambda page: _sense(start.decode(page, "replace"), wanted)
        )
    return "utf-8"


def _sense(text: str, wanted: str) -> int:
    """Count the known words that a decoding yields.

    Statistical detectors fail on a file that is digits but for one line. Digits read the same in
    every code page, so all that matters is that the headings and month names come out right.
    """
    cells = {cell for cell in re.split(r'[,;\t|"\r\n]', text) if not cell.isascii()}
    words = {word for cell in cells for word in stamps.date_words(cell) if len(word) > 1}
    foreign = {word for word in re.findall(r"\w+", " ".join(cells)) if not word.isascii()}
    return (
        sum(role(word) is not None for word in foreign)
        + sum(months.is_calendar_word(word) for word in words & {fold(w) for w in foreign})
        + any(re.search(r"\d年\s?\d+月|\d년\s?\d+월|\d[円元원]", cell) for cell in cells)
        + 5 * (not wanted.isascii() and fold(wanted) in fold(text))
    )
