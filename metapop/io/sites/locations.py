"""Where each row lies: its shape and its CRS, settled without a guess."""

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS
from pyproj.exceptions import CRSError

from metapop.common.projections import WGS84, CRSLike, reproject, to_km
from metapop.errors import InputError, listing
from metapop.io.tables import roles
from metapop.io.tables.cells.units import unit_column
from metapop.io.tables.cells.values import numbers
from metapop.io.tables.cells.words import GAP
from metapop.io.tables.table import Column, Table
from metapop.survey import none_where

LOCATION_ROLES = ("x", "y", "lon", "lat", "geometry", "crs", "zone")
METERS = {"m": 1, "km": 1000, "cm": 0.01, "ft": 0.3048, "us-ft": 1200 / 3937, "mi": 1609.344}
_UNIT_IN_HEADING = {"xm": "m", "eastingm": "m", "xkm": "km"}
Pair = tuple[Column, Column]  # east and north


def locate(
    table: Table,
    given: gpd.GeoSeries | None,
    columns: roles.ColumnMap,
    crs: CRSLike | None,
    unit: str | None,
) -> gpd.GeoSeries | None:
    """Return each row's shape, in a CRS or else in meters; None if there are no locations."""
    if unit is not None and unit not in METERS:
        raise InputError(
            f"coordinate_unit={unit!r} is not one of {listing(METERS, 9)}. "
            "For degrees, give crs='EPSG:4326'."
        )
    crs = asked = None if crs is None else _parse_crs(crs)
    if given is not None and not (given.isna() | given.is_empty).all():
        shapes = none_where(given.is_empty, given.to_numpy())
        crs = _agree(table, shapes, given.crs, crs)
    elif located := _from_columns(table, columns, crs, unit):
        shapes, crs, unit = located
    else:
        return None
    table.notes.heeded |= {"crs", "coordinate_unit"}
    if shapely.has_z(shapes).any():
        table.notes.add("heights (Z) were left out; areas and distances are horizontal.")
    shapes = shapely.force_2d(shapes)
    if crs is None:
        return gpd.GeoSeries(_in_meters(table, shapes, unit))
    is_claimed = asked is not None and (given is None or given.crs is None)
    if is_claimed and crs.is_projected and unit is None and _could_be_degrees(shapes):
        raise InputError(
            f"{table.source}: the coordinates look like degrees, not {crs.name}. If they are, "
            "give crs='EPSG:4326'; if not, confirm their unit with coordinate_unit=."
        )
    return gpd.GeoSeries(_in_crs(table, shapes, crs, unit), crs=crs)


def stated_unit(table: Table) -> str | None:
    """Return the unit of x and y, where a column of its own gives one."""
    column = unit_column(table, "coordinate", "coordinates", "coord", "xy", "x")
    used = {text.lower() for text in column.strings} - {""} if column else set()
    if column is None or not used & set(METERS):
        return None
    if len(used) > 1:
        raise InputError(
            f"{table.source}: by {column.name!r}, the coordinates are in {listing(sorted(used))}. "
            "Convert them to one unit, and give it with coordinate_unit=."
        )
    table.take_out("unit of x and y", column)
    return used.pop()


def _parse_crs(crs: CRSLike) -> CRS:
    try:
        parsed = CRS.from_user_input(crs)
    except CRSError as error:
        raise InputError(f"crs={crs!r} is not a known CRS. Give one like 'EPSG:32610'.") from error
    if not (parsed.is_geographic or parsed.is_projected):
        raise InputError(
            f"crs={crs!r} is no map of the Earth. For a local grid, give coordinate_unit=."
        )
    return parsed


def _agree(table: Table, shapes: np.ndarray, stated: CRS | None, asked: CRS | None) -> CRS | None:
    """Return the CRS to use, of the one that the source states and the one that crs= asks for."""
    is_map = stated is not None and (stated.is_geographic or stated.is_projected)
    if stated is None or not is_map or "undefined" in stated.name.lower():
        return asked
    if asked is None or stated.equals(asked, ignore_axis_order=True):
        return stated
    if stated.to_epsg() == (asked.to_epsg() or 0):
        return stated
    if stated.is_geographic and not _could_be_degrees(shapes):  # GeoJSON claims degrees by default
        table.notes.warn(f"the coordinates cannot be {stated.name}, and were read as {asked.name}.")
        return asked
    raise InputError(
        f"{table.source} is in {stated.name}, but crs= says {asked.name}. Leave out crs=, or if "
        "the file is wrong, correct it with GeoDataFrame.set_crs(..., allow_override=True)."
    )


