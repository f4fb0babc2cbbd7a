"""Darwin Core events with occurrences: an archive, unzipped or not, or the two tables alone."""

import codecs
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from metapop.errors import InputError, listing
from metapop.io.surveys.options import Options
from metapop.io.surveys.records import bundle, roles
from metapop.io.surveys.records.events import read_events
from metapop.io.surveys.records.model import Observed
from metapop.io.surveys.records.records import read_records
from metapop.io.surveys.source import SurveySource
from metapop.io.tables.formats.streaming import Dialect, Stream, stacked
from metapop.io.tables.raw.packed import File, first_bytes
from metapop.io.tables.roles import require
from metapop.io.tables.table import Table

_DESCRIPTION, _ID, _MOST_BYTES = "meta.xml", "(core id)", 2**22
_DATE_CODES = {"YYYY": "%Y", "MM": "%m", "DD": "%d"}


def _is_occurrences(source: SurveySource) -> bool:
    is_tied = source.has("eventid") or source.has("id", "occurrenceid") or source.has("coreid")
    return is_tied and source.has("scientificname")


def _is_events(source: SurveySource) -> bool:
    is_dated = source.has("eventid", "eventdate") or source.has("eventid", "parenteventid")
    return is_dated and not source.has("scientificname")


def _description(source: SurveySource) -> bytes:
    file = source.members.get(_DESCRIPTION, source.given)
    if not isinstance(file, File) or file.name != _DESCRIPTION:
        return b""
    is_workbook = source.members and not source.is_bundle  # OpenDocument has a meta.xml too
    return b"" if is_workbook else first_bytes(file, _MOST_BYTES)


def claims(source: SurveySource) -> bool:
    if _description(source):
        return True
    has_events = bundle.tables(source.effort or source, _is_events)
    return bool(has_events and bundle.tables(source, _is_occurrences))


def read(source: SurveySource, options: Options) -> Observed:
    source.notes.add("the format is Darwin Core.")
    found: dict[str, Stream] = {}
    if described := _description(source):
        found = _archive(source, described)
        if "Occurrence" not in found or not ("Event" in found or source.effort):
            raise InputError(
                f"{source.name} needs both events and occurrences, as the zeros come from the "
                "events. Download the publisher's own archive, or give them with effort=."
            )
        stream = found["Occurrence"]
        if not options.date_format and (own := re.search(rb'dateFormat="([DM][^"]*)', described)):
            form = re.sub("YYYY|MM|DD", lambda code: _DATE_CODES[code[0]], own[1].decode("latin-1"))
            options = replace(options, date_format=form)
        events = _alone(source.effort, options) if source.effort else found["Event"]
    else:
        stream = _alone(
            bundle.only(source, bundle.tables(source, _is_occurrences), "occurrences"), options
        )
        events = _alone(bundle.effort_of(source, _is_events, "events"), options)
    table = events.read()
    if "Humboldt" in found and found.get("core") is events:
        _add_scopes(table, found["Humboldt"].read())
    # An archive ties an extension's row to the core's id, which need not be the eventID.
    is_tied = _ID in table.names and _ID in stream.sample.names and found.get("core") is events
    ours, theirs = (_ID, _ID) if is_tied else (["eventID", "coreid", "id"], "eventID")
    if not is_tied and not roles.first(stream.sample, "eventID") and roles.first(table, "id"):
        theirs = "id"
    effort = read_events(table, theirs, options)
    given = roles.preset(stream.sample, {"site": None, **options.columns}, event=ours)
    return Observed(read_records(stream, given, options, effort), effort)


def _add_scopes(events: Table, scopes: Table) -> None:
    """Give the events the columns of the Humboldt extension, which says what was looked for."""
    keys = [require(table, _ID, _DESCRIPTION).by_row() for table in (scopes, events)]
    rows = pd.Series(np.arange(len(scopes))).groupby(keys[0]).first().reindex(keys[1])
    for column in (column for column in scopes.columns if column.name not in events.names):
        own = column.take(rows.fillna(0).to_numpy(int))
        events.columns.append(own.rewritten(np.flatnonzero(rows.isna()), ""))
    events.open_ledger()
    if (target := roles.first(scopes, "targetTaxonomicScope")) and len(set(target.strings)) > 1:
        events.notes.warn(
            f"the events differ in their target, {listing(target.strings)}, but each gives a zero "
            "for every species. Remove those that did not look for yours."
        )


def _alone(source: SurveySource, options: Options) -> Stream:
    """Publishers' tables with tabs quote nothing."""
    header = source.first_lines[0] if source.is_text else ""
    is_bare = "\t" in header and '"' not in header and "id" in header.lower()
    is_bare &= b'\t"' not in source.start or b'"\t' not in source.start
    return source.stream(roles.expected(options), Dialect("\t", "") if is_bare else None)


def _archive(source: SurveySource, described: bytes) -> dict[str, Stream]:
    """The events and occurrences, and under "core" whichever is that."""
    found = {}
    try:
        if b"<!ENTITY" in described:
            raise ValueError("it declares entities")
        for part in ElementTree.fromstring(described):
            kind = part.get("rowType", "").rpartition("/")[2]
            kind = "Humboldt" if "/eco/" in part.get("rowType", "") else kind
            if kind not in ("Event", "Occurrence", "Humboldt") or kind in found:
                source.notes.warn(f"the archive's extension {kind!r} was not read.")
            else:
                found[kind] = _part(source, part)
                found |= {"core": found[kind]} if part.tag.endswith("core") else {}
    except InputError:
        raise
    except (ElementTree.ParseError, ValueError, LookupError, TypeError) as error:
        raise InputError(
            f"{_DESCRIPTION} cannot be read ({error}). Download the archive again."
        ) from error
    return found


def _part(source: SurveySource, part: ElementTree.Element) -> Stream:
    names: dict[int, str] = {}
    defaults: dict[str, str] = {}
    key = None
    for field in part:
        name = field.get("term", "").rpartition("/")[2].rpartition("#")[2]
        index, tag = field.get("index"), field.tag.rpartition("}")[2]
        if tag in ("id", "coreid"):
            key = int(index or 0)
        elif tag == "field" and name not in names.values():
            names |= {} if index is None else {int(index): name}
            defaults |= {name: field.attrib["default"]} if "default" in field.attrib else {}
    if not 0 <= max([*names, key or 0]) < 10_000:
        raise ValueError("an index is out of range")
    placed = ({} if key is None else {key: _ID}) | names
    delimiter = codecs.decode(part.get("fieldsTerminatedBy", ","), "unicode_escape")
    quote, encoding = part.get("fieldsEnclosedBy", '"'), part.get("encoding", "utf-8")
    if len(delimiter) != 1 or len(quote) > 1:
        raise ValueError("its separator or quotation mark is not one character")
    dialect = Dialect(
        delimiter,
        quote,
        int(part.get("ignoreHeaderLines", 0)),
        [placed.get(at, "") for at in range(max(placed, default=0) + 1)],
        None if codecs.lookup(encoding).name == "utf-8" else encoding,
    )
    paths = [(own.text or "").strip() for own in part.iterfind("{*}files/{*}location")]
    stream = stacked([bundle.member(source, p, _DESCRIPTION).stream((), dialect) for p in paths])
    return stream.with_defaults(defaults, {_ID: names[key]} if key in names else {})
