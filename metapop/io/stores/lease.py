"""One writer for each store, on any file system.

A writer puts a file of its own in the store, and only then looks for those of others. So of two
that start together, at least one sees the other. The locks of filelock need a local path, and
so cannot guard a store at a URL.
"""

import contextlib
import json
import os
import random
import secrets
import socket
import threading
import time
from pathlib import Path
from typing import Any

import psutil

from metapop.errors import InputError
from metapop.io.location import Location

SUFFIX = ".writer"
RENEWAL_SECONDS, EXPIRY_SECONDS = 10, 120
_ATTEMPTS = 3


class Lease(contextlib.AbstractContextManager["Lease"]):
    """The right to write a store. It ends with its process, or when it is no longer renewed."""

    def __init__(self, location: Location) -> None:
        self.location, self.key = location, secrets.token_hex(8) + SUFFIX
        self._path, self._ended = f"{location.path}/{self.key}", threading.Event()
        for attempt in range(_ATTEMPTS):
            with location.reaching():
                if not location.fs.async_impl:  # an object store would make a bucket
                    location.fs.makedirs(location.path, exist_ok=True)
                self._sign()
            try:
                ended = require_unheld(location, self.key)
                break
            except InputError:
                location.fs.rm_file(self._path)
                if attempt == _ATTEMPTS - 1:
                    raise
                time.sleep(random.SystemRandom().uniform(0, 0.1))  # the other may back off too
        for key in ended:  # which stops any task of theirs that is still running
            with contextlib.suppress(FileNotFoundError):
                location.fs.rm_file(f"{location.path}/{key}")
        self._renewer = threading.Thread(target=self._renew, daemon=True)
        self._renewer.start()

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._renewer.join()
        with contextlib.suppress(Exception):  # it expires anyway, and would hide the first error
            self.location.fs.rm_file(self._path)

    def _sign(self) -> None:
        holder = {"host": socket.gethostname(), "machine": _machine(), "pid": os.getpid()}
        holder |= {"started": psutil.Process().create_time(), "renewed": time.time()}
        self.location.fs.pipe_file(self._path, json.dumps(holder).encode())

    def _renew(self) -> None:
        while not self._ended.wait(RENEWAL_SECONDS):
            with contextlib.suppress(Exception):  # the next try may succeed
                if self.location.fs.exists(self._path):
                    self._sign()


def require_unheld(location: Location, mine: str = "") -> list[str]:
    """Refuse a store that is being written, and return the leases that have ended."""
    keys = [key for key in location.children() if key.endswith(SUFFIX) and key != mine]
    for key in keys:
        if (holder := _holder(location, key)) and _is_alive(holder):
            raise InputError(
                f"{location.url} is being written by process {holder['pid']} on {holder['host']}. "
                "Wait for it, stop it, or choose another path. If it was killed on another "
                f"machine, the store is free within {EXPIRY_SECONDS // 60} minutes."
            )
    return keys


def _holder(location: Location, key: str) -> dict[str, Any]:
    for _ in range(_ATTEMPTS):
        try:
            return dict(json.loads(location.read(key)))
        except FileNotFoundError:
            break
        except ValueError:  # caught while it is renewed, or cut short by a kill
            time.sleep(0.05)
    return {}


def _is_alive(holder: dict[str, Any]) -> bool:
    if holder["machine"] == _machine():
        try:
            process = psutil.Process(holder["pid"])
            if process.status() == psutil.STATUS_ZOMBIE:
                return False
            if abs(process.create_time() - holder["started"]) < 2:  # or the number was reused
                return True
        except psutil.NoSuchProcess:
            return False
        except psutil.AccessDenied:
            pass
    return bool(time.time() - holder["renewed"] < EXPIRY_SECONDS)


def _machine() -> str:
    """Name the scope of this process's number. Containers may share a host's name."""
    parts = [socket.gethostname()]
    with contextlib.suppress(OSError):
        parts.append(str(Path("/proc/self/ns/pid").readlink()))
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text().strip())
    return " ".join(parts)
