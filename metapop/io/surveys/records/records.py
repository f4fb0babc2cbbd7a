"""Read a table of records, with only the columns that say what, where and when."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from metapop.errors import InputError, listing
from metapop.io.surveys.columns import taxa
from metapop.io.surveys.columns.counts import count_columns
from metapop.io.surveys.options import Options
from metapop.io.surveys.places.points import match_points
from metapop.io.surveys.records import flags, roles
from metapop.io.surveys.records.effort import date_from_parts, effort_columns, read_effort
from metapop.io.surveys.records.model import Effort, Observed, Records
from metapop.io.surveys.source import SurveySource
from metapop.io.tables import roles as table_roles
from metapop.io.tables.cells.moments import DAY, is_clock, read_moments
from metapop.io.tables.cells.values import try_numbers
from metapop.io.tables.cells.words import GAP, NO, PRESENT, REJECTED, YES
from metapop.io.tables.formats.streaming import Stream
from metapop.io.tables.roles import ColumnMap, Headings, as_list, lookup, plain, require
from metapop.io.tables.table import Column, Table
from metapop.survey import COUNT

_STANDARD = "occurrencestatus"
_STATUSES = f"detected detection det presence present occupied speciesobserved {_STANDARD}".split()
_QUANTITIES = ["count", "individualcount", "abundance", "observationcount", "organismquantity"]


def read_records(
    stream: Stream,
    options: Options,
    effort: Effort,
    theirs: Table | None = None,
    further: Sequence[str] = (),
    **usual: Headings,
) -> Records:
    """Read the records, by the user's headings or else by a format's `usual` ones.

    `theirs` is the effort as written, and `further` are columns that a format has a use for.
    """
    sample, given = stream.sample, roles.preset(stream.sample, options.columns, **usual)
    options = replace(options, columns=given)
    names = {role: [c.name] for role, c in _where_and_when(sample, given, effort, theirs).items()}
    if given.get("site"):
        names["site"] = [require(sample, n, "columns=").name for n in as_list(given["site"])]
    needed = [column.name for name in further if (column := roles.first(sample, name))]
    needed += [*finding_headings(sample, options), *chain(*names.values())]
    table = stream.read(needed, names.get("date", ()))
    parts = {role: column for role in names if (column := table_roles.find(table, role, names))}
    roles.use_all(table, parts)
    links = {role: parts[role] for role in (*effort.links, "year") if role in parts}
    if "site" not in links and (places := {r: names[r] for r in roles.PLACE if r in names}):
        site = match_points(table, None, replace(options, columns=places))
        links |= {"site": site} if (site := site or roles.place_ids(table, places)) else {}
    if not {"site", "event", "device"} & set(links):
        raise InputError(
            f"{table.source} has no column that ties a record to {effort.table.source}, among "
            f"{listing(sample.names, 30)}. Name it, as in columns={{'site': 'camera'}}, or an id "
            "of the visit or deployment with columns={'event': ...} and effort_columns=."
        )
    records = findings(table, links, options)
    if date := parts.get("date") or ("day" in parts and date_from_parts(table, parts.get("year"))):
        when = records.when = read_moments(table, date, options.date_format, parts.get("time"))
        if plain(date.name) == "night" and (options.day_start or effort.lasts is not None):
            is_morning = when.timed & (when.seconds % DAY < DAY / 2)  # yet dated by its evening
            records.when = replace(when, local=when.local + DAY * is_morning)
    return records


def read_with_effort(
    stream: Stream, watched: SurveySource, options: Options, **usual: Headings
) -> Observed:
    """Read any table of records, beside any table of effort."""
    table = watched.stream().read()
    effort = read_effort(table, effort_columns(table, options), options, stream.sample)
    return Observed(read_records(stream, options, effort, table, (), **usual), effort)


def finding_headings(sample: Table, options: Options) -> list[str]:
    """Return the headings of the columns that `findings` needs."""
    columns: list[Column | None] = [*_species_columns(sample, options).values()]
    columns += [roles.find(sample, "confidence", options.columns)]
    columns += _result_columns(sample, options.columns)
    columns += count_columns(sample, options.columns) if options.counts else []
    columns += [roles.first(sample, name) for name in flags.headings_of(flags.OF_RECORDS)]
    return [column.name for column in columns if column]


def findings(table: Table, links: dict[str, Column], options: Options) -> Records:
    """Read what each record found, by the rules that hold for every format."""
    table.sites, parts, given = links.get("site"), _species_columns(table, options), options.columns
    records = Records(table, links, _names(parts), scores=roles.find(table, "confidence", given))
    table.use("species", *records.names.values())
    table.use("confidence", records.scores)
    results = [parts["detected"]] if "detected" in parts else _result_columns(table, given)
    if options.counts:
        records.counts = _counts(table, given, parts.get("detected"))
        table.use(COUNT, *records.counts)
    records.void["of an absence or a count of 0"] = _absences(table, results, records.counts)
    for flag, column, rows in flags.raised(table, flags.OF_RECORDS):
        if flag.meaning == flags.UNEXAMINED:
            records.unexamined = rows
        elif flag.leaves_out:
            records.void[flag.meaning] = rows
        elif plain(column.name) not in table_roles.headings_in(given):
            records.doubts[f"by {column.name!r} they {flag.meaning}"] = rows
    return records


def _counts(table: Table, given: ColumnMap, of_species: Column | None) -> list[Column]:
    """Return the columns that count each record's individuals; without any, a record is one."""
    if COUNT in given:
        return count_columns(table, given)
    if named := of_species or ("detected" in given and roles.find(table, "detected", given)):
        return count_columns(table, given) or [named]
    columns = [column for column in count_columns(table, given) if not column.matches(GAP).all()]
    if not columns and (amount := roles.first(table, "organismquantity")):
        table.refuse(
            amount,
            ~amount.matches(GAP),
            f"may be cover. If it counts animals, give columns={{'count': {amount.name!r}}}.",
        )
    if not columns:
        table.notes.warn(
            "there is no column of counts, so each record is one animal; columns={'count': None} "
            "confirms that. If there is one, name it there."
        )
    return columns


