"""Write a pandas index as netCDF-safe arrays and attributes, and read it back."""

from typing import Any

import numpy as np
import pandas as pd


def coordinate(index: pd.Index) -> np.ndarray:
    """Return unique labels that netCDF can hold: naive times, integers or strings."""
    if not index.is_unique:
        return np.arange(len(index))
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        if len(index) and not (index.year.min() > 1678 and index.year.max() < 2262):
            return index.astype(str).to_numpy(dtype=str)  # xarray decodes no other years unaided
        # Local clock time reads best, but an hour of it repeats when summer time ends.
        local = index.tz_localize(None)
        return (local if local.is_unique else index.tz_convert(None)).to_numpy()
    if pd.api.types.is_integer_dtype(index.dtype) and not index.hasnans:
        return index.to_numpy(dtype=np.int64)
    if index.inferred_type == "string" and not index.hasnans:
        return index.to_numpy(dtype=str)
    return np.arange(len(index))


def encode_index(index: pd.Index) -> tuple[np.ndarray, dict[str, Any]]:
    """Return an array and attributes from which `decode_index` rebuilds ``index``."""
    attrs = encode_name(index.name, "index_name")
    if isinstance(index, pd.PeriodIndex):
        return index.asi8, attrs | {"index_type": "period", "index_freq": index.freqstr}
    if isinstance(index, pd.DatetimeIndex):
        attrs |= {"index_type": "datetime", "index_unit": index.unit}
        if index.tz is not None:
            attrs["index_timezone"] = _zone_name(index)
        return index.asi8, attrs | _encode_freq(index)
    if isinstance(index, pd.TimedeltaIndex):
        attrs |= {"index_type": "timedelta", "index_unit": index.unit}
        return index.asi8, attrs | _encode_freq(index)
    if isinstance(index, pd.RangeIndex):
        return index.to_numpy(), attrs | {"index_type": "range", "index_step": index.step}
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "iuf":
        return index.to_numpy(), attrs | {"index_type": "number"}
    if pd.api.types.is_integer_dtype(index.dtype) and not index.hasnans:
        return index.to_numpy(dtype=np.int64), attrs | {"index_type": "number"}
    return np.array([str(entry) for entry in index]), attrs | {"index_type": "text"}


def decode_index(labels: np.ndarray, attrs: dict[str, Any]) -> pd.Index:
    """Rebuild the index that `encode_index` took apart."""
    name = decode_name(attrs, "index_name")
    match attrs["index_type"]:
        case "period":
            return pd.PeriodIndex.from_ordinals(labels, freq=attrs["index_freq"], name=name)
        case "datetime":
            return _decode_times(labels, attrs).rename(name)
        case "timedelta":
            spans = pd.TimedeltaIndex(labels.astype(f"m8[{attrs['index_unit']}]"), name=name)
            return _with_freq(spans, attrs)
        case "range" if len(labels) and np.all(np.diff(labels) == attrs["index_step"]):
            step = int(attrs["index_step"])
            return pd.RangeIndex(int(labels[0]), int(labels[-1]) + step, step, name=name)
        case "text":
            return pd.Index([str(entry) for entry in labels], name=name)
    return pd.Index(labels, name=name)


def encode_name(name: Any, key: str) -> dict[str, Any]:
    """Return the attribute for a pandas name; netCDF has no None, so that is left out."""
    if name is None:
        return {}
    return {key: int(name) if isinstance(name, int | np.integer) else str(name)}


def decode_name(attrs: dict[str, Any], key: str) -> Any:
    """Read back what `encode_name` wrote."""
    name = attrs.get(key)
    return int(name) if isinstance(name, np.integer) else name


def _decode_times(labels: np.ndarray, attrs: dict[str, Any]) -> pd.DatetimeIndex:
    index = pd.DatetimeIndex(labels.astype(f"M8[{attrs['index_unit']}]"))
    if "index_timezone" in attrs:
        index = index.tz_localize("UTC").tz_convert(attrs["index_timezone"])
    return _with_freq(index, attrs)


def _encode_freq(index: pd.Index) -> dict[str, Any]:
    return {"index_freq": index.freqstr} if index.freqstr else {}


def _with_freq(index: pd.Index, attrs: dict[str, Any]) -> pd.Index:
    try:
        return type(index)(index, freq=attrs.get("index_freq"))
    except ValueError:  # a custom calendar's name does not carry its holidays
        return index


def _zone_name(index: pd.DatetimeIndex) -> str:
    zone = index.tz
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if name:
        return str(name)
    if "zoneinfo/" in getattr(zone, "_filename", ""):  # dateutil keeps only the file's path
        return str(zone._filename.rpartition("zoneinfo/")[2])
    offset = zone.utcoffset(None)
    return f"UTC{index[0].isoformat()[-6:]}" if offset else "UTC"
