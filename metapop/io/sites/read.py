"""Read the sites: their ids, areas, shapes and covariates."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from metapop.common.projections import CRSLike
from metapop.errors import InputError, listing
from metapop.io.ledger import doubt_idle_options, doubt_idle_roles
from metapop.io.limits import check_sites
from metapop.io.notes import Notes
from metapop.io.sites import areas, fixes
from metapop.io.sites.ids import take_ids
from metapop.io.sites.locations import LOCATION_ROLES, locate, stated_unit
from metapop.io.sites.raster import sample_raster
from metapop.io.tables import roles
from metapop.io.tables.cells.covariates import covariate
from metapop.io.tables.cells.totals import without_totals
from metapop.io.tables.cells.units import doubt_mixed_units
from metapop.io.tables.files import TableLike, as_table, open_source
from metapop.io.tables.formats.gis import OWN_AREAS
from metapop.io.tables.table import Column, Table, natural_order
from metapop.survey import LEDGER, none_where

_SHEET_TITLES = ("sites", "site", "patches")
# Attributes with the units in which the source was written. That of areas is "" if none was named.
AREAS_IN, COORDINATES_IN = "areas_given_in", "coordinates_given_in"


def read_sites(
    source: TableLike,
    *,
    id: str | Sequence[str] | None = None,
    area: str | None = None,
    area_unit: str = "ha",
    crs: CRSLike | None = None,
    coordinate_unit: str | None = None,
    layer: str | None = None,
    columns: roles.ColumnMap | None = None,
    rasters: Mapping[str, str | os.PathLike[str]] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> gpd.GeoDataFrame:
    """Read the sites from a GIS file, a table or a (Geo)DataFrame.

    Parameters
    ----------
    source
        A path or a (Geo)DataFrame, with a row for each site or for each of its polygons.
    id
        The column of site ids, or several that make up an id. By default one named like `site`.
    area, area_unit
        A column of areas, which overrides the measured ones, and its unit: "ha", "m2", "km2",
        "acre", "cm2" or "ft2". In a table without polygons, `area` is found by name.
    crs, coordinate_unit
        The CRS where the source names none, and the unit of x and y where it is not the CRS's
        own: "m", "km", "cm", "ft", "us-ft" or "mi".
    layer
        The layer of a GIS file or the sheet of a workbook.
    columns
        Other names for `x`, `y`, `lon`, `lat`, `geometry` or `crs`, as in `{"x": "East"}`.
    rasters
        Covariates to take from raster files, as in `{"elevation": "dem.tif"}`. Needs rasterio.
    encoding, decimal
        A text file's code page and decimal mark, where the file leaves them in doubt.

    Returns
    -------
    geopandas.GeoDataFrame
        Indexed by `site` in natural order, with `area_ha` and every other column.
        `attrs["notes"]` lists the reader's decisions.

    Examples
    --------
    >>> import metapop as mp
    >>> import pandas as pd
    >>> table = pd.DataFrame({"pond": ["P10", "P2"], "size": [5000, 20000]})
    >>> mp.read_sites(table, id="pond", area="size", area_unit="m2")["area_ha"].to_dict()
    {'P2': 2.0, 'P10': 0.5}
    """
    mapping = roles.check_roles(columns, ("site", *LOCATION_ROLES))
    if id is not None:
        mapping["site"] = id
    area_unit = areas.check_unit(area_unit)
    earlier = source.attrs if isinstance(source, gpd.GeoDataFrame) else {}
    notes = Notes("Sites", earlier=earlier["notes"].splitlines() if "notes" in earlier else None)
    expected = roles.headings_in(mapping, area)
    opened, name = open_source(
        source, notes, layer=layer, encoding=encoding, sheet_titles=_SHEET_TITLES, expected=expected
    )
    typed = opened if isinstance(opened, pd.DataFrame) else None
    table, shapes = as_table(opened, name, notes, decimal)
    if shapes is None and table.has_header and not notes.rereading:
        table = without_totals(table, roles.find(table, "site", mapping))
    if typed is not None:
        if shapes is not None and shapes.crs is None and crs is None:
            coordinate_unit = coordinate_unit or typed.attrs.get("coordinate_unit")
        ours = notes.rereading or typed.attrs.get(OWN_AREAS) or typed.index.name == "site"
        if area is None and ours and "area_ha" in typed and typed["area_ha"].notna().any():
            area = "area_ha"
        if typed.attrs.get("typed_text") or notes.rereading:
            table.columns = [_kept_as_text(column, notes.rereading) for column in table.columns]
    sites = sites_from_table(table, shapes, mapping, area, area_unit, crs, coordinate_unit)
    for decimals in [] if typed is None else typed.select_dtypes("floating").columns:
        if decimals in sites and sites[decimals].dtype.kind == "i":  # whole by chance
            sites[decimals] = sites[decimals].astype(float)
    if notes.rereading:
        sites.attrs["numeric_ids"] = earlier.get("numeric_ids", 0)
        for key in (AREAS_IN, COORDINATES_IN):
            sites.attrs.pop(key, None)
            sites.attrs |= {key: earlier[key]} if key in earlier else {}
    else:
        doubt_idle_options(notes, crs=crs, coordinate_unit=coordinate_unit)
        doubt_idle_roles(notes, "columns", mapping, table.ledger)
    sites.attrs[LEDGER] = earlier.get(LEDGER) or "\n".join(table.ledger.lines("Sites"))
    notes.rereading = False
    for covariate_name, path in (rasters or {}).items():
        if covariate_name in sites:
            raise InputError(f"rasters= names {covariate_name!r}, which the sites already have.")
        sites[covariate_name] = sample_raster(sites, covariate_name, path, notes)
    sites.attrs["notes"] = "\n".join(notes.lines)
    return sites


def sites_from_table(
    table: Table,
    shapes: gpd.GeoSeries | None,
    mapping: roles.ColumnMap,
    area: str | None,
    area_unit: str,
    crs: CRSLike | None,
    coordinate_unit: str | None,
) -> gpd.GeoDataFrame:
    """Return the sites that a table describes, with a row for each id."""
    if not table.has_header:
        raise InputError(
            f"{table.source} has no header. Add a first row that names the columns, such as "
            "site, x, y, area."
        )
    check_sites(len(table), table.source)
    id_column = table.sites = take_ids(table, mapping, "id=")
    ids = id_column.by_row()
    coordinate_unit = coordinate_unit or stated_unit(table)
    located = locate(table, shapes, mapping, crs, coordinate_unit)
    shapes = gpd.GeoSeries([None] * len(table)) if located is None else located
    shapes = areas.repaired(shapes, ids, table)
    _refuse_repeats(table, ids, shapes)
    measured = areas.measured_areas(shapes)
    given, unit = _given_areas(table, measured, shapes, area, area_unit)
    doubt_mixed_units(table)
    data = {"area_ha": measured if given is None else given}
    for column in table.columns:
        name = f"{column.name}_given" if column.name in ("area_ha", "geometry") else column.name
        data[name] = _as_series(table, column)
    sites = gpd.GeoDataFrame(data, geometry=shapes)
    sites.index = pd.Index(ids.tolist(), name="site")
    if sites.index.has_duplicates:
        sites = _merge_features(sites, None if given is None else measured, table.notes)
    sites = sites.iloc[natural_order(sites.index)]
    _report_gaps(sites, table.notes)
    fixes.doubt_far_sites(sites.geometry, table.notes)
    sites.attrs = {"numeric_ids": int(id_column.kind == "numbers")}
    sites.attrs |= {} if unit is None else {AREAS_IN: unit}
    sites.attrs |= {COORDINATES_IN: coordinate_unit} if coordinate_unit else {}
    if sites.crs is None:
        sites.attrs["coordinate_unit"] = "m"
    return sites


def _kept_as_text(column: Column, was_read: bool) -> Column:
    """Keep digits in a layer's text field as codes, unless they are measurements or have gaps."""
    if column.kind == "strings" and (was_read or not column.matches(r"-?\d*\.\d+|n/?a").any()):
        return replace(column, kind="categories" if was_read else "codes")
    return column


