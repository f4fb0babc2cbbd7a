"""One plane for all of a survey's sites, also after surveys were joined with xarray.

Each survey is read onto a plane of its own, and xarray keeps only the first one's attributes. So
each shape carries its CRS, as the SRID of extended WKB, and positions are checked against it.
"""

import zlib

import numpy as np
import pyproj
import shapely
import xarray as xr

from metapop.common.projections import WGS84, plane_around, reproject, to_km
from metapop.errors import InputError, warn

_FIRST_OWN_SRID = 900_000  # from here on, the numbers are no EPSG codes
_TOLERANCE_KM = 0.005
_REMEDY = "Read the sites together, with one call of mp.read_sites, and give them as sites=."
_sound: set[int] = set()  # hashes of the positions that have passed


def _srid(crs: pyproj.CRS | str) -> int:
    text = crs if isinstance(crs, str) else crs.to_string()
    code = text.removeprefix("EPSG:")
    return int(code) if code.isdigit() else _FIRST_OWN_SRID + zlib.crc32(text.encode()) % 90_000


def encode(shapes: np.ndarray, crs: pyproj.CRS | str | None) -> np.ndarray:
    """Return the shapes as hexadecimal WKB, each marked with its CRS."""
    marked = shapes if crs is None else shapely.set_srid(shapes, _srid(crs))
    return shapely.to_wkb(marked, hex=True, include_srid=crs is not None)


def on_one_plane(survey: xr.DataArray) -> xr.DataArray:
    """Return the survey, with positions worked out anew if they disagree with its shapes."""
    names, coords = ("geometry", "x_km", "y_km"), survey.coords.variables
    if not all(name in coords and coords[name].dims == ("site",) for name in names):
        return survey
    geometry, x, y = (coords[name] for name in names)
    crs, plane = geometry.attrs.get("crs"), x.attrs.get("crs")
    key = hash((crs, plane, *geometry.values.tolist(), x.values.tobytes(), y.values.tobytes()))
    if key in _sound or x.dtype.kind != "f" or y.dtype.kind != "f":
        return survey

    encoded = [text if text and isinstance(text, str) else None for text in geometry.values]
    shapes = shapely.from_wkb(np.array(encoded, dtype=object), on_invalid="ignore")
    given = np.column_stack([x.values, y.values])
    shapes, crs, were_mixed = _in_one_crs(shapes, crs, given)
    if not were_mixed and not (crs and plane and _disagree(shapes, crs, plane, given)):
        if len(_sound) > 1000:
            _sound.clear()
        _sound.add(key)
        return survey
    warn(
        "x_km and y_km do not agree with the sites' geometry, as when surveys are read separately "
        "and joined, so they were worked out again. To keep your own, use "
        "survey.drop_vars('geometry')."
    )
    plane = plane_around(shapes, crs)
    centers = shapely.centroid(to_km(shapes, crs, plane))
    texts = encode(shapes, crs)
    return survey.assign_coords(
        x_km=("site", shapely.get_x(centers), x.attrs | {"crs": plane}),
        y_km=("site", shapely.get_y(centers), y.attrs | {"crs": plane}),
        geometry=("site", np.where(shapely.is_missing(shapes), "", texts), {"crs": crs}),
    )


def _in_one_crs(
    shapes: np.ndarray, crs: str | None, given: np.ndarray
) -> tuple[np.ndarray, str, bool]:
    srids, native = shapely.get_srid(shapes), _srid(crs) if crs else 0
    foreign = set(np.unique(srids[srids > 0]).tolist()) - {native}
    unmarked = np.flatnonzero(srids == 0)  # on a local grid, or from an earlier version
    if (srids > 0).any() and len(unmarked):
        local = shapely.get_coordinates(shapely.centroid(shapes[unmarked])) / 1000
        if not crs or np.isclose(local, given[unmarked]).all(axis=1).any():
            raise InputError(f"The survey joins sites with a CRS to sites without one. {_REMEDY}")
    if not foreign or (not crs and len(foreign) == 1):
        return shapes, crs or "", False
    if max(foreign) >= _FIRST_OWN_SRID:
        raise InputError(
            f"The survey joins sites that were read separately in other CRSs. {_REMEDY}"
        )
    moved = shapes.copy()
    for srid in np.unique(srids[srids >= 0]).tolist():
        source = f"EPSG:{srid}" if srid in foreign else str(crs)
        moved[srids == srid] = reproject(shapes[srids == srid], source, WGS84)
    return moved, WGS84, True


def _disagree(shapes: np.ndarray, crs: str, plane: str, given: np.ndarray) -> bool:
    """Return whether positions belie the shapes. All scaled, turned or shifted alike, none do."""
    known = ~shapely.is_missing(shapes) & np.isfinite(given).all(axis=1)
    if not known.any():
        return False
    centers = shapely.centroid(to_km(shapes[known], crs, plane))
    true, given = np.column_stack([shapely.get_x(centers), shapely.get_y(centers)]), given[known]
    off = np.hypot(*(true - given).T) > _TOLERANCE_KM
    if not off.all() or not np.isfinite(true).all():
        return bool(off.any() and np.isfinite(true).all())
    design = np.column_stack([np.ones(len(true)), true @ [1, 1j]])
    misfit = design @ np.linalg.lstsq(design, given @ [1, 1j])[0] - given @ [1, 1j]
    return bool(np.abs(misfit).max() > max(_TOLERANCE_KM, 0.01 * np.ptp(given, axis=0).max()))
