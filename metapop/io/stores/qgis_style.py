"""A GeoPackage's `layer_styles` table, by which QGIS colors a layer as it opens."""

from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    import geopandas as gpd

# The first column that starts with one of these is the one to color by.
RESULTS = ("richness_now", "occupancy_now", "support", "occupancy_loss", "capacity_loss")
_SHARES = ("occupancy_now", "support")
_COLORS = (
    "227,227,222,255",
    "167,200,218,255",
    "107,174,214,255",
    "57,111,160,255",
    "8,48,107,255",
)


def add_style(path: Path, layer: str, sites: "gpd.GeoDataFrame") -> None:
    """Add a default style to a layer of results. Other layers are left alone."""
    import pyogrio

    names = ["visits"] * ("occupancy_next" in sites)
    names += [name for start in RESULTS for name in sites if str(name).startswith(start)]
    if not names or sites[names[0]].dtype.kind not in "iuf" or sites.geometry.isna().all():
        return
    row = {
        "f_table_catalog": "",
        "f_table_schema": "",
        "f_table_name": layer,
        "f_geometry_column": pyogrio.read_info(path, layer)["geometry_name"],
        "styleName": names[0],
        "styleQML": _graduated(sites, names[0]),
        "styleSLD": "",
        "useAsDefault": True,
        "description": f"Sites by {names[0]}",
        "owner": "",
        "ui": "",
        "update_time": pd.Timestamp(0),
    }
    pyogrio.write_dataframe(pd.DataFrame([row]), path, layer="layer_styles", driver="GPKG")


def _graduated(sites: "gpd.GeoDataFrame", column: str) -> str:
    """Return the QML of equal classes of a column, from pale to dark."""
    values = np.append(sites[column].dropna(), 0)
    high = 1 if column.startswith(_SHARES) else values.max() or 1
    are_polygons = sites.geom_type.str.contains("Polygon").any()
    kind, drawing = ("fill", "SimpleFill") if are_polygons else ("marker", "SimpleMarker")
    root = Element("qgis", version="3.22.0", styleCategories="Symbology")
    renderer = SubElement(root, "renderer-v2", type="graduatedSymbol", attr=column)
    ranges, symbols = SubElement(renderer, "ranges"), SubElement(renderer, "symbols")
    edges = pairwise(np.linspace(values.min(), high, len(_COLORS) + 1))
    for k, ((lower, upper), color) in enumerate(zip(edges, _COLORS, strict=True)):
        limits = {"lower": str(lower), "upper": str(upper), "label": f"{lower:.2g} to {upper:.2g}"}
        SubElement(ranges, "range", limits, symbol=str(k), render="true")
        symbol = SubElement(symbols, "symbol", name=str(k), type=kind, alpha="1")
        part = SubElement(symbol, "layer", {"class": drawing, "enabled": "1"})
        options = SubElement(part, "Option", type="Map")
        # An outline in the same color keeps a small patch visible when zoomed out.
        outline = {"outline_color": color, "outline_width": "0.8"} if are_polygons else {}
        for name, value in ({"color": color} | outline).items():
            SubElement(options, "Option", name=name, type="QString", value=value)
    return tostring(root, encoding="unicode")