def _from_columns(
    table: Table, columns: roles.ColumnMap, crs: CRS | None, unit: str | None
) -> tuple[np.ndarray, CRS | None, str | None] | None:
    written = roles.find(table, "geometry", columns)
    if written and written.matches(r"(?:multi)?(?:point|polygon|linestring)\b.*").any():
        shapes = shapely.from_wkt(np.array(written.strings, dtype=object), on_invalid="ignore")
        wrong = shapely.is_missing(shapes) & ~written.matches(GAP)
        table.refuse(written, wrong, "is not a shape in well-known text (WKT). Correct it.")
        table.take_out("geometry", written)
        return *_by_row_crs(table, shapes[written.codes], columns, crs), unit
    grid, lon_lat = _pair(table, "x", "y", columns), _pair(table, "lon", "lat", columns)
    wants_degrees = bool(columns.get("lon") or columns.get("lat"))
    wants_grid = columns.get("x") or columns.get("y") or unit or (crs and crs.is_projected)
    if grid and lon_lat and not wants_grid:
        wants_degrees = wants_degrees or crs is not None or _could_be_degrees(_points(table, grid))
    if lon_lat and wants_degrees:
        grid = None
    if (pair := grid or lon_lat) is None:
        return None
    table.notes.add(f"locations are from {_names(pair)}.")
    for role, column in zip(("x", "y") if grid else ("lon", "lat"), pair, strict=True):
        table.use(role, column)
    points = _points(table, pair)
    if grid is None:
        return points, crs or _parse_crs(WGS84), unit
    unit = unit or _UNIT_IN_HEADING.get(roles.plain(grid[0].name))
    points, crs = _by_row_crs(table, points, columns, crs)
    if lon_lat and crs is None and unit is None:
        _check_scale(table, grid, lon_lat)
    return points, crs, unit


def _pair(table: Table, east: str, north: str, columns: roles.ColumnMap) -> Pair | None:
    first, second = roles.find(table, east, columns), roles.find(table, north, columns)
    if first and second:
        return first, second
    if columns.get(east) or columns.get(north):
        raise InputError(f"{table.source}: columns= needs both {east!r} and {north!r}.")
    if lone := first or second:
        table.notes.add(f"{lone.name!r} is only a covariate, as it has no partner to make a place.")
    return None


def _names(pair: Pair) -> str:
    return f"{pair[0].name!r} and {pair[1].name!r}"


def _points(table: Table, pair: Pair) -> np.ndarray:
    x, y = (numbers(table, column)[column.codes] for column in pair)
    if (half := np.isnan(x) != np.isnan(y)).any():
        fault = f"only one of {_names(pair)} is given. Add the other."
        raise table.error(int(half.argmax()), fault)
    return none_where(np.isnan(x), shapely.points(np.nan_to_num(x), np.nan_to_num(y)))


def _by_row_crs(
    table: Table, shapes: np.ndarray, columns: roles.ColumnMap, crs: CRS | None
) -> tuple[np.ndarray, CRS | None]:
    """Follow a column that names each row's CRS, as for a network in several UTM zones."""
    column = roles.find(table, "crs", columns)
    if column is None:
        _refuse_zones(table, shapes, columns)
        return shapes, crs
    names, codes = column.labels()
    systems: dict[int, CRS] = {}
    for code in np.unique(codes[~shapely.is_missing(shapes)]):
        try:
            systems[code] = _parse_crs(names[code])
        except InputError:
            unknown = np.array(column.strings) == names[code]
            table.refuse(column, unknown, "is not a CRS. Write one like 32610.")
    table.notes.add(f"each row's CRS is from {column.name!r}.")
    table.take_out("crs", column)
    if len(systems) == 1:
        return shapes, _agree(table, shapes, next(iter(systems.values())), crs)
    shapes = shapes.copy()
    for code, system in systems.items():
        shapes[codes == code] = reproject(shapes[codes == code], system, WGS84)
    return shapes, _parse_crs(WGS84)


def _refuse_zones(table: Table, shapes: np.ndarray, columns: roles.ColumnMap) -> None:
    zone = roles.find(table, "zone", columns)
    if zone is None or not zone.matches(r"|\d\d? ?[a-z]?").all():
        return
    table.use("zone", zone)
    zones = sorted({int("".join(filter(str.isdigit, text))) for text in zone.strings if text})
    eastings = shapely.get_coordinates(shapes)[:, 0]
    could_be_utm = ((eastings > 1e5) & (eastings < 9e5)).all()
    if len(zones) > 1 and could_be_utm and (zones[0] > 3 or "utm" in zone.name.lower()):
        raise InputError(
            f"{table.source}: {zone.name!r} puts the sites in the UTM zones {listing(zones)}, "
            "whose coordinates do not share a grid. Add a column 'epsg' with each row's code, "
            "such as 32610 for zone 10 north. If these are no UTM zones, give columns={'zone': "
            "None}."
        )


