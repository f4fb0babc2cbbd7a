"""Sites that a scenario adds: in the units of the others, unless they name their own."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from metapop.errors import InputError, listing, warn
from metapop.io.tables.files import TableLike
from metapop.space.positions import positions_km, to_survey_km

if TYPE_CHECKING:
    import geopandas as gpd

_OPEN = "open_units"  # the attribute that lists what the survey is to settle
_FAR, _FAR_KM, _ODD_SIZE = 3, 5, 50


def read_new_sites(given: TableLike, **options: Any) -> "gpd.GeoDataFrame":
    """Read added sites, and note in their attributes which units the survey must settle."""
    from metapop.io.sites.read import AREAS_IN, COORDINATES_IN, read_sites

    if _OPEN in (earlier := getattr(given, "attrs", {})) and not options:
        return given
    if "notes" in earlier:  # the user has read it, and so settled its units
        return read_sites(given, **options)
    unit_is_open, could_be_degrees = not options.keys() & {"crs", "coordinate_unit"}, False
    try:
        sites = read_sites(given, **options)
    except InputError as error:
        if not (unit_is_open and "could be degrees or meters" in str(error)):
            raise
        sites = read_sites(given, **options, coordinate_unit="m")
        could_be_degrees = True
        del sites.attrs[COORDINATES_IN]
    words = ["area"] * (sites.attrs.get(AREAS_IN) == "" and "area_unit" not in options)
    named = any(name.lower().replace("_", "") in ("xm", "xkm", "eastingm") for name in sites)
    if unit_is_open and sites.crs is None and not (named or COORDINATES_IN in sites.attrs):
        words.append("small" if could_be_degrees else "coordinates")
    sites.attrs[_OPEN] = " ".join(words)
    return sites


def like_the_others(survey: xr.DataArray, layer: "gpd.GeoDataFrame") -> "gpd.GeoDataFrame":
    """Return added sites in the survey's units, and warn of odd areas and locations."""
    open_units = layer.attrs.get(_OPEN, "").split()
    if "area_ha" in survey.coords:
        layer = _with_areas(survey, layer, "area" in open_units)
    if "x_km" in survey.coords and layer.geometry.notna().any():
        if {"coordinates", "small"} & set(open_units):
            layer = _with_coordinates(survey, layer, "small" in open_units)
        _warn_if_far(survey, layer[layer.geometry.notna()])
    return layer


def _with_areas(
    survey: xr.DataArray, layer: "gpd.GeoDataFrame", is_open: bool
) -> "gpd.GeoDataFrame":
    from metapop.io.sites.areas import HECTARES
    from metapop.io.sites.read import AREAS_IN

    unit, surveyed = survey["area_ha"].attrs.get("given_in"), survey["area_ha"].values
    if unit and is_open:
        warn(
            f"The areas of the added site {listing(layer.index)} were taken to be in {unit}, like "
            "those of the others. For hectares, name their column area_ha."
        )
        layer = layer.assign(area_ha=layer["area_ha"] * HECTARES[unit])
    elif unit and layer.attrs.get(AREAS_IN) == "":
        warn(
            f"The added site {listing(layer.index)} was read in ha, but the others in {unit}. If "
            f"it is in {unit} too, read it with area_unit={unit!r}."
        )
    elif (surveyed > 0).any():
        least, most, added = surveyed[surveyed > 0].min(), np.nanmax(surveyed), layer["area_ha"]
        if (odd := (added > _ODD_SIZE * most) | (added < least / _ODD_SIZE)).any():
            warn(
                f"The added site {listing(layer.index[odd])} has {added[odd].iloc[0]:,.4g} ha, and "
                f"the others {least:,.3g} to {most:,.3g} ha. If it is in another unit, read it "
                "with mp.read_sites(..., area_unit=)."
            )
    return layer


def _with_coordinates(
    survey: xr.DataArray, layer: "gpd.GeoDataFrame", is_small: bool
) -> "gpd.GeoDataFrame":
    import pyproj

    from metapop.io.sites.locations import METERS

    unit = survey["x_km"].attrs.get("given_in")
    name = survey["geometry"].attrs.get("crs") if "geometry" in survey.coords else None
    crs = pyproj.CRS(name) if name else None
    if crs is not None and crs.is_geographic:
        return layer.set_crs(crs) if is_small else layer
    crs_unit = 1 if crs is None else crs.axis_info[0].unit_conversion_factor
    factor = METERS[unit] / crs_unit if unit else 1
    return layer.set_geometry(layer.geometry.scale(factor, factor, origin=(0, 0)), crs=crs)


def _warn_if_far(survey: xr.DataArray, layer: "gpd.GeoDataFrame") -> None:
    import shapely
    from scipy.spatial import KDTree

    surveyed = positions_km(survey)
    extent = float(np.hypot(*np.ptp(surveyed, axis=0)))
    centers = shapely.get_coordinates(shapely.centroid(to_survey_km(survey, layer)))
    gaps = KDTree(surveyed).query(centers)[0]
    if (far := gaps > max(_FAR * extent, _FAR_KM)).any():
        warn(
            f"The added site {listing(layer.index[far])} lies {gaps[far].min():,.0f} km from the "
            f"nearest of the others, which span {extent:,.3g} km. Check its coordinates, their "
            "unit and their CRS."
        )
