"""A download from Wildlife Insights: deployments, and images or sequences."""

import numpy as np
import pandas as pd

from metapop.io.surveys.options import Options
from metapop.io.surveys.records import roles
from metapop.io.surveys.records.effort import effort_columns, read_effort
from metapop.io.surveys.records.model import Observed, Records
from metapop.io.surveys.records.records import read_records
from metapop.io.surveys.source import Signature, SurveySource
from metapop.io.tables.cells.moments import Moments, read_moments
from metapop.io.tables.formats.streaming import stacked
from metapop.io.tables.roles import Headings
from metapop.io.tables.table import Table

_SEQUENCES = Signature("sequences", "deploymentid sequenceid genus species starttime")
_IMAGES = Signature("images", "deploymentid imageid genus species timestamp")
_DEPLOYMENTS = Signature("deployments", "deploymentid startdate enddate")
_COVARIATES = (
    *("bait_type", "feature_type", "quiet_period", "sensor_height", "sensor_orientation"),
    *("plot_treatment", "detection_distance", "subproject_name"),
)


def claims(source: SurveySource) -> bool:
    return bool(source.tables(_SEQUENCES) or source.tables(_IMAGES))


def read(source: SurveySource, options: Options) -> Observed:
    source.notes.add("the format is that of Wildlife Insights.")
    # A project has sequences or images, but a download may hold projects of both kinds.
    parts = source.tables(_SEQUENCES) + source.tables(_IMAGES)
    filled = [part for part in parts if len(part.first_lines) != 1] or parts
    stream = stacked([part.stream() for part in filled])
    table = source.effort_of(_DEPLOYMENTS).stream().read()
    given = effort_columns(table, options, event="deployment_id")
    if _clashes(table, "placename", "latitude"):
        given.setdefault("site", ["project_id", "placename"])
    ids = ["placename"] if roles.first(table, "placename") else []
    effort = read_effort(table, given, options, stream.sample, ids)
    stamps = [c.name for n in ("start_time", "timestamp") if (c := roles.first(stream.sample, n))]
    usual: dict[str, Headings] = {"time": None, "event": "deployment_id", "date": stamps}
    if ids:  # the download's table, and not one of the user's
        roles.keep_only(effort.table, _COVARIATES, options.covariates)
        usual["site"] = None
    further = ["project_id", "identified_by", *stamps[1:]]
    records = read_records(stream, options, effort, None, further, **usual)
    if records.scores and (author := roles.first(records.table, "identified_by")):
        # The classifier's score stays in the row after a person has named the species.
        by_person = np.flatnonzero(~author.rows_like("|computer vision"))
        records.scores = records.scores.rewritten(by_person, "")
        records.table.use("flag", author)
    if _clashes(table, "deployment_id", "project_id") and "event" in records.links:
        for part, links in ((table, effort.links), (records.table, records.links)):
            part.use("event", project := roles.first(part, "project_id"))
            links["event"] = roles.joined([*filter(None, [project]), links["event"]], "deployment")
    if len(stamps) > 1 and records.when and "date" not in options.columns:
        _add_images(records, options)
    return Observed(records, effort)


def _add_images(records: Records, options: Options) -> None:
    """Date the images. Beside sequences, one counts only in a deployment that has none."""
    table, when, stamps = records.table, records.when, roles.first(records.table, "timestamp")
    assert when is not None and stamps is not None
    table.use("date", stamps)
    taken = read_moments(table, stamps, options.date_format)
    records.when = Moments(np.where(when.known, when.local, taken.local), when.timed | taken.timed)
    if event := records.links.get("event"):
        codes = event.labels()[1]
        is_covered = (np.bincount(codes, when.known) > 0)[codes]
        records.void["of single pictures, beside their sequences"] = is_covered & ~when.known


def _clashes(table: Table, name: str, detail: str) -> bool:
    """Tell whether two projects use one name, and differ in the `detail` under it."""
    columns = [roles.first(table, heading) for heading in (name, detail, "project_id")]
    if not all(columns):
        return False
    frame = pd.DataFrame({at: c.labels()[1] for at, c in enumerate(filter(None, columns))})
    return bool((frame.groupby(0).nunique() > 1).all(axis=1).any())
