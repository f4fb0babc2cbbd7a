"""Read a table of effort: deployments, visits, or a matrix of sites by days."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from metapop.errors import InputError, listing
from metapop.io.surveys.columns.unvisited import RUNNING, unvisited_marks
from metapop.io.surveys.options import Options
from metapop.io.surveys.places.points import match_points
from metapop.io.surveys.records import flags, roles
from metapop.io.surveys.records.model import Effort
from metapop.io.tables.cells.moments import DAY, Moments, clock_seconds, is_clock, read_moments
from metapop.io.tables.cells.values import numbers
from metapop.io.tables.cells.words import GAP
from metapop.io.tables.roles import ColumnMap, as_list, lookup, plain
from metapop.io.tables.table import Column, Table, is_unnamed

_OUTAGE = re.compile(r"((?:problem|outage|malfunction|inactive)\d*)(from|start)")
_DATE_HEADING = r"X?(\d{4}[-./]\d\d?[-./]\d\d?|\d\d?[-./]\d\d?[-./]\d{4})(?:[+.](\d\d?)h)?"
NO_TIME = "without a date"


def effort_columns(table: Table, options: Options) -> dict:
    """The user's headings. One that was named for the records holds here too, if it is here."""
    shared = {
        role: names
        for role, names in options.columns.items()
        if role in roles.EFFORT_ROLES and names and all(lookup(table, n) for n in as_list(names))
    }
    return shared | dict(options.effort_columns)


def read_effort(
    table: Table,
    given: ColumnMap,
    options: Options,
    records: Table | None = None,
    ids: Sequence[str] = (),
) -> Effort:
    """`records` shows which headings both tables have, and `ids` are a format's for the site."""
    table = replace(table, columns=list(table.columns))
    try:
        site = site_ids(table, given, options, records, ids)
        links = {"site": site} | {
            role: column
            for role in ("event", "device", "year", "visit", "observer")
            if (column := roles.find(table, role, given, records))
        }
        table.sites = site
        for role, column in links.items():
            table.use(role, column)
        table.remove(site, *(links.get(role) for role in ("event", "year", "visit")))
        effort = _by_day(table, site, options) or _with_times(table, links, given, options)
        own = replace(options, columns=given)
        marks = unvisited_marks(effort.table, own, of_days=effort.end is None)
    except InputError as error:  # the shared readers know only of columns=
        raise InputError(re.sub(r"\bcolumns=", "effort_columns=", str(error))) from error
    for column, flagged, is_sure in marks:
        if is_sure:
            effort.unusable[f"not made, by {column.name!r}"] = flagged[column.codes]
            if "surveyed" not in given and plain(column.name) in RUNNING:
                table.notes.warn(
                    f"rows with {column.text(column.first_row(flagged))[:40]!r} in {column.name!r} "
                    "are no effort. If they are, give effort_columns={'surveyed': None}."
                )
        elif (rows := np.flatnonzero(flagged[column.codes])).size:
            table.notes.warn(
                f"{len(rows):,} row(s) with {column.text(rows[0])[:40]!r} in {column.name!r} count "
                "as effort. If nothing could be detected then, give "
                f"effort_columns={{'surveyed': {column.name!r}}}."
            )
    heed_flags(effort)
    return effort


def heed_flags(effort: Effort) -> None:
    """Leave out, or warn of, the rows that the table itself marks as unsound."""
    for flag, column, rows in flags.raised(effort.table, flags.OF_EFFORT):
        if flag.leaves_out:
            effort.unusable[flag.meaning] = rows | effort.unusable.get(flag.meaning, False)
        else:
            sites = listing(effort.links["site"].take(np.flatnonzero(rows)).labels()[0])
            effort.table.notes.warn(
                f"effort at site {sites} {flag.meaning}, by {column.name!r}: "
                f"{column.text(int(rows.argmax()))[:40]!r}. It was read as written."
            )


def site_ids(
    table: Table, given: ColumnMap, options: Options, records: Table | None, ids: Sequence[str]
) -> Column:
    """Each row's site: its id, or else its place."""
    found = [c for name in ids if "site" not in given and (c := roles.first(table, name))]
    if not found and (
        own := roles.find(table, "site", given, records) or _id(table, given, records)
    ):
        is_device = plain(own.name) in roles.RECORD_ROLES["device"] and "site" not in given
        found = [] if ids and is_device else [own]  # a standard's cameras move between sites
    found = [column for column in found if not column.matches(GAP).all()]
    if options.sites is not None:
        known = [column for column in found if options.sites.index.isin(column.strings).any()]
        if not known and (ids or not found):
            matched = match_points(table, None, replace(options, columns=given))
            known = [matched] if matched else []
        found = known or found
    if found and not found[0].matches(GAP if ids else "").any():
        table.notes.add(f"site ids are from {found[0].name!r}.")
        return found[0]
    if (not found or ids) and (places := roles.place_ids(table, given)):
        table.notes.add("a site without an id is a distinct pair of coordinates.")
        found.append(places)
    if not found:
        raise InputError(
            f"{table.source} has no column of sites among {listing(table.names, 30)}. Name it, as "
            "in columns={'site': 'camera'}."
        )
    labels = pd.Series(roles.texts(found[0])).replace("", None)
    for column in found[1:]:  # a row without an id takes that of another row at its place
        theirs = pd.Series(roles.texts(column)).replace("", None)
        labels = labels.fillna(labels.groupby(theirs).transform("first")).fillna(theirs)
    site = Column.of(found[0].name, labels.fillna("").tolist(), "strings").made_from(*found)
    table.refuse(site, site.blank, "leaves the row without a site. Fill it in.")
    return site


