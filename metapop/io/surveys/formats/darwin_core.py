"""Darwin Core events with occurrences: an archive, unzipped or not, or the two tables alone."""

import codecs
import re
from collections.abc import Callable
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import shapely

from metapop.errors import InputError, listing
from metapop.io.surveys.options import Options
from metapop.io.surveys.records import roles
from metapop.io.surveys.records.effort import effort_columns, read_effort
from metapop.io.surveys.records.flags import OF_EFFORT, headings_of
from metapop.io.surveys.records.model import Effort, Observed
from metapop.io.surveys.records.records import read_records
from metapop.io.surveys.source import Signature, SurveySource
from metapop.io.tables.cells.values import numbers
from metapop.io.tables.formats.streaming import Dialect, Stream, constant, stacked
from metapop.io.tables.raw.packed import File, first_bytes
from metapop.io.tables.roles import require
from metapop.io.tables.table import Column, Table

_DESCRIPTION, _ID, _MOST_BYTES = "meta.xml", "(core id)", 2**22
_DATE_CODES = {"YYYY": "%Y", "MM": "%m", "DD": "%d"}
_OCCURRENCES = Signature(
    "occurrences", "scientificname eventid|coreid|id eventid|coreid|occurrenceid"
)
_EVENTS = Signature("events", "eventid eventdate|parenteventid", without="scientificname")
_COVARIATES = ("samplingProtocol", "sampleSizeValue", "sampleSizeUnit", "samplingEffort", "habitat")
_AREA = r"(?:sq|square).*|k?m\^?[2²]|ha|hectares?|acres?"
_DEEPEST = 20

_Cells = Callable[[str], np.ndarray]  # each event's text under a heading


def _description(source: SurveySource) -> bytes:
    file = source.members.get(_DESCRIPTION, source.given)
    if not isinstance(file, File) or file.name != _DESCRIPTION:
        return b""
    is_workbook = source.members and not source.is_bundle  # OpenDocument has a meta.xml too
    return b"" if is_workbook else first_bytes(file, _MOST_BYTES)


def claims(source: SurveySource) -> bool:
    if _description(source):
        return True
    return bool((source.effort or source).tables(_EVENTS) and source.tables(_OCCURRENCES))


def read(source: SurveySource, options: Options) -> Observed:
    source.notes.add("the format is Darwin Core.")
    parts: dict[str, Stream] = {}
    if described := _description(source):
        parts = _archive(source, described)
        if "Occurrence" not in parts or not ("Event" in parts or source.effort):
            raise InputError(
                f"{source.name} needs both events and occurrences, as the zeros come from the "
                "events. Download the publisher's own archive, or give them with effort=."
            )
        if not options.date_format and (form := re.search(rb'dateFormat="([DM][^"]*)', described)):
            text = re.sub("YYYY|MM|DD", lambda code: _DATE_CODES[code[0]], form[1].decode("latin1"))
            options = replace(options, date_format=text)
        stream = parts["Occurrence"]
        events = _alone(source.effort) if source.effort else parts["Event"]
    else:
        stream, events = _alone(source.only(_OCCURRENCES)), _alone(source.effort_of(_EVENTS))
    table, is_core = events.read(), parts.get("core") is events
    if "Humboldt" in parts and is_core:
        _add_scopes(table, parts["Humboldt"].read())
    # An archive ties an extension's row to the core's id, which need not be the eventID.
    is_tied = is_core and _ID in table.names and _ID in stream.sample.names
    ours, theirs = (_ID, _ID) if is_tied else (["eventID", "coreid", "id"], "eventID")
    if not is_tied and not roles.first(stream.sample, "eventID") and roles.first(table, "id"):
        theirs = "id"
    effort = _read_events(table, theirs, options)
    return Observed(read_records(stream, options, effort, site=None, event=ours), effort)


def _add_scopes(events: Table, scopes: Table) -> None:
    """Give the events the columns of the Humboldt extension, which says what was looked for."""
    keys = [require(table, _ID, _DESCRIPTION).by_row() for table in (scopes, events)]
    rows = pd.Series(np.arange(len(scopes))).groupby(keys[0]).first().reindex(keys[1])
    for column in (column for column in scopes.columns if column.name not in events.names):
        scope = column.take(rows.fillna(0).to_numpy(int))
        events.columns.append(scope.rewritten(np.flatnonzero(rows.isna()), ""))
    events.open_ledger()
    if (target := roles.first(scopes, "targetTaxonomicScope")) and len(set(target.strings)) > 1:
        events.notes.warn(
            f"the events differ in their target, {listing(target.strings)}, but each gives a zero "
            "for every species. Remove those that did not look for yours."
        )


