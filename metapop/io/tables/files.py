"""Open whatever holds a table: text, a workbook, Parquet, R data, a GIS layer or a DataFrame."""

import os
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd
import pyarrow as pa

from metapop.errors import InputError
from metapop.io.location import Location, as_url
from metapop.io.notes import Notes
from metapop.io.tables.formats import r_data
from metapop.io.tables.formats.delimited import read_delimited
from metapop.io.tables.formats.gis import GIS_SUFFIXES, read_layer
from metapop.io.tables.formats.spreadsheet import read_workbook
from metapop.io.tables.raw.text import read_text
from metapop.io.tables.table import Table, from_frame

if TYPE_CHECKING:
    import geopandas as gpd

TableLike: TypeAlias = str | os.PathLike[str] | pd.DataFrame
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def existing_path(source: object) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Give a file's path or a DataFrame, not a {type(source).__name__}.")
    if as_url(source) is not None:
        if not (location := Location(source)).exists():
            raise InputError(f"There is nothing at {location.url!r}. Check the URL.")
        return location.fetch()
    path = Path(source).expanduser()
    if not os.path.exists(path):  # noqa: PTH110 - unlike Path.exists, safe for any string
        raise InputError(f"There is no file {str(source)[:200]!r}. Check the name and the folder.")
    return path


def open_source(
    source: TableLike,
    notes: Notes,
    *,
    layer: str | None = None,
    encoding: str | None = None,
    sheet_titles: Collection[str] = (),
    expected: Collection[str] = (),
) -> tuple[Table | pd.DataFrame, str]:
    """Return a table of text or a typed frame, as the source has it, and a name for messages."""
    if isinstance(source, pd.DataFrame):
        if layer is not None:
            notes.warn("layer= has no effect on a DataFrame. Leave it out.")
        return source, "The table"
    path = existing_path(source)
    suffix = path.suffix.lower()
    if suffix in GIS_SUFFIXES:
        return read_layer(path, layer, encoding, expected, notes), path.name
    if r_data.is_r_file(path):
        return r_data.as_frame(r_data.read_object(path, layer, notes), path.name, notes), path.name
    try:
        with path.open("rb") as file:
            start = file.read(4)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Name a file.") from error
    if start in _WORKBOOK_STARTS:
        return read_workbook(path, layer, sheet_titles, expected, notes), path.name
    if layer is not None:
        raise InputError(f"{path.name} has no layers or sheets. Leave out layer={layer!r}.")
    if start == b"PAR1":
        return _read_parquet(path), path.name
    return read_delimited(read_text(path, encoding, notes), path.name, expected, notes), path.name


def as_table(
    opened: Table | pd.DataFrame, source: str, notes: Notes, decimal: str | None
) -> tuple[Table, "gpd.GeoSeries | None"]:
    """Return the columns as text, and each row's shape if there are any."""
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal= is '.' or ',', not {decimal!r}.")
    shapes = None
    if isinstance(opened, pd.DataFrame):
        if name := getattr(opened, "active_geometry_name", None):
            shapes = opened.geometry
            opened = pd.DataFrame(opened.drop(columns=name))
        opened = from_frame(opened, source, notes, keep_rows=shapes is not None)
    opened.decimal = decimal
    return opened.open_ledger(), shapes


def read_table(source: TableLike, subject: str) -> tuple[Table, "gpd.GeoSeries | None"]:
    """Read a table that has no options of its own. Its warnings begin with the `subject`."""
    notes = Notes(subject)
    return as_table(*open_source(source, notes, expected=[subject.lower()]), notes, None)


def _read_parquet(path: Path) -> pd.DataFrame:
    import geopandas as gpd
    import pyarrow.parquet

    try:
        has_shapes = b"geo" in (pyarrow.parquet.read_schema(path).metadata or {})
        frame = gpd.read_parquet(path) if has_shapes else pd.read_parquet(path)
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{path.name} cannot be read as Parquet: {error}") from error
    if frame.index.name is None and frame.index.dtype.kind in "iu":
        frame.index = pd.RangeIndex(1, len(frame) + 1)
    return frame
