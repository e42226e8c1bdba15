"""Runs every Python example of the manual, and checks its links."""

import doctest
import functools
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pymc as pm
import pytest

import svzoo as sv
from svzoo.core.registry import spec_classes

ROOT = Path(__file__).parents[1]
PAGES = sorted(
    [
        ROOT / "README.md",
        ROOT / "CONTRIBUTING.md",
        *ROOT.glob("docs/**/*.md"),
        *ROOT.glob("models/*.md"),
    ]
)
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
SIZES = {"draws": 60, "tune": 60, "chains": 2, "cores": 1, "progressbar": False}


def name_of(page):
    return str(page.relative_to(ROOT))


@pytest.mark.filterwarnings("ignore::svzoo.errors.SvzooWarning")
@pytest.mark.parametrize("page", [p for p in PAGES if EXAMPLE.search(p.read_text())], ids=name_of)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sample = sv.sample

    def short_sample(*args, **kwargs):
        return sample(*args, **SIZES | kwargs)

    # Examples show the defaults that a user should keep; here their runs are cut short.
    monkeypatch.setattr(sv, "sample", short_sample, raising=False)
    if "pm.sample(" in page.read_text():
        monkeypatch.setattr(pm, "sample", functools.partial(pm.sample, **SIZES))
    namespace = {"__name__": "__main__"}
    for example in EXAMPLE.findall(page.read_text()):
        exec(compile(example, name_of(page), "exec"), namespace)
    plt.close("all")
    assert namespace.keys() - {"__name__", "__builtins__"}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::svzoo.errors.SvzooWarning")
@pytest.mark.parametrize("name", [n for n in sv.__all__ if ">>>" in (getattr(sv, n).__doc__ or "")])
def test_examples_in_docstrings_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(getattr(sv, name).__doc__, {}, name, None, 0)
    assert not doctest.DocTestRunner().run(example).failed


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    broken = []
    for page in PAGES:
        for link in re.findall(r"\]\(([^)\s]+)\)", EXAMPLE.sub("", page.read_text())):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            if "://" not in link and (
                not target.exists() or (anchor and anchor not in anchors(target))
            ):
                broken.append(f"{name_of(page)}: {link}")
    assert not broken


def test_every_spec_has_a_card():
    titles = {card.read_text().splitlines()[0] for card in ROOT.glob("models/*.md")}
    assert {f"# {name}" for name in spec_classes()} <= titles


def test_the_reference_lists_every_public_name():
    listed = set((ROOT / "docs" / "reference.rst").read_text().split())
    public = {*sv.__all__, *(f"plots.{name}" for name in sv.plots.__all__)} - {"plots"}
    assert not public - listed
