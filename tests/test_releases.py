"""A program written against a release keeps working: the surface may grow, and never changes."""

import json
from pathlib import Path

import pytest
from support import public_surface

RELEASES = {
    file.stem: json.loads(file.read_text())
    for file in sorted((Path(__file__).parent / "releases").glob("*.json"))
}
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def accepts_old_calls(old, new):
    positional = [argument for argument in old if argument[1] in BY_POSITION]
    now = {name: (kind, default) for name, kind, default in new}
    added = [a for a in new if a[0] not in {name for name, *_ in old}]
    return (
        [a[0] for a in new[: len(positional)]] == [a[0] for a in positional]
        and all(a[1] in BY_POSITION for a in new[: len(positional)])
        and all(name in now and default in (None, now[name][1]) for name, _, default in old)
        and all(default is not None or kind.startswith("VAR") for _, kind, default in added)
    )


def test_the_comparison_notices_each_kind_of_break():
    old = public_surface.signature(lambda a, b=1, *, c=2: None)
    assert accepts_old_calls(old, public_surface.signature(lambda a, b=1, d=0, *, c=2, e=3: None))
    for broken in (
        lambda a, d=0, b=1, *, c=2: None,
        lambda a, b=2, *, c=2: None,
        lambda a, *, b=1, c=2: None,
        lambda a, b=1: None,
        lambda a, b=1, *, c=2, e: None,
    ):
        assert not accepts_old_calls(old, public_surface.signature(broken))


@pytest.mark.parametrize("release", RELEASES)
def test_released_calls_still_bind(release):
    now = public_surface.signatures()
    pinned = RELEASES[release]["signatures"]
    assert not pinned.keys() - now.keys()
    assert not [name for name, old in pinned.items() if not accepts_old_calls(old, now[name])]


@pytest.mark.parametrize("release", RELEASES)
def test_released_flags_keep_their_defaults_and_choices(release):
    now = public_surface.flags()
    for flag, old in RELEASES[release]["flags"].items():
        assert now[flag]["default"] == old["default"], flag
        assert not now[flag]["choices"] or set(old["choices"]) <= set(now[flag]["choices"]), flag


@pytest.mark.filterwarnings("ignore::svzoo.errors.SvzooWarning")
@pytest.mark.parametrize(
    ("release", "spec"), [(name, spec) for name, r in RELEASES.items() for spec in r["variables"]]
)
def test_released_variables_keep_their_names_and_dims(release, spec):
    now = public_surface.variables(spec)
    for likelihood, old in RELEASES[release]["variables"][spec].items():
        assert {name: now[likelihood].get(name) for name in old} == old
