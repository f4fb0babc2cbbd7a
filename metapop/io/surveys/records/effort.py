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
from metapop.io.tables.roles import ColumnMap, Headings, as_list, lookup, plain
from metapop.io.tables.table import Column, Table, is_unnamed

_OUTAGE = re.compile(r"((?:problem|outage|malfunction|inactive)\d*)(from|start)")
_DATE_HEADING = r"X?(\d{4}[-./]\d\d?[-./]\d\d?|\d\d?[-./]\d\d?[-./]\d{4})(?:[+.](\d\d?)h)?"
NO_TIME = "without a date"


def effort_columns(table: Table, options: Options, **usual: Headings) -> dict[str, Headings]:
    """Return the effort's headings by role: the user's, or else a format's `usual` ones.

    One that was named for the records holds here too, if the table has it.
    """
    shared = {
        role: names
        for role, names in options.columns.items()
        if role in roles.EFFORT_ROLES and names and all(lookup(table, n) for n in as_list(names))
    }
    return roles.preset(table, {**shared, **options.effort_columns}, **usual)


def read_effort(
    table: Table,
    given: ColumnMap,
    options: Options,
    records: Table | None = None,
    ids: Sequence[str] = (),
) -> Effort:
    """Read the effort. `records` shows the shared headings, and `ids` are a format's for sites."""
    table, options = replace(table), replace(options, columns=given)
    try:
        site = table.sites = _site_ids(table, options, records, ids)
        others = {role: roles.find(table, role, given, records) for role in roles.LINKS}
        links = {"site": site} | {role: column for role, column in others.items() if column}
        roles.use_all(table, links)
        table.remove(site, others["event"], others["year"], others["visit"])
        effort = _by_day(table, site, options) or _with_times(table, links, options)
        marks = unvisited_marks(effort.table, options, of_days=effort.end is None)
    except InputError as error:  # the shared readers know only of columns=
        raise InputError(re.sub(r"\bcolumns=", "effort_columns=", str(error))) from error
    for column, flagged, is_sure in marks:
        rows = flagged[column.codes]
        says = f"{column.text(rows.argmax())[:40]!r} in {column.name!r}"
        if is_sure:
            effort.unusable[f"not made, by {column.name!r}"] = rows
            if "surveyed" not in given and plain(column.name) in RUNNING:
                table.notes.warn(
                    f"rows with {says} are no effort. If they are, give "
                    "effort_columns={'surveyed': None}."
                )
        elif rows.any():
            table.notes.warn(
                f"{rows.sum():,} row(s) with {says} count as effort. If nothing could be detected "
                f"then, give effort_columns={{'surveyed': {column.name!r}}}."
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


def _site_ids(table: Table, options: Options, records: Table | None, ids: Sequence[str]) -> Column:
    """Return each row's site: its id, or else its place."""
    given = options.columns
    columns = [c for name in ids if "site" not in given and (c := roles.first(table, name))]
    if not columns and (site := _id_column(table, given, records)):
        is_device = plain(site.name) in roles.RECORD_ROLES["device"] and "site" not in given
        columns = [] if ids and is_device else [site]  # a standard's cameras move between sites
    columns = [column for column in columns if not column.matches(GAP).all()]
    if options.sites is not None:
        known = [column for column in columns if options.sites.index.isin(column.strings).any()]
        if not known and (ids or not columns) and (matched := match_points(table, None, options)):
            known = [matched]
        columns = known or columns
    if columns and not columns[0].matches(GAP if ids else "").any():
        table.notes.add(f"site ids are from {columns[0].name!r}.")
        return columns[0]
    if (not columns or ids) and (places := roles.place_ids(table, given)):
        table.notes.add("a site without an id is a distinct pair of coordinates.")
        columns.append(places)
    if not columns:
        raise InputError(
            f"{table.source} has no column of sites among {listing(table.names, 30)}. Name it, as "
            "in columns={'site': 'camera'}."
        )
    labels, *others = (pd.Series(roles.texts(column)).replace("", None) for column in columns)
    for other in others:  # a row without an id takes that of another row at its place
        labels = labels.fillna(labels.groupby(other).transform("first")).fillna(other)
    site = Column.of(columns[0].name, labels.fillna("").tolist(), "strings").made_from(*columns)
    table.refuse(site, site.blank, "leaves the row without a site. Fill it in.")
    return site


def _id_column(table: Table, given: ColumnMap, records: Table | None) -> Column | None:
    """Find the sites' column by its heading, as the one that the records share, or as row names."""
    if (site := roles.find(table, "site", given, records)) or "site" in given:
        return site
    theirs = set(map(plain, records.names if records else ())) - roles.EXPECTED
    shared = [c for c in table.columns if plain(c.name) in theirs and not is_unnamed(c)]
    shared = [c for c in shared if not c.matches(rf"{GAP}|-?\d*[.,]\d+").any()]
    if len(shared) == 1:
        return shared[0]
    first = table.columns[0]
    is_matrix = re.fullmatch(_DATE_HEADING, table.names[-1])  # whose digits are no row numbers
    return first if is_unnamed(first) and (is_matrix or not first.matches(r"\d+").all()) else None


def _by_day(table: Table, site: Column, options: Options) -> Effort | None:
    """Read a matrix with a column for each day, and a number above 0 where a site was watched."""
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


def _with_times(table: Table, links: dict[str, Column], options: Options) -> Effort:
    given = options.columns
    start, end = roles.find(table, "start", given), roles.find(table, "end", given)
    date, clock = roles.find(table, "date", given), roles.find(table, "time", given)
    if "date" in given and "start" not in given:
        start = None
    roles.use_all(table, {"start": None if start is clock else start, "end": end, "time": clock})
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

    def read(column: Column, time: Column | None = None) -> Moments:
        others = [other for other in dated if other is not column]
        time = None if time is column else time
        return read_moments(table, column, options.date_format, time, others)

    opened = read(start, clock)
    effort = Effort(table, links, opened)
    if end:
        closing = roles.first(table, "end time", "time end")
        effort.end = read(end, closing)
        effort.outages = [(read(since), read(until)) for since, until in pairs]
        if "year" not in given:
            links.pop("year", None)  # a deployment may outlast the year in which it began
        _check_spans(table, [(opened, effort.end), *effort.outages])
        effort.unusable[NO_TIME] = ~(opened.known & effort.end.known)
    else:
        if closing:
            effort.lasts = (clock_seconds(table, closing) - opened.seconds % DAY) % DAY
        effort.unusable[NO_TIME] = ~opened.known & ("year" not in {*given, *links})
    table.use("end", closing)
    table.use("problem", *dated[2:])
    table.remove(*dated, clock, closing if end else None)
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
        if match := _OUTAGE.fullmatch(plain(column.name)):
            if not (until := roles.first(table, f"{match[1]}to", f"{match[1]}end")):
                raise InputError(f"{table.source} has {column.name!r}, but not its end. Add it.")
            pairs.append((column, until))
    return pairs


def _check_spans(table: Table, spans: list[tuple[Moments, Moments]]) -> None:
    """Check the start and the end of each deployment, and then those of each kind of problem."""
    for is_problem, (since, until) in enumerate(spans):
        if (wrong := since.known & until.known & (until.days < since.days)).any():
            what = "problem" if is_problem else "deployment"
            raise table.error(
                wrong.argmax(), f"the {what} ends before it starts. Correct either date."
            )
        if is_problem and (wrong := since.known != until.known).any():
            raise table.error(wrong.argmax(), "a problem needs both of its dates. Fill it in.")
