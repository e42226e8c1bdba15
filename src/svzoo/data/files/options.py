"""What a user can say about a file where the file itself does not."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal

from svzoo.errors import InputError

type Column = str | int | Sequence[str] | None


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `svzoo.read_prices`, which documents them."""

    column: Column = None
    date_column: str | int | Sequence[str | int] | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    decimal: Literal[".", ","] | None = None
    missing: Sequence[str | float] | str | float = ()
    duplicates: Literal["first", "last"] | None = None
    sheet: str | int | None = None
    encoding: str | None = None
    where: Mapping[Any, Any] | None = None
    table: int | None = None
    absolute: bool = False

    def __post_init__(self) -> None:
        choices: dict[str, tuple] = {
            "dayfirst": (True, False),
            "absolute": (True, False),
            "decimal": (".", ","),
            "duplicates": ("first", "last"),
        }
        for name, (one, other) in choices.items():
            if (value := getattr(self, name)) not in (one, other, None):
                raise InputError(f"{name} must be {one!r} or {other!r}, not {value!r}.")
        if not isinstance(self.where, Mapping | None):
            raise InputError(f"where must be a dict, such as {{'code': 1690}}, not {self.where!r}.")
        if self.table is not None and not (isinstance(self.table, Integral) and self.table >= 0):
            raise InputError(f"table must be a position counted from 0, not {self.table!r}.")


def as_list(value: Any) -> list[Any]:
    """Take an option that holds nothing, one thing or several."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
