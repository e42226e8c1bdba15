"""Writes any DataTree to netCDF, atomically and without pickle, and reads it back as it was."""

import contextlib
import json
import os
import posixpath
import secrets
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from svzoo.errors import InputError

_ENGINE: Any = "h5netcdf"
# Names the attributes beside it that are JSON, because netCDF has no type for their values.
_JSON_ATTRS = "svzoo_json_attrs"
# Keeps the resolution of dates, which xarray would choose afresh.
_DTYPE = "svzoo_dtype"
# netCDF's readers act on attributes of these names, so a user's are stored under the prefix.
_RESERVED = {
    *("scale_factor", "add_offset", "missing_value", "valid_range", "valid_min", "valid_max"),
    *("units", "calendar", "bounds", "coordinates", "dtype"),
    *("CLASS", "NAME", "DIMENSION_LIST", "DIMENSION_LABELS", "REFERENCE_LIST"),
}
_PREFIX = "svzoo_attr:"
# open_groups passes over decode_cf=False.
_UNDECODED: Any = dict.fromkeys(("mask_and_scale", "decode_times", "decode_timedelta"), False)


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
    _check_self_contained(path)
    with xr.open_dataset(path, engine=_ENGINE, decode_cf=False, phony_dims="sort") as root:
        return dict(root.attrs)


def read_tree(path: Path) -> xr.DataTree:
    """Read a whole tree into memory, with its numbers as they are stored, and close its file."""
    _check_self_contained(path)
    raw = xr.open_groups(path, engine=_ENGINE, **_UNDECODED)
    try:
        groups = {name: _decoded(group.load()) for name, group in raw.items()}
    finally:
        for group in raw.values():
            group.close()
    return xr.DataTree.from_dict(groups)


def _check_self_contained(path: Path) -> None:
    """Refuse a file whose contents HDF5 would fetch from elsewhere; `write_tree` makes none."""
    with h5py.File(path, "r") as file:
        groups, seen = [file], {file["/"].id}
        for group in groups:  # grows by the groups within
            for name in group:
                if not isinstance(group.get(name, getlink=True), h5py.HardLink):
                    raise _points_elsewhere(path, group, name, "a link")
                item = group[name]
                if item.id in seen:
                    raise _points_elsewhere(path, group, name, "a link")
                seen.add(item.id)
                if isinstance(item, h5py.Group):
                    groups.append(item)
                elif isinstance(item, h5py.Dataset) and (item.external or item.is_virtual):
                    raise _points_elsewhere(path, group, name, "stored in another file")


def _points_elsewhere(path: Path, group: h5py.Group, name: str, what: str) -> InputError:
    return InputError(
        f"{path} is not self-contained: {posixpath.join(group.name, name)!r} is {what}. svzoo.save "
        "writes no such file, and loading reads nothing outside the one that you name."
    )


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
    stored = {_escaped(str(name)): value for name, value in attrs.items()}
    if awkward := [name for name, value in stored.items() if not _is_native(value)]:
        stored |= {name: json.dumps(stored[name], default=_fallback) for name in awkward}
        stored[_JSON_ATTRS] = json.dumps(awkward)
    return stored


def _escaped(name: str) -> str:
    return _PREFIX + name if name in _RESERVED or name.startswith(("_", "svzoo_attr")) else name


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
    # An earlier release stored a user's attributes as they were, so xarray must not see them.
    held = {name: _hold_back(variable) for name, variable in group.variables.items()}
    group = xr.decode_cf(group)
    for name, attrs in held.items():
        group.variables[name].attrs.update(attrs)
    data, coords = (
        {k: _restored(v.variable) for k, v in part.items()} for part in (group, group.coords)
    )
    return xr.Dataset(data, coords, _restored_attrs(group.attrs))


def _hold_back(variable: xr.Variable) -> dict[str, Any]:
    """Take out the attributes by which xarray would rescale numbers, mask them or date them."""
    attrs, units = variable.attrs, str(variable.attrs.get("units"))
    names = ["scale_factor", "add_offset", "missing_value", "_Unsigned"]
    if "_FillValue" in attrs and np.all(attrs["_FillValue"] == attrs["_FillValue"]):  # not NaN
        names.append("_FillValue")
    is_time = _DTYPE in attrs or ("calendar" in attrs and " since " in units)
    if not is_time and not str(attrs.get("dtype")).startswith("timedelta"):
        names += ["units", "calendar"]
    return {name: attrs.pop(name) for name in names if name in attrs}


def _restored(variable: xr.Variable) -> xr.Variable:
    values, attrs = variable.values, _restored_attrs(variable.attrs)
    if _DTYPE in attrs:
        values = values.astype(attrs.pop(_DTYPE))
    return xr.Variable(variable.dims, values, attrs)


def _restored_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in attrs.items()}
    awkward = json.loads(plain.pop(_JSON_ATTRS, "[]"))
    plain |= {name: json.loads(plain[name]) for name in awkward}
    return {name.removeprefix(_PREFIX): value for name, value in plain.items()}