def _check_scale(table: Table, grid: Pair, lon_lat: Pair) -> None:
    """Refuse an x and y that are not in meters, as the table's degrees show."""
    flat, degrees = _points(table, grid), _points(table, lon_lat)
    both = ~shapely.is_missing(flat) & ~shapely.is_missing(degrees)
    if both.sum() < 2 or not _could_be_degrees(degrees[both]):
        return
    layouts = to_km(degrees[both], WGS84), flat[both]
    km, units = (np.sqrt(shapely.get_coordinates(points).var(axis=0).sum()) for points in layouts)
    if km > 0 and units > 0 and not 0.9 < 1000 * km / units < 1.1:
        raise InputError(
            f"{table.source}: by {_names(lon_lat)}, one unit of {_names(grid)} is about "
            f"{1000 * km / units:.4g} m, not 1 m. Give coordinate_unit= or crs=, or use the "
            f"degrees: columns={{'lon': {lon_lat[0].name!r}, 'lat': {lon_lat[1].name!r}}}."
        )


def _could_be_degrees(shapes: np.ndarray) -> bool:
    return bool((np.abs(shapely.get_coordinates(shapes)) <= [180, 90]).all())


def _in_meters(table: Table, shapes: np.ndarray, unit: str | None) -> np.ndarray:
    if unit is None and (shapely.get_dimensions(shapes) == 2).any():
        raise InputError(
            f"{table.source} has polygons but no CRS, so their areas are unknown. Give it, as in "
            "crs='EPSG:32610', or for a local grid give coordinate_unit='m'."
        )
    if unit is None and not shapely.is_missing(shapes).all() and _could_be_degrees(shapes):
        raise InputError(
            f"{table.source}: the coordinates could be degrees or meters. Give crs='EPSG:4326' "
            "for degrees, or coordinate_unit='m' (or 'km') for a local grid."
        )
    points = shapely.get_coordinates(shapes)
    if unit is None and len(points) > 4 and 0 < (span := np.ptp(points, axis=0).max()) < 50:
        table.notes.warn(f"the sites all lie within {span:.3g} m. Are their coordinates in km?")
    unit = unit or "m"
    change = "" if unit == "m" else ", now converted to m"
    table.notes.add(f"there is no CRS, and coordinates are in {unit} on a flat grid{change}.")
    return shapely.transform(shapes, lambda points: points * METERS[unit])


def _in_crs(table: Table, shapes: np.ndarray, crs: CRS, unit: str | None) -> np.ndarray:
    if unit is not None:
        if crs.is_geographic:
            raise InputError(f"{table.source} is in degrees. Leave out coordinate_unit={unit!r}.")
        factor = METERS[unit] / crs.axis_info[0].unit_conversion_factor
        shapes = shapely.transform(shapes, lambda points: points * factor)
        table.notes.add(f"coordinates were given in {unit}.")
    points, rows = shapely.get_coordinates(shapes, return_index=True)
    lon, lat = shapely.get_coordinates(reproject(shapes, crs, WGS84)).T
    outside = ~((np.abs(lon) <= 360) & (np.abs(lat) <= 90))
    if outside.any():
        x, y = points[outside.argmax()]
        raise table.error(
            rows[outside.argmax()],
            f"({x:.10g}, {y:.10g}) is no place in {crs.name}. Are east and north swapped? "
            "If the coordinates are in another CRS, give it with crs=.",
        )
    if len(points) and (area := crs.area_of_use) and crs.is_projected:
        span = (area.east - area.west) % 360 or 360
        far = (lon - area.west + 15) % 360 > span + 30
        far |= (lat < area.south - 10) | (lat > area.north + 10)
        if far.any():
            table.notes.warn(
                f"{len(np.unique(rows[far])):,} location(s) lie far outside the region of "
                f"{crs.name}. Check the CRS, the unit and the order of x and y."
            )
    from_zero = np.abs(points).max(axis=1)
    at_zero, near = from_zero == 0, from_zero <= (5 if crs.is_geographic else 5e5)
    if at_zero.any() and not at_zero.all() and not near[~at_zero].any():
        fault = "(0, 0) is far from every other site. Leave an unknown location blank."
        raise table.error(rows[at_zero.argmax()], fault)
    table.notes.add(f"the CRS is {crs.name}; areas and distances are measured on the ellipsoid.")
    return shapes
