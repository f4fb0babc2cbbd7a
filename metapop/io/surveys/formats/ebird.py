"""eBird's Basic Dataset, with its file of sampling events."""

from dataclasses import replace

import numpy as np
import pandas as pd

from metapop.io.surveys.formats import table as visits
from metapop.io.surveys.layout import Layout
from metapop.io.surveys.options import Options
from metapop.io.surveys.records import bundle, roles
from metapop.io.surveys.records.effort import effort_columns, read_effort
from metapop.io.surveys.records.model import Effort, Observed
from metapop.io.surveys.records.records import read_records
from metapop.io.surveys.source import SurveySource
from metapop.io.tables.formats.streaming import Dialect, Stream
from metapop.io.tables.roles import headings_in, plain
from metapop.io.tables.table import Table

_CHECKLIST = "SAMPLING EVENT IDENTIFIER"
_PARTS = {
    "site": "LOCALITY ID",
    "event": _CHECKLIST,
    "date": "OBSERVATION DATE",
    "time": "TIME OBSERVATIONS STARTED",
}
# Under names that a formula can use. The protocol's heading differs between releases.
_COVARIATES = {
    "duration_minutes": ["DURATION MINUTES"],
    "effort_distance_km": ["EFFORT DISTANCE KM"],
    "number_observers": ["NUMBER OBSERVERS"],
    "protocol": ["PROTOCOL NAME", "PROTOCOL TYPE", "OBSERVATION TYPE"],
    "latitude": ["LATITUDE"],
    "longitude": ["LONGITUDE"],
}


def _is_observations(source: SurveySource) -> bool:
    return source.has(plain(_CHECKLIST), "scientificname", "observationcount")


def _is_checklists(source: SurveySource) -> bool:
    return source.has(plain(_CHECKLIST), "allspeciesreported") and not source.has("scientificname")


def claims(source: SurveySource) -> bool:
    return bool(bundle.tables(source, _is_observations))


def _stream(source: SurveySource, options: Options) -> Stream:
    """eBird quotes nothing, so a quotation mark in a comment is only that."""
    header = source.first_lines[0] if source.is_text else ""
    is_as_served = "\t" in header and '"' not in header and plain(_CHECKLIST) in plain(header)
    return source.stream(roles.expected(options), Dialect("\t", "") if is_as_served else None)


def read(source: SurveySource, options: Options) -> Observed | Layout:
    source.notes.add("the format is eBird's, and each complete checklist is a visit.")
    if source.effort is None and source.has("speciesobserved"):  # auk has filled in the zeros
        parts = {"site": "LOCALITY ID", "date": "OBSERVATION DATE", "detected": "SPECIES OBSERVED"}
        parts["surveyed"] = "ALL SPECIES REPORTED"
        parts = {role: name for role, name in parts.items() if source.has(plain(name))}
        layout = visits.read(source, replace(options, columns=parts | dict(options.columns)))
        layout.table.take_out(
            "left out: it tells the detection", roles.first(layout.table, "OBSERVATION COUNT")
        )
        return layout
    found = bundle.tables(source, _is_observations)
    vetted = [own for own in found if "unvetted" not in own.name] or found
    stream = _stream(bundle.only(source, vetted, "observations"), options)
    sampling = _stream(bundle.effort_of(source, _is_checklists, "sampling events"), options)
    effort = _checklists(sampling, options, stream.sample)
    given = roles.preset(stream.sample, options.columns, event=_CHECKLIST)
    given = {"site": None, **given} if "event" in effort.links else given
    records = read_records(stream, given, options, effort)
    return Observed(records, effort)


def _checklists(stream: Stream, options: Options, records: Table) -> Effort:
    given = roles.preset(stream.sample, effort_columns(stream.sample, options), **_PARTS)
    further = [name for names in _COVARIATES.values() for name in names]
    further += ["ALL SPECIES REPORTED", "GROUP IDENTIFIER", *(options.covariates or ())]
    used = headings_in(given, *further)
    table = stream.read([name for name in stream.sample.names if plain(name) in used])
    effort = read_effort(table, given, options, records)
    if group := roles.first(table, "GROUP IDENTIFIER"):
        table.use("shared checklist", group)
        groups, rows = roles.texts(group), np.arange(len(table))
        effort.same_as = np.where(groups == "", rows, len(rows) + pd.factorize(groups)[0])
    own = {name: c for name, names in _COVARIATES.items() if (c := roles.first(table, *names))}
    if (distance := own.get("effort_distance_km")) and (protocol := own.get("protocol")):
        stood = protocol.matches(".*stationary.*")[protocol.codes] & (roles.texts(distance) == "")
        own["effort_distance_km"] = distance.rewritten(np.flatnonzero(stood), "0")
    asked = set(map(plain, options.covariates or ())) - set(map(plain, own))
    effort.table.columns = [replace(column, name=name) for name, column in own.items()]
    effort.table.columns += [column for column in table.columns if plain(column.name) in asked]
    roles.keep_only(effort.table, own, options.covariates)
    return effort
