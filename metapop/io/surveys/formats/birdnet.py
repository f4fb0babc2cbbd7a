"""BirdNET's results, as its CSV, its table for R or a Raven table: one file, or a folder."""

import csv
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from metapop.errors import InputError
from metapop.io.surveys import taxa
from metapop.io.surveys.options import Options
from metapop.io.surveys.records import paths, roles
from metapop.io.surveys.records.effort import effort_columns, read_effort
from metapop.io.surveys.records.model import Effort, Observed, Records
from metapop.io.surveys.source import SurveySource, entries
from metapop.io.tables import roles as table_roles
from metapop.io.tables.moments import Moments
from metapop.io.tables.packed import File
from metapop.io.tables.roles import plain
from metapop.io.tables.streaming import Block, constant, gathered
from metapop.io.tables.table import Column, Table
from metapop.io.tables.text import read_text
from metapop.io.tables.values import numbers

# In a combined Raven table the begin time runs on across files, so the offset comes first.
_HEADINGS = {
    "path": ("beginpath", "filepath", "file", "beginfile"),
    "offset": ("fileoffsets", "starts", "start", "begintimes"),
    "confidence": ("confidence",),
    "scientific name": ("scientificname",),
    "common name": ("commonname",),
    "species code": ("speciescode",),
}
_SILENT, _DEEPEST, _TRIED, _BLOCK_ROWS = "nocall", 8, 200, 100_000


def _is_results(source: SurveySource) -> bool:
    forms = [("starts", "ends"), ("begintimes", "selection"), ("filepath", "start", "end")]
    return any(source.has("confidence", "commonname", *form) for form in forms)


def _files(folder: list[File], above: str = "") -> Iterator[tuple[str, File]]:
    for entry in folder:
        if entry.is_dir() and above.count("/") < _DEEPEST:
            yield from _files(entries(entry), f"{above}{entry.name}/")
        elif entry.name.lower().endswith((".csv", ".txt")):
            yield above + entry.name, entry


def claims(source: SurveySource) -> bool:
    if not source.is_bundle:
        return _is_results(source)
    files = zip(range(_TRIED), _files(list(source.members.values())), strict=False)
    return any(_is_results(source.part(file)) for _, (_, file) in files)


def read(source: SurveySource, options: Options) -> Observed:
    source.notes.add("the records are BirdNET's.")
    watched = source.effort.stream(roles.expected(options)).read() if source.effort else None
    table, lists_silence = _results(source, options)
    path = table_roles.require(table, "path", "BirdNET")
    effort = None if watched is None else _own_effort(watched, options)
    known = (
        effort.links["site"].strings
        if effort
        else []
        if options.sites is None
        else options.sites.index
    )
    found = paths.read_paths(table, path, options.path_pattern, set(known))
    site = table_roles.find(table, "site", {"site": None, **options.columns})
    site = site or _by_path(path, "the site in the path", found.sites)
    links = {"site": site, "event": _by_path(path, "the file", found.names)}
    starts = Moments(found.starts, found.timed).take(path.codes)
    if effort and "event" in effort.links and _has_own_names(effort):
        del links["site"]
    else:
        paths.require_parts(
            table, path, np.bincount(path.codes, site.blank[site.codes]) > 0, "site"
        )
        paths.require_parts(table, path, np.isnat(found.starts), "date")
        links["event"] = roles.joined([site, links["event"]], "the recording", "/")
    if effort is None:
        effort = _recordings(table, links, starts, lists_silence)
    elif "site" in links and "event" in effort.links:
        effort.links["event"] = roles.joined(
            [effort.links[r] for r in ("site", "event")], "the recording", "/"
        )
    if effort.end is not None and (offset := roles.first(table, "offset")):
        seconds = np.nan_to_num(numbers(table, offset)).clip(0, 1e9).astype("timedelta64[s]")
        starts = replace(starts, local=starts.local + seconds[offset.codes])
    links = {role: column for role, column in links.items() if role in effort.links}
    scores = roles.first(table, "confidence")
    return Observed(Records(table, links, taxa.name_columns(table), starts, scores), effort)


def _by_path(path: Column, name: str, texts: list[str]) -> Column:
    distinct = Column.of(name, texts, "strings")
    return replace(distinct, codes=distinct.codes[path.codes])


