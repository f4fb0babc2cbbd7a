"""The numbers behind the report's map."""

import math
from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from matplotlib.colors import to_hex

from metapop.analysis.estimates.fit_view import FitView
from metapop.errors import InputError
from metapop.narrative.wording import titled, year
from metapop.plot.maps import shapes_km
from metapop.plot.style import COLORMAP

MOST_CELLS = 500_000  # of a layer; past this it has the last year only
MOST_VERTICES = 150_000
_FORECAST_STEPS = 10


@dataclass(frozen=True)
class Layer:
    """Values (year, site) by which the map can be colored."""

    name: str
    years: list[int]  # empty where the values belong to no year
    values: np.ndarray
    is_probability: bool
    in_table: bool = True
    scale: str = ""  # layers that name the same one have the same colors

    @property
    def heading(self) -> str:
        return self.name + (f", {year(self.years[-1])}" if self.years else "")


def layers(view: FitView, forecasts: dict[str, xr.Dataset], values: pd.DataFrame) -> list[Layer]:
    """Return the map's layers. `values` has further columns by site, such as a ranking's."""
    shown, sites = [], view.survey["site"].values
    sources = {"Occupancy": view.occupancy}
    sources |= {state.capitalize(): by_site for state, by_site in view.further_states.items()}
    for name, future in forecasts.items():
        stride = math.ceil((future.sizes["year"] - 1) / _FORECAST_STEPS)
        steps = np.arange(future.sizes["year"] - 1, -1, -stride)[::-1]
        future = future.reset_coords(drop=True).isel(year=steps).sel(site=sites)
        title = "Forecast" + f" ({name})" * (len(forecasts) > 1)
        sources[title] = future["occupancy"]
        for state in view.further_states if "state_probability" in future else ():
            sources[f"{title} of {state}"] = future["state_probability"].sel(state=state)
    for name, source in sources.items():
        for species in view.featured:
            by_site = source.sel(species=species) if species else source
            shown.append(_layer(titled(name, species), by_site, True))
        if view.bound.is_community:
            title = "Richness" if name == "Occupancy" else f"{name} of richness"
            richness = _layer(title, source.sum("species", skipna=False), False)
            shown.append(replace(richness, scale="richness"))
    for name, source in sources.items() if view.bound.is_community else ():
        if (last := source.isel(year=[-1])).size <= MOST_CELLS:
            each = (_layer(titled(name, k), last.sel(species=k), True) for k in view.species)
            shown += [replace(layer, in_table=False) for layer in each]
    if view.connectivity is not None:
        shown.append(_layer("Connectivity", view.connectivity, False))
    for name, column in values.items():
        shown.append(Layer(str(name), [], column.to_numpy(float)[None], False))
    return shown


def _layer(name: str, values: xr.DataArray, is_probability: bool) -> Layer:
    years = values["year"].values.tolist() if values.sizes["year"] > 1 else []
    if values.size > MOST_CELLS:
        years, values = years[-1:], values.isel(year=[-1])
    return Layer(name, years, values.transpose("year", "site").values, is_probability)


def map_data(frame: gpd.GeoDataFrame, layers: list[Layer]) -> dict[str, object] | None:
    """Return what the page's script draws, or None where the sites have no locations."""
    try:
        shapes = shapes_km(frame)
    except InputError:
        return None
    centers = shapely.centroid(shapes)
    x, y = shapely.get_x(centers), shapely.get_y(centers)
    span = max(np.nanmax(x) - np.nanmin(x), np.nanmax(y) - np.nanmin(y), 1e-3)
    digits = max(4, 5 - math.floor(math.log10(span)))
    shades = COLORMAP(np.linspace(0, 1, 101))
    return {
        "x": _listed(x.round(digits)),
        "y": _listed(y.round(digits)),
        "area": _listed(_three_digits(frame["area_ha"].to_numpy(float))),
        "outlines": _outlines(shapes, digits),
        "colors": [to_hex(shade) for shade in shades],
        "layers": [_layer_data(layer, layers) for layer in layers],
    }


def _layer_data(layer: Layer, layers: list[Layer]) -> dict[str, object]:
    values, low, high = layer.values.astype(float), 0.0, 1.0
    alike = [one for one in layers if one.scale == layer.scale] if layer.scale else [layer]
    known = np.concatenate([one.values[np.isfinite(one.values)] for one in alike], dtype=float)
    if not layer.is_probability and len(known):
        # A few extreme sites would otherwise leave all others one color.
        low, high = _three_digits(np.array([min(known.min(), 0), np.quantile(known, 0.99)]))
        high = high if high > low else max(known.max(), low + 1e-9)
    rounded = values.round(2) if layer.is_probability else _three_digits(values)
    return {
        "name": layer.name,
        "years": layer.years,
        "values": [_listed(row) for row in rounded],
        "low": float(low),
        "high": float(high),
        "clipped": bool(len(known) and known.max() > high * 1.01),
    }


def _outlines(shapes: np.ndarray, digits: int) -> list[list[list[float]]] | None:
    """Return each site's rings as x, y, x, y and so on, or None if there are none or too many."""
    if not (shapely.area(shapes) > 0).any() or len(shapes) * 5 > MOST_VERTICES:
        return None
    simple = shapely.simplify(shapes, np.sqrt(np.nan_to_num(shapely.area(shapes))) / 40)
    if shapely.get_num_coordinates(simple).sum() > MOST_VERTICES:
        return None
    return [
        [
            shapely.get_coordinates(ring).round(digits).ravel().tolist()
            for ring in shapely.get_rings(shapely.get_parts(shape))
        ]
        for shape in simple
    ]


def _three_digits(values: np.ndarray) -> np.ndarray:
    return np.char.mod("%.3g", values).astype(float)


def _listed(values: np.ndarray) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]
