"""WildTrax's main reports of recorders, point counts and cameras, which hold their own effort."""

from dataclasses import replace

import numpy as np
import pandas as pd

from metapop.errors import InputError
from metapop.io.surveys.options import Options
from metapop.io.surveys.records import flags, roles
from metapop.io.surveys.records.effort import heed_flags, read_effort
from metapop.io.surveys.records.model import Effort, Observed, Records
from metapop.io.surveys.records.records import finding_headings, findings
from metapop.io.surveys.source import Signature, SurveySource
from metapop.io.tables.cells import moments
from metapop.io.tables.roles import headings_in, plain, require
from metapop.io.tables.table import Column, Table

_HEADINGS = "location speciescommonname|speciescode taskid|surveyid|imagedatetime"
_COVARIATES = ("task_duration", "task_method", "observer", "survey_duration_method")
_STAMPS = (
    *("image_date_time", "recording_date_time", "recording_date"),
    *("survey_date_time", "survey_date"),
)
_VISITS = ("task_id", "survey_id")
_OTHERS = (
    *("location", "location_id", "latitude", "longitude", "recording_time"),
    *("image_set_id", "image_fov"),
)


def claims(source: SurveySource) -> bool:
    # A user's own table may well have a survey_id, so a report must have WildTrax's ids too.
    reports = Signature("main reports", f"{_HEADINGS} locationid|projectid")
    return source.effort is None and bool(source.tables(reports))


def read(source: SurveySource, options: Options) -> Observed:
    report = source.only(Signature("main reports", _HEADINGS), lambda name: "main" in name.lower())
    stream = report.stream()
    further = [*finding_headings(stream.sample, options), *(options.covariates or ())]
    further += flags.headings_of(flags.OF_EFFORT)
    used = headings_in(options.columns, *_COVARIATES, *_STAMPS, *_VISITS, *_OTHERS, *further)
    names = [name for name in stream.sample.names if plain(name) in used]
    stamp = roles.first(stream.sample, *_STAMPS)
    if stamp is None:
        raise InputError(f"{stream.sample.source} has no {_STAMPS[1]!r}. Is it a main report?")
    is_camera = plain(stamp.name) == "imagedatetime"
    table = stream.read(names, [stamp.name] * is_camera)
    records = findings(table, {"site": _sites(table, options)}, options)
    build = _image_sets if is_camera else _tasks
    effort = build(records, require(table, stamp.name, "WildTrax"), options)
    roles.keep_only(effort.table, () if is_camera else _COVARIATES, options.covariates)
    return Observed(records, effort)


def _sites(table: Table, options: Options) -> Column:
    if named := "site" in options.columns and roles.find(table, "site", options.columns):
        return named
    site, ids = require(table, "location", "WildTrax"), roles.first(table, "location_id")
    # A location's name is unique only within its organization.
    both = roles.joined([site, ids], "location", "-") if ids else site
    return both if len(both.texts.unique()) > len(site.texts.unique()) else site


def _tasks(records: Records, stamp: Column, options: Options) -> Effort:
    table, task = records.table, roles.first(records.table, *_VISITS)
    assert task is not None
    table.notes.add(f"the format is WildTrax's, and each {task.name} is a visit.")
    table.refuse(task, task.blank, "leaves the row without a visit. Is this a main report?")
    rows = np.unique(task.labels()[1], return_index=True)[1]
    tasks = table.take(rows)
    tasks.columns = [c for c in tasks.columns if c.name != "site"]
    tasks.columns.append(replace(records.links["site"].take(rows), name="site"))
    given = {"site": "site", "event": task.name, "date": stamp.name, "start": None, "end": None}
    records.links["event"] = task
    return read_effort(tasks, given, options)


def _image_sets(records: Records, stamp: Column, options: Options) -> Effort:
    """Make a deployment of each unbroken run of pictures with the right field of view."""
    table, site = records.table, records.links["site"]
    table.notes.add(
        "the format is WildTrax's. A camera ran from an image set's first picture to its last."
    )
    when = records.when = moments.read_moments(table, stamp, options.date_format)
    sets = roles.joined([site, *filter(None, [roles.first(table, "image_set_id")])], "")
    order = np.flatnonzero(when.known)
    order = order[np.lexsort((when.seconds[order], sets.codes[order]))]
    is_new, is_out = np.diff(sets.codes[order], prepend=-1) != 0, np.zeros(len(order), bool)
    if view := roles.first(table, "image_fov"):
        is_out = view.rows_like("oor|out of range")[order]
        ends, starts = view.rows_like("end.*")[order], view.rows_like("start.*")[order]
        # Older reports mark only the last good picture, and the next one.
        marks = np.where(ends, 1, np.where(starts | is_new, 0, np.nan))
        is_out |= (pd.Series(marks).ffill().to_numpy() == 1) & ~ends
        is_new |= starts & np.roll(ends, 1)
        records.void["of a camera that was out of range"] = void = np.zeros(len(table), bool)
        void[order] = is_out
    good, runs = order[~is_out], np.cumsum(is_new | is_out)[~is_out]
    if not len(good):
        raise InputError(f"{table.source} has no dated picture in range. Is it the right file?")
    firsts = good[np.diff(runs, prepend=-1) != 0]
    lasts = good[np.diff(runs, append=-1) != 0]
    roles.use_all(table, {"site": site, "date": stamp, "event": sets, "flag": view})
    links = {"site": site.take(firsts)}
    effort = Effort(table.take(firsts), links, when.take(firsts), when.take(lasts))
    heed_flags(effort)
    return effort
