"""A file as a grid of cells, whatever its format."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

HEAD_ROWS = 300
SPREAD_ROWS = 200
# Notes and summaries hold a few dates and numbers too.
SHORTEST_TABLE = 10


@dataclass
class Table:
    """A sample of a file's rows, and a way to load whole columns once they are chosen.

    Attributes
    ----------
    head : dict
        The first rows that are not blank, as cleaned text, by row number (counted from 1).
    spread : list
        Rows taken evenly from the rest of the file.
    load : callable
        ``load(first_row, columns, width)`` returns those columns from that row on, indexed by
        row number. Column ``width`` holds whatever lies beyond the table's edge.
    row : callable
        ``row(number)`` returns one row as cleaned text.
    part : callable
        ``part(start, stop)`` returns the rows from ``start`` up to ``stop``, numbered as before.
    facts : list of str
        What was decided in opening the file.
    separator : str or None
        What divides the cells, if the file is text.
    cut_short : bool
        Whether the file stops in the middle of its last row.
    """

    head: dict[int, list[str]]
    spread: list[list[str]]
    load: Callable[[int, list[int], int], pd.DataFrame]
    row: Callable[[int], list[str]]
    part: Callable[[int, int], "Table"]
    facts: list[str] = field(default_factory=list)
    separator: str | None = None
    cut_short: bool = False
    _loaded: dict[tuple[int, int], pd.Series] = field(default_factory=dict)

    def columns(self, first_row: int, positions: Iterable[int], width: int) -> pd.DataFrame:
        """Return what ``load`` does, but load no column twice."""
        wanted = sorted(set(positions))
        if absent := [p for p in wanted if (first_row, p) not in self._loaded]:
            for position, cells in self.load(first_row, absent, width).items():
                self._loaded[first_row, position] = cells
        return pd.DataFrame({p: self._loaded[first_row, p] for p in wanted}, copy=False)


def spread_positions(start: int, stop: int) -> np.ndarray:
    """Return evenly spread positions, in order, from ``start`` up to ``stop``."""
    if start >= stop:
        return np.arange(0)
    return np.unique(np.linspace(start, stop - 1, SPREAD_ROWS).astype(np.int64))
