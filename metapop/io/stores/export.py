"""Write surveys, fits, forecasts and tables in forms that other programs open."""

import json
import os
import shutil
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import dask
import pandas as pd
import xarray as xr

from metapop.errors import InputError, warn
from metapop.io.location import Location
from metapop.io.rasters.write import GEOTIFF, geotiff_writer
from metapop.io.stores import names
from metapop.io.stores.fit_csv import write_fit_csv
from metapop.io.stores.placing import whole_or_nothing
from metapop.io.stores.qgis_style import add_style
from metapop.io.stores.writer import StoreWriter, storable
from metapop.io.tables.spreadsheet_text import escaped, keep_as_text
from metapop.survey import check_survey

if TYPE_CHECKING:
    import geopandas as gpd

Writable: TypeAlias = xr.DataArray | xr.Dataset | xr.DataTree | pd.DataFrame | pd.Series
_COMPRESSED = {"zlib": True, "complevel": 2}


def write(
    obj: Writable,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
) -> Path | str:
    """Write a survey, a fit, a forecast or a table, in the format that the suffix names.

    The file appears whole or not at all. Read a survey back with `read_survey`, a fit or a
    forecast with `open`, and sites with `read_sites`.

    Parameters
    ----------
    obj
        What to write: any xarray or pandas result.
    path
        Ends in ".csv" for a long table, ".nc" for NetCDF, ".zarr" for Zarr, for sites ".gpkg", or
        for a map ".tif". It may be an fsspec URL.
    overwrite
        Replace an existing file, which is otherwise refused.

    Returns
    -------
    pathlib.Path or str
        The path or the URL written.

    Examples
    --------
    >>> import metapop as mp
    >>> survey = mp.example().isel(site=slice(5))
    >>> path = mp.write(survey, "survey.csv")
    >>> mp.read_survey(path).equals(survey)
    True
    """
    target = Location(path)
    writer = _writer(obj, target)
    with whole_or_nothing(target, overwrite) as draft:
        writer(draft)
    return target.fetch() if target.local else target.url


