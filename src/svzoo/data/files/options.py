"""What a user can say about a file where the file itself does not."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from svzoo.errors import InputError

type Column = str | int | Sequence[str] | None


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `svzoo.read_prices`, which documents them."""

    column: Column = None
    date_column: str | int | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    decimal: Literal[".", ","] | None = None
    missing: Sequence[str | float] | str | float = ()
    duplicates: Literal["first", "last"] | None = None
    sheet: str | int | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        choices: dict[str, tuple] = {
            "dayfirst": (True, False),
            "decimal": (".", ","),
            "duplicates": ("first", "last"),
        }
        for name, (one, other) in choices.items():
            if (value := getattr(self, name)) not in (one, other, None):
                raise InputError(f"{name} must be {one!r} or {other!r}, not {value!r}.")

    @property
    def missing_marks(self) -> list[str | float]:
        """The user's missing-value marks, as a list."""
        return [self.missing] if isinstance(self.missing, str | int | float) else list(self.missing)
