"""The progress bar of work that PyMC does not run."""

from collections.abc import Iterable

from rich.console import Console
from rich.progress import track


def progress[T](steps: Iterable[T], description: str, total: int, shown: bool) -> Iterable[T]:
    """Yield the steps under a bar on standard error."""
    if not shown:
        return steps
    return track(steps, description, total=total, console=Console(stderr=True))
