"""Any table: tell its layout, long or wide, and give each column its part."""

from dataclasses import replace

import geopandas as gpd
import numpy as np

from metapop.errors import InputError, listing
from metapop.io.sites.ids import BY_ORDER, take_ids, use_as_ids
from metapop.io.surveys.columns.counts import with_counts_as_detections
from metapop.io.surveys.columns.seasons import season_column
from metapop.io.surveys.columns.states import state_column, with_states_as_detections
from metapop.io.surveys.histories.headings import Group, find_groups
from metapop.io.surveys.histories.wide import COUNT_STEMS, bare_histories, find_histories, in_order
from metapop.io.surveys.keys import last_rows
from metapop.io.surveys.layout import (
    Histories,
    Layout,
    frequencies,
    melt,
    melt_repeated,
    split_histories,
)
from metapop.io.surveys.options import Options
from metapop.io.surveys.places.points import match_points
from metapop.io.surveys.source import SurveySource
from metapop.io.tables import roles
from metapop.io.tables.cells.totals import without_totals
from metapop.io.tables.cells.values import NEEDS_VISITS, try_detections, try_numbers
from metapop.io.tables.cells.words import YEAR
from metapop.io.tables.table import Column, Table
from metapop.survey import COUNT, STATE

_Parts = dict[str, Column | None]  # by role


def claims(source: SurveySource) -> bool:
    return True


def read(source: SurveySource, options: Options) -> Layout:
    table, shapes = source.table(roles.headings_in(options.columns, *options.species))
    table.no_visit, table.counts = options.no_visit, options.counts
    if shapes is None:
        ids = roles.find(table, "site", options.columns) if table.has_header else None
        table = without_totals(table, ids)
    if not table.has_header:
        if source.r_object is not None and options.covariates is None:  # a matrix is of one kind
            options = replace(options, covariates=[])
        return _bare(table, options)
    parts = {role: roles.find(table, role, options.columns) for role in ("site", "year", "species")}
    table.sites = parts["site"]
    table.remove(parts["year"], parts["species"])
    options = _with_counts(table, options) if options.counts else options
    long = _long_detections(table, options)
    histories, freq = None, None
    if not long:
        table.remove(table.sites)
        freq = _frequency_column(table, options)
        histories = _wide_detections(table, options, has_species=parts["species"] is not None)
        table.columns += [table.sites] if table.sites else []
        for role in {"year", "species"} & set(histories.labels):
            if column := parts[role]:
                raise InputError(
                    f"{table.source} gives the {role} both in its headings and in the column "
                    f"{column.name!r}. If that is a covariate, give columns={{{role!r}: None}}."
                )
    if histories is None or not {"visit", "date"} & set(histories.labels):
        for role in ("visit", "date"):
            parts[role] = roles.find(table, role, options.columns)
            table.remove(parts[role])
    is_long = histories is None or set(histories.labels) == {"species"}
    if is_long:
        _take_loose_names(table, parts, options)
    if is_long and options.visits_per_year is not None and parts["year"]:
        raise InputError(f"{table.source} has a column of years. Leave out visits_per_year=.")
    if freq and histories and not is_long:
        has_places = shapes is not None or options.sites is not None
        return _repeated(table, histories, freq, options, has_places or any(parts.values()))
    parts["site"] = table.sites = _site_column(table, parts, shapes, options, is_long)
    is_named = "year" in options.columns or (histories and "year" in histories.labels)
    is_dated = options.season_start and parts.get("date")
    if not (parts["year"] or is_named or is_dated or season_column(table)):
        _refuse_unnamed_years(table, table.sites)
    filled = {role: column for role, column in parts.items() if column} | long
    if histories is None:
        layout = Layout(table, filled)
        if options.states:
            return with_states_as_detections(layout, roles.lookup(table, STATE), options)
        return layout
    if set(histories.labels) == {"year"} and not (parts["visit"] or parts["date"]):
        only_visit = {"visit": [1] * len(histories.columns)}
        histories = replace(histories, labels={**histories.labels, **only_visit})
    layout = melt(table, filled, histories)
    if "date" not in layout.roles and (dates := roles.find(layout.table, "date", options.columns)):
        layout.table.remove(dates)
        layout.roles["visit_date"] = dates
    # A column with one value for a whole row of visits cannot be their states.
    if options.states and (stems := [s for s in histories.covariates if roles.plain(s) == STATE]):
        column = roles.lookup(layout.table, stems[0] + "_visit" * (stems[0] in table.names))
        return with_states_as_detections(layout, column, options)
    return layout


