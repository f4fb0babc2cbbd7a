"""Lay a survey's rows out as an array, each covariate on the dimensions over which it varies."""

from dataclasses import dataclass, replace
from math import prod

import numpy as np
import pandas as pd
import xarray as xr

from metapop.errors import InputError, listing
from metapop.io.limits import check_cells, check_sites
from metapop.io.surveys.columns import occasions
from metapop.io.surveys.columns.seasons import settle_seasons
from metapop.io.surveys.columns.species import choose_species
from metapop.io.surveys.columns.states import split_states
from metapop.io.surveys.columns.unvisited import without_unmade_visits
from metapop.io.surveys.layout import Layout
from metapop.io.surveys.options import Options
from metapop.io.surveys.places import join
from metapop.io.tables.cells.covariates import covariate
from metapop.io.tables.cells.units import doubt_mixed_units
from metapop.io.tables.cells.values import detection_counts, detections, out_of, whole_numbers
from metapop.io.tables.cells.words import GAP
from metapop.io.tables.roles import lookup, require
from metapop.io.tables.table import Column, Table
from metapop.survey import EFFORT_UNIT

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
    """The array's labels, and each row's position along the dimensions that rows have."""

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
    layout.table.states = options.states
    for role, column in layout.roles.items():
        layout.table.use("date" if role == "visit_date" else role, column)
    layout = without_unmade_visits(_with_counts(layout), options)
    unit = lookup(layout.table, EFFORT_UNIT)
    layout.table.take_out("unit of effort", unit)
    survey = lay_out(choose_species(layout, options.species), options)[0]
    if unit and "effort" in survey.coords:
        survey["effort"].attrs["units"] = max(unit.strings)
    return split_states(survey, layout.table.notes) if options.states else survey


def lay_out(layout: Layout, options: Options) -> tuple[xr.DataArray, dict[str, np.ndarray]]:
    """The survey, and each row's position along its dimensions."""
    named_sites = layout.roles["site"]
    layout = _drop_placeholders(layout)
    table, parts = layout.table, layout.roles
    grid = _Grid({}, {})
    if "species" in parts:
        names, codes = parts["species"].labels()
        grid.labels["species"] = (
            np.array(options.species, dtype=object) if options.species else names
        )
        grid.codes["species"] = (
            pd.Index(grid.labels["species"]).get_indexer(names).astype(np.int32)[codes]
        )
    grid.labels["site"], grid.codes["site"], site_coords = join.place_sites(
        table, parts["site"], named_sites, options
    )
    check_sites(len(grid.labels["site"]), table.source)

    dates, dated = occasions.settle_dates(layout, options)
    described = (
        next(iter(dated.values()), None) if options.season_start or "year" in parts else None
    )
    settle_seasons(layout, described if dates is None else dates, options)
    years = occasions.row_years(layout, dates, options)
    dated |= occasions.day_covariate(table, dates, years)
    grid.add_range("year", years, int(years.min()))
    if "visits" in parts:
        values, visited = _from_counts(layout, grid)
    else:
        by_order = "visit" not in parts
        units = grid.cells(tuple(grid.codes)) if by_order else years
        visits = occasions.row_visits(
            layout, grid.cells(("site", "year")) if by_order else years, units, dates
        )
        if options.visits_per_year is not None and "year" not in parts:
            if dates is not None:
                raise InputError(
                    f"{table.source} has dates, which give the years. Leave out visits_per_year=."
                )
            years, visits = occasions.divide_into_years(table, visits, options)
            grid.add_range("year", years, 1)
        grid.add_range("visit", visits, min(1, int(visits.min())))
        values, visited = _from_visits(layout, grid)

    doubt_mixed_units(table)
    wanted = None if layout.covariates_named else options.covariates
    wanted = wanted and [name for name in wanted if name not in site_coords]
    coords = _covariates(table, grid, visited, dated, wanted, values.size)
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
    """Cells like 2/3 are two columns of counts."""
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
    parts = layout.roles
    keys = [parts[role] for role in ("year", "visit") if role in parts]
    keys += [parts["date"]] if "date" in parts and len(keys) < 2 else []
    gaps = [(gap, column) for column in keys if (gap := column.matches(GAP)).any()]
    if not gaps or "detected" not in parts:
        return layout
    unplaced = np.any([gap[column.codes] for gap, column in gaps], axis=0)
    idle = (
        unplaced
        & np.isnan(detection_counts(layout.table, parts["detected"]))[parts["detected"].codes]
    )
    if not idle.any() or idle.all():
        return layout
    layout.table.notes.add(
        f"{idle.sum():,} row(s) with neither a detection nor a time are no visits."
    )
    return layout.take(layout.table.leave_out(idle, "neither a detection nor a time"))


def _from_visits(layout: Layout, grid: _Grid) -> tuple[np.ndarray, np.ndarray]:
    dims = tuple(grid.labels)
    _check_size(layout.table, grid, grid.codes["visit"])
    detected = detections(layout.table, layout.roles["detected"])
    cells = grid.cells(dims)
    _refuse_repeats(layout, grid, cells)
    values = np.full(grid.shape(dims), np.nan, np.float32)
    values.ravel()[cells] = detected
    used = np.zeros(len(grid.labels["visit"]), bool)
    used[grid.codes["visit"]] = True
    unused = np.count_nonzero(~used)
    if unused > 5 and not layout.visits_counted:
        layout.table.notes.warn(
            f"visits run to {grid.labels['visit'][-1]}, but {unused} numbers are unused. Is one "
            "mistyped?"
        )
    return values, ~np.isnan(detected)