def _writer(obj: Writable, target: Location) -> Callable[[Path], None]:
    suffix = target.suffix
    has_shapes = hasattr(type(obj), "active_geometry_name")  # without the slow import of GeoPandas
    if suffix == ".gpkg" and has_shapes:
        return partial(_write_geopackage, obj)
    if suffix in GEOTIFF:
        return geotiff_writer(obj)
    if suffix not in (".csv", ".nc", ".zarr"):
        raise InputError(
            f"{target.name} has no suffix that fits a {type(obj).__name__}. End it in .csv, .nc or "
            ".zarr, for a GeoDataFrame in .gpkg, or for a map in .tif."
        )
    if isinstance(obj, pd.Series):
        obj = obj.to_frame(obj.name or "value")
    if isinstance(obj, pd.DataFrame):
        if has_shapes:
            obj = _with_text_shapes(obj)
        if suffix == ".csv":
            return partial(_write_table, obj)
        obj = _as_dataset(obj)
    if isinstance(obj, xr.DataArray):
        if obj.name in ("detected", None) and {"site", "visit"} <= {*obj.dims, *obj.coords}:
            obj = check_survey(obj)
            if suffix == ".csv":
                from metapop.io.stores.survey_csv import survey_table

                return partial(_write_table, survey_table(obj))
        if obj.name == "distance" and obj.dims[-2:] == ("site", "source") and suffix == ".csv":
            if obj.ndim > 2:
                raise InputError("Distances at a range of resistances need .nc or .zarr.")
            return partial(_write_table, obj.to_pandas())  # square, as `read_matrix` takes it
        obj = obj.to_dataset(name=obj.name or "value")
    if not isinstance(obj, xr.Dataset | xr.DataTree):
        raise InputError(
            f"mp.write takes a survey, a fit, a forecast or a table, not a {type(obj).__name__}."
        )
    if not obj.attrs.get("complete", 1):
        raise InputError(
            "This fit is unfinished, and only its own store can continue it. Finish it with "
            "resume=True."
        )
    if suffix == ".csv":
        return partial(write_fit_csv, obj)
    return partial(_write_netcdf if suffix == ".nc" else _write_zarr, names.groups_of(obj))


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the table with its index as columns, unless that only numbers the rows."""
    if frame.columns.nlevels > 1:
        frame = frame.set_axis(["_".join(map(str, name)) for name in frame.columns], axis=1)
    levels = frame.index.names
    unneeded = all(name in frame.columns for name in levels) or (
        levels == [None] and frame.index.dtype.kind in "iu"
    )
    return frame.reset_index(drop=unneeded)


def _write_table(frame: pd.DataFrame, path: Path) -> None:
    frame = _flat(frame)
    headings = [escaped(str(name)) for name in frame.columns]
    safe = pd.DataFrame({at: keep_as_text(frame.iloc[:, at]) for at in range(frame.shape[1])})
    text = safe.to_csv(header=headings, index=False, lineterminator="\n")
    # Without the byte-order mark, Excel reads accents in the local code page.
    path.write_text(text, "utf-8" if text.isascii() else "utf-8-sig", newline="")


def _with_text_shapes(sites: "gpd.GeoDataFrame") -> pd.DataFrame:
    frame = pd.DataFrame(sites.to_wkt(rounding_precision=-1))
    return frame if sites.crs is None else frame.assign(crs=sites.crs.to_string())


def _as_dataset(frame: pd.DataFrame) -> xr.Dataset:
    columns = {}
    for name, series in _flat(frame).items():
        if series.dtype.kind == "O":
            values = series.astype(object).where(series.notna(), "").map(str).to_numpy(object)
        elif series.hasnans and series.dtype.kind in "biu":
            values = series.to_numpy(float)
        else:
            values = series.to_numpy()
        columns[str(name)] = ("row", values)
    return xr.Dataset(columns)


def _write_geopackage(sites: "gpd.GeoDataFrame", path: Path) -> None:
    from metapop.io.tables.formats.gis import OWN_AREAS, is_plain_path

    frame = _flat(sites)
    taken: set[str] = set()
    headings = {name: _unused(str(name), taken) for name in frame.columns}
    if renamed := [f"{old!r} as {new!r}" for old, new in headings.items() if str(old) != new]:
        warn(f"A GeoPackage ignores case in its fields' names, so it holds {', '.join(renamed)}.")
    frame = frame.rename(columns=headings)
    with warnings.catch_warnings(), tempfile.TemporaryDirectory(prefix="metapop-") as folder:
        warnings.filterwarnings("ignore", "'crs' was not provided")  # a local grid has none
        draft = path if is_plain_path(path) else Path(folder, "sites.gpkg")
        frame.to_file(
            draft,
            layer=path.stem,
            driver="GPKG",
            index=False,
            layer_metadata={
                OWN_AREAS: "area_ha",
                "coordinate_unit": sites.attrs.get("coordinate_unit", ""),
            },
            layer_options={"FID": _unused("fid", taken), "GEOMETRY_NAME": _unused("geom", taken)},
            dataset_options={"VERSION": "1.3"},  # which older QGIS opens without a warning
        )
        add_style(draft, path.stem, frame)
        shutil.move(draft, path)


def _unused(name: str, taken: set[str]) -> str:
    """Lengthen a name until it differs by more than case from those `taken`, and add it."""
    while name.lower() in taken:
        name += "_"
    taken.add(name.lower())
    return name


def _write_netcdf(groups: names.Groups, path: Path) -> None:
    stand_ins = names.stand_ins(names.names_in(groups), folders=False)
    groups = {key: storable(names.renamed(group, stand_ins)) for key, group in groups.items()}
    tree = xr.DataTree.from_dict(groups)
    tree.attrs |= {names.RENAMED: json.dumps(stand_ins)} if stand_ins else {}
    encoding = {
        node.path: {
            name: {"fletcher32": True, **(_COMPRESSED if values.size > 1000 else {})}
            for name, values in node.to_dataset(inherit=False).variables.items()
            if values.ndim and values.size and values.dtype.kind in "biuf"
        }
        for node in tree.subtree
    }
    with dask.config.set(scheduler="synchronous"):  # an HDF5 file takes one writer
        tree.to_netcdf(path, engine="h5netcdf", encoding=encoding)


def _write_zarr(groups: names.Groups, path: Path) -> None:
    attrs = {str(key): value for key, value in groups["/"].attrs.items()}
    attrs.pop("checkpoint", None)  # which only the fit's own store has
    # On threads, since a cluster's workers need not see this disk.
    with (
        StoreWriter(path, "", resume=False, overwrite=False) as store,
        dask.config.set(scheduler="threads"),
    ):
        store.create(attrs, names.names_in(groups), repeatable=False)
        for key, group in groups.items():
            store.write(key.lstrip("/"), group)
        store.finish()