def _alone(source: SurveySource) -> Stream:
    """Open a table that no archive describes. Publishers' tables with tabs quote nothing."""
    is_quoted = b'\t"' in source.start and b'"\t' in source.start
    return source.stream() if is_quoted else source.unquoted_stream("id")


def _archive(source: SurveySource, described: bytes) -> dict[str, Stream]:
    """Open the events and the occurrences, and under "core" whichever is that."""
    parts = {}
    try:
        if b"<!ENTITY" in described:
            raise ValueError("it declares entities")
        for part in ElementTree.fromstring(described):
            kind = part.get("rowType", "").rpartition("/")[2]
            kind = "Humboldt" if "/eco/" in part.get("rowType", "") else kind
            if kind not in ("Event", "Occurrence", "Humboldt") or kind in parts:
                source.notes.warn(f"the archive's extension {kind!r} was not read.")
            else:
                parts[kind] = _part(source, part)
                parts |= {"core": parts[kind]} if part.tag.endswith("core") else {}
    except InputError:
        raise
    except (ElementTree.ParseError, ValueError, LookupError, TypeError) as error:
        raise InputError(
            f"meta.xml cannot be read ({error}). Download the archive again."
        ) from error
    return parts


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
    paths = [(path.text or "").strip() for path in part.iterfind("{*}files/{*}location")]
    stream = stacked([source.member(p, _DESCRIPTION).stream(dialect) for p in paths])
    return stream.with_defaults(defaults, {_ID: names[key]} if key in names else {})


def _read_events(table: Table, key: str, options: Options) -> Effort:
    """Read nested events. A sighting is `same_as` its visit, and one above visits is unusable."""

    def cells(name: str) -> np.ndarray:
        return roles.texts(roles.first(table, name) or constant(name, "", len(table)))

    ids = require(table, key, "Darwin Core")
    parents = _parents(table, cells("eventID"), cells("parentEventID"))
    first, last, years = _dates(*map(cells, ("eventDate", "year", "month", "day")))
    is_sighting = _sightings(cells, parents, first, last)
    table.use("parent event", roles.first(table, "parentEventID"))
    table.use("date", *(roles.first(table, name) for name in ("year", "month", "day")))
    same_as = np.arange(len(table))
    for _ in range(_DEEPEST):
        same_as = np.where(is_sighting[same_as], parents[same_as], same_as)
    holds_visits = np.isin(same_as, parents[~is_sighting])
    if count := is_sighting.sum():
        table.notes.add(f"{count:,} child events are sightings, which count for their parents.")

    def inherited(values: np.ndarray) -> np.ndarray:
        for _ in range(_DEEPEST):
            values = np.where((values == "") & (parents >= 0), values[parents], values)
        return values[same_as]

    sites, locality = inherited(cells("locationID")), inherited(cells("locality"))
    place = {name: inherited(texts) for name, texts in _coordinates(table, cells).items()}
    is_located = place["decimalLongitude"] != ""
    # A site without a place of its own is the event above it.
    above = np.where(parents >= 0, cells("parentEventID"), "")[same_as]
    fallback = np.select([is_located, locality != ""], ["", locality], above)
    fallback[holds_visits & ~is_located & (sites == "") & (fallback == "")] = "(none)"
    filled = {"eventDate": inherited(first), "year": inherited(years), "(place)": fallback}
    filled |= {"locationID": sites} | {name: _steadied(place[name], sites) for name in place}
    flagged = [name for name in headings_of(OF_EFFORT) if roles.first(table, name)]
    filled |= {name: inherited(cells(name)) for name in (*_COVARIATES, *flagged)}
    has_year_only = (filled["eventDate"] == "") & (filled["year"] != "")
    if not has_year_only[~is_sighting & ~holds_visits].any():
        del filled["year"]
    taken = {*map(str.casefold, filled), "year", "month", "day"}
    whole = replace(table, columns=[])
    for name, values in filled.items():
        written = roles.first(table, name.replace("(place)", "locality"))
        whole.columns.append(Column.of(name, values.tolist()).made_from(written))
    whole.columns += [column for column in table.columns if column.name.casefold() not in taken]
    usual = {"event": ids.name, "date": "eventDate", "time": "eventTime"}
    given = effort_columns(whole, options, **usual, start=None, end=None, visit=None)
    effort = read_effort(whole, given, options, ids=["locationID", "(place)"])
    roles.keep_only(effort.table, _COVARIATES, options.covariates)
    for reason, rows in effort.unusable.items():
        effort.unusable[reason] = rows[same_as] & ~holds_visits
    effort.unusable["that only holds other events"] = holds_visits
    effort.same_as, effort.stands_in = same_as, is_sighting
    return effort


