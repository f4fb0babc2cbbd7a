"""Lay a survey's rows out as an array, each covariate on the dimensions over which it varies."""

from dataclasses import dataclass, replace
from math import prod

import numpy as np
import pandas as pd
import xarray as xr

from metapop.errors import InputError, listing
from metapop.io.limits import check_cells, check_sites
from metapop.io.surveys.columns import occasions
from metapop.io.surveys.columns.counts import HEADINGS, split_counts
from metapop.io.surveys.columns.replicates import renumbered
from metapop.io.surveys.columns.seasons import days_of_season, settle_seasons
from metapop.io.surveys.columns.species import choose_species
from metapop.io.surveys.columns.states import split_states
from metapop.io.surveys.columns.unvisited import without_unmade_visits
from metapop.io.surveys.keys import combined
from metapop.io.surveys.layout import Layout
from metapop.io.surveys.options import Options
from metapop.io.surveys.places import join
from metapop.io.tables.cells.covariates import covariate
from metapop.io.tables.cells.units import doubt_mixed_units
from metapop.io.tables.cells.values import detection_counts, detections, out_of, whole_numbers
from metapop.io.tables.cells.words import GAP
from metapop.io.tables.roles import lookup, plain, require
from metapop.io.tables.table import Column, Table
from metapop.survey import COUNT, EFFORT_UNIT

# Where a covariate may lie, from the fewest dimensions to the most.
_PLACES = [
    *[("site",), ("year",), ("visit",), ("species",), ("site", "year"), ("year", "visit")],
    *[("site", "year", "visit"), ("species", "site"), ("species", "site", "year")],
    ("species", "site", "year", "visit"),
]
_TRIAL_ROWS = 5_000

Rows = slice | np.ndarray


@dataclass
class _Grid:
    """The array's labels, and each row's index along the dimensions that rows have."""

    labels: dict[str, np.ndarray]
    codes: dict[str, np.ndarray]

    def shape(self, dims: tuple[str, ...]) -> list[int]:
        return [len(self.labels[dim]) for dim in dims]

    def cells(self, dims: tuple[str, ...], rows: Rows = slice(None)) -> np.ndarray:
        small = prod(self.shape(dims)) < 2**31
        cells: np.ndarray = self.codes[dims[0]][rows].astype(np.int32 if small else np.int64)
        for dim in dims[1:]:
            cells *= len(self.labels[dim])
            cells += self.codes[dim][rows]
        return cells

    def add_range(self, dim: str, values: np.ndarray, first: int) -> None:
        self.labels[dim] = np.arange(first, values.max() + 1, dtype=np.int64)
        self.codes[dim] = values - first


def assemble(layout: Layout, options: Options) -> xr.DataArray:
    layout.table.states, layout.table.counts = options.states, options.counts
    if "visits" in layout.roles:
        options.refuse_counts(layout.table.source, "detections out of visits")
    for role, column in layout.roles.items():
        layout.table.use("date" if role == "visit_date" else role, column)
    if options.counts:
        layout.table.use(COUNT, layout.roles["detected"])
    layout = without_unmade_visits(_with_counts(layout), options)
    unit = lookup(layout.table, EFFORT_UNIT)
    layout.table.take_out("unit of effort", unit)
    survey = lay_out(choose_species(layout, options.species), options)[0]
    if unit and "effort" in survey.coords:
        survey["effort"].attrs["units"] = max(unit.strings)
    if options.counts:
        is_evident = plain(layout.roles["detected"].name) in HEADINGS or COUNT in options.columns
        if not (is_evident or (survey > 1).any()):
            layout.table.notes.warn(
                "no count is above 1. If these are only detections, leave out counts=, or name the "
                "counts with columns={'count': ...}."
            )
        return split_counts(survey, layout.table.notes)
    return split_states(survey, layout.table.notes) if options.states else survey


