"""A download from Wildlife Insights: deployments, and images or sequences."""

import numpy as np
import pandas as pd

from metapop.io.surveys.options import Options
from metapop.io.surveys.records import bundle, roles
from metapop.io.surveys.records.effort import effort_columns, read_effort
from metapop.io.surveys.records.model import Observed, Records
from metapop.io.surveys.records.records import read_records
from metapop.io.surveys.source import SurveySource
from metapop.io.tables.cells.moments import Moments, read_moments
from metapop.io.tables.formats.streaming import stacked
from metapop.io.tables.table import Table

_COVARIATES = (
    *("bait_type", "feature_type", "quiet_period", "sensor_height", "sensor_orientation"),
    *("plot_treatment", "detection_distance", "subproject_name"),
)


def _is_sequences(source: SurveySource) -> bool:
    return source.has("deploymentid", "sequenceid", "genus", "species", "starttime")


def _is_images(source: SurveySource) -> bool:
    return source.has("deploymentid", "imageid", "genus", "species", "timestamp")


def _is_deployments(source: SurveySource) -> bool:
    return source.has("deploymentid", "startdate", "enddate")


def claims(source: SurveySource) -> bool:
    return bool(bundle.tables(source, lambda own: _is_sequences(own) or _is_images(own)))


def read(source: SurveySource, options: Options) -> Observed:
    source.notes.add("the format is that of Wildlife Insights.")
    expected = roles.expected(options)
    # A project has sequences or images, but a download may hold projects of both kinds.
    found = [*bundle.tables(source, _is_sequences), *bundle.tables(source, _is_images)]
    filled = [own for own in found if len(own.first_lines) != 1] or found
    stream = stacked([own.stream(expected) for own in filled])
    table = bundle.effort_of(source, _is_deployments, "deployments").stream(expected).read()
    given = roles.preset(table, effort_columns(table, options), event="deployment_id")
    is_own = roles.first(table, "placename") is not None
    if is_own and "site" not in given and _clashes(table, "placename", "latitude"):
        given["site"] = ["project_id", "placename"]
    effort = read_effort(table, given, options, stream.sample, ["placename"] * is_own)
    if is_own:
        roles.keep_only(effort.table, _COVARIATES, options.covariates)

    stamps = [c.name for n in ("start_time", "timestamp") if (c := roles.first(stream.sample, n))]
    own = {"site": None, "time": None} if is_own else {"time": None}
    given = roles.preset(
        stream.sample, own | dict(options.columns), event="deployment_id", date=stamps
    )
    records = read_records(
        stream, given, options, effort, further=["project_id", "identified_by", *stamps[1:]]
    )
    if records.scores and (author := roles.first(records.table, "identified_by")):
        # The classifier's score stays in the row after a person has named the species.
        by_person = np.flatnonzero(~author.rows_like("|computer vision"))
        records.scores = records.scores.rewritten(by_person, "")
        records.table.use("flag", author)
    projects = [roles.first(own, "project_id") for own in (table, records.table)]
    if _clashes(table, "deployment_id", "project_id") and "event" in records.links:
        for links, project in zip((effort.links, records.links), projects, strict=True):
            links["event"] = roles.joined([*filter(None, [project]), links["event"]], "deployment")
        for part, project in zip((table, records.table), projects, strict=True):
            part.use("event", project)
    if len(stamps) > 1 and records.when and "date" not in options.columns:
        _add_images(records, options)
    return Observed(records, effort)


def _add_images(records: Records, options: Options) -> None:
    """Beside sequences, an image counts only in a deployment that has none."""
    table, when, stamps = records.table, records.when, roles.first(records.table, "timestamp")
    assert when is not None and stamps is not None
    table.use("date", stamps)
    own = read_moments(table, stamps, options.date_format)
    records.when = Moments(np.where(when.known, when.local, own.local), when.timed | own.timed)
    if event := records.links.get("event"):
        codes = event.labels()[1]
        is_covered = (np.bincount(codes, when.known) > 0)[codes]
        records.void["of single pictures, beside their sequences"] = is_covered & ~when.known


def _clashes(table: Table, name: str, detail: str) -> bool:
    """Whether two projects use one name, and differ in the `detail` under it."""
    columns = [roles.first(table, own) for own in (name, detail, "project_id")]
    if not all(columns):
        return False
    frame = pd.DataFrame({at: c.labels()[1] for at, c in enumerate(filter(None, columns))})
    return bool((frame.groupby(0).nunique() > 1).all(axis=1).any())
