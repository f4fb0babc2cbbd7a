"""Darwin Core's nested events: which are visits, which only hold them, and which are sightings."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from metapop.errors import InputError
from metapop.io.surveys.options import Options
from metapop.io.surveys.records import roles
from metapop.io.surveys.records.effort import effort_columns, read_effort
from metapop.io.surveys.records.flags import OF_EFFORT, headings_of
from metapop.io.surveys.records.model import Effort
from metapop.io.tables.cells.values import numbers
from metapop.io.tables.formats.streaming import constant
from metapop.io.tables.roles import Headings, require
from metapop.io.tables.table import Column, Table

_COVARIATES = ("samplingProtocol", "sampleSizeValue", "sampleSizeUnit", "samplingEffort", "habitat")
_AREA = r"(?:sq|square).*|k?m\^?[2²]|ha|hectares?|acres?"
_DEEPEST = 20


def read_events(table: Table, key: str, options: Options) -> Effort:
    """A row for each event. A sighting is `same_as` its visit; one above visits is unusable."""

    def cells(name: str) -> np.ndarray:
        return roles.texts(roles.first(table, name) or constant(name, "", len(table)))

    ids = require(table, key, "Darwin Core")
    parents = _parents(table, cells("eventID"), cells("parentEventID"))
    first, last, years = _dates(cells("eventDate"), *map(cells, ("year", "month", "day")))
    is_measured = (cells("sampleSizeValue") != "") | (cells("samplingEffort") != "")
    # A plot has a size too, but an area says nothing of how long anyone looked.
    is_plot = Column.of("", cells("sampleSizeUnit")).rows_like(_AREA) & (
        cells("samplingEffort") == ""
    )
    is_sighting = _sightings(parents, first, last, is_measured, is_plot, cells("locationID"))
    for role, names in {
        "parent event": ["parentEventID"],
        "date": ["year", "month", "day"],
    }.items():
        table.use(role, *(roles.first(table, name) for name in names))
    same_as = np.arange(len(table))
    for _ in range(_DEEPEST):
        same_as = np.where(is_sighting[same_as], parents[same_as], same_as)
    holds_visits = np.isin(np.arange(len(table)), parents[~is_sighting])
    if is_sighting.any():
        table.notes.add(
            f"{is_sighting.sum():,} child events are sightings, which count for their parents."
        )

    def inherited(values: np.ndarray) -> np.ndarray:
        for _ in range(_DEEPEST):
            values = np.where((values == "") & (parents >= 0), values[parents], values)
        return values[same_as]

    place = [inherited(own) for own in _coordinates(table, cells("footprintWKT"))]
    # A site without a place of its own is the event above it.
    above = np.where(parents >= 0, cells("parentEventID"), "")[same_as]
    fallback = np.where(
        place[0] == "",
        np.where(inherited(cells("locality")) != "", inherited(cells("locality")), above),
        "",
    )
    own = {"eventDate": inherited(first), "year": inherited(years), "(place)": fallback}
    own |= {"locationID": inherited(cells("locationID"))}
    own |= dict(
        zip(
            ("decimalLongitude", "decimalLatitude"),
            _steadied(place, own["locationID"]),
            strict=True,
        )
    )
    own |= {name: inherited(cells(name)) for name in _COVARIATES}
    own |= {n: inherited(cells(n)) for n in headings_of(OF_EFFORT) if roles.first(table, n)}
    is_visit = ~is_sighting & ~holds_visits
    is_placed = (own["locationID"] != "") | (place[0] != "") | (fallback != "")
    own["(place)"] = np.where(~is_placed & ~is_visit[same_as], "(none)", fallback)
    if not ((own["eventDate"] == "") & (own["year"] != ""))[is_visit].any():
        del own["year"]
    columns = [
        Column.of(name, values.tolist()).made_from(
            roles.first(table, name.replace("(place)", "locality"))
        )
        for name, values in own.items()
    ]
    taken = {*map(str.casefold, own), "year", "month", "day"}
    columns += [c for c in table.columns if c.name.casefold() not in taken]
    whole = replace(table, columns=columns)
    given: dict[str, Headings] = {
        "event": ids.name,
        "date": "eventDate",
        "start": None,
        "end": None,
        "visit": None,
    }
    given = roles.preset(whole, given | effort_columns(whole, options), time="eventTime")
    effort = read_effort(whole, given, options, ids=["locationID", "(place)"])
    roles.keep_only(effort.table, _COVARIATES, options.covariates)
    effort.unusable = {
        reason: rows[same_as] & ~holds_visits[same_as] for reason, rows in effort.unusable.items()
    }
    effort.unusable["that only holds other events"] = holds_visits[same_as]
    effort.same_as, effort.stands_in = same_as, is_sighting
    return effort


def _parents(table: Table, ids: np.ndarray, parents: np.ndarray) -> np.ndarray:
    """Each event's parent's row, or -1."""
    index = pd.Index(np.where(ids == "", np.arange(len(ids)), ids))
    if index.has_duplicates:
        row = int(index.duplicated().argmax())
        raise table.error(row, f"the eventID {ids[row]!r} is repeated. Keep one row for each.")
    rows = index.get_indexer(parents)
    rows[rows == np.arange(len(rows))] = -1
    above = rows
    for _ in range(_DEEPEST):
        above = np.where(above < 0, -1, rows[above])
    if (above >= 0).any():
        raise InputError(
            f"{table.where(int(above.argmax()))}: the event is its own ancestor. Correct it."
        )
    return rows


def _dates(
    written: np.ndarray, years: np.ndarray, months: np.ndarray, days: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The start of a date or a range, if it names a day; its end, if that is another; its year."""
    whole = (written == "") & (years != "") & (months != "") & (days != "")
    written = written.copy()
    written[whole] = [
        f"{y}-{m:0>2}-{d:0>2}"
        for y, m, d in zip(years[whole], months[whole], days[whole], strict=True)
    ]
    codes, distinct = pd.factorize(written)
    found = []
    for text in distinct:
        if not re.match(r"\d{4}(-|$|/\d{4})", text):
            found.append((text, "", ""))
            continue
        start, _, end = text.partition("/")
        is_day = len(start) >= 8
        ends_later = end and ":" not in end[:3] and not start[:10].endswith(end.partition("T")[0])
        found.append((start * is_day, end if ends_later else "" if is_day else start, start[:4]))
    first, last, own = (np.array(part, dtype=object)[codes] for part in zip(*found, strict=True))
    return first, last, np.where(own == "", years, own)


