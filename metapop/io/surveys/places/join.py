"""Join a survey to its sites by id, and turn the sites into coordinates."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from decimal import Decimal

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr

from metapop.common import planes
from metapop.common.projections import plane_around, to_km
from metapop.errors import InputError, listing
from metapop.io.notes import Notes
from metapop.io.sites.ids import BY_ORDER
from metapop.io.sites.read import AREAS_IN, COORDINATES_IN
from metapop.io.surveys.options import Options
from metapop.io.surveys.places.own_sites import Coords, restore, sites_within
from metapop.io.tables import roles
from metapop.io.tables.spreadsheet_text import plain_label
from metapop.io.tables.table import Column, Table, natural_key, natural_order
from metapop.survey import RESERVED, TRUE_STATE, YEARLY_AREA, is_gap

_NUMBER = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d{1,9})?")


def place_sites(
    table: Table, column: Column, all_named: Column, options: Options
) -> tuple[np.ndarray, np.ndarray, Coords]:
    """Return the survey's site ids, each row's index among them, and the sites' coordinates."""
    sites = options.sites
    if sites is None:
        if alike := all_named.case_twins():
            table.notes.warn(f"{listing(alike)} differ only in case, and are different sites.")
        ids, codes = all_named.labels()
        if column is not all_named:
            codes = pd.Index(ids).get_indexer(column.strings)[column.codes]
        restored = restore(table, codes, len(ids))
        within = None if restored else sites_within(table, ids, codes, options)
        return ids, codes, restored if within is None else site_coords(within, table.notes)
    written = set(all_named.strings)
    if column.name == BY_ORDER and len(written) != len(sites):
        raise InputError(
            f"{table.source} has {len(written):,} sites without ids, which cannot be matched "
            f"to the {len(sites):,} in sites=. Give both the same ids."
        )
    sites, aliases = reconcile(table, all_named, written, sites)
    names = [aliases.get(name, name) for name in column.strings]
    codes = sites.index.get_indexer(names).astype(np.int32)[column.codes]
    if restore(table, codes, len(sites)):
        table.notes.add("its own areas and locations give way to those in sites=.")
    if idle := len(sites) - len(written):
        table.notes.add(f"{idle:,} of the {len(sites):,} sites are not in it, and have no visits.")
    return sites.index.to_numpy(object), codes, site_coords(sites, table.notes)


def site_coords(sites: gpd.GeoDataFrame, notes: Notes) -> Coords:
    coords = {}
    if sites["area_ha"].notna().any():
        coords["area_ha"] = xr.Variable("site", sites["area_ha"].to_numpy(float), {"units": "ha"})
        coords["area_ha"].attrs |= _given_in(sites, AREAS_IN, "ha")
    shapes = sites.geometry.to_numpy()
    if sites.geometry.notna().any():
        plane, crs = {}, {}
        if sites.crs is not None:
            plane, crs = {"crs": plane_around(shapes, sites.crs)}, {"crs": sites.crs.to_string()}
        centers = shapely.centroid(to_km(shapes, sites.crs, plane.get("crs")))
        coords["x_km"] = xr.Variable("site", shapely.get_x(centers), {"units": "km", **plane})
        coords["y_km"] = xr.Variable("site", shapely.get_y(centers), {"units": "km", **plane})
        coords["x_km"].attrs |= _given_in(sites, COORDINATES_IN, "")
        encoded = planes.encode(shapes, sites.crs)
        coords["geometry"] = xr.Variable("site", np.where(is_gap(encoded), "", encoded), crs)
    for name, series in sites.drop(columns=["area_ha", "geometry"]).items():
        if series.dtype.kind in "biuf":
            values = series.to_numpy(float)
        elif series.dtype.kind == "M":
            values = series.to_numpy("datetime64[ns]")
        else:
            values = np.where(series.isna(), "", series.to_numpy(object))
        label = free_name(name, [*coords, *sites.columns.drop(name)], notes)
        coords[label] = xr.Variable("site", values)
    return coords


def _given_in(sites: gpd.GeoDataFrame, key: str, usual: str) -> dict[str, str]:
    """Return an unusual unit as an attribute, for the sites that a scenario adds."""
    unit = sites.attrs.get(key) or usual
    return {} if unit == usual else {"given_in": unit}


