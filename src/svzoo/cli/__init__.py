"""The command line, a thin layer over the library."""

from svzoo.cli.entry import main

__all__ = ["main"]