def _bare(table: Table, options: Options) -> Layout:
    if options.columns:
        raise InputError(f"{table.source} has no header, so columns= has nothing to name. Add one.")
    if len(options.species) > 1:
        raise InputError(
            f"{table.source} has no header to tell the species apart. Head the columns like "
            f"{options.species[0]}.1, {options.species[0]}.2, {options.species[1]}.1."
        )
    ids, histories = bare_histories(table, options.covariates, options.visits_per_year)
    table.sites = ids or take_ids(table, {"site": None}, "a header")
    return replace(melt(table, {"site": table.sites}, histories), covariates_named=True)


def _frequency_column(table: Table, options: Options) -> Column | None:
    """Return RMark's `freq` beside histories, if it makes any row other than one site."""
    if options.columns.get("detected") or not roles.find(table, "history", options.columns):
        return None
    freq = roles.lookup(table, "freq")
    if freq is None or "freq" in map(roles.plain, options.covariates or []):
        return None
    return freq if (try_numbers(table.quiet(), freq)[0] != 1).any() else None


def _repeated(
    table: Table, histories: Histories, freq: Column, options: Options, is_labeled: bool
) -> Layout:
    """Repeat each history by its frequency, unless the rows are particular sites."""
    otherwise = f"If it is a covariate, rename it or list it in covariates=[{freq.name!r}]."
    counts = try_numbers(table, freq)[0]
    fault = f"is not a number of sites. Write a whole number there. {otherwise}"
    table.refuse(freq, ~((counts >= 0) & (counts == np.floor(counts))), fault)
    if is_labeled or any(roles.find(table, r, options.columns) for r in ("x", "lon", "geometry")):
        table.refuse(
            freq,
            counts != 1,
            "may count the sites with this history, as in RMark, but the rows have their own "
            f"sites, places, years or species. Give each site a row, and drop it. {otherwise}",
        )
    repeats = frequencies(table, [freq])[:, 0]
    table.take_out("frequency", freq)
    table.notes.warn(f"{freq.name!r} counts the sites with each history, as in RMark. {otherwise}")
    ids = take_ids(table.quiet(), options.columns, "columns={'site': ...}")
    table.use("site", ids)
    names = None if ids.name == BY_ORDER else ids.by_row().tolist()
    return melt_repeated(table, histories, repeats, names)


def _with_counts(table: Table, options: Options) -> Options:
    """Make the counts the table's detections, whether they are in one column or in several."""
    named = roles.as_list(options.columns.get(COUNT))
    if len(named) > 1 or (named and not roles.lookup(table, named[0])):
        return replace(options, columns={**options.columns, "detected": named})
    is_settled = options.columns.get("detected") or _species_columns(table, options)
    if not named and (is_settled or _has_visit_columns(table, None)):
        return options
    return with_counts_as_detections(table, options)


def _long_detections(table: Table, options: Options) -> dict[str, Column]:
    """Take out the detections of a long table: one column, or two of counts."""
    mapping = options.columns
    named = roles.as_list(mapping.get("detected"))
    if len(named) > 1 or (named and not roles.lookup(table, named[0])):
        return {}
    detected, n_detections, n_visits = (
        roles.find(table, role, mapping) for role in ("detected", "detections", "visits")
    )
    by_visit = roles.find(table, "visit", mapping)
    is_by_visit = named or (detected and by_visit and "detections" not in mapping)
    if n_detections and n_visits and not is_by_visit:
        if options.states:
            summary = f"{n_detections.name!r} out of {n_visits.name!r}"
            raise table.error(0, f"{summary} sums up visits. {NEEDS_VISITS}")
        table.remove(n_detections, n_visits)
        table.notes.add(
            f"{n_detections.name!r} counts detections out of {n_visits.name!r}. Their order is "
            "unknown, so detections come first."
        )
        return {"detections": n_detections, "visits": n_visits}
    if not named and (_species_columns(table, options) or _has_visit_columns(table, detected)):
        return {}
    detected = detected or n_detections
    if detected is None and not roles.lookup(table, "x") and not _has_visit_columns(table, None):
        detected = roles.lookup(table, "y")
    if detected is None and options.states:
        detected = _states_alone(table, options)
    if detected is None:
        return {}
    if n_visits and not by_visit and "visits" not in mapping:
        raise InputError(
            f"{table.source} has {detected.name!r} and {n_visits.name!r}. If the one counts "
            f"detections out of the other, give columns={{'detections': {detected.name!r}}}; if "
            "each row is one visit, give columns={'visits': None}."
        )
    table.remove(detected)
    table.notes.add(f"each row is a visit, with its detection in {detected.name!r}.")
    return {"detected": detected}


def _states_alone(table: Table, options: Options) -> Column | None:
    """Return the column `state`, unless it may only describe a row of several visits."""
    column = state_column(table, options)
    if column is None or roles.find(table, "history", options.columns):
        return None
    if roles.find(table, "visit", options.columns):
        return column
    wide = find_histories(table.quiet(), [], options)
    if wide and {"species", "date"} & set(wide.labels):
        return None
    if wide:
        raise InputError(
            f"{table.source}: the states may be in {column.name!r}, or in "
            f"{listing((c.name for c in wide.columns), 3)}. Choose, as in "
            f"columns={{'detected': {column.name!r}}}, or list {column.name!r} in covariates=."
        )
    return column