def _refuse_repeats(table: Table, ids: np.ndarray, shapes: gpd.GeoSeries) -> None:
    """Refuse a repeated id, unless its rows are different polygons or nearby GPS fixes."""
    index = pd.Index(ids)
    if not index.has_duplicates:
        return
    kinds = shapely.get_dimensions(shapes.to_numpy())
    spread = fixes.drift(fixes.centers_in_meters(shapes), ids)
    close = set(spread.index[spread.between(0, fixes.DRIFT_M, "right")]) - set(ids[kinds != 0])
    wrong = index.duplicated() & index.isin(set(ids[kinds != 2]))
    wrong |= pd.DataFrame({"id": ids, "shape": shapes.to_wkb()}).duplicated().to_numpy()
    wrong &= ~index.isin(close)
    if wrong.any():
        row = int(wrong.argmax())
        first = table.rows[(ids == ids[row]).argmax()]
        remedy = "Keep one row for each site, or give them different ids."
        raise table.error(row, f"this site is repeated from row {first}. {remedy}")


def _given_areas(
    table: Table, measured: np.ndarray, shapes: gpd.GeoSeries, area: str | None, unit: str
) -> tuple[np.ndarray | None, str | None]:
    """Return each row's area in ha, if a column gives it, and the unit that was named for it."""
    column = roles.require(table, area, "area=") if area else areas.find_area_column(table)
    if not area and not np.isnan(measured).all():
        other = f", not taken from {column.name!r} (area= would do that)" if column else ""
        differs = column is not None and areas.contradicts(table, column, measured)
        report = table.notes.warn if differs else table.notes.add
        report(f"areas are measured on the polygons{other}.")
        column = None
    if column is None and unit != "ha":
        table.notes.warn(f"area_unit={unit!r} has no effect without a column; name one with area=.")
    if column is None:
        return None, None
    given, named = areas.given_areas(table, column, unit)
    table.remove(column)
    if not named:
        areas.doubt_unit(given, shapes, table)
    return given, named