def _parents(table: Table, ids: np.ndarray, parents: np.ndarray) -> np.ndarray:
    """Return the row of each event's parent, or -1."""
    index = pd.Index(np.where(ids == "", np.arange(len(ids)), ids))
    if index.has_duplicates:
        row = int(index.duplicated().argmax())
        raise table.error(row, f"the eventID {ids[row]!r} is repeated. Keep one row for each.")
    rows = above = index.get_indexer(parents)
    rows[rows == np.arange(len(rows))] = -1
    for _ in range(_DEEPEST):
        above = np.where(above < 0, -1, rows[above])
    if (above >= 0).any():
        raise table.error(int(above.argmax()), "the event is its own ancestor. Correct it.")
    return rows


def _dates(
    written: np.ndarray, years: np.ndarray, months: np.ndarray, days: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each event's start, if it names a day; its end, if that is another; and its year."""
    for row in np.flatnonzero((written == "") & (years != "") & (months != "") & (days != "")):
        written[row] = f"{years[row]}-{months[row]:0>2}-{days[row]:0>2}"
    codes, distinct = pd.factorize(written)
    first, last, named = np.array([_date_range(text) for text in distinct], object)[codes].T
    return first, last, np.where(named == "", years, named)


def _date_range(text: str) -> tuple[str, str, str]:
    if not re.match(r"\d{4}(-|$|/\d{4})", text):
        return text, "", ""
    start, _, end = text.partition("/")
    is_day = len(start) >= 8
    ends_later = end and ":" not in end[:3] and not start[:10].endswith(end.partition("T")[0])
    return start * is_day, end if ends_later else "" if is_day else start, start[:4]


def _sightings(
    cells: _Cells, parents: np.ndarray, first: np.ndarray, last: np.ndarray
) -> np.ndarray:
    """Flag each child with no effort of its own, whose parent has some or lasts one day."""
    has_effort, places = cells("samplingEffort") != "", cells("locationID")
    is_measured = has_effort | (cells("sampleSizeValue") != "")
    # A plot has a size too, but an area says nothing of how long anyone looked.
    is_plot = Column.of("", cells("sampleSizeUnit")).rows_like(_AREA) & ~has_effort
    days = pd.to_datetime(pd.Series(first).str[:10], errors="coerce", format="%Y-%m-%d").to_numpy()
    ends = pd.to_datetime(pd.Series(last).str[:10], errors="coerce", format="%Y-%m-%d").to_numpy()
    is_one_day = (first != "") & (last == "")
    strays = is_one_day[parents] & (np.abs(days - days[parents]) > np.timedelta64(1, "D"))
    moved = (places != "") & (places[parents] != "") & (places != places[parents])
    is_study = is_plot | (ends - days > np.timedelta64(366, "D"))
    in_visit = (is_one_day | (is_measured & (first != "") & ~is_study))[parents] & (parents >= 0)
    fits = in_visit & ~is_measured & ~strays & (is_measured[parents] | ~moved)
    return fits & ~np.isin(parents, parents[~fits])  # children are all of one kind


def _coordinates(table: Table, cells: _Cells) -> dict[str, np.ndarray]:
    """Return longitudes and latitudes as text, from an event's point or its outline's middle."""
    centers = shapely.centroid(shapely.from_wkt(cells("footprintWKT"), on_invalid="ignore"))
    centers[shapely.is_empty(centers)] = None
    lon, lat = shapely.get_x(centers), shapely.get_y(centers)
    in_degrees, place = (np.abs(lon) <= 180) & (np.abs(lat) <= 90), {}
    for name, middle in (("decimalLongitude", lon), ("decimalLatitude", lat)):
        column = roles.first(table, name) or constant(name, "", len(table))
        values = numbers(table, column)[column.codes]
        values = np.where(np.isnan(values) & in_degrees, middle.round(6), values)
        place[name] = np.where(np.isnan(values), "", values.astype(str))
    return place


def _steadied(texts: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """Give each site with an id its median coordinate, as no transect is walked twice alike."""
    values = pd.Series(np.where(texts == "", "nan", texts).astype(float))
    middles = values.groupby(sites).transform("median").round(7).where(sites != "", values)
    return np.where(middles.isna(), "", middles.to_numpy().astype(str))
