"""BirdNET's results, as its CSV, its table for R or a Raven table: one file, or a folder."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from metapop.errors import InputError
from metapop.io.surveys.columns import taxa
from metapop.io.surveys.keys import last_rows
from metapop.io.surveys.options import Options
from metapop.io.surveys.records import paths, roles
from metapop.io.surveys.records.effort import effort_columns, read_effort
from metapop.io.surveys.records.model import Effort, Observed
from metapop.io.surveys.records.records import finding_headings, findings
from metapop.io.surveys.source import SurveySource, entries
from metapop.io.tables import roles as table_roles
from metapop.io.tables.cells.moments import Moments
from metapop.io.tables.cells.values import numbers
from metapop.io.tables.formats.streaming import Block, constant, gathered
from metapop.io.tables.raw.packed import File
from metapop.io.tables.roles import plain
from metapop.io.tables.table import Column, Table

# In a combined Raven table the begin time runs on across files, so the offset comes first.
_PATHS = ("beginpath", "filepath", "file", "beginfile", "infile")
_OFFSETS = ("fileoffsets", "starts", "start", "begintimes", "offset")
_FORMS = ("starts ends", "begintimes selection", "filepath start end", "infile offset")
_OWN_PATH, _LINE = "(path)", "(line)"
_SILENT, _DEEPEST, _TRIED, _BLOCK_ROWS = "nocall", 8, 200, 100_000


def _is_results(source: SurveySource) -> bool:
    return any(source.has(f"confidence commonname {form}") for form in _FORMS)


def _files(folder: Iterable[File], above: str = "") -> Iterator[tuple[str, File]]:
    for entry in folder:
        if entry.is_dir() and above.count("/") < _DEEPEST:
            yield from _files(entries(entry), f"{above}{entry.name}/")
        elif entry.name.lower().endswith((".csv", ".txt")):
            yield above + entry.name, entry


def claims(source: SurveySource) -> bool:
    if not source.is_bundle:
        return _is_results(source)
    files = islice(_files(source.members.values()), _TRIED)
    return any(_is_results(source.part(file)) for _, file in files)


def read(source: SurveySource, options: Options) -> Observed:
    options.refuse_counts(source.name, "calls")
    source.notes.add("the records are BirdNET's.")
    watched = source.effort.stream().read() if source.effort else None
    table, lists_silence = _results(source, options)
    path = table_roles.require(table, _OWN_PATH, "BirdNET")
    if folder := roles.first(table, "infile") and roles.first(table, "folder"):  # for Kaleidoscope
        path = roles.joined([folder, path], path.name, "/")
    table.use("recording", path)
    path = replace(path, name=(path.headings or ["file"])[-1])
    effort = None if watched is None else _own_effort(watched, options)
    sites = () if options.sites is None else options.sites.index
    known = set(effort.links["site"].strings if effort else sites)
    parsed = paths.read_paths(table, path, options.path_pattern, known)
    named = table_roles.find(table, "site", {"site": None, **options.columns})
    site = named or _by_path(path, "the site in the path", parsed.sites)
    table.use("site", named)
    links = {"site": site, "event": _by_path(path, "the file", parsed.names)}
    starts = Moments(parsed.starts, parsed.timed).take(path.codes)
    if effort and "event" in effort.links and _has_own_names(effort):
        del links["site"]
    else:
        paths.require_parts(table, path, np.bincount(path.codes, site.rows_like("")) > 0, "site")
        paths.require_parts(table, path, np.isnat(parsed.starts), "date")
        links["event"] = roles.joined([site, links["event"]], "the recording", "/")
    if effort is None:
        effort = _recordings(table, links, starts, lists_silence)
    elif "site" in links and "event" in effort.links:
        both = [effort.links["site"], effort.links["event"]]
        effort.links["event"] = roles.joined(both, "the recording", "/")
    if "site" in links and not (named or options.path_pattern):
        paths.doubt_folders(table, path, parsed)
    if effort.end is not None and (offset := roles.first(table, *_OFFSETS)):
        table.use("time", offset)
        seconds = np.nan_to_num(numbers(table, offset)).clip(0, 1e9).astype("timedelta64[s]")
        starts = replace(starts, local=starts.local + seconds[offset.codes])
    links = {role: column for role, column in links.items() if role in effort.links}
    return Observed(replace(findings(table, links, options), when=starts), effort)


def _by_path(path: Column, name: str, texts: list[str]) -> Column:
    return replace(path.recoded(texts, "strings"), name=name)


def _results(source: SurveySource, options: Options) -> tuple[Table, bool]:
    """Return the results with a column of paths, and whether they list silent recordings."""
    listed = _files(source.members.values()) if source.is_bundle else [(source.name, source.given)]
    files, headings = {}, set()
    for name, file in listed:
        if _is_results(part := source.part(file)) and part.is_text:
            files[name] = file
            headings.update(re.split(r"[\t;,]", part.first_lines[0].replace('"', "")))
    each = {name: file for name, file in files.items() if ".birdnet." in name.lower()}
    # One recording's results may come in several forms, and again in a combined table.
    files = {"/".join(paths.steps(name)): file for name, file in reversed(each.items())} or files
    if source.is_bundle and len(files) == 1 and not each:
        source = source.part(*files.values())
    if source.is_bundle or _has_bare_commas(source):
        names = {plain(name): constant(name, "", 1) for name in sorted(headings)}.values()
        needed = _needed(Table(source.name, list(names), np.ones(1), source.notes), options)
        columns = gathered(_blocks(files, source, needed), (), source.name)
        lines = columns.pop().by_row().astype(int)
        table = Table(f"A file of {source.name}", columns, lines, source.notes, delimiter=",")
        table.ledger.uses = {column.name: [] for column in names}
        table.columns = [replace(column, headings=(column.name,)) for column in columns]
        table.columns[-1] = table.columns[-1].made_from(roles.first(table, *_PATHS))
    else:
        stream = source.stream()
        table = stream.read(_needed(stream.sample, options))
        path = constant("", str(source.given) if source.start else "", len(table))
        table.columns.append(replace(roles.first(table, *_PATHS) or path, name=_OWN_PATH))
    is_silent = any(column.matches(_SILENT).any() for column in taxa.name_columns(table).values())
    if len(each) > 1 and not is_silent and source.effort is None:
        source.notes.warn(
            "no recording is silent. BirdNET may write no file for those that are, and their zeros "
            "are then lost. List all recordings with effort=."
        )
    return table, is_silent or bool(each) or not roles.first(table, *_PATHS)


def _needed(sample: Table, options: Options) -> list[str]:
    wanted = table_roles.headings_in(options.columns, *_PATHS, *_OFFSETS, "folder")
    names = [name for name in sample.names if plain(name) in wanted]
    return list(dict.fromkeys(names + finding_headings(sample, options)))


def _has_bare_commas(source: SurveySource) -> bool:
    """Tell whether a path has commas, which BirdNET does not quote in its last column."""
    header, *rows = list(csv.reader(source.first_lines if source.is_text else ())) or [[""]]
    return header[-1] == "File" and any(len(row) > len(header) for row in rows)


def _blocks(files: Mapping[str, Any], source: SurveySource, needed: list[str]) -> Iterator[Block]:
    """Yield the rows of many small files, each with its line. An empty one gets a silent row."""
    names = {plain(name): name for name in needed}
    cells: dict[str, list[str]] = {name: [] for name in (*names.values(), _OWN_PATH, _LINE)}
    folders: dict[str, str] = {}
    empty = []
    for name, file in files.items():
        header, *lines = source.part(file).text().strip("\n").split("\n")
        delimiter = max("\t;,", key=header.count)
        headings = [plain(text) for text in header.split(delimiter)]
        rows = [row for row in csv.reader(lines, delimiter=delimiter) if row]
        if headings[last := len(headings) - 1] == "file":
            rows = [[*row[:last], ",".join(row[last:])] if row[last:] else row for row in rows]
        if wrong := [at for at, row in enumerate(rows, 2) if len(row) != len(headings)]:
            raise InputError(
                f"{file.name}, row {wrong[0]}: the cells do not fit the header. Correct it."
            )
        columns = dict(zip(headings, zip(*rows, strict=True), strict=False))
        for heading, key in names.items():
            cells[key] += columns.get(heading, [""] * len(rows))
        cells[_OWN_PATH] += next((columns[n] for n in _PATHS if n in columns), [name] * len(rows))
        cells[_LINE] += map(str, range(2, len(rows) + 2))
        if rows:
            folders[name.rpartition("/")[0]] = "/".join(paths.steps(cells[_OWN_PATH][-1])[:-1])
        else:
            empty.append(name)
        if len(cells[_LINE]) > _BLOCK_ROWS:
            yield {key: pa.array(texts, pa.string()) for key, texts in cells.items()}
            cells = {key: [] for key in cells}
    # An empty file does not give its recording's path, which lay beside those of its neighbors.
    for name in empty:
        folder, _, stem = name.rpartition("/")
        filled = {_OWN_PATH: f"{folders.get(folder, folder)}/{stem}", _LINE: "1"}
        for heading, texts in cells.items():
            texts.append(_SILENT if heading == names["commonname"] else filled.get(heading, ""))
    yield {key: pa.array(texts, pa.string()) for key, texts in cells.items()}


def _own_effort(table: Table, options: Options) -> Effort:
    """Read the user's table. In a list of recordings, paths may give the sites and times too."""
    names = ("file", "filename", "filepath", "path", "recording", "beginpath", "audiofile")
    given = effort_columns(table, options, event=names)
    if path := "event" in given and roles.find(table, "event", given):
        has_sites = roles.find(table, "site", given) is not None
        parsed = paths.read_paths(table, path, None if has_sites else options.path_pattern, ())
        table.remove(path)
        table.columns.append(_by_path(path, path.name, parsed.names))
        if not has_sites:
            paths.require_parts(table, path, np.array(parsed.sites) == "", "site")
            table.columns.append(_by_path(path, "site", parsed.sites))
        if not any(roles.find(table, role, given) for role in ("date", "start")):
            paths.require_parts(table, path, np.isnat(parsed.starts), "date")
            table.columns.append(_by_path(path, "date", parsed.starts.astype(str).tolist()))
    return read_effort(table, given, options)


def _has_own_names(effort: Effort) -> bool:
    """Tell whether a file's name alone gives its visit. Some recorders name only the time."""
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
    rows = last_rows(links["event"].codes)
    links = {role: column.take(rows) for role, column in links.items()}
    return Effort(replace(table, columns=[], rows=table.rows[rows]), links, starts.take(rows))
