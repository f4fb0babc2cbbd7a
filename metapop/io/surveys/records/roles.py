"""Which column plays which part in a table of records or of effort."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from metapop.io.surveys.columns import taxa
from metapop.io.surveys.keys import combined, last_rows
from metapop.io.tables import roles
from metapop.io.tables.cells.values import numbers
from metapop.io.tables.cells.words import GAP
from metapop.io.tables.roles import ColumnMap, plain
from metapop.io.tables.table import Column, Table

_DEVICES = "camera cameraid cameraname cam recorder recorderid aru device deviceid trap trapid"
_STARTS = "start setup set deploy deployed deployment install installed begin activation on"
_ENDS = "end retrieval retrieved retrieve pickup pull pulled removal removed collected stop off"


def _spellings(stems: str, *others: str) -> list[str]:
    forms = ("{}datetime", "{}date", "date{}", "{}", "deployment{}", "deployment{}date", "{}time")
    return [*(form.format(stem) for form in forms for stem in stems.split()), *others]


# In order of preference, and in the form that `plain` gives.
RECORD_ROLES = {
    role: names.split() if isinstance(names, str) else names
    for role, names in {
        "site": " ".join(roles.NAMES["site"]) + " locationid localityid placename locationname "
        f"location locality stationname point pointid transect route {_DEVICES}",
        "event": "deploymentid deployment deploymentname samplingeventidentifier checklistid "
        "checklist eventid visitid surveyid recordingid recording taskid sampleid event file "
        "filename",
        "device": _DEVICES,
        "date": "datetimeoriginal datetime timestamp eventstart observationdatetime "
        "detectiondatetime recordingdatetime imagedatetime date surveydate visitdate eventdate "
        "observationdate detectiondate recordingdate recorddate obsdate night observedon",
        "time": "time starttime timestart timeobservationsstarted eventtime recordingtime "
        "timeofday",
        "start": _spellings(_STARTS, "from", "datefrom", "firstday", "firstdate", "activefrom"),
        "end": _spellings(_ENDS, "to", "until", "dateto", "lastday", "lastdate", "activeto"),
        "year": roles.NAMES["year"],
        "visit": [*roles.NAMES["visit"], "round", "survey"],
        "observer": "observer observerid surveyor recordedby",
        "confidence": "confidence score classificationprobability cvconfidence probability conf "
        "confidencescore prob",
        "detected": [*roles.NAMES["detected"], "individualcount", "abundance", "observationcount"],
    }.items()
}
PLACE = ("x", "y", "lon", "lat")
LINKS = ("event", "device", "year", "visit", "observer")  # beside the site
EFFORT_ROLES = ["site", "start", "end", "date", "time", *LINKS, "surveyed", *PLACE]
# These help to find a header below its titles.
EXPECTED = {name for names in RECORD_ROLES.values() for name in names}
EXPECTED |= {name for names in taxa.NAMES.values() for name in names.split()}


def first(table: Table, *names: str) -> Column | None:
    """Return the column under the first of these headings that the table has."""
    by_name = {plain(column.name): column for column in reversed(table.columns)}
    return next((by_name[plain(name)] for name in names if plain(name) in by_name), None)


def preset(table: Table, given: ColumnMap, **usual: roles.Headings) -> dict[str, roles.Headings]:
    """Add a format's `usual` headings, where the table has them, to those that the user gave.

    As in `columns=`, None says that no column has the role.
    """
    absent = {role: None for role, names in usual.items() if names is None}
    columns = {role: first(table, *roles.as_list(names)) for role, names in usual.items()}
    return {**absent, **{role: column.name for role, column in columns.items() if column}, **given}


def find(table: Table, role: str, given: ColumnMap, other: Table | None = None) -> Column | None:
    """Return the column in a role. A heading that the `other` table has too comes first."""
    if role in given:
        return roles.find(table, role, given)
    taken = roles.headings_in(given)
    names = [name for name in RECORD_ROLES[role] if name not in taken]
    shared = set(map(plain, other.names)) if other else set()
    if role in ("event", "device"):  # of use only as a link
        return first(table, *(name for name in names if name in shared))
    devices = RECORD_ROLES["device"]  # one may be moved, and so is a site only as a last resort
    return first(table, *sorted(names, key=lambda name: (name in devices, name not in shared)))


def keep_only(table: Table, names: Iterable[str], wanted: Sequence[str] | None) -> None:
    """Of a standard's many columns, keep the useful ones that have values, and the user's."""
    places = [name for role in PLACE for name in roles.NAMES[role]]
    filled = {plain(column.name) for column in table.columns if not column.matches(GAP).all()}
    kept = filled.intersection(map(plain, [*names, *places])).union(map(plain, wanted or ()))
    table.columns = [column for column in table.columns if plain(column.name) in kept]


def texts(column: Column) -> np.ndarray:
    """Return each row's text, with "" for any gap."""
    return np.where(column.matches(GAP), "", np.array(column.strings, dtype=object))[column.codes]


def joined(parts: Sequence[Column], name: str, separator: str = " ") -> Column:
    """Join each row's texts into one, without their gaps."""
    codes = combined(*(part.codes for part in parts))
    rows = last_rows(codes)
    cells = zip(*(texts(replace(part, codes=part.codes[rows])) for part in parts), strict=True)
    distinct = Column.of(name, [separator.join(filter(None, row)) for row in cells], "strings")
    return replace(distinct, codes=distinct.codes[codes]).made_from(*parts)


def place_ids(table: Table, given: ColumnMap) -> Column | None:
    """Make an id of each distinct pair of coordinates."""
    for pair in (("lat", "lon"), ("x", "y")):
        columns = {role: column for role in pair if (column := roles.find(table, role, given))}
        if len(columns) == 2:
            use_all(table, columns)
            parts = [c.recoded([f"{x:.10g}" for x in numbers(table, c)]) for c in columns.values()]
            return joined(parts, "coordinates", "_")
    return None


def use_all(table: Table, columns: Mapping[str, Column | None]) -> None:
    """Enter each column in the ledger under its role."""
    for role, column in columns.items():
        table.use(role, column)
