"""The record of how a file was read."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from svzoo.data.messages import warn


@dataclass
class Report:
    """Decisions made, rows dropped and doubts raised while reading one file."""

    file: str
    facts: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    dropped: dict[str, np.ndarray] = field(default_factory=dict)

    def drop(self, reason: str, rows: Iterable[int]) -> None:
        """Record rows, numbered from 1 as an editor shows them, that were left out."""
        numbers = np.sort(np.asarray(rows, dtype=np.int64))
        if numbers.size:
            self.dropped[reason] = numbers

    def publish(self) -> dict[str, object]:
        """Warn of the doubts, and return the record as attributes for a Series."""
        for doubt in self.doubts:
            warn(f"{self.file}: {doubt}")
        lines = [f"Read {self.file!r}: {'; '.join(self.facts)}."]
        runs = {reason: _runs(rows) for reason, rows in self.dropped.items()}
        for reason, rows in self.dropped.items():
            shown = ", ".join(runs[reason][:6]) + ", ..." * (len(runs[reason]) > 6)
            lines.append(f"Dropped {rows.size} row{'s' * (rows.size > 1)} ({reason}): {shown}")
        lines += [f"Warning: {doubt}" for doubt in self.doubts]
        # Strings, because pandas deep-copies attrs in every operation.
        dropped = {reason: ", ".join(parts) for reason, parts in runs.items()}
        return {"source": "\n".join(lines), "dropped_rows": dropped}


def _runs(rows: np.ndarray) -> list[str]:
    breaks = np.diff(rows) > 1
    firsts, lasts = rows[np.r_[True, breaks]], rows[np.r_[breaks, True]]
    return [f"{a}-{b}" if b > a else f"{a}" for a, b in zip(firsts, lasts, strict=True)]
