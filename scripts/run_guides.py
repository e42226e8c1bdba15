"""Runs the guides' examples at full size, and writes what they print and draw beneath them.

Usage: python scripts/run_guides.py [PAGE ...]

An example's output, warnings included, goes in a text block right after it. If a link to a picture
in figures/ comes next, the example's last figure is saved there.
"""

import contextlib
import functools
import io
import re
import sys
import tempfile
import textwrap
import warnings
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
import pandas as pd
import pymc as pm

import svzoo as sv

DOCS = Path(__file__).resolve().parents[1] / "docs"
_EXAMPLE = re.compile(
    r"^(?P<example>```python\n(?P<code>(?:(?!```).*\n)*)```\n)"
    r"(?:\n```text\n(?:(?!```).*\n)*```\n)?"
    r"(?P<link>\n!\[.*\]\((?P<figure>figures/.*)\)\n)?",
    re.MULTILINE,
)


def with_output(found: re.Match, namespace: dict) -> str:
    """Run one example, and return it with its output."""
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), warnings.catch_warnings(record=True) as caught:
        exec(found["code"], namespace)
    if found["figure"]:
        (DOCS / "figures").mkdir(exist_ok=True)
        plt.gcf().savefig(DOCS / found["figure"], dpi=80, bbox_inches="tight")
    plt.close("all")
    notes = [
        textwrap.fill(f"{warning.category.__name__}: {warning.message}", 100)
        for warning in caught
        if issubclass(warning.category, sv.SvzooWarning)
    ]
    lines = [line.rstrip() for line in [*notes, *printed.getvalue().splitlines()]]
    output = "\n".join(lines).strip("\n")
    return found["example"] + f"\n```text\n{output}\n```\n" * bool(output) + (found["link"] or "")


def run(page: Path) -> None:
    """Rewrite a page, whose examples share their names and an empty folder."""
    each = functools.partial(with_output, namespace={"__name__": "__main__"})
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        page.write_text(_EXAMPLE.sub(each, page.read_text()))
    print("ok", page.name, flush=True)


if __name__ == "__main__":
    plt.switch_backend("agg")
    pd.set_option("display.width", 110, "display.max_columns", 20, "display.precision", 3)
    silent = {"progressbar": False, "quiet": True}
    with (
        mock.patch.object(sv, "sample", functools.partial(sv.sample, **silent)),
        mock.patch.object(pm, "sample", functools.partial(pm.sample, **silent)),
    ):
        for name in sys.argv[1:] or sorted(path.stem for path in DOCS.glob("*.md")):
            run(DOCS / f"{name}.md")
