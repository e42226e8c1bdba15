"""Writes any DataTree to netCDF, atomically and without pickle, and reads it back as it was."""

import contextlib
import json
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

_ENGINE: Any = "h5netcdf"
# Names the attributes beside it that are JSON, because netCDF has no type for their values.
_JSON_ATTRS = "svzoo_json_attrs"
# Keeps the resolution of dates, which xarray would choose afresh.
_DTYPE = "svzoo_dtype"


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path that takes the place of ``path`` only once it is fully written."""
    path = path.resolve()  # a link stays a link
    temporary = path.with_name(f".{secrets.token_hex(8)}.part")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, temporary)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_tree(tree: xr.DataTree, path: Path) -> None:
    """Write a tree, which is left as it was."""
    groups = {node.path: _encoded(node.to_dataset(inherit=False)) for node in tree.subtree}
    with replacing(path) as temporary:
        xr.DataTree.from_dict(groups).to_netcdf(temporary, engine=_ENGINE)


def read_attrs(path: Path) -> dict[Any, Any]:
    """Read the root's attributes alone."""
    with xr.open_dataset(path, engine=_ENGINE, decode_cf=False, phony_dims="sort") as root:
        return dict(root.attrs)


def read_tree(path: Path) -> xr.DataTree:
    """Read a whole tree into memory, and close its file."""
    with xr.open_datatree(path, engine=_ENGINE) as tree:
        groups = {n.path: _decoded(n.to_dataset(inherit=False).load()) for n in tree.subtree}
    return xr.DataTree.from_dict(groups)


def _encoded(group: xr.Dataset) -> xr.Dataset:
    data, coords = (
        {k: _stored(v.variable) for k, v in part.items()} for part in (group, group.coords)
    )
    return xr.Dataset(data, coords, _stored_attrs(group.attrs))


def _stored(variable: xr.Variable) -> xr.Variable:
    values, attrs, encoding = variable.values, _stored_attrs(variable.attrs), {}
    if values.dtype.kind in "OT":  # labels, and samplers' messages with None for no message
        texts = ["" if item is None else str(item) for item in values.flat]
        values = np.array(texts, dtype=str).reshape(values.shape)
    elif values.dtype.kind in "Mm":
        attrs[_DTYPE] = str(values.dtype)
    elif values.dtype.kind in "biuf" and values.size > 1:
        # Draws do not compress, but jump sizes are nearly all zero.
        encoding = {"fletcher32": True, "zlib": 2 * np.count_nonzero(values) < values.size}
    return xr.Variable(variable.dims, values, attrs, encoding)


def _stored_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    stored = {str(name): value for name, value in attrs.items()}
    if awkward := [name for name, value in stored.items() if not _is_native(value)]:
        stored |= {name: json.dumps(stored[name], default=_fallback) for name in awkward}
        stored[_JSON_ATTRS] = json.dumps(awkward)
    return stored


def _is_native(value: Any) -> bool:
    if isinstance(value, str):
        return "\0" not in value and not any("\ud800" <= letter <= "\udfff" for letter in value)
    if isinstance(value, list):  # a list of one would come back as its item
        return len(value) > 1 and all(isinstance(v, str) and _is_native(v) for v in value)
    if isinstance(value, np.ndarray):
        return value.ndim == 1 and value.size > 1 and value.dtype.kind in "iuf"
    return isinstance(value, int | float | np.number) and np.asarray(value).dtype.kind in "iuf"


def _fallback(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _decoded(group: xr.Dataset) -> xr.Dataset:
    data, coords = (
        {k: _restored(v.variable) for k, v in part.items()} for part in (group, group.coords)
    )
    return xr.Dataset(data, coords, _restored_attrs(group.attrs))


def _restored(variable: xr.Variable) -> xr.Variable:
    values, attrs = variable.values, _restored_attrs(variable.attrs)
    if _DTYPE in attrs:
        values = values.astype(attrs.pop(_DTYPE))
    return xr.Variable(variable.dims, values, attrs)


def _restored_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in attrs.items()}
    awkward = json.loads(plain.pop(_JSON_ATTRS, "[]"))
    return plain | {name: json.loads(plain[name]) for name in awkward}