def _sightings(
    parents: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    is_measured: np.ndarray,
    is_plot: np.ndarray,
    places: np.ndarray,
) -> np.ndarray:
    """A child with no effort of its own is part of a parent that has some, or lasts one day."""
    days = pd.to_datetime(pd.Series(first).str[:10], errors="coerce", format="%Y-%m-%d").to_numpy()
    strays = np.abs(days - days[parents]) > np.timedelta64(1, "D")
    moved = (places != "") & (places[parents] != "") & (places != places[parents])
    is_one_day = (first != "") & (last == "")
    ends = pd.to_datetime(pd.Series(last).str[:10], errors="coerce", format="%Y-%m-%d").to_numpy()
    is_study = is_plot | (ends - days > np.timedelta64(366, "D"))
    is_visit = (is_one_day | (is_measured & (first != "") & ~is_study))[parents] & (parents >= 0)
    fits = (
        is_visit & ~is_measured & ~(strays & is_one_day[parents]) & (is_measured[parents] | ~moved)
    )
    # Children are all of one kind.
    return fits & ~np.isin(parents, parents[~fits])


def _coordinates(table: Table, outlines: np.ndarray) -> list[np.ndarray]:
    """Longitudes and latitudes as text, from an event's point or else the middle of its outline."""
    centers = shapely.centroid(shapely.from_wkt(outlines, on_invalid="ignore"))
    centers[shapely.is_empty(centers)] = None
    lon, lat = shapely.get_x(centers), shapely.get_y(centers)
    in_degrees, found = (np.abs(lon) <= 180) & (np.abs(lat) <= 90), []
    for name, middle in (("decimalLongitude", lon), ("decimalLatitude", lat)):
        column = roles.first(table, name) or constant(name, "", len(table))
        values = numbers(table, column)[column.codes]
        values = np.where(np.isnan(values) & in_degrees, middle.round(6), values)
        found.append(np.where(np.isnan(values), "", values.astype(str)).astype(object))
    return found


def _steadied(place: list[np.ndarray], sites: np.ndarray) -> list[np.ndarray]:
    """One place for each site with an id, since a transect is never walked twice alike."""
    found = []
    for texts in place:
        values = pd.Series(np.where(texts == "", "nan", texts).astype(float))
        middles = values.groupby(sites).transform("median").round(7).where(sites != "", values)
        found.append(np.where(middles.isna(), "", middles.to_numpy().astype(str)).astype(object))
    return found
