"""`metapop inspect`: what was read, and every decision that the readers took."""

import argparse
import textwrap
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from metapop.cli import inputs
from metapop.common.watched import timeline
from metapop.errors import MetapopWarning, listing
from metapop.survey import (
    ACCOUNT,
    COUNT,
    LEDGER,
    SPECIES_COUNTS,
    STATE,
    counted,
    counts,
    covariate_names,
    has_counts,
    has_valid_states,
    is_gap,
)

_STEPS, _MOST_SITES = 70, 60  # of the timeline


def inspect(args: argparse.Namespace) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MetapopWarning)  # they are all among the decisions below
        survey = inputs.read(args)
    print("\n".join(describe(survey)))


def describe(survey: xr.DataArray) -> Iterator[str]:
    for label, text in _overview(survey):
        yield f"{label:<12}{text}"
    yield ""
    species = counted(survey, SPECIES_COUNTS)
    pooled = len(species) > 1 and "species" in survey.dims
    yield _by_year(survey.max("species") if pooled else survey)
    if has_valid_states(survey):
        yield "\nStates; a site-year has the highest that was seen in it"
        yield _by_state(survey)
        survey = survey.drop_vars(STATE)
    elif has_counts(survey):
        survey = survey.drop_vars(COUNT)
    lists = {"Records of each species; choose with --species": species}
    for title, lines in (lists | {"Records and effort": counted(survey, ACCOUNT)}).items():
        if lines:
            yield f"\n{title}"
            yield from (f"{count:>11,}  {what}" for count, what in lines)
    if ACCOUNT in survey.attrs and "date" in survey.coords and survey["date"].dtype.kind == "M":
        yield from _timeline(survey)
    if ledger := survey.attrs.get(LEDGER, "").splitlines():
        yield "\nRows and columns, and what became of them"
        for table, what, fate in (line.split("\t") for line in ledger):
            yield textwrap.fill(f"  {table:<8} {fate}: {what}", 100, subsequent_indent=" " * 13)
    if covariates := list(_covariates(survey)):
        yield "\nCovariates"
        yield from covariates
    if notes := survey.attrs.get("notes", "").splitlines():
        yield "\nDecisions"
        for note in notes:
            yield textwrap.fill(note, 100, initial_indent="  ", subsequent_indent="    ")


def _timeline(survey: xr.DataArray) -> Iterator[str]:
    grid, first, step = timeline(survey, _STEPS)
    names = [name[:24] for name in survey["site"].values[:_MOST_SITES]]
    width, last = max(map(len, names)), first + step * grid.shape[1] - 1
    yield f"\nTimeline, {first} to {last}, {step} day(s) a mark: - watched, # detected"
    for name, row in zip(names, grid, strict=False):
        yield f"  {name:<{width}} |{''.join(' -#'[state] for state in row)}|"
    if len(grid) > len(names):
        yield f"  and {len(grid) - len(names):,} more sites, which the report shows"


def _overview(survey: xr.DataArray) -> Iterator[tuple[str, str]]:
    visits, detections = counts(survey)
    surveyed = visits.reshape(-1, *visits.shape[-2:]).sum(axis=0) > 0
    ids, years = survey["site"].values, survey["year"].values
    yield "Sites", f"{len(ids):,}: {listing(ids, 3)}"
    yield "Years", f"{len(years)}: {years[0]}" + f" to {years[-1]}" * (len(years) > 1)
    if "species" in survey.coords:
        yield "Species", listing(np.atleast_1d(survey["species"].values), 10)
    made = int(survey.notnull().any("species").sum()) if "species" in survey.dims else visits.sum()
    yield "Visits", f"{made:,}, up to {visits.max()} at a site in a year"
    yield "Detections", f"{detections.sum():,}"
    if has_counts(survey):
        animals = survey[COUNT].fillna(0).astype(int)
        yield "Counts", f"{int(animals.sum()):,} in all, up to {int(animals.max()):,} on a visit"
    gaps = f"{(~surveyed).sum():,} of {surveyed.size:,} site-years have no visit"
    if len(never := ids[~surveyed.any(axis=1)]):
        gaps += f"; never surveyed: {listing(never, 3)}"
    yield "Gaps", gaps
    yield "Areas", _areas(survey)
    yield "Locations", _locations(survey)


def _areas(survey: xr.DataArray) -> str:
    if "area_ha" not in survey.coords or survey["area_ha"].isnull().all():
        return "none"
    areas = survey["area_ha"].values
    low, middle, high = np.nanquantile(areas, [0, 0.5, 1])
    lacking = f"; {(~(areas > 0)).sum():,} zero or missing" if not (areas > 0).all() else ""
    return f"{low:.4g} to {high:.4g} ha, median {middle:.4g} ha{lacking}"


def _locations(survey: xr.DataArray) -> str:
    if "x_km" not in survey.coords or survey["x_km"].isnull().all():
        return "none"
    positions = np.column_stack([survey["x_km"], survey["y_km"]])
    known = positions[np.isfinite(positions).all(axis=1)]
    text = "{:.4g} by {:.4g} km".format(*np.ptp(known, axis=0))
    if len(known) > 1:
        nearest = scipy.spatial.KDTree(known).query(known, k=2)[0][:, 1]
        text += f", median {np.median(nearest):.3g} km to the nearest site"
    missing = len(positions) - len(known)
    return f"{text}; {missing:,} missing" if missing else text


def _by_year(survey: xr.DataArray) -> str:
    visits, detections = counts(survey)
    totals = {
        "sites surveyed": visits > 0,
        "with a detection": detections > 0,
        "visits": visits,
        "detections": detections,
    }
    dims = [dim for dim in ("species", "year") if dim in survey.dims]
    index = pd.MultiIndex.from_product([survey[dim].values for dim in dims], names=dims)
    columns = {name: values.sum(axis=-2).ravel() for name, values in totals.items()}
    return pd.DataFrame(columns, index).reset_index().to_string(index=False)


def _by_state(survey: xr.DataArray) -> str:
    seen = survey[STATE].reset_coords(drop=True).rename(None)
    states = xr.DataArray([0, 1, 2], {STATE: [0, 1, 2]})
    totals = {"visits": seen, "site-years": seen.fillna(-1).max("visit")}
    dims = [*seen.dims[:-3], STATE]
    columns = {
        name: (values == states).sum(set(values.dims) - {*dims}).transpose(*dims).to_series()
        for name, values in totals.items()
    }
    return pd.DataFrame(columns).reset_index().to_string(index=False)


def _covariates(survey: xr.DataArray) -> Iterator[str]:
    names = covariate_names(survey)
    visited = survey.notnull().variable
    for name in names:
        variable = survey[name].variable
        gaps = is_gap(variable.values)
        known = variable.values[~gaps]
        if not known.size:
            text = "no values"
        elif known.dtype.kind in "OUT":
            text = f"categories {listing(sorted(set(known.tolist())))}"
        elif known.dtype.kind == "M":
            text = "dates {} to {}".format(*np.datetime_as_string([known.min(), known.max()], "D"))
        else:
            text = f"numbers {known.min():.7g} to {known.max():.7g}"
        needed = visited.any([dim for dim in visited.dims if dim not in variable.dims])
        missing = int((needed & variable.to_base_variable().copy(data=gaps)).sum())
        where = ", ".join(map(str, variable.dims)) or "nothing"
        lacking = f"; {missing:,} gap(s) where there were visits" if missing else ""
        yield f"  {name:<{max(map(len, names))}}  by {where}: {text}{lacking}"