def _results(source: SurveySource, options: Options) -> tuple[Table, bool]:
    """The results under our own headings, and whether silent recordings are among them."""
    if source.is_bundle:
        files = dict(_files(list(source.members.values())))
        files = {name: file for name, file in files.items() if _is_results(source.part(file))}
        each = {name: file for name, file in files.items() if ".birdnet." in name.lower()}
        # One recording's results may come in several forms, and again in a combined table.
        files = {
            "/".join(paths.steps(name)): file for name, file in reversed(each.items())
        } or files
        if len(files) > 1 or each:
            columns = gathered(_blocks(files, source), (), source.name)
            rows = columns.pop()
            lines = np.array(rows.strings, int)[rows.codes]
            return Table(
                f"A file of {source.name}", columns, lines, source.notes, delimiter=","
            ), True
        source = source.part(*files.values())
    stream = source.stream(roles.expected(options))
    found = {name: roles.first(stream.sample, *own) for name, own in _HEADINGS.items()}
    names = {column.name: name for name, column in found.items() if column}
    sites = [
        table_roles.require(stream.sample, n, "columns=").name
        for n in table_roles.as_list(options.columns.get("site"))
    ]
    table = stream.read([*names, *sites])
    table.columns = [
        replace(column, name=names.get(column.name, column.name)) for column in table.columns
    ]
    if not found["path"]:
        table.columns.append(
            constant("path", str(source.given) if source.start else "", len(table))
        )
    is_one = not found["path"] or ".birdnet." in source.name.lower()  # recording
    return table, is_one or any(c.matches(_SILENT).any() for c in taxa.name_columns(table).values())


def _blocks(files: dict[str, File], source: SurveySource) -> Iterator[Block]:
    """The rows of many small files, each with its line. An empty one gets a row of silence."""
    cells: dict[str, list[str]] = {name: [] for name in (*_HEADINGS, "line")}
    folders: dict[str, str] = {}
    empty = []
    for name, file in files.items():
        header, *lines = (
            read_text(file, source.encoding, source.notes).decode().strip("\n").split("\n")
        )
        delimiter = max("\t;,", key=header.count)
        places = {plain(text): at for at, text in enumerate(header.split(delimiter))}
        rows = [row for row in csv.reader(lines, delimiter=delimiter) if row]
        if wrong := [
            at for at, row in enumerate(rows, 2) if len(row) != header.count(delimiter) + 1
        ]:
            raise InputError(
                f"{file.name}, row {wrong[0]}: the cells do not fit the header. Correct it."
            )
        for own, headings in _HEADINGS.items():
            at = next((places[heading] for heading in headings if heading in places), None)
            cells[own] += (
                [name * (own == "path")] * len(rows) if at is None else [row[at] for row in rows]
            )
        cells["line"] += map(str, range(2, len(rows) + 2))
        if rows:
            folders[name.rpartition("/")[0]] = "/".join(paths.steps(cells["path"][-1])[:-1])
        else:
            empty.append(name)
        if len(cells["line"]) > _BLOCK_ROWS:
            yield {own: pa.array(texts, pa.string()) for own, texts in cells.items()}
            cells = {own: [] for own in cells}
    # An empty file does not give its recording's path, which lay beside those of its neighbors.
    for name in empty:
        folder, _, last = name.rpartition("/")
        filled = {
            "path": f"{folders.get(folder, folder)}/{last}",
            "common name": _SILENT,
            "line": "1",
        }
        for own, texts in cells.items():
            texts.append(filled.get(own, ""))
    yield {own: pa.array(texts, pa.string()) for own, texts in cells.items()}


def _own_effort(table: Table, options: Options) -> Effort:
    """The user's table. In a list of recordings, the paths may give the sites and times too."""
    names = ("file", "filename", "filepath", "path", "recording", "beginpath", "audiofile")
    given = roles.preset(table, effort_columns(table, options), event=names)
    if path := "event" in given and roles.find(table, "event", given):
        found = paths.read_paths(
            table, path, None if roles.find(table, "site", given) else options.path_pattern, ()
        )
        table.remove(path)
        table.columns.append(_by_path(path, path.name, found.names))
        if not roles.find(table, "site", given):
            paths.require_parts(table, path, np.array(found.sites) == "", "site")
            table.columns.append(_by_path(path, "site", found.sites))
        if not any(roles.find(table, role, given) for role in ("date", "start")):
            paths.require_parts(table, path, np.isnat(found.starts), "date")
            table.columns.append(_by_path(path, "date", found.starts.astype(str).tolist()))
    return read_effort(table, given, options)


def _has_own_names(effort: Effort) -> bool:
    """Whether a file's name alone tells its visit. Some recorders name files by the time only."""
    return effort.end is None and len(effort.links["event"].texts.unique()) == len(effort.table)


def _recordings(
    table: Table, links: dict[str, Column], starts: Moments, lists_silence: bool
) -> Effort:
    if not lists_silence:
        raise InputError(
            f"{table.source} has no row for a recording in which nothing was heard, so its zeros "
            "are unknown. Give the recordings, days or deployments with effort=, or read the "
            "folder that has a file of results for each recording."
        )
    table.notes.add("each recording with a file or a row of results is a visit.")
    rows = np.zeros(len(links["event"].texts), np.int64)
    rows[links["event"].codes] = np.arange(len(table))
    own = replace(table, columns=[], rows=table.rows[rows])
    return Effort(
        own, {role: column.take(rows) for role, column in links.items()}, starts.take(rows)
    )
