"""The network on a map."""

from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.colors import LogNorm, Normalize, to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.path import Path

from metapop.analysis.estimates.fit_view import FitView, tallies
from metapop.common.projections import plane_around, reproject
from metapop.errors import InputError, listing
from metapop.models.fitted import Fit
from metapop.narrative import wording
from metapop.plot import style
from metapop.space.positions import sites_of
from metapop.survey import check_survey

if TYPE_CHECKING:
    import geopandas as gpd

Mappable: TypeAlias = "xr.DataArray | Fit | gpd.GeoDataFrame"
Color: TypeAlias = str | pd.Series | xr.DataArray | None
_RICHNESS = "Number of species"
_VISIBLE_OUTLINE = 0.015  # a typical site's width, as a share of the map's


def network(
    source: Mappable,
    color: Color = None,
    *,
    year: int | None = None,
    species: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Map the sites, in km with north up.

    They are drawn in outline where that is large enough to see, and otherwise as circles that grow
    with their area.

    Parameters
    ----------
    source
        A survey, a fit, a forecast or a GeoDataFrame.
    color
        "occupancy" (the default where there is one), "connectivity", "breeding", "richness" (a
        community's default), the name of a column or covariate, or values labeled by site.
    year
        By default the last.
    species
        Which one, where there are several.
    ax
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import metapop as mp
    >>> mp.plot.network(mp.example(), "elevation").get_xlabel()
    'East (km)'
    """
    sites, values, meaning = _sites_and_values(source, color, year, species)
    shapes = shapes_km(sites)
    ax = style.axes(ax, (5.6, 4.8))
    placed = ~pd.isna(shapes)
    areas = sites["area_ha"].to_numpy(float) if "area_ha" in sites else np.full(len(sites), np.nan)
    colors, entries = _colors(ax, values, meaning, len(sites))
    if (lost := int((~placed).sum())) > 0:
        entries[f"{lost:,} without a location, not drawn"] = Line2D([], [], linestyle="none")
    entries |= _draw(ax, shapes[placed], areas[placed], colors[placed])
    if entries:
        style.legend(ax, entries, above=True, handletextpad=0.1)
    ax.set_aspect("equal", adjustable="datalim")
    ax.autoscale_view()
    return style.label(ax, "East (km)", "North (km)")


def shapes_km(sites: "gpd.GeoDataFrame") -> np.ndarray:
    """Return the sites' shapes on a plane in km, with None for a site without one."""
    shapes = np.array(sites.geometry.array, dtype=object)
    shapes[shapely.is_empty(shapes)] = None
    if pd.isna(shapes).all():
        raise InputError(
            "The sites have no locations to map. Give mp.read_sites a GIS file, or a table with "
            "x and y or lon and lat."
        )
    if sites.crs is None:
        return shapely.transform(shapes, lambda points: points / 1000)
    return reproject(shapes, sites.crs, plane_around(shapely.centroid(shapes), sites.crs))


def _sites_and_values(
    source: Mappable, color: Color, year: int | None, species: str | None
) -> tuple["gpd.GeoDataFrame", pd.Series | None, str]:
    named: dict[str, tuple[xr.DataArray, str]] = {}
    if isinstance(source, pd.DataFrame) and hasattr(source, "crs"):
        sites, survey = source, None
    elif isinstance(source, xr.DataArray):
        survey = check_survey(source)
        seen = tallies(survey)
        states = np.where(seen["detections"] > 0, "Detected", "Not detected").astype(object)
        named["occupancy"] = seen["visits"].copy(data=states).where(seen["visits"] > 0), "Survey"
    elif isinstance(source, xr.Dataset) and source.attrs.get("metapop_kind") == "forecast":
        survey = source["occupancy"]
        named["occupancy"] = survey, "Probability of occupancy"
        if "richness" in source.data_vars:
            named["richness"] = source["richness"], _RICHNESS
        for state in source["state"].values[2:] if "state" in source.dims else ():
            named[state] = source["state_probability"].sel(state=state), f"Probability of {state}"
    else:
        view = FitView.of(source)
        survey = view.survey
        named["occupancy"] = view.occupancy, "Probability of occupancy"
        named |= {k: (v, f"Probability of {k}") for k, v in view.further_states.items()}
        if view.bound.is_community:
            named["richness"] = view.richness, _RICHNESS
        if isinstance(color, str) and color == "connectivity" and view.connectivity is not None:
            named["connectivity"] = view.connectivity, "Connectivity (S)"
    if survey is not None:
        sites = sites_of(survey)
        varying = [k for k, v in survey.coords.items() if set(v.dims) == {"site", "year"}]
        named = {str(name): (survey[name], str(name)) for name in varying} | named
    if color is None and not named:
        return sites, None, ""
    if color is None:
        of_all = species is None and named.get("richness", (None, ""))[1] == _RICHNESS
        color = "richness" if of_all else "occupancy"
    if not isinstance(color, str):
        values, meaning = color, str(getattr(color, "name", None) or "Value")
    elif color in named:
        values, meaning = named[color]
    elif color in sites and color != sites.geometry.name:
        return sites, sites[color], style.COLUMNS.get(color, color)
    else:
        known = [*named, *sites.columns.drop(sites.geometry.name)]
        remedy = " Connectivity needs the fit of an IFM." * (color == "connectivity")
        raise InputError(f"color={color!r} is unknown. Choose from {listing(known, 20)}.{remedy}")
    if isinstance(values, xr.DataArray):
        values = style.one_species(values, species) if "species" in values.dims else values
        if "year" in values.dims:
            several, values = values.sizes["year"] > 1, style.one_year(values, year)
            meaning += f" in {wording.year(values['year'].item())}" * several
        meaning = style.of_species(meaning, species)
    return sites, _by_site(values, sites.index.astype(str)), meaning


def _by_site(values: pd.Series | xr.DataArray, sites: pd.Index) -> pd.Series:
    if isinstance(values, xr.DataArray):
        if values.dims != ("site",):
            raise InputError(
                f"A map needs one value a site, but color has the dimensions {values.dims}. "
                "Select from the others, or average over them."
            )
        values = pd.Series(values.values, values["site"].values.tolist())
    if not isinstance(values, pd.Series):
        raise InputError("color is a name, or a Series or DataArray labeled by site.")
    values = values.set_axis(values.index.astype(str))
    if len(wrong := values.index[values.index.duplicated() | ~values.index.isin(sites)]):
        raise InputError(
            f"color has unknown or repeated sites: {listing(wrong)}. Label it by site."
        )
    return values.reindex(sites)


def _colors(
    ax: Axes, values: pd.Series | None, meaning: str, count: int
) -> tuple[np.ndarray, style.Keys]:
    """Return each site's color, which is clear where it has no value, and the legend's entries."""
    if values is None:
        return to_rgba_array([style.BLUE] * count), {}
    known, colors = values.notna().to_numpy(), np.zeros((count, 4))
    if values.dtype.kind in "iuf":
        numbers = values.to_numpy(float, na_value=np.nan)
        known = np.isfinite(numbers)
        scale = ScalarMappable(_norm(numbers[known], meaning), style.COLORMAP)
        colors[known] = scale.to_rgba(numbers[known])
        bar = ax.figure.colorbar(scale, ax=ax, shrink=0.8, aspect=25)
        bar.set_label(meaning, parse_math=False)
        if isinstance(scale.norm, LogNorm):
            style.plain_ticks(bar.ax.yaxis)
    else:
        codes, levels = pd.factorize(values, sort=True)
        if len(levels) > len(style.COLORS):
            raise InputError(f"{meaning} has {len(levels)} categories, too many to tell by color.")
        surveyed = set(levels) <= set(style.STATES)
        palette = [style.STATES[level] for level in levels] if surveyed else style.COLORS
        colors[known] = to_rgba_array([palette[code] for code in codes[known]])
        keys: style.Keys = {str(level): _dot(palette[k]) for k, level in enumerate(levels)}
        keys |= {} if known.all() else {"Not surveyed" if surveyed else "No value": _dot("none")}
        box = style.legend(ax, keys, title=meaning, loc="center left", bbox_to_anchor=(1, 0.5))
        box.set_alignment("left")
        ax.legend_ = None  # so that the key of areas does not replace this one
        ax.add_artist(box).set_clip_on(False)
        return colors, {}
    return colors, {} if known.all() else {"No value": _dot("none")}


def _norm(numbers: np.ndarray, meaning: str) -> Normalize:
    if meaning.startswith("Probability") or not len(numbers):
        return Normalize(0, 1)
    low, high = numbers.min(), numbers.max()
    if low >= 0 and 0 < np.median(numbers) < high / 15:
        # A few large values would otherwise leave all other sites one color.
        return LogNorm(max(low, high / 1e4), high, clip=True) if low > 0 else Normalize(low, high)
    return Normalize(low, high if high > low else low + 1)


def _dot(color: str, size: float = 36) -> Line2D:
    return Line2D([], [], ls="none", marker="o", ms=size**0.5, mfc=color, mec=style.GRAY, mew=0.5)


def _draw(ax: Axes, shapes: np.ndarray, areas: np.ndarray, colors: np.ndarray) -> style.Keys:
    west, south, east, north = shapely.total_bounds(shapes)
    span, many = max(east - west, north - south), len(shapes) > 1000
    hollow = colors[:, 3:] == 0
    edges = np.where(hollow, (0.5, 0.5, 0.5, 1), (0.1, 0.1, 0.1, 0.15 if many else 0.7))
    sizes = np.sqrt(shapely.area(shapes))
    if sizes.min() > 0 and np.median(sizes) > _VISIBLE_OUTLINE * span:
        paths = [_path(shape) for shape in shapely.orient_polygons(shapes)]
        ax.add_collection(
            PathCollection(paths, facecolors=colors, edgecolors=edges, linewidths=0.4)
        )
        return {}
    typical = float(np.clip(9000 / len(shapes), 3, 40))
    sized = areas > 0
    middle = np.median(areas[sized]) if sized.any() else 1.0

    def marker(area: np.ndarray | float) -> np.ndarray:
        return typical * np.clip(np.sqrt(area / middle), 0.15, 8)

    order = np.argsort(-np.nan_to_num(areas), kind="stable")  # small sites on top
    if many:  # dark ones, rather, or the many empty sites would bury the occupied ones
        lightness = np.where(hollow[:, 0], 1, colors[:, :3].mean(axis=1))
        order = order[np.argsort(-lightness[order], kind="stable")]
    x, y = shapely.get_coordinates(shapely.centroid(shapes[order])).T
    points = np.where(sized, marker(np.where(sized, areas, 1)), typical)[order]
    ax.scatter(
        x, y, points, colors[order], edgecolors=edges[order].tolist(), lw=0.3, rasterized=many
    )
    if not sized.any() or np.ptp(areas[sized]) == 0:
        return {}
    keys = sorted({float(f"{a:.1g}") for a in np.quantile(areas[sized], [0.05, 0.5, 0.98])})
    return {f"{area:g} ha": _dot(style.PALE, float(marker(area))) for area in keys}


def _path(shape: shapely.Geometry) -> Path:
    rings = shapely.get_rings(shapely.get_parts(shape))
    return Path.make_compound_path(*(Path(shapely.get_coordinates(r), closed=True) for r in rings))
