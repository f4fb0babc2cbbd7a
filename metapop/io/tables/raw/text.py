"""Text files in any encoding and with any line end, as UTF-8 with plain line feeds."""

import re

import chardet

from metapop.errors import InputError
from metapop.io.notes import Notes
from metapop.io.tables.raw.packed import File, unpacked

_ENCODINGS = [
    *("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"),
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257"),
    *("cp850", "mac_roman", "cp932", "gbk", "cp949"),
]


def read_text(path: File, encoding: str | None, notes: Notes) -> bytes:
    with unpacked(path) as file:
        return as_utf8(file.read(), encoding, path.name, notes)


def as_utf8(data: bytes, encoding: str | None, name: str, notes: Notes) -> bytes:
    encoding = encoding_of(data, encoding, notes)
    try:
        text = data.decode(encoding) if encoding != "utf-8" or not data.isascii() else None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{name}, row {line}: the text is not {encoding} there. Save the file as UTF-8, or "
            "name its encoding, as in encoding='cp1252'."
        ) from error
    data = data if text is None else text.encode(errors="replace")
    if b"\0" in data:
        line = data.count(b"\n", 0, data.index(b"\0")) + 1
        raise InputError(
            f"{name}, row {line}: a zero byte shows that this is no text file, or a damaged "
            "one. Save the table as CSV or xlsx."
        )
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a")


def encoding_of(data: bytes, given: str | None, notes: Notes) -> str:
    """Return the encoding that a byte-order mark shows, or the `given` one, or the likeliest."""
    try:
        "a".encode(given or "utf-8")
    except LookupError as error:
        raise InputError(f"encoding={given!r} is not known. Try 'cp1252' or 'utf-8'.") from error
    is_wide = b"\0" in data[:400]  # as UTF-16 is
    if data.isascii() and not is_wide:
        return given or "utf-8"
    # The other lines' digits and English words would drown the few that tell.
    lines = (line for line in data.splitlines() if not line.isascii())
    sample = data[:4096] if is_wide else b"\n".join(lines)
    guesses = chardet.detect_all(sample, True, include_encodings=_ENCODINGS, compat_names=False)
    # Most such files come from Western Windows, which a word or two seldom rules out.
    best = max(guesses, key=lambda one: one["confidence"] * (1 + (one["encoding"] == "cp1252")))
    encoding = best["encoding"] or "utf-8"
    if given and not encoding.startswith(("utf-8-", "utf-16", "utf-32")):
        return given
    if not (is_wide or encoding.startswith("utf")):
        words = re.findall(r"\w*[^\x00-\x7f]\w*", sample.decode(encoding, "replace"))
        notes.warn(
            f"the file is not UTF-8 and was read as {encoding}, which gives "
            f"{max(words, key=len)[:40]!r}. If that is wrong, name the code page with encoding=."
        )
    return encoding
