"""Where a file or a store is: on this machine, or behind an fsspec URL."""

import contextlib
import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath
from typing import Any

import fsspec

from metapop.errors import InputError

Source = str | os.PathLike[str]
# Listings go stale as soon as a worker or another job writes.
REMOTE_OPTIONS = {"use_listings_cache": False}
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")


def as_url(source: Source) -> str | None:
    """Return a URL, with the slash that a `Path` drops put back, or None for a local path."""
    text = os.fspath(source)
    if re.match(r"[A-Za-z][\w+]+(::[\w+]+)*://", text):
        return text
    scheme = re.match(r"([a-z]\w+):[/\\]", text)
    if scheme and scheme[1] in fsspec.available_protocols() and not Path(scheme[0]).exists():
        return f"{scheme[1]}://{text[scheme.end() :]}".replace("\\", "/")
    return None


class Location:
    """A path or a URL, made absolute so that every worker finds it."""

    def __init__(self, source: Source) -> None:
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"A store is a path or a URL, not a {type(source).__name__}.")
        self.given, url = os.fspath(source), as_url(source)
        if url is None:
            self.fs = fsspec.filesystem("file")
            self.path = Path(os.path.abspath(Path(source).expanduser())).as_posix()  # noqa: PTH100
        else:
            try:
                self.fs, self.path = fsspec.url_to_fs(url, **REMOTE_OPTIONS)
            except (ValueError, ImportError, OSError) as error:
                raise InputError(f"Cannot use {url!r}: {error}") from error
        self.local = "file" in self.fs.protocol
        self.url = self.path if self.local else str(url).rstrip("/")

    def __str__(self) -> str:
        """Return the path as the user wrote it."""
        return str(Path(self.given).expanduser()) if as_url(self.given) is None else self.url

    def __truediv__(self, name: str) -> "Location":
        return Location(f"{self}/{name}")

    def __fspath__(self) -> str:
        return str(self)

    @property
    def parent(self) -> "Location":
        return Location(Path(str(self)).parent if self.local else self.url.rpartition("/")[0])

    @property
    def name(self) -> str:
        return PurePosixPath(self.path.split("?")[0] if not self.local else self.path).name

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix.lower()

    @contextlib.contextmanager
    def reaching(self) -> Iterator[None]:
        """Name the URL in any failure within, since each file system has errors of its own."""
        try:
            yield
        except Exception as error:
            if self.local or isinstance(error, InputError):
                raise
            raise InputError(
                f"{self.url} cannot be reached ({type(error).__name__}: {error}). Check the URL, "
                "the connection and the credentials."
            ) from error

    def exists(self) -> bool:
        with self.reaching():
            return bool(self.fs.exists(self.path))

    def is_folder(self) -> bool:
        with self.reaching():
            return bool(self.fs.isdir(self.path))

    def children(self) -> list[str]:
        """Return the names within a folder."""
        with self.reaching():
            try:
                paths = self.fs.ls(self.path, detail=False)
            except FileNotFoundError:
                return []
        return [name.rstrip("/").rpartition("/")[2] for name in paths if name != f"{self.path}/"]

    def files(self) -> list[str]:
        """Return the relative path of every file within a folder."""
        if self.local:  # tools that sync or version data leave links, which fsspec would skip
            walk = os.walk(self.path, followlinks=True)
            paths = [Path(folder, name).as_posix() for folder, _, names in walk for name in names]
        else:
            with self.reaching():
                paths = self.fs.find(self.path)
        return [name[len(self.path) + 1 :] for name in paths if not name.endswith("/")]

    def read(self, name: str = "") -> bytes:
        return bytes(self.fs.cat_file(f"{self.path}/{name}" if name else self.path))

    def attrs(self) -> dict[str, Any]:
        """Return the root's attributes, or none if this is no Zarr store."""
        try:
            return dict(json.loads(self.read("zarr.json"))["attributes"])
        except (OSError, ValueError, KeyError, TypeError):
            return {}

    def remove(self) -> None:
        if self.local and Path(self.path).is_dir() and not Path(self.path).is_symlink():
            shutil.rmtree(self.path)
        elif self.local:
            Path(self.path).unlink(missing_ok=True)
        elif self.exists():
            with self.reaching():
                self.fs.rm(self.path, recursive=True)

    def fetch(self) -> Path:
        """Return a local path with the same contents, which lasts as long as the process.

        fsspec's simplecache would serve an overwritten file's old copy, and takes no folders.
        """
        if self.local:
            return Path(str(self) if as_url(self.given) is None else self.path)
        folder = Path(_downloads().name, str(hash(self.url)))
        shutil.rmtree(folder, ignore_errors=True)
        copy = folder / (self.name.strip(".") or "download")
        # A web server lists the links in a page as a folder's files.
        is_folder = "http" not in self.fs.protocol and self.is_folder()
        names = [name for name in self.files() if ".." not in name.split("/")] if is_folder else []
        wanted = {f"{self.path}/{name}": copy / name for name in names} or {self.path: copy}
        with self.reaching():
            for part in _SHAPEFILE_PARTS if self.suffix == ".shp" else ():
                if self.fs.exists(path := self.path[:-4] + part):
                    wanted[path] = copy.with_suffix(part)
            for path, target in wanted.items():
                target.parent.mkdir(parents=True, exist_ok=True)
                self.fs.get_file(path, str(target))
        return copy


@cache
def _downloads() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="metapop-")
