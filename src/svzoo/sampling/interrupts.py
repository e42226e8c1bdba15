"""Turns Ctrl-C into an orderly stop, so that the draws made so far are kept."""

import contextlib
import contextvars
import signal
import threading
from collections.abc import Iterator
from typing import Any

_keep_partial = contextvars.ContextVar("keep_partial", default=True)


@contextlib.contextmanager
def all_or_nothing() -> Iterator[None]:
    """Let Ctrl-C through `sample`, for callers to whom part of a fit is of no use."""
    token = _keep_partial.set(False)
    try:
        yield
    finally:
        _keep_partial.reset(token)


class Interrupts:
    """Counts presses of Ctrl-C, which the samplers would otherwise swallow without a trace."""

    def __init__(self) -> None:
        self.presses = 0
        #: While true, the next press is only counted, and the work stops at a clean point.
        self.deferring = False

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """Handle SIGINT, unless the application has a handler of its own."""
        ours = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if ours:
            signal.signal(signal.SIGINT, self._press)
        try:
            yield
        finally:
            if ours:
                signal.signal(signal.SIGINT, signal.default_int_handler)

    def raise_unless_keeping(self) -> None:
        """Pass a press on to a caller that wants all or nothing."""
        if self.presses and not _keep_partial.get():
            raise KeyboardInterrupt

    def _press(self, *_: Any) -> None:
        self.presses += 1
        if not self.deferring:
            raise KeyboardInterrupt
        self.deferring = False
