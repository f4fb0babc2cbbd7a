"""What `read_survey` was given, as a format sees it: a file, a folder, a zip archive or a table."""

import re
import zipfile
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import geopandas as gpd
import pandas as pd

from metapop.errors import InputError
from metapop.io import limits
from metapop.io.notes import Notes
from metapop.io.tables.files import as_table, open_source
from metapop.io.tables.formats import r_data, streaming
from metapop.io.tables.formats.delimited import read_delimited
from metapop.io.tables.formats.gis import GIS_SUFFIXES
from metapop.io.tables.formats.header import STATE_CELLS
from metapop.io.tables.raw.packed import File, first_bytes
from metapop.io.tables.raw.text import encoding_of, read_text
from metapop.io.tables.roles import plain
from metapop.io.tables.table import Table
from metapop.survey import STATE

_START_BYTES = 16_384
_SHEET_TITLES = ("survey", "surveys", "visits", "detections")
_BINARY = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1")


@dataclass(frozen=True)
class SurveySource:
    given: File | pd.DataFrame
    notes: Notes
    layer: str | None
    encoding: str | None
    decimal: str | None
    effort: "SurveySource | None" = None
    sheet_titles: Collection[str] = _SHEET_TITLES
    title: str = "The table"  # how messages name a DataFrame
    states: bool = False  # whether a 2 is as usual among its detections as a 1
    url: str | None = None  # from which it was downloaded

    @property
    def name(self) -> str:
        return self.title if isinstance(self.given, pd.DataFrame) else self.given.name

    @property
    def suffix(self) -> str:
        return Path(self.name).suffix.lower()

    @cached_property
    def start(self) -> bytes:
        """A file's first bytes, and none of anything else."""
        if isinstance(self.given, pd.DataFrame) or not self.given.is_file():
            return b""
        return first_bytes(self.given, _START_BYTES)

    @cached_property
    def first_lines(self) -> list[str]:
        """The whole lines within `start` that are not blank. Only their ASCII is sure."""
        encoding = encoding_of(self.start[:400], "utf-8", self.notes)
        lines = self.start.decode(encoding, "replace").splitlines()
        whole = lines[:-1] if len(self.start) == _START_BYTES else lines
        return [line for line in whole if line.strip()]

    @cached_property
    def r_object(self) -> r_data.RValue | None:
        if isinstance(self.given, Path) and r_data.is_r_file(self.given):
            return r_data.read_object(self.given, self.layer, self.notes)
        return None

    @cached_property
    def frame(self) -> pd.DataFrame | None:
        """A DataFrame, or R's."""
        if self.r_object is not None and self.r_object.is_table:
            frame = r_data.as_frame(self.r_object, self.name, self.notes)
            # In R, a row of NA is a site without a visit. Its number keeps it from being skipped.
            is_named = not isinstance(frame.columns, pd.RangeIndex)
            if is_named and frame.isna().all(axis=1).any():
                frame.index = pd.Index(frame.index.map(str), dtype=object)
            return frame
        return self.given if isinstance(self.given, pd.DataFrame) else None

    @property
    def is_text(self) -> bool:
        is_other = self.start.startswith(_BINARY) or self.suffix in GIS_SUFFIXES
        return bool(self.start) and not is_other and self.r_object is None

    @cached_property
    def _possible_headers(self) -> list[set[str]]:
        if self.frame is not None:
            return [{plain(str(name)) for name in self.frame}]
        if self.is_text:
            lines = self.first_lines[:10]
            return [set(map(plain, re.split(r"[\t;,|]", line)[:200])) for line in lines]
        if self.start and self.effort and not self.is_bundle and self.r_object is None:
            return [set(map(plain, self.stream().sample.names))]  # too slow to try on every survey
        return []

    def has(self, *headings: str) -> bool:
        """Whether it is a table with all these headings, in the form that `plain` gives."""
        return any(header.issuperset(headings) for header in self._possible_headers)

    @cached_property
    def members(self) -> dict[str, File]:
        """What a folder or a zip archive holds, by name. A lone folder within stands for it."""
        root: File
        try:
            if isinstance(self.given, Path) and self.start.startswith(b"PK\x03\x04"):
                root = zipfile.Path(self.given)
                size = sum(part.file_size for part in root.root.infolist())
                limits.check_unpacked(size, self.name, limits.MAX_STREAMED_BYTES)
            elif isinstance(self.given, Path) and self.given.is_dir():
                root = self.given
            else:
                return {}
            found = entries(root)
            lone = len(found) == 1 and found[0].is_dir()
            return {entry.name: entry for entry in (entries(found[0]) if lone else found)}
        except InputError:
            raise
        except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
            return {}

    @property
    def is_bundle(self) -> bool:
        """A folder or an archive, and not a workbook, which is a zip file too."""
        return bool(self.members) and not {"[Content_Types].xml", "content.xml"} & set(self.members)

    def part(self, file: File) -> "SurveySource":
        return SurveySource(file, self.notes, None, self.encoding, self.decimal)

    def text(self) -> str:
        return read_text(self.given, self.encoding, self.notes).decode()

    def _opened(self, expected: Collection[str]) -> tuple[Table | pd.DataFrame, str]:
        if self.frame is not None:
            layer = self.layer if self.r_object is None else None
            return open_source(self.frame, self.notes, layer=layer)[0], self.name
        return open_source(
            self.given,
            self.notes,
            layer=self.layer,
            encoding=self.encoding,
            sheet_titles=self.sheet_titles,
            expected=expected,
        )

    def table(self, expected: Collection[str] = ()) -> tuple[Table, gpd.GeoSeries | None]:
        """The source's cells and shapes. The `expected` headings help to find the header."""
        expected = {*expected, STATE, STATE_CELLS} if self.states else expected
        table, shapes = as_table(*self._opened(expected), self.notes, self.decimal)
        table.states = self.states
        return table, shapes

    def stream(
        self, expected: Collection[str] = (), dialect: streaming.Dialect | None = None
    ) -> streaming.Stream:
        """The same for a table that may be large. Shapes become columns of coordinates."""
        found = None
        if (self.is_text and self.layer is None) or isinstance(self.given, zipfile.Path):
            found = streaming.of_text(
                self.given, self.name, self.notes, self.encoding, expected, dialect
            )
        elif self.start.startswith(b"PAR1") and isinstance(self.given, Path):
            found = streaming.of_parquet(self.given, self.notes)
        if found is None:
            opened, name = self._opened(expected)
            if isinstance(opened, Table):
                found = streaming.Stream(opened)
            else:
                found = streaming.of_frame(_with_coordinates(opened), name, self.notes)
        return replace(found, sample=as_table(found.sample, "", self.notes, self.decimal)[0])

    def member_table(self, member: str, expected: Collection[str] = ()) -> Table:
        """The cells of a text table among the `members`."""
        if member not in self.members:
            raise InputError(f"{self.name} holds no {member}. Is it complete?")
        data = read_text(self.members[member], self.encoding, self.notes)
        table = read_delimited(data, f"{self.name}/{member}", expected, self.notes)
        return as_table(table, table.source, self.notes, self.decimal)[0]


def entries(folder: File) -> list[File]:
    """In order, and without what file managers leave behind."""
    found = [e for e in folder.iterdir() if e.name != "__MACOSX" and not e.name.startswith(".")]
    return sorted(found, key=lambda entry: entry.name)


def _with_coordinates(frame: pd.DataFrame) -> pd.DataFrame:
    if not (name := getattr(frame, "active_geometry_name", None)):
        return frame
    points = frame.geometry.representative_point()
    points, (x, y) = (points, "xy") if frame.crs is None else (points.to_crs(4326), ("lon", "lat"))
    stale = [c for c in frame if plain(str(c)) in ("x", "y", "lon", "lat", "longitude", "latitude")]
    return pd.DataFrame(frame.drop(columns=[name, *stale])).assign(**{x: points.x, y: points.y})
