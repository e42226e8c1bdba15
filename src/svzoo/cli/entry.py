"""Runs a command, and turns what goes wrong into one line and an exit status."""

import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from svzoo.cli.messages import tell
from svzoo.cli.parser import build_parser
from svzoo.errors import InputError

FAILED, MISTAKE, INTERRUPTED = 1, 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command ``svzoo``.

    Parameters
    ----------
    argv : list of str, optional
        The arguments; by default those of this process.

    Returns
    -------
    int
        The exit status: 0, 1 if the system failed, 2 after a mistake, 130 after Ctrl-C.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console may lack Greek letters
        sys.stdout.reconfigure(errors="replace")
    parser = build_parser()
    try:
        args, unknown = parser.parse_known_args(argv)
        if unknown:
            name = f"svzoo {args.command or ''}".strip()
            raise InputError(f"unrecognized arguments: {' '.join(unknown)}. See '{name} --help'.")
        if args.command is None:
            parser.print_help()
            return 0
        os.environ.setdefault("MPLBACKEND", "agg")  # figures go to files, with or without a display
        # Only now: the commands import PyMC, which takes seconds.
        command = importlib.import_module(f"svzoo.cli.{args.command}")
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            command.run(args)
        sys.stdout.flush()
    except InputError as error:
        tell("error", error)
        return MISTAKE
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except (OSError, MemoryError) as error:
        tell("error", str(error) or "There is not enough memory; use fewer draws.")
        return FAILED
    except KeyboardInterrupt:
        tell("stopped", "Interrupted.")
        return INTERRUPTED
    return 0


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    tell("warning", message)
