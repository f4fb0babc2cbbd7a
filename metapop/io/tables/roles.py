"""Which column plays which part: by the user's word, or by a name in common use."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache

from metapop.errors import InputError, listing
from metapop.io.tables.table import Column, Table

Headings = str | Sequence[str] | None
ColumnMap = Mapping[str, Headings]

# In order of preference, and in the form that `plain` gives.
NAMES = {
    role: names.split()
    for role, names in {
        "site": "site siteid sitecode siteno sitenumber patch patchid plot plotid station "
        "stationid unit sitename",
        "year": "year yr surveyyear",
        "visit": "visit visitno visitnumber visitnum occasion replicate rep",
        "date": "date surveydate visitdate eventdate datetime",
        "species": "species speciescode speciesname taxon scientificname",
        "detected": "detected detection det presence present occupied occurrencestatus count",
        "detections": "detections ndetections",
        "visits": "visits nvisits",
        "surveyed": "surveyed visited sampled searched wassurveyed wasvisited issurveyed "
        "surveydone visitdone surveyconducted visitmade sitesurveyed sitevisited",
        "history": "history ch detectionhistory encounterhistory",
        "x": "x xm xkm east easting eastingm xcoord pointx utmx utme utmeasting",
        "y": "y ym ykm north northing northingm ycoord pointy utmy utmn utmnorthing",
        "lon": "lon longitude long lng declong declon decimallongitude",
        "lat": "lat latitude declat decimallatitude",
        "geometry": "geometry wkt geom",
        "crs": "crs epsg",
        "zone": "utmzone zone",
    }.items()
}
VAGUE_IDS = ["id", "uid", "name", "code"]  # a site's id only if no row repeats it
KNOWN = {name for names in NAMES.values() for name in names} | {*VAGUE_IDS, "area", "areaha"}


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """Return a heading without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def check_roles(columns: ColumnMap | None, allowed: Collection[str]) -> dict[str, Headings]:
    if columns is None:
        return {}
    if not isinstance(columns, Mapping):
        raise InputError(
            f"columns= maps a role to a column, like {{'x': 'East'}}, not {columns!r}."
        )
    if unknown := [role for role in columns if role not in allowed]:
        raise InputError(
            f"columns= has {listing(unknown)} where a role belongs. The role comes first and your "
            f"column second; the roles are {listing(allowed, 20)}."
        )
    return dict(columns)


def headings_in(columns: ColumnMap, *more: str | None) -> set[str]:
    """Return the user's own headings, which help to find the header's row."""
    names = [name for given in (*columns.values(), *more) for name in as_list(given)]
    return {plain(str(name)) for name in names}


def as_list(given: Headings) -> list[str]:
    if given is None:
        return []
    return [str(given)] if isinstance(given, str | int) else [str(name) for name in given]


def lookup(table: Table, name: str) -> Column | None:
    """Return the column of this name: exactly, or else but for case, or else for punctuation."""
    for key in (str, str.casefold, plain):
        alike = [column for column in table.columns if key(column.name) == key(name.strip())]
        if len(alike) > 1:
            raise InputError(
                f"{table.source} has the columns {listing(column.name for column in alike)}, and "
                f"each could be {name!r}. Rename all but one."
            )
        if alike:
            return alike[0]
    return None


def require(table: Table, name: str, option: str) -> Column:
    column = lookup(table, name)
    if column is None:
        raise InputError(
            f"{table.source} has no column {name!r}, which {option} names. "
            f"Its columns are {listing(table.names, 30)}."
        )
    return column


def find(table: Table, role: str, columns: ColumnMap) -> Column | None:
    """Return the column in a role. `columns={role: None}` says that there is none."""
    if role in columns:
        names = as_list(columns[role])
        parts = [require(table, name, "columns=") for name in names]
        if len(parts) <= 1:
            return parts[0] if parts else None
        if role != "site":
            raise InputError(f"columns= gives {role!r} the columns {listing(names)}. Give it one.")
        return _joined(table, parts)
    taken = headings_in(columns)
    for name in NAMES[role]:
        if name not in taken and (column := lookup(table, name)):
            return column
    return None


def _joined(table: Table, parts: list[Column]) -> Column:
    for part in parts:
        table.refuse(part, part.blank, "leaves the site's id incomplete. Fill it in.")
    rows = list(zip(*(part.by_row() for part in parts), strict=True))
    ids = ["-".join(row) for row in rows]
    name = "-".join(part.name for part in parts)
    if len(set(ids)) != len(set(rows)):
        raise InputError(
            f"{table.source}: joined as {name!r}, two sites get one id. Add an id column."
        )
    return Column.of(name, ids, "strings").made_from(*parts)
