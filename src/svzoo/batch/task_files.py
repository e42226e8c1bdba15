"""Keeps the result of each task in a folder, under a name that its inputs determine."""

import dataclasses
import functools
import hashlib
import inspect
import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
import xarray as xr
from pytensor.graph.basic import Variable

from svzoo import __version__
from svzoo.batch.contents import describe_code, describe_prior
from svzoo.data.series import Observed
from svzoo.storage.netcdf import read_attrs, read_tree, replacing, write_tree


def fingerprint(value: Any) -> str:
    """Hash a value by its content, alike in every process."""
    digest = hashlib.sha256()
    for part in _parts(value):
        encoded = part if isinstance(part, bytes) else ascii(part).encode()
        digest.update(len(encoded).to_bytes(8) + encoded)
    return digest.hexdigest()


class TaskFile:
    """A task's note in JSON, written last, and beside it any xarray result as netCDF."""

    def __init__(self, folder: Path, key: Any, inputs: Any) -> None:
        words = re.sub(r"[^A-Za-z0-9]+", "-", str(key)).strip("-")[:60] or "task"
        self._note = folder / f"{words}-{fingerprint((__version__, key, inputs))[:16]}.json"
        self._arrays = self._note.with_suffix(".nc")

    def write(self, result: Any, notes: list[tuple[str, str]]) -> None:
        """Store a result and the warnings that came with it."""
        if isinstance(result, xr.DataTree | xr.Dataset):
            is_tree = isinstance(result, xr.DataTree)
            write_tree(result if is_tree else xr.DataTree(result), self._arrays)  # type: ignore[arg-type]
            note = {"type": "tree" if is_tree else "dataset"}
        else:
            note = {"type": "plain", "result": result}
        with replacing(self._note) as temporary:
            temporary.write_text(json.dumps({**note, "warnings": notes}))

    def finished_notes(self) -> list[tuple[str, str]] | None:
        """Return the stored warnings, or None if the task has yet to run or its file is damaged."""
        try:
            note = json.loads(self._note.read_text())
            if note["type"] != "plain":
                read_attrs(self._arrays)
            return [(category, message) for category, message in note["warnings"]]
        except (OSError, ValueError, KeyError):
            return None

    def read(self) -> Any:
        """Return the stored result."""
        note = json.loads(self._note.read_text())
        if note["type"] == "plain":
            return note["result"]
        tree = read_tree(self._arrays)
        return tree if note["type"] == "tree" else tree.to_dataset()


def _parts(value: Any) -> Iterator[Any]:
    if value is None or isinstance(value, str | bytes | int | float | np.generic):
        yield value.item() if isinstance(value, np.generic) else value
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield from (str(value.dtype), value.shape, value.tobytes())
    elif isinstance(value, pd.Series | pd.DataFrame | pd.Index):
        yield str(getattr(value, "index", value).dtype), list(getattr(value, "columns", []))
        yield pd.util.hash_pandas_object(value).to_numpy().tobytes()
    elif isinstance(value, Variable):
        yield from _parts(describe_prior(value))
    elif isinstance(value, list | tuple):
        yield f"{len(value)} items"
        for item in value:
            yield from _parts(item)
    elif (contents := _contents(value)) is not None:
        yield from _parts(contents)
    else:  # only hashed, never loaded
        yield cloudpickle.dumps(value)


def _contents(value: Any) -> Any:
    """Take a container apart, or return None for an object of no known kind."""
    if isinstance(value, xr.DataTree):
        return {node.path: node.to_dataset() for node in value.subtree}
    if isinstance(value, xr.Dataset):
        return {name: (v.dims, v.values) for name, v in value.variables.items()}
    if isinstance(value, Mapping):
        return sorted(value.items(), key=lambda item: str(item[0]))
    if isinstance(value, Observed):
        return value.kind, {name: part for name, part in vars(value).items() if part is not None}
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if isinstance(value, np.ndarray):
        return value.tolist()
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return type(value).__name__, fields, _own_code(type(value))
    if "<" not in getattr(value, "__qualname__", "<") and not hasattr(value, "__self__"):
        return value.__module__, value.__qualname__
    return None


def _own_code(kind: type) -> list[Any]:
    """List what a user's spec computes, since it may be edited and keep its name."""
    own = [vars(base) for base in kind.__mro__ if not base.__module__.startswith("svzoo.")]
    return [
        describe_code(method)
        for members in own
        for name, method in members.items()
        if inspect.isfunction(method) and not name.startswith("__")
    ]