def free_name(
    name: str, taken: Collection[str], notes: Notes, *, kept: Collection[str] = ()
) -> str:
    """Return a name for a covariate that is not taken, and that xarray reads as no path."""
    label, ours = plain_label(name), (*RESERVED, *kept)
    while label in ours or label in taken:
        label += "_value" if label in ours else "_survey"
    if name not in (label, f"'{label}"):
        notes.warn(f"the column {name!r} is the covariate {label!r}, as it cannot keep its name.")
    return label


def combine(survey: xr.DataArray, of_sites: Coords, of_rows: Coords, notes: Notes) -> Coords:
    """Merge both sets of coordinates, under names that clash with no other and none of ours."""
    coords = dict(of_sites)
    for name, variable in of_rows.items():
        if name in of_sites and _agree(of_sites[name], variable):
            continue
        coords[free_name(name, {*coords, *(of_rows.keys() - {name})}, notes)] = variable
    if YEARLY_AREA in coords and "visit" not in coords[YEARLY_AREA].dims:
        sizes = {dim: survey.sizes[dim] for dim in ("site", "year")}
        areas = coords.pop(YEARLY_AREA).set_dims(sizes).values.copy()
        coords["area_ha"] = xr.Variable(sizes, areas, {"units": "ha"})
    if TRUE_STATE in coords:
        states = coords.pop(TRUE_STATE).set_dims(dict(survey.isel(visit=0).sizes))
        coords["z"] = states.copy() if states.isnull().any() else states.astype(np.int8)
    return coords


def _agree(of_site: xr.Variable, of_rows: xr.Variable) -> bool:
    if of_rows.dims != ("site",) or of_rows.dtype != of_site.dtype:
        return False
    known = ~is_gap(of_rows.values)
    return bool((of_rows.values[known] == of_site.values[known]).all())


def reconcile(
    table: Table, column: Column, written: set[str], sites: gpd.GeoDataFrame
) -> tuple[gpd.GeoDataFrame, dict[str, str]]:
    """Check that each surveyed id is a site's. An id stored as a number joins its text."""
    known = set(sites.index)
    unknown = sorted((name for name in written if name not in known), key=natural_key)
    pairs: dict[str, str] = {}
    if unknown and (column.kind == "numbers" or sites.attrs.get("numeric_ids")):
        theirs, ours = _by_number(known), _by_number(written)
        pairs = {name: theirs[n] for n, name in ours.items() if n in theirs and name not in known}
        unknown = [name for name in unknown if name not in pairs]
    if unknown:
        name = unknown[0]
        key = natural_key(roles.plain(name))[0]
        similar = sorted(site for site in known if natural_key(roles.plain(site))[0] == key)
        advice = f"Correct it or add the site; the sites' ids are like {listing(sites.index[:3])}"
        if similar:
            advice = f"Is it {similar[0]!r}? Ids must be written alike"
        accents = "; if its accents are garbled, give encoding=" * (not name.isascii())
        others = f" (nor is {listing(unknown[1:])})" if len(unknown) > 1 else ""
        row = column.first_row(np.array(column.strings, dtype=object) == name)
        where = table.where(row) if len(column.codes) == len(table) else table.source
        raise InputError(
            f"{where}: site {name!r} is not among the sites{others}. {advice}{accents}."
        )
    if not pairs:
        return sites, {}
    example = "{!r} to {!r}".format(*min(pairs.items()))
    table.notes.add(f"ids stored as numbers were joined to their text, as {example}.")
    if column.kind == "numbers":
        return sites, pairs
    sites = sites.rename(index={theirs: ours for ours, theirs in pairs.items()})
    return sites.iloc[natural_order(sites.index)], {}


def _by_number(ids: Iterable[str]) -> dict[Decimal, str]:
    """Return the ids that are numbers, less any that share their number, as 1.1 and 1.10 do."""
    numbers = {name: Decimal(name.replace(",", ".")) for name in ids if _NUMBER.fullmatch(name)}
    uses = Counter(numbers.values())
    return {number: name for name, number in numbers.items() if uses[number] == 1}
