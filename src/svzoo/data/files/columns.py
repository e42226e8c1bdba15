"""Choose the column that holds the prices."""

from dataclasses import dataclass, field
from itertools import permutations

import numpy as np

from svzoo.data.files.layout import Field
from svzoo.data.files.options import Column
from svzoo.data.files.vocabulary import PRICE_ROLES, words
from svzoo.data.messages import listing
from svzoo.errors import InputError


@dataclass
class Choice:
    """The columns to read, and how prices come from them.

    ``how`` is "named" for one column, "mid" for a bid and an ask, and "bar" for the open and
    close of unlabelled bars, in unknown order. ``keys`` pick rows from a file of several series.
    """

    fields: list[Field]
    how: str = "named"
    open: Field | None = None
    keys: list[str] = field(default_factory=list)


def choose_prices(fields: list[Field], clocks: list[Field], column: Column) -> Choice:
    """Pick the price column among ``fields``, leaving aside those that tell the time."""
    others = [one for one in fields if one not in clocks]
    numeric = [one for one in others if one.content == "number"]
    series = [one for one in numeric if one.role != "key" and not one.counts_rows] or numeric
    if column is None or (isinstance(column, list | tuple) and not column):
        return _with_open(_best(series), series)
    candidates, keys = _narrow(others, column)
    if candidates is others:
        if not key_fields(others):
            raise no_such_column(column, series)
        try:
            choice = _best(series)
        except InputError:
            if not any(keys[0].casefold() in map(str.casefold, one.cells) for one in others):
                raise no_such_column(column, series) from None
            raise
    elif len(candidates) == 1:
        choice = Choice(candidates)
    else:
        choice = _best([one for one in candidates if one.content == "number"])
    choice.keys = keys
    return _with_open(choice, series)


def find_field(fields: list[Field], wanted: str | int | np.integer) -> list[Field]:
    """Return the columns that a name or position picks out, by the strictest rule that can."""
    if isinstance(wanted, int | np.integer):
        named = [one for one in fields if one.position == wanted]
        return named or [one for one in fields if one.labels[:1] == [str(wanted)]]
    parts = words(wanted)
    rules = (
        lambda one: wanted == one.name,
        lambda one: parts in [words(label) for label in one.labels],
        lambda one: set(parts) <= {word for label in one.labels for word in words(label)},
        lambda one: wanted == str(one.position),
    )
    found = ([one for one in fields if rule(one)] for rule in rules)
    return next(filter(None, found), []) if parts else []


def key_fields(fields: list[Field]) -> list[Field]:
    """Return the columns that may tell apart several series stacked in one file."""
    return [
        one
        for one in fields
        if any(one.cells) and (one.role == "key" or (one.content == "text" and all(one.cells[:9])))
        if one.role not in (*PRICE_ROLES, "other")
    ]


def no_such_column(column: Column, fields: list[Field]) -> InputError:
    """Return the error for a name that matches nothing."""
    names = _names([one for one in fields if one.content == "number"])
    return InputError(f"There is no column or series {column!r}. Set column= to one of {names}.")


def _narrow(fields: list[Field], column: Column) -> tuple[list[Field], list[str]]:
    """Apply each of the user's names; those that head no column must name rows."""
    keys = []
    for wanted in column if isinstance(column, list | tuple) else [column]:
        if not isinstance(wanted, str | int | np.integer):
            raise InputError(f"column must be a name or a position, not {wanted!r}.")
        if found := find_field(fields, wanted):
            fields = found
        else:
            keys.append(str(wanted))
    return fields, keys


def _best(fields: list[Field]) -> Choice:
    if not fields:
        raise InputError("No column of numbers was found beside the dates. Check the download.")
    if len(fields) == 1:
        return Choice(fields)
    for role in PRICE_ROLES:
        named = [one for one in fields if one.role == role]
        if any(_is_one_series_of_several(one, fields) for one in named):
            break
        if len(named) == 1:
            return Choice(named)
        if named:
            raise _several(named)
    quotes = [[one for one in fields if one.role == side] for side in ("bid", "ask")]
    if [len(side) for side in quotes] == [1, 1]:
        return Choice(quotes[0] + quotes[1], "mid")
    if ends := _bar_ends(fields[:4]):
        return Choice(ends, "bar")
    left = [one for one in fields if _moves_like_price(one) or (one.labels and one.role != "other")]
    if len(left) == 1 and left[0].role != "extreme":
        return Choice(left)
    raise _several(fields)


def _is_one_series_of_several(one: Field, fields: list[Field]) -> bool:
    """Recognize "Gold price" beside "Silver", or the ticker C beside "JPM"."""
    in_passing = one.role in ("price", "value") and len(words(one.name)) > 1
    like_ticker = one.name.isupper() and len(one.name) <= 3 and one.name not in ("PRC", "NAV")
    has_rivals = any(other.role is None and len(set(other.cells)) > 2 for other in fields)
    is_bar = {"open", "extreme"} <= {other.role for other in fields}
    return (in_passing or like_ticker) and has_rivals and not is_bar


def _several(fields: list[Field]) -> InputError:
    return InputError(
        f"Several columns could be the prices. Set column= to one of {_names(fields)}."
    )


def _names(fields: list[Field]) -> str:
    names = [one.name for one in fields]
    if len(set(names)) < len(names):
        names = [" ".join(one.labels[:2]) for one in fields]
    if len(set(names)) < len(names) or not any(one.labels for one in fields):
        return (
            f"the positions {', '.join(str(one.position) for one in fields[:20])} (counted from 0)"
        )
    return listing(names, most=45)


def _moves_like_price(one: Field) -> bool:
    values = one.numbers[~np.isnan(one.numbers)]
    if values.size < 3 or values.min() <= 0 or np.ptp(values) == 0:
        return False
    return bool(np.quantile(np.abs(np.diff(np.log(values[:200]))), 0.8) < 0.1)


def _bar_ends(fields: list[Field]) -> list[Field]:
    """Return the open and close if, of four columns, one is always highest and one lowest."""
    if len(fields) < 4 or not all(map(_moves_like_price, fields)):
        return []
    bars = np.column_stack([one.numbers for one in fields])
    bars = bars[~np.isnan(bars).any(axis=1)]
    for high, low in permutations(range(4), 2) if len(bars) > 2 else []:
        bounded = (bars[:, high] == bars.max(axis=1)) & (bars[:, low] == bars.min(axis=1))
        first, second = (i for i in range(4) if i not in (high, low))
        body = bars[:, first] - bars[:, second]
        # Four different series can keep their order too, but the ends of a bar change places.
        crossing = body.min() < 0 < body.max()
        narrow = np.median(bars[:, high] / bars[:, low]) < 1.25
        if bounded.mean() > 0.95 and crossing and narrow:
            return [fields[first], fields[second]]
    return []


def _with_open(choice: Choice, fields: list[Field]) -> Choice:
    price = choice.fields[0]
    if choice.how == "named" and price.role in ("close", "last", "price"):
        opens = [one for one in fields if one.role == "open" and one.labels[1:] == price.labels[1:]]
        choice.open = opens[0] if len(opens) == 1 else None
    return choice
