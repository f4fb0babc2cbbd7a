"""Camtrap DP: a folder, a zip archive, its datapackage.json, or its two tables alone."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from metapop.errors import InputError
from metapop.io.surveys.options import Options
from metapop.io.surveys.records import bundle, roles
from metapop.io.surveys.records.effort import effort_columns, read_effort
from metapop.io.surveys.records.model import Effort, Observed, Records
from metapop.io.surveys.records.records import read_records
from metapop.io.surveys.source import SurveySource
from metapop.io.tables.cells.words import GAP
from metapop.io.tables.formats.streaming import Stream, stacked
from metapop.io.tables.table import Column

_DESCRIPTION = "datapackage.json"
_COVARIATES = (
    *("locationName", "cameraModel", "cameraDelay", "cameraHeight", "detectionDistance"),
    *("baitUse", "featureType", "habitat"),
)


def _is_observations(source: SurveySource) -> bool:
    return source.has("observationid", "deploymentid", "observationtype")


def _is_deployments(source: SurveySource) -> bool:
    return source.has("deploymentid", "deploymentstart") or source.has("deploymentid", "start")


def _description(source: SurveySource) -> SurveySource | None:
    if _DESCRIPTION in source.members:
        return source.part(source.members[_DESCRIPTION])
    is_json = source.suffix == ".json" and source.start.lstrip(b"\xef\xbb\xbf \r\n\t")[:1] == b"{"
    return (
        source
        if is_json and (source.name == _DESCRIPTION or b'"resources"' in source.start)
        else None
    )


def claims(source: SurveySource) -> bool:
    return bool(_description(source) or bundle.tables(source, _is_observations))


def read(source: SurveySource, options: Options) -> Observed:
    source.notes.add("the format is Camtrap DP.")
    expected, aliases = roles.expected(options), {}
    if described := _description(source):
        try:
            package = json.loads(described.text())
            parts = {n: _resource(source, package, n) for n in ("observations", "deployments")}
            aliases = {
                taxon["scientificName"]: list(
                    map(str, (taxon.get("vernacularNames") or {}).values())
                )
                for taxon in package.get("taxonomic") or ()
            }
        except InputError:
            raise
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
            raise InputError(
                f"{described.name} is no sound Camtrap DP ({type(error).__name__}: {error}). Give "
                "its observations as the source, and its deployments with effort=."
            ) from error
        stream = stacked([part.stream(expected) for part in parts["observations"]])
        deployments = parts["deployments"] if source.effort is None else [source.effort]
    else:
        own = bundle.only(source, bundle.tables(source, _is_observations), "observations")
        stream, deployments = (
            own.stream(expected),
            [bundle.effort_of(source, _is_deployments, "deployments")],
        )
    table = stacked([part.stream(expected) for part in deployments]).read()
    given = roles.preset(table, effort_columns(table, options), event="deploymentID")
    is_own = roles.first(table, "deploymentID") is not None
    ids = ("locationID", "locationName") if is_own else ()
    effort = read_effort(table, given, options, stream.sample, ids)
    if is_own:
        roles.keep_only(effort.table, _COVARIATES, options.covariates)
    records = _observations(stream, options, effort)
    return Observed(replace(records, aliases=aliases), effort)


def _resource(source: SurveySource, package: dict[str, Any], name: str) -> list[SurveySource]:
    """A table's files. Addresses of schemas, or of anything else, are never followed."""
    own = {resource.get("name"): resource for resource in package["resources"]}[name]
    if "data" in own:
        return [replace(source.part(pd.DataFrame(own["data"])), title=f"The table of {name}")]
    paths = [own["path"]] if isinstance(own["path"], str) else own["path"]
    parts = [bundle.member(source, path, _DESCRIPTION) for path in paths]
    encoding = None if str(own.get("encoding")).lower() in ("none", "utf-8") else own["encoding"]
    return [replace(part, encoding=source.encoding or encoding) for part in parts]


def _observations(stream: Stream, options: Options, effort: Effort) -> Records:
    given = roles.preset(
        stream.sample,
        options.columns,
        event="deploymentID",
        date=["eventStart", "timestamp"],
        confidence=["classificationProbability", "classificationConfidence"],
    )
    records = read_records(stream, given, options, effort, further=["observationLevel"])
    level = roles.first(records.table, "observationLevel")
    records.table.use("flag", level)
    if level and "event" in records.links and level.matches("media").any():
        # The standard lets a picture's rows conflict, and makes an event's the ones to analyze.
        is_event = level.rows_like("event")
        if is_event.any():
            is_covered = _in_events(
                stream, records, is_event & ~np.asarray(records.unexamined, bool)
            )
            records.void["of single pictures, beside their events"] = is_covered & ~is_event
    return records


def _in_events(stream: Stream, records: Records, is_event: np.ndarray) -> np.ndarray:
    """The rows whose event has a row of its own; without an eventID, those whose deployment has."""

    def covered(column: Column) -> np.ndarray:
        codes = column.texts.dictionary_encode().indices.to_numpy()[column.codes]
        return (np.bincount(codes[is_event], minlength=len(column.texts)) > 0)[codes]

    found = covered(records.links["event"])
    if own := roles.first(stream.sample, "eventID"):
        ids = stream.read([own.name]).columns[0]
        found &= covered(ids) | ids.rows_like(GAP)
        records.table.use("flag", ids)
    return found
