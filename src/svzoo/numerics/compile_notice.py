"""Tells the user that a wait is the compiler's, and so will not come again."""

import contextlib
import sys
import time
from typing import Any

from svzoo.numerics.numba_internals import Listener, install_listener

# Small functions are compiled in every run; a longer wait means that the cache lacks this model.
_PATIENCE = 2.0


class _Notice(Listener):
    def __init__(self) -> None:
        self.spent, self.depth, self.since, self.said = 0.0, 0, 0.0, False

    def on_start(self, event: Any) -> None:
        self._count(1)

    def on_end(self, event: Any) -> None:
        self._count(-1)

    def _count(self, change: int) -> None:
        now = time.process_time()
        self.spent += (now - self.since) * (self.depth > 0)
        self.depth, self.since = self.depth + change, now
        if self.spent > _PATIENCE and not self.said:
            self.said = True
            print("Compiling this model; later runs will find it in the cache.", file=sys.stderr)


def compile_notice(shown: bool) -> contextlib.AbstractContextManager:
    """Print one line on standard error if the work within spends long in the compiler."""
    return install_listener("numba:compile", _Notice()) if shown else contextlib.nullcontext()
