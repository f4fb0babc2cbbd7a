"""A file's bytes, unpacked as they are read and never past a limit.

fsspec, pandas and Arrow tell compression by a suffix, which R's files and renamed downloads lack.
"""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from metapop.errors import InputError
from metapop.io import limits

File = Path | zipfile.Path
_OPENERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
}
_FAULTS = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_BLOCK = 2**24


class _Counted(io.BufferedIOBase):
    """A file that refuses to give more than `most` bytes."""

    def __init__(self, file: IO[bytes], name: str, most: int) -> None:
        self.file, self.name, self.most, self.count = file, name, most, 0

    def readable(self) -> bool:
        return True

    def read(self, size: int | None = -1) -> bytes:
        if size is None or size < 0:
            return b"".join(iter(lambda: self.read(_BLOCK), b""))
        data = self.file.read(size)
        self.count += len(data)
        limits.check_unpacked(self.count, self.name, self.most)
        return data


@contextmanager
def unpacked(path: File, most: int | None = None) -> Iterator[Any]:
    """Open a plain or a compressed file, or a member of a zip archive."""
    most = most or limits.MAX_UNPACKED_BYTES
    try:
        with path.open("rb") as file:
            start = file.read(8)
            file.seek(0)
            opener = next((_OPENERS[mark] for mark in _OPENERS if start.startswith(mark)), None)
            if opener is None and isinstance(path, Path):
                yield file
            else:
                yield _Counted(opener(file) if opener else file, path.name, most)
    except _FAULTS as error:
        raise InputError(f"{path.name} cannot be read: {error}.") from error


def first_bytes(path: File, count: int) -> bytes:
    """Return a file's first bytes, or none if it has a fault, which its reader will name."""
    try:
        with unpacked(path) as file:
            return bytes(file.read(count))
    except InputError:
        return b""
