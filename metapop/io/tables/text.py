"""Text files in any encoding and with any line end, as UTF-8 with plain line feeds."""

import codecs
import re

from metapop.errors import InputError
from metapop.io.notes import Notes
from metapop.io.tables.packed import File, unpacked

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [
    *("cp1250", "cp1251", "cp1253", "cp1254", "cp1257"),
    *("cp850", "mac_roman", "cp932", "gbk", "cp949"),
]


def read_text(path: File, encoding: str | None, notes: Notes) -> bytes:
    with unpacked(path) as file:
        data = file.read()
    return as_utf8(data, encoding, path.name, notes)


def as_utf8(data: bytes, encoding: str | None, name: str, notes: Notes) -> bytes:
    encoding = marked_encoding(data) or encoding
    if encoding is not None or not data.isascii():
        data = _decode(data, encoding, name, notes).encode(errors="replace")
    if b"\0" in data:
        line = data.count(b"\n", 0, data.index(b"\0")) + 1
        raise InputError(
            f"{name}, row {line}: a zero byte shows that this is no text file, or a damaged "
            "one. Save the table as CSV or xlsx."
        )
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a")


def marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:400]
    for encoding, zeros in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if 2 * zeros.count(0) > len(zeros):
            return encoding
    return None


def _decode(data: bytes, encoding: str | None, source: str, notes: Notes) -> str:
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError as error:
        raise InputError(f"encoding={encoding!r} is not known. Try 'cp1252' or 'utf-8'.") from error
    except UnicodeDecodeError as error:
        # Accents in UTF-8 before the fault mean files of two encodings were pasted together.
        if encoding is None and not _has_utf8_words(data):
            return data.decode(_code_page(data, source, notes))
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{source}, row {line}: the text is not {encoding or 'UTF-8'} there. Save the file "
            "as UTF-8, or name its encoding, as in encoding='cp1252'."
        ) from error
    notes.add(f"the encoding is {encoding or 'utf-8'}.")
    return text


def _has_utf8_words(data: bytes) -> bool:
    words = set(re.findall(rb"[\x80-\xff]+", data))
    sound = sum("\ufffd" not in word.decode(errors="replace") for word in words)
    return 3 * sound >= len(words)


def likeliest_encoding(data: bytes, source: str, notes: Notes) -> str:
    try:
        data.decode()
    except UnicodeDecodeError:
        return _code_page(data, source, notes)
    notes.add("the encoding is utf-8.")
    return "UTF-8"


def _code_page(data: bytes, source: str, notes: Notes) -> str:
    """No file says which code page it has, so show the user what the likeliest one gives."""
    words = b" ".join(
        sorted({word for word in re.findall(rb"[A-Za-z\x80-\xff]+", data) if not word.isascii()})
    )
    encoding = "cp1252"
    western = words.decode(encoding, errors="replace")
    if "\ufffd" in western or re.search(r"[^\x00-\x7f]{4}", western):
        from charset_normalizer import from_bytes

        best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else encoding
    try:
        data.decode(encoding)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{source} is not UTF-8 text, and its code page is not clear. Save it as UTF-8, or "
            "name the code page, as in encoding='cp1250'."
        ) from error
    example = max(words.decode(encoding, errors="replace").split(), key=len)[:40]
    notes.warn(
        f"the file is not UTF-8 and was read as {encoding}, which gives {example!r}. "
        "If that is wrong, name the code page with encoding=."
    )
    return encoding
