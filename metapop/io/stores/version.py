"""The version of the stored format, and the attributes that mark a result as metapop's."""

from metapop._version import __version__

FORMAT_VERSION = 1


def stamp(kind: str) -> dict[str, str | int]:
    """The attributes by which `open` knows a result."""
    return {
        "metapop_kind": kind,
        "format_version": FORMAT_VERSION,
        "metapop_version": __version__,
        "complete": 1,
    }
