"""Writes docs/api.md from the docstrings of the public names."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import svzoo
from svzoo.batch.many import ManyFits
from svzoo.core.spec import Spec
from svzoo.estimation.estimate import Estimate
from svzoo.estimation.ruiz import NormalityTest
from svzoo.forecasting.backtest_result import Backtest

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
SECTIONS = {
    "data": "Data",
    "datasets": "Example data",
    "core": "The base of all models",
    "models": "Models",
    "simulation": "Simulators",
    "engines": "PyMC distributions",
    "sampling": "Sampling",
    "batch": "Many fits",
    "estimation": "Point estimates",
    "storage": "Saving",
    "results": "What a fit implies",
    "comparison": "Comparison",
    "forecasting": "Forecasting",
    "pricing": "Option prices",
    "plots": "Plots",
    "errors": "Errors and warnings",
}
# Users receive these and never make one, so they have no importable name.
RESULTS = (Estimate, NormalityTest, ManyFits, Backtest)
# Members that serve the library's own layers, and that may change.
INTERNAL = {"coordinate", "coords", "from_dataset", "to_dataset", "with_values"}


def _signature(item: Any) -> str:
    try:
        parameters = inspect.signature(item).parameters.values()
    except ValueError:
        return ""
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


def _markdown(docstring: str) -> str:
    """Turn NumPy sections into lists."""
    summary, *sections = re.split(r"\n\n(\w[\w ]*)\n-{3,}\n", docstring.replace("``", "`"))
    parts = [summary]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            body = textwrap.indent(body, "    ")
        elif title not in ("Notes", "References"):
            entries = [entry.partition("\n") for entry in re.split(r"\n(?=\S)", body)]
            body = "\n".join(f"- `{head}`: {' '.join(text.split())}" for head, _, text in entries)
        parts.append(f"**{title}**\n\n{body}")
    return "\n\n".join(parts)


def _entry(name: str, item: Any, depth: int) -> Iterator[str]:
    call = _signature(item) if callable(item) and item not in RESULTS else ""
    yield f"{'#' * depth} {name}"
    if call:
        yield f"`{name}{call}`"
    yield _markdown(inspect.getdoc(item) or "")
    if inspect.isclass(item) and (item is Spec or not issubclass(item, Spec | Exception | tuple)):
        for member, value in inspect.getmembers(item):
            is_listed = inspect.isroutine(value) or isinstance(value, property)
            if is_listed and not member.startswith("_") and member not in INTERNAL:
                yield from _entry(f"{name}.{member}", value, depth + 1)


def render() -> str:
    """Return the page."""
    items = {name: getattr(svzoo, name) for name in svzoo.__all__ if name != "plots"}
    items |= {f"plots.{name}": getattr(svzoo.plots, name) for name in svzoo.plots.__all__}
    parts = ["# API reference", "Built from the docstrings by `scripts/api_reference.py`."]
    for package, title in SECTIONS.items():
        parts.append(f"## {title}")
        for name, item in items.items():
            if item.__module__.split(".")[1] == package:
                parts += _entry(name, item, 3)
    parts += ["## Results", "Functions return these. Their attributes and methods are public."]
    parts += [part for result in RESULTS for part in _entry(result.__name__, result, 3)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
