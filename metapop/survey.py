"""The layout of a survey, and the check at the door of every verb.

A survey is a DataArray `detected` with dims ([species], site, year, visit) and values 1, 0 or NaN.
`area_ha`, `x_km`, `y_km`, `geometry` and the covariates are its coordinates; `area_ha` may vary by
year. A gap in a covariate is NaN among numbers, NaT among dates and "" in text, since stores have
no missing string. Observed states 0, 1 and 2, where they are kept, are the coordinate `state`,
and counts of animals are the coordinate `count`.
"""

import hashlib
import json
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from metapop.common.memo import once_a_survey
from metapop.common.planes import on_one_plane
from metapop.errors import InputError, listing

DIMS = ("species", "site", "year", "visit")
RESERVED = (*DIMS, "detected", "area_ha", "x_km", "y_km", "geometry", "z")
STATE = "state"  # not reserved: in a survey without states, a covariate may have this name
COUNT = "count"  # nor is this
TRUE_STATE = "simulated_z"  # a table's name for the coordinate `z`, which may also mean a height
YEARLY_AREA = "area_ha_by_year"  # and for an `area_ha` that varies by year
EFFORT_UNIT = "effort_counted_in"  # and for the unit of an `effort` that the reader counted
# Attributes of a survey that was read from records. Each line is a count, a tab and what it counts.
ACCOUNT, SPECIES_COUNTS = "records", "species_records"
LEDGER = "ledger"  # what became of the files' columns and rows
MAX_YEARS = 500
_BLOCK_CELLS = 8_000_000


@once_a_survey
def check_survey(survey: xr.DataArray) -> xr.DataArray:
    """Return the survey in the standard layout, or say what is wrong with it.

    Sites keep their order. A lazy array stays lazy, and is checked a block of sites at a time.
    """
    given: object = survey
    if isinstance(given, xr.Dataset) and "detected" in given:
        given = given["detected"]
    if not isinstance(given, xr.DataArray):
        raise InputError(
            f"A survey is an xarray DataArray, not a {type(given).__name__}. "
            "Read a file or a table with mp.read_survey."
        )
    survey = given if _is_standard(given) else _with_years(_with_labels(_with_dims(given)))
    if survey.dtype.kind not in "biuf":
        raise InputError(
            f"The survey holds values of type {survey.dtype}. Use 1, 0, or NaN for no visit."
        )
    for start, block in _blocks(survey):
        wrong = (block != 0) & (block != 1) & ~np.isnan(block)
        if wrong.any():
            where = np.argwhere(wrong)[0]
            value = block[tuple(where)]
            where[-3] += start
            place = ", ".join(
                f"{dim} {survey[dim].values.tolist()[at]!r}"
                for dim, at in zip(survey.dims, where, strict=True)
            )
            raise InputError(
                f"The survey holds {value:g} at {place}. Use 1, 0, or NaN for no visit."
            )
    survey = on_one_plane(survey)
    if survey.dtype != np.float32:
        survey = survey.astype(np.float32)
    return survey if survey.name == "detected" else survey.rename("detected")


