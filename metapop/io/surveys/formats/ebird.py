"""eBird's Basic Dataset, with its file of sampling events."""

from dataclasses import replace

import numpy as np
import pandas as pd

from metapop.io.surveys.formats import table as visits
from metapop.io.surveys.layout import Layout
from metapop.io.surveys.options import Options
from metapop.io.surveys.records import roles
from metapop.io.surveys.records.effort import effort_columns, read_effort
from metapop.io.surveys.records.model import Effort, Observed
from metapop.io.surveys.records.records import read_records
from metapop.io.surveys.source import Signature, SurveySource
from metapop.io.tables.formats.streaming import Stream
from metapop.io.tables.roles import headings_in, plain
from metapop.io.tables.table import Table

_CHECKLIST = "samplingeventidentifier"
_OBSERVATIONS = Signature("observations", f"{_CHECKLIST} scientificname observationcount")
_SAMPLING = Signature("sampling events", f"{_CHECKLIST} allspeciesreported", "scientificname")
_PARTS = {"site": "LOCALITY ID", "date": "OBSERVATION DATE"}
# Under names that a formula can use. The protocol's heading differs between releases.
_COVARIATES = {
    "duration_minutes": ["DURATION MINUTES"],
    "effort_distance_km": ["EFFORT DISTANCE KM"],
    "number_observers": ["NUMBER OBSERVERS"],
    "protocol": ["PROTOCOL NAME", "PROTOCOL TYPE", "OBSERVATION TYPE"],
    "latitude": ["LATITUDE"],
    "longitude": ["LONGITUDE"],
}


def claims(source: SurveySource) -> bool:
    return bool(source.tables(_OBSERVATIONS))


def read(source: SurveySource, options: Options) -> Observed | Layout:
    source.notes.add("the format is eBird's, and each complete checklist is a visit.")
    if source.effort is None and source.has("speciesobserved"):  # auk has filled in the zeros
        parts = _PARTS | {"detected": "SPECIES OBSERVED", "surveyed": "ALL SPECIES REPORTED"}
        parts |= {"count": "OBSERVATION COUNT"} if options.counts else {}
        parts = {role: name for role, name in parts.items() if source.has(plain(name))}
        layout = visits.read(source, replace(options, columns=parts | dict(options.columns)))
        counts = roles.first(layout.table, "OBSERVATION COUNT")
        layout.table.take_out("left out: it tells the detection", counts)
        return layout
    # eBird quotes nothing, so a quotation mark in a comment is only that.
    vetted = source.only(_OBSERVATIONS, lambda name: "unvetted" not in name)
    stream = vetted.unquoted_stream(_CHECKLIST)
    sampling = source.effort_of(_SAMPLING).unquoted_stream(_CHECKLIST)
    effort = _checklists(sampling, options, stream.sample)
    if "event" in effort.links:
        options = replace(options, columns={"site": None, **options.columns})
    return Observed(read_records(stream, options, effort, event=_CHECKLIST), effort)


def _checklists(stream: Stream, options: Options, records: Table) -> Effort:
    usual = _PARTS | {"event": _CHECKLIST, "time": "TIME OBSERVATIONS STARTED"}
    given = effort_columns(stream.sample, options, **usual)
    further = [name for names in _COVARIATES.values() for name in names]
    further += ["ALL SPECIES REPORTED", "GROUP IDENTIFIER", *(options.covariates or ())]
    used = headings_in(given, *further)
    table = stream.read([name for name in stream.sample.names if plain(name) in used])
    effort = read_effort(table, given, options, records)
    if group := roles.first(table, "GROUP IDENTIFIER"):
        table.use("shared checklist", group)
        groups, rows = roles.texts(group), np.arange(len(table))
        effort.same_as = np.where(groups == "", rows, len(rows) + pd.factorize(groups)[0])
    kept = {name: c for name, names in _COVARIATES.items() if (c := roles.first(table, *names))}
    if (distance := kept.get("effort_distance_km")) and (protocol := kept.get("protocol")):
        stood = protocol.matches(".*stationary.*")[protocol.codes] & (roles.texts(distance) == "")
        kept["effort_distance_km"] = distance.rewritten(np.flatnonzero(stood), "0")
    asked = set(map(plain, options.covariates or ())) - set(map(plain, kept))
    effort.table.columns = [replace(column, name=name) for name, column in kept.items()]
    effort.table.columns += [column for column in table.columns if plain(column.name) in asked]
    roles.keep_only(effort.table, kept, options.covariates)
    return effort
