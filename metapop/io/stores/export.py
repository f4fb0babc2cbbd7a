"""Write surveys, fits, forecasts and tables in forms that other programs open."""

import os
import shutil
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import dask
import pandas as pd
import xarray as xr

from metapop.errors import InputError
from metapop.io.stores.fit_csv import write_fit_csv
from metapop.io.stores.writer import StoreWriter, storable
from metapop.io.tables.spreadsheet_text import escaped, keep_as_text
from metapop.survey import check_survey

if TYPE_CHECKING:
    import geopandas as gpd

Writable: TypeAlias = xr.DataArray | xr.Dataset | xr.DataTree | pd.DataFrame | pd.Series


def write(
    obj: Writable,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
) -> Path:
    """Write a survey, a fit, a forecast or a table, in the format that the suffix names.

    The file appears whole or not at all. Read a survey back with `read_survey`, a fit or a
    forecast with `open`, and sites with `read_sites`.

    Parameters
    ----------
    obj
        What to write: any xarray or pandas result.
    path
        Ends in ".csv" for a long table, ".nc" for NetCDF, ".zarr" for Zarr, or for sites ".gpkg".
    overwrite
        Replace an existing file, which is otherwise refused.

    Returns
    -------
    pathlib.Path
        The path written.

    Examples
    --------
    >>> import metapop as mp
    >>> survey = mp.example().isel(site=slice(5))
    >>> path = mp.write(survey, "survey.csv")
    >>> mp.read_survey(path).equals(survey)
    True
    """
    target = Path(path).expanduser()
    writer = _writer(obj, target)
    if target.exists() and not overwrite:
        raise InputError(
            f"{target} already exists. Choose another path, or replace it with overwrite=True "
            "(--overwrite)."
        )
    if target.is_dir() and not any((target / name).exists() for name in ("zarr.json", ".zgroup")):
        raise InputError(
            f"{target} is a folder and no Zarr store, so it is left alone. Choose another path."
        )
    with whole_or_nothing(target) as draft:
        writer(draft)
    return target


def _writer(obj: Writable, target: Path) -> Callable[[Path], None]:
    suffix = target.suffix.lower()
    geopandas = sys.modules.get("geopandas")
    has_shapes = geopandas is not None and isinstance(obj, geopandas.GeoDataFrame)
    if suffix == ".gpkg" and has_shapes:
        return partial(_write_geopackage, obj)
    if suffix not in (".csv", ".nc", ".zarr"):
        raise InputError(
            f"{target.name} has no suffix that fits a {type(obj).__name__}. End it in .csv, .nc or "
            ".zarr, or for a GeoDataFrame in .gpkg."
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
    if isinstance(obj, xr.Dataset) and (names := [n for n in obj.variables if "/" in str(n)]):
        raise InputError(f"NetCDF and Zarr cannot hold {names[0]!r}. Rename it without '/'.")
    tree = obj if isinstance(obj, xr.DataTree) else xr.DataTree(obj)
    return partial(_write_netcdf if suffix == ".nc" else _write_zarr, tree)


@contextmanager
def whole_or_nothing(target: Path) -> Iterator[Path]:
    """A path beside the target, moved into its place once it is written."""
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=target.parent) as folder:
            draft = Path(folder, target.name)
            yield draft
            if target.exists() and (draft.is_dir() or target.is_dir()):
                # A folder cannot be replaced in one step, so the old one is kept until the last.
                old = target.rename(f"{folder}.old")
                draft.rename(target)
                shutil.rmtree(old) if old.is_dir() else old.unlink()
            else:
                draft.replace(target)
    except OSError as error:
        raise InputError(f"{target} cannot be written: {error.strerror or error}.") from error


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    """The table with its index as columns, unless that only numbers the rows."""
    if frame.columns.nlevels > 1:
        frame = frame.set_axis(["_".join(map(str, name)) for name in frame.columns], axis=1)
    names = frame.index.names
    unneeded = all(name in frame.columns for name in names) or (
        names == [None] and frame.index.dtype.kind in "iu"
    )
    return frame.reset_index(drop=unneeded)


def _write_table(frame: pd.DataFrame, path: Path) -> None:
    frame = _flat(frame)
    headings = [escaped(str(name)) for name in frame.columns]
    safe = pd.DataFrame({at: keep_as_text(frame.iloc[:, at]) for at in range(frame.shape[1])})
    words = (safe[at].dropna().unique() for at in safe if safe[at].dtype.kind == "O")
    is_ascii = all(str(word).isascii() for part in (headings, *words) for word in part)
    # Without the byte-order mark, Excel reads accents in the local code page.
    safe.to_csv(
        path,
        header=headings,
        index=False,
        encoding="utf-8" if is_ascii else "utf-8-sig",
        lineterminator="\n",
    )


def _with_text_shapes(sites: "gpd.GeoDataFrame") -> pd.DataFrame:
    frame = pd.DataFrame(sites.to_wkt(rounding_precision=-1))
    return frame if sites.crs is None else frame.assign(crs=sites.crs.to_string())


def _as_dataset(frame: pd.DataFrame) -> xr.Dataset:
    columns = {}
    for name, series in _flat(frame).items():
        if series.dtype.kind == "O":
            values = series.astype(object).where(series.notna(), "").map(str).to_numpy(object)
        else:
            values = (
                series.to_numpy(float)
                if series.hasnans and series.dtype.kind in "biu"
                else series.to_numpy()
            )
        columns[str(name)] = ("row", values)
    return xr.Dataset(columns)


def _write_geopackage(sites: "gpd.GeoDataFrame", path: Path) -> None:
    from metapop.io.tables.gis import OWN_AREAS

    frame = _flat(sites)
    lowered = frame.columns.str.lower()
    if lowered.has_duplicates:
        raise InputError(
            "A GeoPackage ignores case, so it cannot hold "
            f"{list(frame.columns[lowered.duplicated(False)])}. Rename one."
        )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")  # a local grid has none
        frame.to_file(
            path,
            driver="GPKG",
            index=False,
            layer_metadata={
                OWN_AREAS: "area_ha",
                "coordinate_unit": sites.attrs.get("coordinate_unit", ""),
            },
            layer_options={"FID": "feature_id"} if "fid" in lowered else {},
            dataset_options={"VERSION": "1.3"},  # which older QGIS opens without a warning
        )


def _write_netcdf(tree: xr.DataTree, path: Path) -> None:
    tree = tree.map_over_datasets(storable)
    encoding = {
        node.path: {
            name: {"zlib": True, "complevel": 2}
            for name, values in node.data_vars.items()
            if values.size > 1000 and values.dtype.kind in "iuf"
        }
        for node in tree.subtree
    }
    with dask.config.set(scheduler="synchronous"):  # an HDF5 file takes one writer
        tree.to_netcdf(path, engine="h5netcdf", encoding=encoding)


def _write_zarr(tree: xr.DataTree, path: Path) -> None:
    store = StoreWriter(path, "", resume=False, overwrite=False)
    names = [str(name) for node in tree.subtree for name in node.variables]
    store.create({str(key): value for key, value in tree.attrs.items()}, names)
    for node in tree.subtree:
        store.write(node.path.lstrip("/"), node.to_dataset(inherit=False))
    store.finish()