def lay_out(layout: Layout, options: Options) -> tuple[xr.DataArray, dict[str, np.ndarray]]:
    """Return the survey, and each row's index along its dimensions."""
    named_sites = layout.roles["site"]
    layout = _drop_placeholders(layout)
    table, parts, grid = layout.table, layout.roles, _Grid({}, {})
    if "species" in parts:
        names, codes = parts["species"].labels()
        labels = grid.labels["species"] = np.array(options.species or names, dtype=object)
        grid.codes["species"] = pd.Index(labels).get_indexer(names).astype(np.int32)[codes]
    ids, codes, site_coords = join.place_sites(table, parts["site"], named_sites, options)
    grid.labels["site"], grid.codes["site"] = ids, codes
    check_sites(len(ids), table.source)

    dates, dated = occasions.settle_dates(layout, options)
    # Dates that place no visit may still show where the seasons begin.
    described = dates is None and (options.season_start or "year" in parts)
    settle_seasons(layout, next(iter(dated.values()), None) if described else dates, options)
    years = occasions.row_years(layout, dates, options)
    if dates is not None and "day" not in map(str.casefold, table.names):
        table.notes.add("the covariate 'day' is the date's day of the year.")
        dated["day"] = days_of_season(dates, years)
    grid.add_range("year", years, int(years.min()))
    if "visits" in parts:
        values, visited = _from_counts(layout, grid)
    else:
        visits = occasions.row_visits(layout, grid.codes, dates)
        if options.visits_per_year is not None and "year" not in parts:
            if dates is not None:
                raise InputError(
                    f"{table.source} has dates, which give the years. Leave out visits_per_year=."
                )
            years, visits = occasions.divide_into_years(table, visits, options)
            grid.add_range("year", years, 1)
        if "visit" in parts:
            visits = renumbered(table, grid.codes, visits)
            occasions.check_visits(table, visits)
        grid.add_range("visit", visits, min(1, int(visits.min())))
        values, visited = _from_visits(layout, grid)

    doubt_mixed_units(table)
    if options.covariates is not None and not layout.covariates_named:
        _keep_covariates(table, [n for n in options.covariates if n not in {*site_coords, *dated}])
    coords = _covariates(table, grid, visited, dated)
    survey = xr.DataArray(values, grid.labels, tuple(grid.labels), name="detected")
    survey = survey.assign_coords(join.combine(survey, site_coords, coords, table.notes))
    if survey.sizes.get("species") == 1:
        survey = survey.isel(species=0)
    elif "species" not in parts and options.species:
        survey = survey.assign_coords(species=np.array(options.species[0], dtype=object))
    if not visited.any():
        table.notes.warn("there is no visit at all: every detection is blank.")
    elif not (values == 0).any():
        table.notes.warn(
            "every visit is a detection. A visit that found nothing needs a 0 of its own. For a "
            "list of what was detected, give the visits or deployments with effort=."
        )
    return survey, grid.codes


def _with_counts(layout: Layout) -> Layout:
    """Split cells like 2/3 into two columns of counts."""
    table, parts = layout.table, layout.roles
    if "detected" not in parts or not (pair := out_of(table, parts["detected"])):
        return layout
    if "visit" in parts and len(set(parts["visit"].strings)) > 1:
        raise InputError(
            f"{table.source} has cells like 2/3, which sum up a year, but also numbers its visits. "
            "If those numbers are years, name their column with columns={'year': ...}, or give "
            "visits_per_year=1."
        )
    table.notes.add("cells like 2/3 are detections out of visits. Detections come first.")
    others = {role: parts[role] for role in parts if role not in ("detected", "visit")}
    return replace(layout, roles=others | {"detections": pair[0], "visits": pair[1]})


