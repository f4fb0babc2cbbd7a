"""The site and the time that a recording's path gives."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import filterfalse

import numpy as np
import pandas as pd

from metapop.errors import InputError
from metapop.io.tables.table import Column, Table

_CODES = {"Y": r"\d{4}", **dict.fromkeys("ymdHMS", r"\d\d")}
_STAMP = re.compile(
    r"(?<!\d)(?P<Y>(?:19|20)\d\d)[-_]?(?P<m>[01]\d)[-_]?(?P<d>[0-3]\d)"
    r"(?:[-_T$ ]{0,2}(?P<H>[0-2]\d)[-_.:]?(?P<M>[0-5]\d)(?:[-_.:]?(?P<S>[0-5]\d))?|(?!\d))"
)
_ENDINGS = re.compile(r"(?i)(?:\.(?:wav|flac|mp3|ogg|m4a|w4v|wac|aiff?))?(?:\.birdnet\..*)?$")
_EXAMPLE = "path_pattern='{site}/*_%Y%m%d_%H%M%S'"


@dataclass(frozen=True)
class Recordings:
    """What each text in a column of paths says of its recording."""

    names: list[str]  # of the files, without folder or suffix
    sites: list[str]
    starts: np.ndarray  # NaT where the path has no date
    timed: np.ndarray


def steps(path: str) -> list[str]:
    """Split a path into its folders, and last its name without a suffix."""
    *folders, name = re.split(r"[/\\]+", path)
    return [*folders, _ENDINGS.sub("", name, count=1)]


def read_paths(
    table: Table, column: Column, pattern: str | None, known: Collection[str]
) -> Recordings:
    """Parse paths. By default a site is a `known` part of one, the name's start, or the folder."""
    compiled = None if pattern is None else _compiled(pattern)
    table.notes.heeded.add("path_pattern")
    names, sites, stamps, misfits = [], [], [], []
    for path in column.strings:
        *folders, name = steps(path)
        match = compiled.search("/".join([*folders, name])) if compiled else None
        misfits.append(compiled is not None and match is None)
        parts, stamp = match.groupdict() if match else {}, _STAMP.search(name)
        start = (name[: stamp.start()] if stamp else name).rstrip("-_ $")
        # Some recorders put their channel or a second id after the site's.
        starts = [start[: cut.start()] for cut in re.finditer(r"[-_ ]|$", start)][::-1]
        listed = (place for place in (*starts, *folders[::-1]) if place in known)
        folder = next(filterfalse(_is_filler, folders[::-1]), "")
        usual = start.partition("_0+1")[0] if stamp and start else folder
        sites.append(parts.get("site") or next(listed, usual))
        stamps.append(parts if "d" in parts else stamp.groupdict() if stamp else {})
        names.append(name)
    table.refuse(column, np.array(misfits), f"does not fit path_pattern={pattern!r}. Correct that.")
    texts = [
        (time.get("Y") or f"20{time.get('y')}") + "".join(time.get(c) or "00" for c in "mdHMS")
        for time in stamps
    ]
    moments = pd.to_datetime(pd.Series(texts), format="%Y%m%d%H%M%S", errors="coerce")
    timed = np.array([bool(time.get("H")) for time in stamps])
    return Recordings(names, sites, moments.to_numpy("datetime64[s]"), timed)


def require_parts(table: Table, column: Column, lacking: np.ndarray, what: str) -> None:
    table.refuse(column, lacking, f"shows no {what}. Say where it is, as in {_EXAMPLE}.")


def doubt_folders(table: Table, column: Column, parsed: Recordings) -> None:
    """Warn where one site's folders cover the same time, as those of two recorders would."""
    folders = ["/".join(filterfalse(_is_filler, steps(path)[:-1])) for path in column.strings]
    spans = pd.Series(parsed.starts).groupby([parsed.sites, folders]).agg(["min", "max"])
    spans = spans.sort_values("min")
    overlaps = spans.index[spans["min"] <= spans.groupby(level=0)["max"].shift()]
    if len(overlaps):
        table.notes.warn(
            f"several folders with recordings of the same days, such as {overlaps[0][1]!r}, were "
            f"merged as the site {overlaps[0][0]!r}. If they are different sites, say where a "
            f"path has its site, as in {_EXAMPLE}."
        )


def _is_filler(folder: str) -> bool:
    """Tell whether a folder is one that a recorder makes itself."""
    return re.fullmatch(r"(?i)data\d?|\d{4}-?\d\d-?\d\d|\.*|[a-z]:", folder) is not None


def _compiled(pattern: str) -> re.Pattern[str]:
    parts = re.findall(r"\{site\}|%.?|\*+|.", "/".join(steps(str(pattern))))
    fields = [part for part in parts if part[0] == "%" or part == "{site}"]
    codes = {field[1:] for field in fields if field[0] == "%"}
    is_dated = {"m", "d"} <= codes and bool({"Y", "y"} & codes)
    is_sound = 0 < len(set(fields)) == len(fields) and codes <= set(_CODES)
    if not is_sound or (codes and not is_dated) or sum(part[0] == "*" for part in parts) > 4:
        raise InputError(
            f"path_pattern={pattern!r} needs {{site}}, or a date of %Y, %m and %d with any of %H, "
            f"%M and %S, or both; each once, with up to four * for other text. Write it "
            f"like {_EXAMPLE}."
        )
    forms = {f"%{code}": f"(?P<{code}>{form})" for code, form in _CODES.items()}
    forms["{site}"] = "(?P<site>[^/]+?)"
    body = "".join(forms.get(p) or ("[^/]*" if p[0] == "*" else re.escape(p)) for p in parts)
    return re.compile(f"(?:^|/){body}$", re.IGNORECASE)
