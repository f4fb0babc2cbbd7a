"""Rows that hold a 0, though another column says that the visit was not made."""

import numpy as np

from metapop.io.surveys.layout import Layout
from metapop.io.surveys.options import Options
from metapop.io.tables import roles
from metapop.io.tables.cells.values import own_no_visit
from metapop.io.tables.cells.words import NO, NO_VISIT, SHORT_NO_VISIT, YES
from metapop.io.tables.table import Column, Table

_ZERO = r"0(?:[.,]0*)?"
_IN_A_REMARK = r"(?:.*\W)?(?:not?[ _](?:survey(?:ed)?|visit(?:ed)?|access)|cancell?ed)(?:\W.*)?"
_NEGATIVE = (
    *("notsurveyed", "unsurveyed", "nosurvey", "notvisited", "novisit", "notsampled"),
    *("skipped", "missed", "cancelled", "canceled"),
)
_STATUS = ("status", "surveystatus", "visitstatus", "outcome", "result")
# These may as well be about something else, such as a check of the data.
_DOUBTFUL = ("checked", "done", "completed", "complete", "accessible", "access", "valid")
# In a table of effort with a row for each day, a 0 or a no under these is a dead device.
RUNNING = (
    *("active", "operational", "operating", "working", "functioning", "running"),
    *("effort", "trapnights", "trapdays"),
)
_EFFORT = (
    *("effort", "duration", "minutes", "trapnights", "trapdays", "traps"),
    *("searchtime", "surveyminutes", "nobservers"),
)


def without_unmade_visits(layout: Layout, options: Options) -> Layout:
    table, parts = layout.table, layout.roles
    if not (marks := unvisited_marks(table, options)):
        return layout
    counts = layout.counts()
    for column, flagged, is_sure in marks:
        unmade = flagged[column.codes]
        zeros, seen = np.flatnonzero(unmade & (counts == 0)), unmade & (counts > 0)
        if not len(zeros):
            continue
        says = f"{column.text(zeros[0])[:40]!r} in {column.name!r}"
        if is_sure and seen.any():
            raise table.error(
                int(seen.argmax()),
                f"{column.name!r} says that the visit was not made, but it has a detection. "
                "Correct either; if the column means something else, give columns={'surveyed': "
                "None}.",
            )
        if is_sure:
            for role in {"detected", "detections", "visits"} & set(parts):
                parts[role] = parts[role].rewritten(zeros, "")
            report = table.notes.add if "surveyed" in options.columns else table.notes.warn
            report(
                f"{len(zeros):,} zero(s) beside {says} are no visits. If they were made, give "
                "columns={'surveyed': None}."
            )
        elif not seen.any():
            table.notes.warn(
                f"{len(zeros):,} zero(s) beside {says} count as visits. If they were not made, "
                f"give columns={{'surveyed': {column.name!r}}}."
            )
    return layout


def unvisited_marks(
    table: Table, options: Options, *, of_days: bool = False
) -> list[tuple[Column, np.ndarray, bool]]:
    """List each column that may tell, which of its texts say no visit, and if that is sure."""
    if "surveyed" in options.columns:
        named = roles.find(table, "surveyed", options.columns)
        table.use("surveyed", named)
        return [(named, _says_no(table, named), True)] if named else []
    marks = []
    for column in table.columns:
        name = roles.plain(column.name)
        if name in (*roles.NAMES["surveyed"], *_NEGATIVE, *RUNNING * of_days):
            table.use("surveyed", column)
            marks.append((column, _says_no(table, column), True))
        elif name in _DOUBTFUL + RUNNING or (name.startswith(_EFFORT) and "dist" not in name):
            marks.append((column, _says_no(table, column), False))
        elif name in _STATUS:
            table.use("surveyed", column)
            words = column.matches(rf"(?:{NO_VISIT})(?:\W.*)?") | own_no_visit(table, column)
            marks.append((column, words, True))
        elif column.kind != "numbers" and len(column.texts) < 10_000:
            marks.append((column, column.matches(_IN_A_REMARK), False))
    return [mark for mark in marks if mark[1].any()]


def _says_no(table: Table, column: Column) -> np.ndarray:
    if roles.plain(column.name) in _NEGATIVE:
        return column.matches(f"{YES}|1|x")
    words = rf"{NO}|{_ZERO}|{SHORT_NO_VISIT}|(?:.*\W)?(?:{NO_VISIT})(?:\W.*)?"
    return column.matches(words) | own_no_visit(table, column)