def _drop_placeholders(layout: Layout) -> Layout:
    """Leave out rows that only list a site: no detection, and no year or visit to put it in."""
    table, parts = layout.table, layout.roles
    keys = [parts[role] for role in ("year", "visit", "date") if role in parts][:2]
    gaps = [column.rows_like(GAP) for column in keys if column.matches(GAP).any()]
    if not gaps or not (detected := parts.get("detected")):
        return layout
    idle = np.any(gaps, axis=0) & np.isnan(detection_counts(table, detected))[detected.codes]
    if not idle.any() or idle.all():
        return layout
    table.notes.add(f"{idle.sum():,} row(s) with neither a detection nor a time are no visits.")
    return layout.take(table.leave_out(idle, "neither a detection nor a time"))


def _from_visits(layout: Layout, grid: _Grid) -> tuple[np.ndarray, np.ndarray]:
    """Return the array of detections, and which rows are visits that were made."""
    _check_size(layout.table, grid, grid.codes["visit"])
    detected = detections(layout.table, layout.roles["detected"])
    values = _filled(layout, grid, detected, np.nan)
    used, last = np.zeros(len(grid.labels["visit"]), bool), grid.labels["visit"][-1]
    used[grid.codes["visit"]] = True
    if (unused := np.count_nonzero(~used)) > 5 and not layout.visits_counted:
        layout.table.notes.warn(
            f"visits run to {last}, but {unused} numbers are unused. Is one mistyped?"
        )
    return values, ~np.isnan(detected)


def _from_counts(layout: Layout, grid: _Grid) -> tuple[np.ndarray, np.ndarray]:
    """Return the same from numbers of detections and of visits. Detections come first."""
    table, parts = layout.table, layout.roles
    n_detections, n_visits = (
        whole_numbers(table, parts[role], f"a number of {role}", gaps=True)[parts[role].codes]
        for role in ("detections", "visits")
    )
    n_visits = np.nan_to_num(n_visits)
    if (wrong := (n_detections > n_visits) | (np.isnan(n_detections) & (n_visits > 0))).any():
        row = int(wrong.argmax())
        raise table.error(
            row,
            f"{parts['detections'].text(row)!r} detections in {parts['visits'].text(row)!r} visits "
            "cannot be. Give both, with no more detections than visits.",
        )
    occasions.check_visits(table, n_visits)
    visits = grid.labels["visit"] = np.arange(1, max(int(n_visits.max()), 1) + 1, dtype=np.int64)
    _check_size(table, grid, n_visits)
    values = (visits <= _filled(layout, grid, n_detections, 0)[..., None]).astype(np.float32)
    values[visits > _filled(layout, grid, n_visits, 0)[..., None]] = np.nan
    if len(grid.labels.get("species", [])) > 1:
        table.notes.warn(
            "counts do not say which species were detected on the same visit, so a two-species "
            "model's rBA and rBa have no meaning; tie them together."
        )
    if "visit" in parts:
        table.columns.append(parts["visit"])
    return values, n_visits > 0


def _check_size(table: Table, grid: _Grid, visits: np.ndarray) -> None:
    sizes = {dim.removesuffix("s"): len(labels) for dim, labels in grid.labels.items()}
    check_cells(
        prod(sizes.values()),
        table.where(int(visits.argmax())),
        " by ".join(f"{size:,} {dim}s" for dim, size in sizes.items()),
        "This row has the highest visit. Correct any mistyped visit or year, or read a part of "
        "the study.",
    )


def _filled(layout: Layout, grid: _Grid, values: np.ndarray, gap: float) -> np.ndarray:
    """Return an array with each row's value in its own cell, and refuse rows that share one."""
    dims = tuple(grid.codes)
    cells, taken = grid.cells(dims), np.zeros(grid.shape(dims), bool)
    taken.ravel()[cells] = True
    if np.count_nonzero(taken) < len(cells):
        raise _repeat_error(layout, grid, cells)
    filled = np.full(taken.shape, gap, np.float32)
    filled.ravel()[cells] = values
    return filled