def counts(survey: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Count a checked survey's visits and detections, each ([species], site, year)."""
    visits = np.empty(survey.shape[:-1], np.int64)
    detections = np.empty_like(visits)
    for start, block in _blocks(survey):
        sites = slice(start, start + block.shape[-3])
        visits[..., sites, :] = (~np.isnan(block)).sum(axis=-1)
        detections[..., sites, :] = (block == 1).sum(axis=-1)
    return visits, detections


@once_a_survey
def fingerprint(survey: xr.DataArray) -> str:
    """Return a hash of the ids, years, species and detections, equal for fits of the same data."""
    survey = check_survey(survey)
    labels = {dim: survey.coords.variables[dim].values.tolist() for dim in survey.dims[:-1]}
    digest = hashlib.sha256(json.dumps([labels, survey.sizes["visit"]]).encode())
    for _, block in _blocks(survey):
        codes = np.where(np.isnan(block), 2, block).astype(np.int8)
        digest.update(np.moveaxis(codes, -3, 0).tobytes())  # site first, so blocks do not show
    return digest.hexdigest()[:32]


def has_states(survey: xr.DataArray) -> bool:
    """Return whether `state` is a coordinate of numbers on all of the survey's dimensions."""
    state = survey.coords.variables.get(STATE)
    return state is not None and state.dtype.kind in "iuf" and set(state.dims) == set(survey.dims)


def has_valid_states(survey: xr.DataArray) -> bool:
    """Return whether `state` is 0, 1 or 2 and matches the detections, unlike a sea state."""
    if not has_states(survey) or survey.dtype.kind not in "biuf":
        return False
    state = survey[STATE].variable.transpose(*survey.dims).values
    detected = np.where(state == 2, 1, state)
    return np.array_equal(detected, survey.values, equal_nan=True)


def has_counts(survey: xr.DataArray) -> bool:
    """Return whether `count` is a number for each visit, and is above 0 just at the detections."""
    count = survey.coords.variables.get(COUNT)
    if count is None or set(count.dims) != set(survey.dims):
        return False
    if not {count.dtype.kind, survey.dtype.kind} <= set("iuf"):
        return False
    detected = np.sign(count.transpose(*survey.dims).values)
    return np.array_equal(detected, survey.values, equal_nan=True)


def kept_results(survey: xr.DataArray) -> list[str]:
    """Return the coordinates that hold the visits' states or counts, and so are no covariates."""
    return [STATE] * has_valid_states(survey) + [COUNT] * has_counts(survey)


def lacks_zeros(survey: xr.DataArray) -> bool:
    """Return whether every visit detects some one species, as in a list of sightings."""
    visits, detections = (total.sum(axis=(-2, -1)) for total in counts(survey))
    return bool(((visits == detections) & (visits > 0)).any())


def areas_ha(survey: xr.DataArray) -> np.ndarray:
    """Return every site's latest area, and refuse a survey in which one lacks it."""
    if "area_ha" not in survey.coords:
        raise InputError(
            "The sites have no areas, which this model needs. Give polygons or an area column: "
            "mp.read_sites(..., area='column', area_unit='ha')."
        )
    areas = latest_areas(survey)
    wrong = ~(np.isfinite(areas) & (areas > 0))
    if wrong.any():
        sites = survey["site"].values[wrong]
        first = areas[wrong][0]
        problem = "no area" if np.isnan(first) else f"an area of {first:g} ha"
        others = f" (also {listing(sites[1:])})" if len(sites) > 1 else ""
        raise InputError(
            f"Site {str(sites[0])!r} has {problem}{others}. This model needs a positive area "
            "for every site: correct the area or leave the site out."
        )
    return areas


def latest_areas(survey: xr.DataArray, available: np.ndarray | None = None) -> np.ndarray:
    """Return each site's area in the last year in which it had one and was `available`, or NaN."""
    if "year" not in survey["area_ha"].dims or "visit" in survey["area_ha"].dims:
        return site_values(survey, "area_ha")
    areas = yearly_values(survey, "area_ha")
    had = (areas > 0) & (True if available is None else available)
    had[~had.any(axis=1)] = (areas > 0)[~had.any(axis=1)]
    latest = (had * np.arange(areas.shape[1])).max(axis=1)
    return np.where(had.any(axis=1), areas[np.arange(len(areas)), latest], np.nan)


def yearly_values(survey: xr.DataArray, name: str) -> np.ndarray:
    """Return a coordinate of numbers by site, by year or by both, as (site, year)."""
    sizes = {dim: survey.sizes[dim] for dim in ("site", "year")}
    return np.asarray(survey[name].variable.set_dims(sizes).values, float)


def site_values(survey: xr.DataArray, name: str) -> np.ndarray:
    """Return a coordinate that must hold one number for each site."""
    coordinate = survey.coords[name]
    if not set(coordinate.dims) <= {"site"} or coordinate.dtype.kind not in "iuf":
        raise InputError(
            f"The coordinate {name!r} must hold one number for each site, but has dimensions "
            f"{coordinate.dims} and type {coordinate.dtype}."
        )
    return np.broadcast_to(coordinate.values, survey.sizes["site"]).astype(np.float64)


def covariate_names(survey: xr.DataArray) -> list[str]:
    """Return the coordinates that are the user's covariates, which area and position are not."""
    return [str(name) for name in survey.coords if name not in RESERVED]


def counted(survey: xr.DataArray, attr: str) -> list[tuple[int, str]]:
    """Return the lines of `ACCOUNT` or `SPECIES_COUNTS`, each as a count and what it counts."""
    lines = (line.partition("\t") for line in str(survey.attrs.get(attr, "")).split("\n"))
    return [(int(count), what) for count, _, what in lines if count.isdigit()]


def is_gap(values: np.ndarray) -> np.ndarray:
    """Return where a covariate of any type has no value."""
    if values.dtype.kind in "OUT":
        values = values.astype(object)
        gaps = np.array(pd.isna(values))
        return gaps | (np.where(gaps, "", values) == "")
    return np.asarray(pd.isna(values))


def none_where(gaps: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the values as objects, with None in the gaps."""
    values = np.array(values, dtype=object)
    values[gaps] = None
    return values


def as_labels(values: Iterable[object]) -> np.ndarray:
    """Return ids as text. A whole number has no decimals, even in a column of floats."""
    labels = [
        str(int(value))
        if isinstance(value, float | np.floating) and float(value).is_integer()
        else value.decode()
        if isinstance(value, bytes)
        else str(value)
        for value in values
    ]
    return np.array(labels, dtype=object)


def _blocks(survey: xr.DataArray) -> Iterator[tuple[int, np.ndarray]]:
    sites = survey.sizes["site"]
    step = max(1, _BLOCK_CELLS * sites // max(survey.size, 1))
    for start in range(0, sites, step):
        block = survey.variable
        yield start, (block if step >= sites else block[..., start : start + step, :, :]).values


def _is_standard(survey: xr.DataArray) -> bool:
    """Return whether the labels need no change; relabeling costs more than a small fit."""
    dims, indexes = survey.dims, survey.xindexes
    if dims not in (DIMS, DIMS[1:]) or not survey.size or survey.sizes.get("species") == 1:
        return False
    if not all(dim in indexes and indexes[dim].to_pandas_index().is_unique for dim in dims):
        return False
    *names, years, visits = (survey.coords.variables[dim].values for dim in dims)
    return (
        all(ids.dtype == object and set(map(type, ids)) == {str} and all(ids) for ids in names)
        and visits.dtype.kind == "i"
        and years.dtype == np.int64
        and abs(years[0]) < 1e8
        and len(years) <= MAX_YEARS
        and bool((np.diff(years) == 1).all())
    )


def _with_dims(survey: xr.DataArray) -> xr.DataArray:
    unknown = [dim for dim in survey.dims if dim not in DIMS]
    if unknown or not ("site" in survey.dims or "site" in survey.coords):
        raise InputError(
            f"The survey has dimensions {survey.dims}. It needs 'site', and may have 'year', "
            "'visit' and 'species'; rename or select from the others."
        )
    results = [] if set(DIMS[1:]) <= set(survey.dims) else kept_results(survey)
    for dim in DIMS[1:]:
        if dim in survey.dims:
            continue
        if dim in survey.coords and survey[dim].ndim:
            raise InputError(
                f"{dim!r} runs along {survey[dim].dims} in the survey, but must be a dimension of "
                "its own. Build the survey from a table with mp.read_survey."
            )
        survey = survey.expand_dims(dim)
    for kept in results:
        survey = survey.assign_coords({kept: survey[kept].variable.set_dims(survey.sizes).copy()})
    for name, size in survey.sizes.items():
        if size == 0:
            raise InputError(f"The survey is empty along {name!r}. Check what was selected.")
    if survey.sizes.get("species") == 1:
        survey = survey.isel(species=0)
    order = tuple(dim for dim in DIMS if dim in survey.dims)
    return survey if survey.dims == order else survey.transpose(*order)


def _with_labels(survey: xr.DataArray) -> xr.DataArray:
    for dim in survey.dims:
        if dim not in survey.coords:
            survey = survey.assign_coords({dim: np.arange(1, survey.sizes[dim] + 1)})
        labels = survey[dim].values
        if is_gap(labels).any():
            raise InputError(
                f"The {dim} at position {is_gap(labels).argmax()} of the survey has no label."
            )
        if dim in ("site", "species"):
            labels = as_labels(labels)
            survey = survey.assign_coords({dim: (dim, labels, survey[dim].attrs)})
        index = pd.Index(labels)
        if index.has_duplicates:
            repeated = listing(index[index.duplicated()].unique())
            raise InputError(f"The survey repeats {dim} {repeated}. Keep each {dim} once.")
    return survey


def _with_years(survey: xr.DataArray) -> xr.DataArray:
    given = survey["year"].values
    numbers = pd.to_numeric(pd.Series(given.astype(object)), errors="coerce").to_numpy(float)
    wrong = ~(np.abs(numbers) < 1e9) | (numbers != np.round(numbers)) | (given.dtype.kind in "Mm")
    if wrong.any():
        raise InputError(
            f"The survey's years must be whole numbers such as 2004, not {listing(given[wrong])}."
        )
    years = numbers.astype(np.int64)
    first, last = years.min(), years.max()
    if last - first >= MAX_YEARS:
        raise InputError(
            f"The survey's years run from {first} to {last}, past the limit of {MAX_YEARS:,} "
            "years. Is one mistyped?"
        )
    if given.dtype != np.int64:
        survey = survey.assign_coords(year=years)
    if (np.diff(years) == 1).all():
        return survey
    texts = {name: "" for name, values in survey.coords.items() if values.dtype.kind in "OUT"}
    return survey.reindex(year=np.arange(first, last + 1), fill_value=texts)
