"""Camtrap DP: a folder, a zip archive, its datapackage.json, or its two tables alone."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from metapop.errors import InputError
from metapop.io.surveys.options import Options
from metapop.io.surveys.records import roles
from metapop.io.surveys.records.effort import effort_columns, read_effort
from metapop.io.surveys.records.model import Observed, Records
from metapop.io.surveys.records.records import read_records
from metapop.io.surveys.source import Signature, SurveySource
from metapop.io.tables.cells.words import GAP
from metapop.io.tables.formats.streaming import Stream, stacked
from metapop.io.tables.table import Column

_DESCRIPTION = "datapackage.json"
_OBSERVATIONS = Signature("observations", "observationid deploymentid observationtype")
_DEPLOYMENTS = Signature("deployments", "deploymentid deploymentstart|start")
_HEADINGS = {
    "event": ["deploymentID"],
    "date": ["eventStart", "timestamp"],
    "confidence": ["classificationProbability", "classificationConfidence"],
}
_COVARIATES = (
    *("locationName", "cameraModel", "cameraDelay", "cameraHeight", "detectionDistance"),
    *("baitUse", "featureType", "habitat"),
)


def _description(source: SurveySource) -> SurveySource | None:
    if _DESCRIPTION in source.members:
        return source.part(source.members[_DESCRIPTION])
    is_json = source.suffix == ".json" and source.start.lstrip(b"\xef\xbb\xbf \r\n\t")[:1] == b"{"
    is_package = source.name == _DESCRIPTION or b'"resources"' in source.start
    return source if is_json and is_package else None


def claims(source: SurveySource) -> bool:
    return bool(_description(source) or source.tables(_OBSERVATIONS))


def read(source: SurveySource, options: Options) -> Observed:
    source.notes.add("the format is Camtrap DP.")
    aliases = {}
    if described := _description(source):
        try:
            package = json.loads(described.text())
            observations = _resource(source, package, "observations")
            deployments = _resource(source, package, "deployments")
            for taxon in package.get("taxonomic") or ():
                names = taxon.get("vernacularNames") or {}
                aliases[taxon["scientificName"]] = list(map(str, names.values()))
        except InputError:
            raise
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
            raise InputError(
                f"{described.name} is no sound Camtrap DP ({type(error).__name__}: {error}). Give "
                "its observations as the source, and its deployments with effort=."
            ) from error
        deployments = [source.effort] if source.effort else deployments
    else:
        observations, deployments = [source.only(_OBSERVATIONS)], [source.effort_of(_DEPLOYMENTS)]
    stream = stacked([part.stream() for part in observations])
    table = stacked([part.stream() for part in deployments]).read()
    given = effort_columns(table, options, event="deploymentID")
    ids = ("locationID", "locationName") if roles.first(table, "deploymentID") else ()
    effort = read_effort(table, given, options, stream.sample, ids)
    if ids:  # the standard's table, and not one of the user's
        roles.keep_only(effort.table, _COVARIATES, options.covariates)
    records = read_records(stream, options, effort, None, ["observationLevel"], **_HEADINGS)
    _prefer_events(stream, records)
    return Observed(replace(records, aliases=aliases), effort)


def _resource(source: SurveySource, package: dict[str, Any], name: str) -> list[SurveySource]:
    """Return a table's files. Addresses of schemas, or of anything else, are never followed."""
    entry = {resource.get("name"): resource for resource in package["resources"]}[name]
    if "data" in entry:
        return [replace(source.part(pd.DataFrame(entry["data"])), kind=name)]
    paths = [entry["path"]] if isinstance(entry["path"], str) else entry["path"]
    is_usual = str(entry.get("encoding")).lower() in ("none", "utf-8")
    encoding = source.encoding or (None if is_usual else entry["encoding"])
    return [replace(source.member(path, _DESCRIPTION), encoding=encoding) for path in paths]


def _prefer_events(stream: Stream, records: Records) -> None:
    """Leave out a picture's row where its event has one; without an eventID, its deployment.

    The standard lets a picture's rows conflict, and makes an event's the ones to analyze.
    """
    level = roles.first(records.table, "observationLevel")
    records.table.use("flag", level)
    if not (level and "event" in records.links and level.matches("media").any()):
        return
    if not (is_event := level.rows_like("event")).any():
        return
    is_classified = is_event & ~np.asarray(records.unexamined, bool)

    def covered(column: Column) -> np.ndarray:
        codes = column.texts.dictionary_encode().indices.to_numpy()[column.codes]
        return np.isin(codes, codes[is_classified], kind="table")

    is_covered = covered(records.links["event"])
    if column := roles.first(stream.sample, "eventID"):
        ids = stream.read([column.name]).columns[0]
        is_covered &= covered(ids) | ids.rows_like(GAP)
        records.table.use("flag", ids)
    records.void["of single pictures, beside their events"] = is_covered & ~is_event