def _names(parts: dict[str, Column]) -> dict[str, Column]:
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
    wanted = (*effort.links, "year", "date", "time")
    parts = {role: roles.find(sample, role, given, theirs) for role in wanted}
    if "site" not in given and (same := lookup(sample, effort.links["site"].name)):
        parts["site"] = same
    elif "site" not in given and parts["site"] is parts.get("device"):
        parts["site"] = None
    if not (parts["site"] or parts.get("event") or parts.get("device")):
        parts |= {role: table_roles.find(sample, role, given) for role in roles.PLACE}
    if not parts["date"] and "date" not in given:
        stamps = filter(None, (parts["time"], roles.find(sample, "start", {})))
        parts["date"] = next((column for column in stamps if not is_clock(column)), None)
        parts |= {} if parts["date"] else {n: roles.first(sample, n) for n in ("month", "day")}
    if parts["time"] is parts["date"]:
        parts["time"] = None
    if effort.end is None and parts.get("event") and "event" in given:
        parts["date"] = parts["time"] = None  # a format's own ids need no second opinion
    return {role: column for role, column in parts.items() if column}


def _species_columns(sample: Table, options: Options) -> dict[str, Column]:
    if "species" in options.columns:
        named = table_roles.find(sample, "species", options.columns)
        return {"species": named} if named else {}
    if names := taxa.name_columns(sample):
        return names | ({"genus": genus} if (genus := roles.first(sample, "genus")) else {})
    if len(options.species) == 1 and (column := lookup(sample, options.species[0])):
        return {"detected": column}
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


def _result_columns(table: Table, given: ColumnMap) -> list[Column]:
    """Return the status or the column that the user names, and the quantities."""
    named = roles.find(table, "detected", given) if "detected" in given else None
    if "detected" in given and not named:
        return []
    columns = [named or roles.first(table, *_STATUSES)]
    columns += [roles.first(table, name) for name in (_STANDARD, *_QUANTITIES)]
    return list({column.name: column for column in columns if column}.values())


def _absences(table: Table, columns: list[Column], counts: list[Column]) -> np.ndarray:
    """Tell which records say that nothing was found. A status outranks a quantity."""
    denied, affirmed, is_zero = np.zeros((3, len(table)), bool)
    table.use("detected", *columns)
    counted = [column.name for column in counts]
    for column in {column.name: column for column in (*columns, *counts)}.values():
        values = try_numbers(table, column)[0]
        yes = column.matches(f"{YES}|{PRESENT}") | (values > 0)
        no = column.matches(f"{NO}|{REJECTED}") | (values == 0)
        if column.name in counted:  # its words are refused once the records are chosen
            is_zero |= (values == 0)[column.codes]
        elif plain(column.name) in _QUANTITIES:
            # On a scale of cover, F is frequent. It says false only beside a T, and N beside a Y.
            no &= ~column.matches("[fn]") | column.matches("[ty]").any()
            is_zero |= no[column.codes]
        else:
            _refuse_other_words(table, column, yes | no)
            denied |= no[column.codes]
            affirmed |= yes[column.codes]
    return denied | (is_zero & ~affirmed)


def _refuse_other_words(table: Table, status: Column, known: np.ndarray) -> None:
    if not (other := ~known & ~status.matches(GAP)).any():
        return
    words = listing(status.texts.filter(other).to_pylist())
    if known.any() or plain(status.name) == _STANDARD:
        raise table.error(
            status.first_row(other),
            f"{words} in {status.name!r} says neither yes nor no, in "
            f"{other[status.codes].sum():,} record(s). Write present or absent there, or count "
            "every record as a detection with columns={'detected': None}.",
        )
    table.notes.warn(f"{status.name!r} holds {words}, and so every record counts as a detection.")
