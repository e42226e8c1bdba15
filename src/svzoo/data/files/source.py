"""Fetch a file's bytes, decompressed, within the limits on size."""

import bz2
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from svzoo.data.messages import listing
from svzoo.errors import InputError

type Source = str | os.PathLike[str] | IO[Any]

# Ten years of minute bars round the clock are 5.3 million rows and up to 0.8 GB.
MAX_BYTES = 2**30
MAX_ROWS = 10_000_000
MAX_COLUMNS = 16_384  # as in Excel

_STREAMS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (EOFError, OSError, RuntimeError, lzma.LZMAError, zipfile.BadZipFile, zlib.error)


def name_of(source: Source) -> str:
    """Return the file's name without its folder."""
    name = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
    return Path(name).name if isinstance(name, str | os.PathLike) else "the file"


def fetch(source: Source) -> bytes:
    """Return the content of a path or an open file, with any compression undone."""
    content = _raw_bytes(source)
    try:
        content = _decompress(content)
    except _DAMAGE as error:
        raise InputError(
            f"The compressed file is damaged, incomplete or locked ({error}). Download it again."
        ) from None
    if not content.strip():
        raise InputError("The file is empty. Download it again.")
    return content


def check_size(*, size: int = 0, rows: int = 0, columns: int = 0) -> None:
    """Refuse a file past any of the limits."""
    if size > MAX_BYTES or rows > MAX_ROWS or columns > MAX_COLUMNS:
        raise InputError(
            f"The file is too large: the limits are {MAX_BYTES / 2**20:,.0f} MiB uncompressed, "
            f"{MAX_ROWS:,} rows and {MAX_COLUMNS:,} columns. Split it, or load it yourself and "
            "pass the Series."
        )


def _raw_bytes(source: Source) -> bytes:
    if hasattr(source, "read"):
        content = source.read(MAX_BYTES + 1)
        check_size(size=len(content))
        return content.encode() if isinstance(content, str) else content
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Expected the path of a file, not a {type(source).__name__}. For prices in memory, "
            "use Returns.from_prices(prices)."
        )
    if "://" in str(source):
        raise InputError("Only local files are read. Download it first.")
    path = Path(source).expanduser()
    try:
        check_size(size=path.stat().st_size)
        with path.open("rb") as file:
            return _raw_bytes(file)
    except OSError as error:
        raise InputError(f"Cannot open {str(path)!r}: {error.strerror}. Check the path.") from None


def _decompress(content: bytes) -> bytes:
    for magic, opener in _STREAMS.items():
        if content.startswith(magic):
            return _read_measured(opener(io.BytesIO(content)))
    if not content.startswith(b"PK\x03\x04"):
        return content
    archive = zipfile.ZipFile(io.BytesIO(content))
    check_size(size=sum(member.file_size for member in archive.infolist()))
    if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
        return content  # a workbook
    return _read_measured(archive.open(_data_member(archive)))


def _data_member(archive: zipfile.ZipFile) -> str:
    files = [
        name
        for name in archive.namelist()
        if not name.endswith("/") and not Path(name).name.startswith(".")
    ]
    tables = [name for name in files if name.lower().endswith((".csv", ".xlsx", ".xls"))] or files
    if len(tables) != 1:
        raise InputError(
            f"The archive holds {len(tables)} files ({listing(tables)}). Unpack it and read one."
        )
    return tables[0]


def _read_measured(stream: IO[bytes]) -> bytes:
    """Measure a stream before keeping any of it, so that a refusal costs no memory."""
    size = rows = 0
    with stream:
        while chunk := stream.read(2**22):
            size, rows = size + len(chunk), rows + chunk.count(b"\n")
            check_size(size=size, rows=rows)
        stream.seek(0)
        return stream.read()