def _as_series(table: Table, column: Column) -> pd.Series:
    values = covariate(table, column)
    if values.dtype == object:
        return pd.Series(none_where(values == "", values)[column.codes].tolist())
    if values.dtype.kind == "f" and column.matches(r"-?\d{1,15}").all():
        values = values.astype(np.int64)
    return pd.Series(values[column.codes])


def _merge_features(
    features: gpd.GeoDataFrame, measured: np.ndarray | None, notes: Notes
) -> gpd.GeoDataFrame:
    """Join the polygons that share an id. `measured` is given where areas came from a column."""
    split = features.index.duplicated(keep=False)
    parts = features[split]
    notes.warn(f"site {listing(sorted(set(parts.index)))} has several features, which were joined.")
    attributes = pd.DataFrame(parts.drop(columns="geometry")).groupby(level=0)
    agreed = attributes.nunique() <= 1
    merged = attributes.first().where(agreed)
    if differing := [name for name in merged if name != "area_ha" and not agreed[name].all()]:
        notes.warn(f"{listing(differing)} differs between a site's features, and is a gap there.")
    outlines = [_joined(parts.geometry[[site]].to_numpy()) for site in merged.index]
    merged = gpd.GeoDataFrame(merged, geometry=outlines, crs=features.crs)
    if measured is None:
        merged["area_ha"] = areas.measured_areas(merged.geometry)
    else:
        # One figure on parts of different sizes can only be that of the whole site.
        sizes = pd.Series(measured[split], parts.index).groupby(level=0)
        copied = agreed["area_ha"] & (sizes.max() > 1.01 * sizes.min())
        total = attributes["area_ha"].sum().where(attributes["area_ha"].count() == sizes.size())
        is_point = sizes.count() == 0
        total = total.mask(is_point, attributes["area_ha"].median())
        merged["area_ha"] = merged["area_ha"].where(copied, total)
        if not is_point.all():
            notes.warn(
                "the given areas of a site's features were added, unless they repeat one figure."
            )
    return pd.concat([features[~split], merged])


def _joined(parts: np.ndarray) -> shapely.Geometry:
    if (shapely.get_dimensions(parts) == 0).all():
        return shapely.Point(np.median(shapely.get_coordinates(parts), axis=0))
    return shapely.union_all(sorted(parts, key=shapely.to_wkb))


def _report_gaps(sites: gpd.GeoDataFrame, notes: Notes) -> None:
    gaps = {"location": sites.geometry.isna(), "area above zero": ~(sites["area_ha"] > 0)}
    for what, lacking in gaps.items():
        if lacking.all():
            notes.add(f"no site has {'an' if what.startswith('a') else 'a'} {what}.")
        elif lacking.any():
            notes.warn(f"there is no {what} for site {listing(sites.index[lacking])}.")
