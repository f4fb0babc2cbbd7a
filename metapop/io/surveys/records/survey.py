"""The survey of records and effort, with an account of all that was left out."""

import numpy as np
import pandas as pd
import xarray as xr

from metapop.errors import InputError, listing
from metapop.io.limits import check_cells
from metapop.io.surveys.columns.counts import split_counts
from metapop.io.surveys.columns.taxa import Taxa
from metapop.io.surveys.options import Options
from metapop.io.surveys.records import placing
from metapop.io.surveys.records.clock import doubt_unset_clocks, set_clock
from metapop.io.surveys.records.counts import totals
from metapop.io.surveys.records.effort import NO_TIME
from metapop.io.surveys.records.flags import UNEXAMINED
from metapop.io.surveys.records.model import Effort, Observed, Records
from metapop.io.surveys.records.visits import visits_of
from metapop.io.surveys.records.watches import Watches, doubt_silence, watches_of
from metapop.io.tables.cells.values import numbers
from metapop.io.tables.formats.streaming import constant
from metapop.survey import ACCOUNT, DIMS, SPECIES_COUNTS

_DOUBTFUL_SCORE = 0.5


class _Account:
    """Each record is counted once, under the first reason that leaves it out."""

    def __init__(self, count: int) -> None:
        self.kept = np.ones(count, bool)
        self.lines: list[str] = []

    def leave_out(self, rows: np.ndarray, reason: str) -> np.ndarray:
        rows = rows & self.kept
        self.kept &= ~rows
        self.add(np.count_nonzero(rows), f"records left out: {reason}")
        return rows

    def add(self, count: int | np.integer, what: str) -> None:
        self.lines += [f"{count}\t{what}"] * bool(count)


def survey_of(observed: Observed, options: Options) -> xr.DataArray:
    records, effort = observed.records, observed.effort
    if options.visits_per_year is not None:
        raise InputError("Records take their years from the effort. Leave out visits_per_year=.")
    table, account = records.table, _Account(len(records.table))
    taxa = Taxa(records.names or {"species": constant("", "all", len(table))}, records.aliases)
    account.leave_out(taxa.codes < 0, "of no species, as blank pictures are")
    for reason, rows in records.void.items():
        account.leave_out(rows, reason)
    labels, species = _choose(taxa, records, account, options)
    scored = account.kept.copy()
    _leave_out_unsure(records, account, options.min_confidence)
    if not options.species and options.min_confidence is not None:
        rejected = np.setdiff1d(species[taxa.codes[scored]], species[taxa.codes[account.kept]])
        if len(rejected) and len(labels) > 1:
            table.notes.warn(
                f"no record of {listing(labels[at] for at in rejected)} reaches min_confidence=, "
                "so they are never detected. Choose the community with species=."
            )

    for doubt, marked in records.doubts.items():
        if count := np.count_nonzero(marked & account.kept):
            table.notes.warn(f"{count:,} record(s) count as detections, though {doubt}.")

    _settle_effort(records, effort, options)
    watches = watches_of(effort)
    doubt_unset_clocks(effort)
    placed = placing.place(records, effort, watches, by_day=options.occasion is not None)
    _leave_out_unplaced(records, effort, placed, account)
    rows = np.flatnonzero(account.kept)
    if "event" in records.links:
        placing.doubt_keys(records, effort, rows, watches.firsts[placed[rows]])
    heard = np.zeros(len(watches), bool)
    heard[placed[placed >= 0]] = True
    doubt_silence(effort, watches, heard, len(taxa.names) > 1 or -1 in taxa.codes)
    account.lines.insert(0, f"{np.count_nonzero(account.kept)}\trecords used")
    _count_effort(effort, watches, account)

    empty, cells = visits_of(effort, watches, options)
    if len(labels) > 1:
        remedy = f"Choose with species= among {listing(labels, 20)}, or give a longer occasion=."
        check_cells(len(labels) * empty.size, table.source, f"{len(labels)} species", remedy)
    values = np.repeat(empty.values.reshape(1, -1), len(labels), axis=0)
    detected = np.ravel_multi_index((species[taxa.codes[rows]], cells[placed[rows]]), values.shape)
    values.flat[detected] = 1
    if options.counts:
        counts = totals(observed, rows, detected, placed[rows])
        values.flat[counts.index.to_numpy()] = counts.to_numpy()
    if not (values == 0).any():
        table.notes.warn("every visit is a detection. Does the effort list those that found none?")
    coords = {"species": np.array(labels, dtype=object), **empty.coords}
    survey = xr.DataArray(values.reshape(-1, *empty.shape), coords, DIMS, "detected")
    survey = split_counts(survey, table.notes) if options.counts else survey
    survey.attrs[ACCOUNT] = "\n".join(account.lines)
    if not options.species and records.names:
        survey.attrs[SPECIES_COUNTS] = _species_counts(taxa, records)
    is_named = bool(records.names or options.species)
    return survey.isel(species=0, drop=not is_named) if len(labels) == 1 else survey


def _settle_effort(records: Records, effort: Effort, options: Options) -> None:
    """Decide what only the two tables together can tell."""
    start, end, is_tied = effort.start, effort.end, "event" in records.links
    is_brief = start and end and not (end.local - start.local >= np.timedelta64(1, "D")).any()
    if is_brief and is_tied and records.when is None:
        effort.end = None  # counts of a few minutes are visits, and no deployments
    set_clock(records, effort, options)
    if (unexamined := records.unexamined) is None:
        return
    if is_tied:
        theirs, ours = placing.shared_codes(effort.links["event"], records.links["event"])
        unseen = np.setdiff1d(ours[unexamined], ours[~unexamined])
        effort.unusable[UNEXAMINED] = np.isin(theirs, unseen)
        unexamined = unexamined & ~np.isin(ours, unseen)
    if count := np.count_nonzero(unexamined & ~np.any([*records.void.values()], axis=0)):
        records.table.notes.warn(f"{count:,} record(s) were never classified, and count as blank.")


