"""Finds a spec's class by the name that a saved fit or the command line gives."""

import importlib
import inspect
import pkgutil

from svzoo.errors import InputError

_ZOO = "svzoo.models"
# The zoo and the user have a table each, so that a name in one never hides the other's.
_CLASSES: dict[bool, dict[str, type]] = {True: {}, False: {}}


def is_built_in(kind: type) -> bool:
    """Tell whether a class belongs to the zoo."""
    return kind.__module__.startswith(f"{_ZOO}.")


def register(kind: type) -> None:
    """Enter a subclass of `Spec`; a user's latest class of a name replaces the earlier ones."""
    _CLASSES[is_built_in(kind)][kind.__name__] = kind


def spec_classes(built_in: bool = True) -> dict[str, type]:
    """List the concrete specs of the zoo, or of the user."""
    for module in pkgutil.iter_modules(importlib.import_module(_ZOO).__path__):
        importlib.import_module(f"{_ZOO}.{module.name}")
    return {name: k for name, k in _CLASSES[built_in].items() if not inspect.isabstract(k)}


def spec_class(name: str, users_own: bool = False) -> type:
    """Look a spec up: in the zoo first, unless it is known to be the user's."""
    classes = spec_classes(built_in=False) | ({} if users_own else spec_classes())
    if name not in classes:
        raise InputError(
            f"This fit uses the spec {name!r}, which is not defined here. "
            "Define or import that class first, or upgrade svzoo."
        )
    return classes[name]