def _repeat_error(layout: Layout, grid: _Grid, cells: np.ndarray) -> InputError:
    table, row = layout.table, int(pd.Index(cells).duplicated().argmax())
    earlier = int((cells == cells[row]).argmax())
    dims = [dim for dim in grid.codes if dim != "site"]
    place = ", ".join(f"{dim} {grid.labels[dim][grid.codes[dim][row]]}" for dim in dims)
    remedy = "Keep one of the rows, or give each its own visit or site."
    if "date" in layout.roles and "visit" not in layout.roles:
        place = repr(layout.roles["date"].text(row))
        remedy = "Keep one of the rows, or add a time of day or a visit column."
    for column in table.columns:
        differs = len(column.texts) < 50 and column.text(row) != column.text(earlier)
        if differs and pd.Index(combined(cells, column.codes)).is_unique:
            remedy += (
                f" They differ in {column.name!r}; if that is the year, the visit or part of "
                "the site's id, say so, as in "
                f"columns={{'site': [{column.name!r}, {layout.roles['site'].name!r}]}}."
            )
            break
    return table.error(row, f"{place} is repeated from row {table.rows[earlier]}. {remedy}")


def _keep_covariates(table: Table, wanted: list[str]) -> None:
    kept = [require(table, name, "covariates=") for name in wanted]
    table.remove(*kept)
    if left_out := sorted(set(table.names)):
        table.use("left out: not in covariates=", *table.columns)
        table.notes.add(f"the columns {listing(left_out, 20)} were left out, as covariates= says.")
    table.columns = kept


def _covariates(
    table: Table, grid: _Grid, visited: np.ndarray, dated: dict[str, np.ndarray]
) -> dict[str, xr.Variable]:
    coords, cells = {}, prod(grid.shape(tuple(grid.labels)))
    sources: dict[str, np.ndarray | Column] = {**dated, **{c.name: c for c in table.columns}}
    for name, source in sources.items():
        words = None
        if isinstance(source, np.ndarray):
            values = source
        else:
            values = covariate(table, source)
            if values.dtype == object:  # text is laid out as codes, with 0 for a gap
                codes, words = pd.factorize(np.append(np.array([""], dtype=object), values))
                values = codes[1:].astype(np.int64)
            values = values[source.codes]
        dims, spread = _spread(values, visited, grid)
        cells += spread.size
        remedy = "Keep fewer columns with covariates=."
        check_cells(cells, table.source, f"with {name!r}, the survey", remedy)
        coords[name] = xr.Variable(dims, spread if words is None else words[spread])
    return coords


def _spread(values: np.ndarray, visited: np.ndarray, grid: _Grid) -> tuple[tuple, np.ndarray]:
    """Return the fewest dimensions on which the values do not collide, and the values on those."""
    gap = np.array({"f": np.nan, "M": "NaT", "i": 0}[values.dtype.kind], values.dtype)
    rows: Rows = slice(None)
    if (gaps := values == 0 if values.dtype.kind == "i" else np.isnan(values)).any():
        rows = np.flatnonzero(visited | ~gaps)  # a gap says nothing where no visit took place
        values = np.where(gaps, gap, values)[rows]
    bits = values.view(np.int64)  # so that a gap equals a gap
    trial = slice(_TRIAL_ROWS) if isinstance(rows, slice) else rows[:_TRIAL_ROWS]
    for dims in _PLACES:
        if not set(dims) <= set(grid.codes):
            continue
        spread = np.full(grid.shape(dims), gap)
        flat = spread.ravel().view(np.int64)
        for part, written in ((trial, bits[:_TRIAL_ROWS]), (rows, bits)):
            cells = grid.cells(dims, part)
            flat[cells] = written
            # With every dimension, each row has a cell of its own.
            if len(dims) < len(grid.codes) and (flat[cells] != written).any():
                break
        else:
            return dims, spread
    raise AssertionError("rows that share a cell were refused earlier")