def _choose(
    taxa: Taxa, records: Records, account: _Account, options: Options
) -> tuple[list[str], np.ndarray]:
    """Return the survey's species, and each taxon's index among them."""
    table, species = records.table, np.full(len(taxa.names) + 1, -1, np.int32)
    if options.species and records.names:
        labels, reason = options.species, "of other species"
        for at, name in enumerate(labels):
            if (earlier := species[group := taxa.find(name, table)].max()) >= 0:
                raise InputError(f"{name!r} is {labels[earlier]!r}. Give species= it once.")
            species[group] = at
    else:
        community, reason = taxa.community(table), "not identified to a species"
        labels = options.species or list(community)
        for at, group in enumerate(community.values()):
            species[group] = at
        if joined := [taxa.names[taxon][0] for group in community.values() for taxon in group[1:]]:
            table.notes.warn(
                f"records of {listing(joined)} count for their species. If they should not, "
                "rename them."
            )
        if others := [taxa.names[taxon][0] for taxon in np.flatnonzero(species[:-1] < 0)]:
            table.notes.add(f"left out as no species: {listing(others, 20)}.")
        if not labels:
            raise InputError(f"{table.source} has no record that names a species.")
    account.leave_out((species < 0)[taxa.codes], reason)
    return labels, species


def _species_counts(taxa: Taxa, records: Records) -> str:
    is_valid = ~np.any([taxa.codes < 0, *records.void.values()], axis=0)
    counts = np.bincount(taxa.codes[is_valid], minlength=len(taxa.names))
    order = np.argsort(-counts, kind="stable").tolist()
    return "\n".join(f"{counts[taxon]}\t{' '.join(taxa.title(taxon).split())}" for taxon in order)


def _leave_out_unsure(records: Records, account: _Account, least: float | None) -> None:
    table, column = records.table, records.scores
    if least is None:
        if column and column.matches(r"0[.,][0-4]\d*")[column.codes][account.kept].any():
            table.notes.warn(
                f"records with a score in {column.name!r} below {_DOUBTFUL_SCORE} count as "
                "detections. Set a threshold with min_confidence=."
            )
        return
    scores = numbers(table, column) if column else np.full(1, np.nan)
    if column is None or np.isnan(scores).all():
        table.notes.warn(
            "no record has a score, so min_confidence= has no effect. If a column holds them, "
            "name it with columns={'confidence': ...}."
        )
        return
    if least > 0 and (least > 1) != (np.nanmax(scores) > 1):
        raise InputError(
            f"{table.source}: the scores in {column.name!r} run up to {np.nanmax(scores):g}, so "
            f"min_confidence={least:g} is on another scale. Give it on theirs."
        )
    # A score in single precision may fall just short of the figure that it shows.
    account.leave_out((scores < least * (1 - 1e-7))[column.codes], f"with a score below {least:g}")


def _leave_out_unplaced(
    records: Records, effort: Effort, placed: np.ndarray, account: _Account
) -> None:
    table = records.table
    for at, reason in enumerate(effort.unusable):
        account.leave_out(placed == placing.UNUSABLE - at, f"of a {effort.unit} {reason}")
    reasons = {
        placing.UNKNOWN: "at a site or a visit that the effort lacks",
        placing.UNDATED: "without a date",
        placing.OUTSIDE: "outside all effort",
    }
    for code, reason in reasons.items():
        if (rows := np.flatnonzero(account.leave_out(placed == code, reason))).size:
            ids = records.links[placing.link(records, effort)[0]].take(rows).strings
            first, remedy = f"row {table.rows[rows[0]]}", "To count them, correct either table."
            if records.when and code != placing.UNDATED:
                when = records.when.local[rows[0]]
                first += f", {when}".replace("T", " ")
                began = pd.Series(effort.start.local if effort.start else [when]).min()
                if code == placing.OUTSIDE and when < began - pd.Timedelta(days=366):
                    remedy = "Was the clock never set?"
            table.notes.warn(
                f"{len(rows):,} record(s) {reason} were left out, of {listing(ids, 3)}. The first "
                f"is in {first}. {remedy}"
            )


def _count_effort(effort: Effort, watches: Watches, account: _Account) -> None:
    unit, table = effort.unit, effort.table
    account.add(len(watches), "visits used" if effort.end is None else "active days used")
    account.add(len(watches.rows) - len(watches), "days merged: several devices ran at the site")
    account.add(watches.days_out, "days left out: a device had a problem")
    is_left = np.zeros(len(table), bool) if effort.stands_in is None else effort.stands_in.copy()
    for reason, rows in effort.unusable.items():
        account.add(count := np.count_nonzero(rows & ~is_left), f"{unit}s left out: {reason}")
        if count:
            (table.notes.warn if reason in (NO_TIME, UNEXAMINED) else table.notes.add)(
                f"{count:,} {unit}(s) {reason} were left out, such as row "
                f"{table.rows[(rows & ~is_left).argmax()]} of the effort."
            )
        is_left |= rows
    if effort.end is None:
        account.add(np.count_nonzero(~is_left) - len(watches), "visits merged with a copy")