def _from_counts(layout: Layout, grid: _Grid) -> tuple[np.ndarray, np.ndarray]:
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
    dims = tuple(grid.labels)
    grid.labels["visit"] = np.arange(1, max(int(n_visits.max()), 1) + 1, dtype=np.int64)
    _check_size(table, grid, n_visits)
    _refuse_repeats(layout, grid, grid.cells(dims))
    totals = np.zeros((2, prod(grid.shape(dims))), np.int16)
    totals[:, grid.cells(dims)] = np.nan_to_num(n_detections), n_visits
    found, made = totals.reshape(2, *grid.shape(dims), 1)
    values = (grid.labels["visit"] <= found).astype(np.float32)
    values[grid.labels["visit"] > made] = np.nan
    if len(grid.labels.get("species", [])) > 1:
        table.notes.warn(
            "counts do not say which species were detected on the same visit, so a two-species "
            "model's rBA and rBa have no meaning; tie them together."
        )
    if "visit" in parts:
        table.columns.append(parts["visit"])
    return values, n_visits > 0


def _check_size(table: Table, grid: _Grid, visits: np.ndarray) -> None:
    sizes = " by ".join(
        f"{len(labels):,} {dim.removesuffix('s')}s" for dim, labels in grid.labels.items()
    )
    check_cells(
        prod(grid.shape(tuple(grid.labels))),
        table.where(int(visits.argmax())),
        sizes,
        "This row has the highest visit. Correct any mistyped visit or year, or read a part of "
        "the study.",
    )


def _refuse_repeats(layout: Layout, grid: _Grid, cells: np.ndarray) -> None:
    taken = np.zeros(prod(grid.shape(tuple(grid.codes))), bool)
    taken[cells] = True
    if np.count_nonzero(taken) == len(cells):
        return
    table = layout.table
    row = int(pd.Index(cells).duplicated().argmax())
    earlier = int((cells == cells[row]).argmax())
    place = ", ".join(
        f"{dim} {grid.labels[dim][codes[row]]}"
        for dim, codes in grid.codes.items()
        if dim != "site"
    )
    remedy = "Keep one of the rows, or give each its own visit or site."
    if "date" in layout.roles and "visit" not in layout.roles:
        place = repr(layout.roles["date"].text(row))
        remedy = "Keep one of the rows, or add a time of day or a visit column."
    for column in table.columns:
        if (
            len(column.texts) < 50
            and column.text(row) != column.text(earlier)
            and not pd.Index(cells.astype(np.int64) * 50 + column.codes).has_duplicates
        ):
            remedy += (
                f" They differ in {column.name!r}; if that is the year, the visit or part of "
                "the site's id, say so, as in "
                f"columns={{'site': [{column.name!r}, {layout.roles['site'].name!r}]}}."
            )
            break
    raise table.error(row, f"{place} is repeated from row {table.rows[earlier]}. {remedy}")


def _covariates(
    table: Table,
    grid: _Grid,
    visited: np.ndarray,
    dated: dict[str, np.ndarray],
    wanted: list[str] | None,
    cells_used: int,
) -> dict[str, xr.Variable]:
    columns = table.columns
    if wanted is not None:
        columns = [require(table, name, "covariates=") for name in wanted if name not in dated]
        if left_out := sorted(set(table.names) - {column.name for column in columns}):
            unwanted = (column for column in table.columns if column.name in left_out)
            table.use("left out: not in covariates=", *unwanted)
            table.notes.add(
                f"the columns {listing(left_out, 20)} were left out, as covariates= says."
            )
    coords = {}
    sources: list[tuple[str, np.ndarray | Column]] = [*dated.items()]
    sources += [(column.name, column) for column in columns]
    for name, source in sources:
        if isinstance(source, np.ndarray):
            values, words = source, None
        else:
            values, words = covariate(table, source), None
            if values.dtype == object:  # text is laid out as codes, with 0 for a gap
                codes, words = pd.factorize(np.append(np.array([""], dtype=object), values))
                values = codes[1:].astype(np.int64)
            values = values[source.codes]
        gap = np.array({"f": np.nan, "M": "NaT", "i": 0}[values.dtype.kind], values.dtype)
        gaps = values == 0 if words is not None else np.isnan(values)
        rows: Rows = slice(None)
        if gaps.any():  # a gap says nothing where no visit took place
            values, rows = np.where(gaps, gap, values), np.flatnonzero(visited | ~gaps)
        dims, spread = _spread(values[rows], rows, gap, grid)
        cells_used += spread.size
        check_cells(
            cells_used,
            table.source,
            f"with {name!r}, the survey",
            "Keep fewer columns with covariates=.",
        )
        coords[name] = xr.Variable(dims, spread if words is None else words[spread])
    return coords


def _spread(
    values: np.ndarray, rows: Rows, gap: np.ndarray, grid: _Grid
) -> tuple[tuple[str, ...], np.ndarray]:
    """The first place in which the values do not collide, and the values laid out there."""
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
