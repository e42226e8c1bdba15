"""Names of months and weekdays in other languages, from the Unicode locale data."""

import re
from collections.abc import Collection
from functools import cache

from svzoo.data.files.vocabulary import fold

LETTERS = re.compile(r"[^\W\d_]+")
# Where two languages give one word different months, the earlier wins a tie.
_LANGUAGES = (
    "en de de_AT fr es it pt nl pl ru tr sv da nb fi cs sk hu ro el uk bg hr sl lt lv et ca id ms "
    "he ar th vi zh ja ko"
)
# Words that stand inside dates and name no month: "2nd of May", "2 de mayo", "2020 г.".
_FILLERS = "st nd rd th of er o de del den at um a t г года р r m thg thang 年 月 日 년 월 일"


def month_numbers(words: Collection[str]) -> dict[str, int]:
    """Map words to months, or to 0 for weekdays and fillers, in the language that knows most."""
    best: dict[str, int] = {}
    for language in _LANGUAGES.split():
        known = {word: _calendar(language)[word] for word in words if word in _calendar(language)}
        if len(known) == len(words):
            return known
        best = max(best, known, key=len)
    # Excel translates only the months that it recognizes, which leaves two languages in a column.
    return {word: month for word, month in (_all_words() | best).items() if word in words}


@cache
def _all_words() -> dict[str, int]:
    merged: dict[str, int] = {}
    for language in reversed(_LANGUAGES.split()):
        merged |= _calendar(language)
    return merged


def is_calendar_word(word: str) -> bool:
    """Tell whether a folded word can stand in a date in any of the languages."""
    return word in _calendar("en") or word in _all_words()


@cache
def _calendar(language: str) -> dict[str, int]:
    from babel import Locale  # most files hold no words, and need not load it

    locale = Locale.parse(language)
    known = dict.fromkeys(fold(_FILLERS).split(), 0)
    for context in ("format", "stand-alone"):
        for width in ("wide", "abbreviated"):
            for name in locale.days[context][width].values():
                known |= dict.fromkeys(LETTERS.findall(fold(name)), 0)
    spellings: dict[str, set[int]] = {"mrz": {3}} if language == "de" else {}
    for context in ("format", "stand-alone"):
        for width in ("wide", "abbreviated"):
            for month, name in locale.months[context][width].items():
                if not re.search(r"\d", name):
                    word = "".join(LETTERS.findall(fold(name).removeprefix("de ")))
                    for spelling in (word, word[:3], word[:4]):
                        spellings.setdefault(spelling, set()).add(month)
    return known | {word: min(months) for word, months in spellings.items() if len(months) == 1}