def _has_visit_columns(table: Table, detected: Column | None) -> bool:
    """Tell whether y.1, y.2 and so on outrank a column that may only sum them up."""
    if detected and roles.plain(detected.name) == "detected" and not table.counts:
        return False
    stems = ("y", "visit", "survey", "det", "detected", *COUNT_STEMS * table.counts)
    groups = [group for group in find_groups(table) if len(group.columns) > 1]
    return any(roles.plain(group.stem) in stems or _is_years(table, group) for group in groups)


def _is_years(table: Table, group: Group) -> bool:
    """Tell whether each column is a year's detections, in a table with a row for each site."""
    sites = table.sites
    if not group.has_years or group.stem.lower() not in ("", "x", "year"):
        return False
    if sites is not None and len(set(sites.strings)) < len(table):
        return False
    readings = [try_detections(table.quiet(), column) for column in group.columns.values()]
    return not any(wrong.any() or (counts > table.highest).any() for counts, wrong in readings)


def _species_columns(table: Table, options: Options) -> list[Column]:
    columns = [roles.lookup(table, name) for name in options.species]
    return [column for column in columns if column] if all(columns) else []


def _wide_detections(table: Table, options: Options, *, has_species: bool) -> Histories:
    named = roles.as_list(options.columns.get("detected"))
    if not named and not has_species and (columns := _species_columns(table, options)):
        table.remove(*columns)
        table.notes.add("each row is a visit, with a column for each species.")
        return Histories(columns, {"species": options.species})
    if not named and (packed := roles.find(table, "history", options.columns)):
        table.remove(packed)
        columns = split_histories(table, packed)
        table.notes.add(f"each character of {packed.name!r} is a visit.")
        return in_order(table, columns, options.visits_per_year)
    if histories := find_histories(table, named, options):
        return histories
    if not options.states and state_column(table, options):
        raise InputError(
            f"{table.source} has no column of detections. If {STATE!r} holds each visit's 0, 1 or "
            "2, give states=True; or name another, as in columns={'detected': 'found'}."
        )
    raise InputError(
        f"{table.source} has no column of detections among {listing(table.names, 30)}. Name it, "
        "as in columns={'detected': 'found'}, or list a column for each visit there. If it lists "
        "only what was detected, give the visits or deployments with effort=."
    )


def _take_loose_names(table: Table, parts: _Parts, options: Options) -> None:
    """Give a role to the vague headings of a long table, if their values fit it."""
    loose = {"site": "id"} | ({} if parts["date"] else {"year": "season", "visit": "survey"})
    if options.counts and roles.lookup(table, "pass"):  # of a removal, whose order matters
        loose["visit"] = "pass"
    for role, name in loose.items():
        column, is_free = roles.lookup(table, name), not parts[role] and role not in options.columns
        if not (column and is_free) or name in roles.headings_in(options.columns):
            continue
        if role == "site" and len(set(column.strings)) < len(table):  # a row's id never repeats
            parts[role] = column
        elif role != "site" and column.matches(r"\d\d?|(?:19|20)\d\d").all():
            parts[role] = column
            table.remove(column)
            table.notes.add(f"{column.name!r} is the {role}.")


def _site_column(
    table: Table, parts: _Parts, shapes: gpd.GeoSeries | None, options: Options, is_long: bool
) -> Column:
    if column := parts["site"]:
        return use_as_ids(table, column)
    vague = any(roles.lookup(table, name) for name in roles.VAGUE_IDS)
    by_place = is_long or not vague or "site" in options.columns
    if by_place and (matched := match_points(table, shapes, options)):
        return matched
    if is_long or any(parts.values()):
        raise InputError(
            f"{table.source} has no column of site ids among {listing(table.names, 30)}. Name it, "
            "as in columns={'site': 'wetland'}, or give coordinates and sites= to match by place."
        )
    return take_ids(table, options.columns, "columns={'site': ...}")


def _refuse_unnamed_years(table: Table, sites: Column) -> None:
    """Refuse years under another heading, which would be pooled as visits of one season."""
    for column in table.columns:
        if 1 < len(column.texts) < 200 and column.matches(rf"{YEAR}(?:[/-]\d{{2,4}})?").all():
            years = column.labels()[1]
            if (years[last_rows(sites.codes)][sites.codes] != years).any():
                raise InputError(
                    f"{table.source} has no column named year, but {column.name!r} looks like one. "
                    f"Give columns={{'year': {column.name!r}}}, or columns={{'year': None}} for "
                    "one season."
                )
