"""The version of the stored format, and the attributes that mark a result as metapop's."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

from metapop._version import __version__
from metapop.errors import InputError

FORMAT_VERSION = 1


def stamp(kind: str) -> dict[str, str | int]:
    """Return the attributes by which `open` knows a result."""
    return {
        "metapop_kind": kind,
        "format_version": FORMAT_VERSION,
        "metapop_version": __version__,
        "complete": 1,
    }


def require_known_format(url: str, attrs: Mapping[str, Any]) -> None:
    version = attrs.get("format_version", FORMAT_VERSION)
    if not isinstance(version, Real) or float(version) > FORMAT_VERSION:
        raise InputError(
            f"{url} has store format {version}, and this version reads up to {FORMAT_VERSION}. "
            "Upgrade metapop-toolkit."
        )
