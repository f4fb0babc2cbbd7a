"""Putting a finished file or store in its place, so that it appears whole or not at all."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from metapop.errors import InputError
from metapop.io.location import Location
from metapop.io.stores.lease import Lease, require_unheld
from metapop.io.stores.writer import clear


def require_free(target: Location, overwrite: bool) -> None:
    """Refuse a target that may not be replaced."""
    if not target.exists():
        return
    if not overwrite:
        raise InputError(
            f"{target} already exists. Choose another path, or replace it with overwrite=True "
            "(--overwrite)."
        )
    if target.is_folder():
        if not {"zarr.json", ".zgroup"} & set(target.children()):
            raise InputError(
                f"{target} is a folder and no Zarr store, so it is left alone. Choose another path."
            )
        require_unheld(target)


@contextmanager
def whole_or_nothing(target: Location, overwrite: bool) -> Iterator[Path]:
    """Yield a local path to write, which then takes the target's place."""
    require_free(target, overwrite)
    beside = Path(target.path).parent if target.local else None
    try:
        if beside is not None:
            beside.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=beside) as folder:
            yield (draft := Path(folder, target.name))
            require_free(target, overwrite)
            (_move if target.local else _upload)(draft, target)
    except OSError as error:
        raise InputError(f"{target} cannot be written: {error.strerror or error}.") from error


def _move(draft: Path, location: Location) -> None:
    target = Path(location.path)
    if not (target.exists() and (draft.is_dir() or target.is_dir())):
        draft.replace(target)
        return
    # A folder cannot be replaced in one step, so the old one is kept until the last.
    old = target.rename(f"{draft.parent}.old")
    try:
        draft.rename(target)
    except OSError:
        old.rename(target)
        raise
    Location(old).remove()


def _upload(draft: Path, target: Location) -> None:
    """An object store cannot rename, so a store is marked unfinished until its last file is up."""
    fs = target.fs
    if target.exists() and target.is_folder() != draft.is_dir():
        target.remove()
    if not draft.is_dir():
        with target.reaching():
            fs.put_file(str(draft), target.path)
        return
    record = json.loads((draft / "zarr.json").read_bytes())
    record["attributes"]["complete"] = 0
    with Lease(target), target.reaching():
        fs.pipe_file(f"{target.path}/zarr.json", json.dumps(record).encode())
        clear(target)
        for name in [*(set(Location(draft).files()) - {"zarr.json"}), "zarr.json"]:
            if not fs.async_impl:
                fs.makedirs(f"{target.path}/{name}".rpartition("/")[0], exist_ok=True)
            fs.put_file(str(draft / name), f"{target.path}/{name}")