def _id(table: Table, given: ColumnMap, records: Table | None) -> Column | None:
    """Row names, or the one column under an unknown heading that the records have too."""
    if "site" in given:
        return None
    theirs = set(map(plain, records.names if records else ())) - roles.EXPECTED
    shared = [c for c in table.columns if plain(c.name) in theirs and not is_unnamed(c)]
    shared = [c for c in shared if not c.matches(rf"{GAP}|-?\d*[.,]\d+").any()]
    if len(shared) == 1:
        return shared[0]
    leading = table.columns[0]
    is_matrix = re.fullmatch(_DATE_HEADING, table.names[-1])  # whose digits are no row numbers
    return (
        leading
        if is_unnamed(leading) and (is_matrix or not leading.matches(r"\d+").all())
        else None
    )


def _by_day(table: Table, site: Column, options: Options) -> Effort | None:
    """A column for each day, with a number above 0 where the site was watched."""
    days = [column for column in table.columns if re.fullmatch(_DATE_HEADING, column.name)]
    if len(days) < 2:
        return None
    table.take_out("active days", *days)
    texts, hours = zip(*(re.findall(_DATE_HEADING, column.name)[0] for column in days), strict=True)
    headings = Column.of("the headings", texts)
    # camtrapR adds a row's session and camera to its station, and to a day the hour of its start.
    site = site.recoded([re.split("__(?:SESS|CAM)_", text)[0] for text in site.strings], site.kind)
    header = replace(table, rows=np.ones(len(days), int), sites=None)
    dates = read_moments(header, headings, options.date_format)
    active = np.array([(numbers(table, column) > 0)[column.codes] for column in days])
    when, rows = np.nonzero(active)
    start = dates.take(when)
    day_start = 3600 * int(hours[0] or 0)
    return Effort(table.take(rows), {"site": site.take(rows)}, start, start, day_start=day_start)


def _with_times(
    table: Table, links: dict[str, Column], given: ColumnMap, options: Options
) -> Effort:
    start, end, date, clock = (
        roles.find(table, r, given) for r in ("start", "end", "date", "time")
    )
    if "date" in given and "start" not in given:
        start = None
    for role, column in {"start": start, "end": end, "time": clock}.items():
        table.use(role, column if role != "start" or start is not clock else None)
    if start and is_clock(start):
        start, clock = None, start
    closing = None
    if end and is_clock(end) and not end.matches(GAP).all():
        end, closing = None, end
    if start and not end and "end" not in given and not (date or "time" in plain(start.name)):
        raise InputError(
            f"{table.source} has the start {start.name!r} but no end among "
            f"{listing(table.names, 30)}. Name it, as in columns={{'end': 'taken down'}}; or "
            f"if each row is one visit, give columns={{'date': {start.name!r}}}."
        )
    table.use("date", None if start else date)
    start = start or date or date_from_parts(table, links.get("year"))
    if start is None:
        if not {"event", "visit", "year"} & set(links):
            raise InputError(
                f"{table.source} has no dates among {listing(table.names, 30)}. Name them, as in "
                "columns={'start': 'out', 'end': 'in'} or columns={'date': 'night'}."
            )
        return Effort(table, links, None)
    pairs = _outage_columns(table) if end else []
    dated = [start, *filter(None, [end]), *(column for pair in pairs for column in pair)]
    clock = None if clock is start else clock

    def read(column: Column, time: Column | None = None) -> Moments:
        others = [other for other in dated if other is not column]
        return read_moments(table, column, options.date_format, time, others)

    closing = roles.first(table, "end time", "time end") if end else closing
    closing = None if closing is end else closing
    opened = read(start, clock)
    effort = Effort(table, links, opened, read(end, closing) if end else None)
    if closing and not end:
        effort.lasts = (clock_seconds(table, closing) - opened.seconds % DAY) % DAY
    table.use("end", closing)
    table.use("problem", *dated[2:])
    effort.outages = [(read(since), read(until)) for since, until in pairs]
    table.remove(*dated, clock, closing if end else None)
    _check_times(effort, "year" in given or ("year" in links and not end))
    return effort


def date_from_parts(table: Table, year: Column | None) -> Column | None:
    month, day = roles.first(table, "month"), roles.first(table, "day")
    if not (year and month and day):
        return None
    table.take_out("date", month, day)
    return roles.joined([year, month, day], "year, month and day", "-")


def _outage_columns(table: Table) -> list[tuple[Column, Column]]:
    pairs = []
    for column in table.columns:
        if found := _OUTAGE.fullmatch(plain(column.name)):
            if not (until := roles.first(table, f"{found[1]}to", f"{found[1]}end")):
                raise InputError(f"{table.source} has {column.name!r}, but not its end. Add it.")
            pairs.append((column, until))
    return pairs


def _check_times(effort: Effort, has_years: bool) -> None:
    table, start, end = effort.table, effort.start, effort.end
    assert start is not None
    if end is None:
        effort.unusable[NO_TIME] = ~start.known & (not has_years)
        return
    if not has_years:
        effort.links.pop("year", None)  # a deployment may outlast the year in which it began
    effort.unusable[NO_TIME] = ~(start.known & end.known)
    for since, until in [(start, end), *effort.outages]:
        what = "deployment" if since is start else "problem"
        if (wrong := since.known & until.known & (until.days < since.days)).any():
            raise table.error(
                int(wrong.argmax()), f"the {what} ends before it starts. Correct either date."
            )
        if since is not start and (wrong := since.known != until.known).any():
            raise table.error(int(wrong.argmax()), "a problem needs both of its dates. Fill it in.")
