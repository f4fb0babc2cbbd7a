"""Read a table of records, with only the columns that say what, where and when."""

from collections.abc import Sequence
from dataclasses import replace

from metapop.errors import InputError, listing
from metapop.io.surveys.columns import taxa
from metapop.io.surveys.options import Options
from metapop.io.surveys.places.points import match_points
from metapop.io.surveys.records import flags, roles
from metapop.io.surveys.records.effort import date_from_parts
from metapop.io.surveys.records.model import Effort, Records
from metapop.io.surveys.records.results import absences, result_columns
from metapop.io.tables import roles as table_roles
from metapop.io.tables.cells.moments import DAY, is_clock, read_moments
from metapop.io.tables.formats.streaming import Stream
from metapop.io.tables.roles import ColumnMap, as_list, lookup, plain, require
from metapop.io.tables.table import Column, Table

_PLACE = ("lon", "lat", "x", "y")


def read_records(
    stream: Stream,
    given: ColumnMap,
    options: Options,
    effort: Effort,
    theirs: Table | None = None,
    further: Sequence[str] = (),
) -> Records:
    """`theirs` is the effort as written, and `further` are columns that a format has a use for."""
    sample = stream.sample
    names = {role: [c.name] for role, c in _where_and_when(sample, given, effort, theirs).items()}
    if given.get("site"):
        names["site"] = [require(sample, n, "columns=").name for n in as_list(given["site"])]
    extra = [column.name for name in further if (column := roles.first(sample, name))]
    extra += finding_headings(sample, given, options)
    table = stream.read(
        {*extra, *(n for own in names.values() for n in own)}, names.get("date", ())
    )
    parts = {role: column for role in names if (column := table_roles.find(table, role, names))}
    for role, column in parts.items():
        table.use(role, column)
    links = {role: parts[role] for role in (*effort.links, "year") if role in parts}
    if "site" not in links and set(parts) & set(_PLACE):
        places = {role: names[role] for role in _PLACE if role in names}
        site = match_points(table, None, replace(options, columns=places))
        links |= {"site": site} if (site := site or roles.place_ids(table, places)) else {}
    if not {"site", "event", "device"} & set(links):
        raise InputError(
            f"{table.source} has no column that ties a record to {effort.table.source}, among "
            f"{listing(sample.names, 30)}. Name it, as in columns={{'site': 'camera'}}, or an id "
            "of the visit or deployment with columns={'event': ...} and effort_columns=."
        )
    records = findings(table, links, given, options)
    if date := parts.get("date") or ("day" in parts and date_from_parts(table, parts.get("year"))):
        when = records.when = read_moments(table, date, options.date_format, parts.get("time"))
        if plain(date.name) == "night" and (options.day_start or effort.lasts is not None):
            is_morning = when.timed & (when.seconds % DAY < DAY / 2)  # yet dated by its evening
            records.when = replace(when, local=when.local + DAY * is_morning)
    return records


def finding_headings(sample: Table, given: ColumnMap, options: Options) -> list[str]:
    """The columns that `findings` needs."""
    columns: list[Column | None] = [*_species_columns(sample, given, options).values()]
    columns += [roles.find(sample, "confidence", given), *result_columns(sample, given)]
    columns += [roles.first(sample, name) for name in flags.headings_of(flags.OF_RECORDS)]
    return [column.name for column in columns if column]


def findings(table: Table, links: dict[str, Column], given: ColumnMap, options: Options) -> Records:
    """What each record found, by the rules that hold for every format."""
    table.sites, parts = links.get("site"), _species_columns(table, given, options)
    records = Records(
        table, links, species_names(parts), scores=roles.find(table, "confidence", given)
    )
    table.use("species", *records.names.values())
    table.use("confidence", records.scores)
    results = [parts["detected"]] if "detected" in parts else result_columns(table, given)
    records.void["of an absence or a count of 0"] = absences(table, results)
    named = table_roles.headings_in(options.columns)
    for flag, column, rows in flags.raised(table, flags.OF_RECORDS):
        if flag.meaning == flags.UNEXAMINED:
            records.unexamined = rows
        elif flag.leaves_out:
            records.void[flag.meaning] = rows
        elif plain(column.name) not in named:
            records.doubts[f"by {column.name!r} they {flag.meaning}"] = rows
    return records


def species_names(parts: dict[str, Column]) -> dict[str, Column]:
    names = {kind: parts[kind] for kind in taxa.NAMES if kind in parts}
    genus, epithet = parts.get("genus"), names.get("species")
    if genus and epithet and "scientific" not in names:
        genera = set(genus.strings) - {""}
        written = epithet.texts.filter(~epithet.matches(taxa.NOTHING)).to_pylist()
        if all(text.islower() and text.split()[0] not in genera for text in written):
            whole = roles.joined([genus, names.pop("species")], taxa.BY_RANK)
            return {"scientific": whole} | names
    return names


def _where_and_when(
    sample: Table, given: ColumnMap, effort: Effort, theirs: Table | None
) -> dict[str, Column]:
    found: dict[str, Column | None] = {
        role: roles.find(sample, role, given, theirs)
        for role in (*effort.links, "year", "date", "time")
    }
    site = effort.links["site"]
    if "site" not in given and (same := lookup(sample, site.name)):
        found["site"] = same
    elif found["site"] and "site" not in given and found["site"] is found.get("device"):
        found["site"] = None
    if not (found["site"] or found.get("event") or found.get("device")):
        found |= {role: table_roles.find(sample, role, given) for role in _PLACE}
    if not found["date"] and "date" not in given:
        stamps = filter(None, (found["time"], roles.find(sample, "start", {})))
        found["date"] = next((column for column in stamps if not is_clock(column)), None)
        found |= {} if found["date"] else {n: roles.first(sample, n) for n in ("month", "day")}
    if found["time"] is found["date"]:
        found["time"] = None
    if effort.end is None and found.get("event") and "event" in given:
        found["date"] = found["time"] = None  # a format's own ids need no second opinion
    return {role: column for role, column in found.items() if column}


def _species_columns(sample: Table, given: ColumnMap, options: Options) -> dict[str, Column]:
    if "species" in given:
        named = table_roles.find(sample, "species", given)
        return {"species": named} if named else {}
    if found := taxa.name_columns(sample):
        return found | ({"genus": genus} if (genus := roles.first(sample, "genus")) else {})
    if len(options.species) == 1 and (own := lookup(sample, options.species[0])):
        return {"detected": own}
    if options.species:
        raise InputError(
            f"{sample.source} has no column of species among {listing(sample.names, 30)}. Name it "
            "with columns={'species': ...}, or leave out species= if all records are of one."
        )
    sample.notes.warn(
        "there is no column of species, so all records count as one. If there is, name it with "
        "columns={'species': ...}."
    )
    return {}
