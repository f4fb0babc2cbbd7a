"""What `read_survey` was given, as a format sees it: a file, a folder, a zip archive or a table."""

import re
import zipfile
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import pandas as pd

from metapop.errors import InputError, listing
from metapop.io import limits
from metapop.io.notes import Notes
from metapop.io.tables.files import as_table, existing_path, open_source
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
_SHEET_TITLES = {
    "survey": ("survey", "surveys", "visits", "detections"),
    "records": ("records", "detections", "observations", "sightings", "occurrences"),
    "effort": ("effort", "deployments", "stations", "visits", "surveys", "events"),
    "yearly": ("yearly", "years", "annual"),
}
_BINARY = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1")
_TEXT = (".csv", ".tsv", ".txt", ".gz")
_MOST_FILES = 100  # more are no package of tables


class Signature(NamedTuple):
    """One of an export's tables, and the headings by which `SurveySource.has` knows it."""

    what: str
    headings: str
    without: str | None = None


@dataclass(frozen=True)
class SurveySource:
    given: File | pd.DataFrame
    notes: Notes
    layer: str | None
    encoding: str | None
    decimal: str | None
    expected: Collection[str] = ()  # the headings that help to find the header of a `stream`
    effort: "SurveySource | None" = None
    kind: str = "survey"  # what the table holds, by which its sheet is found and messages name it
    states: bool = False  # whether a 2 is as usual among its detections as a 1
    url: str | None = None  # from which it was downloaded

    @property
    def name(self) -> str:
        if not isinstance(self.given, pd.DataFrame):
            return self.given.name
        titles = {"survey": "The table", "records": "The table", "yearly": "The yearly table"}
        return titles.get(self.kind, f"The table of {self.kind}")

    @property
    def suffix(self) -> str:
        return Path(self.name).suffix.lower()

    @cached_property
    def start(self) -> bytes:
        """A file's first bytes; a folder or a DataFrame has none."""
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
        """The source as a DataFrame, if it is one or is R's data frame or matrix."""
        if self.r_object is not None and self.r_object.is_table:
            frame = r_data.as_frame(self.r_object, self.name, self.notes)
            # In R, a row of NA is a site without a visit. Its number keeps it from being skipped.
            is_named = not isinstance(frame.columns, pd.RangeIndex)
            if is_named and self.kind != "yearly" and frame.isna().all(axis=1).any():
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
            sample = replace(self, expected=()).stream().sample  # too slow to try on every survey
            return [set(map(plain, sample.names))]
        return []

    def has(self, headings: str) -> bool:
        """Tell whether the header has these `plain` headings. "site x|lon" needs x or lon."""
        needs = [set(choices.split("|")) for choices in headings.split()]
        return any(all(need & header for need in needs) for header in self._possible_headers)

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
            top = entries(root)
            is_lone = len(top) == 1 and top[0].is_dir()
            return {entry.name: entry for entry in (entries(top[0]) if is_lone else top)}
        except InputError:
            raise
        except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
            return {}

    @property
    def is_bundle(self) -> bool:
        """Whether it is a folder or an archive, and not a workbook, which is a zip file too."""
        return bool(self.members) and not {"[Content_Types].xml", "content.xml"} & set(self.members)

    def part(self, file: File | pd.DataFrame) -> "SurveySource":
        return SurveySource(file, self.notes, None, self.encoding, self.decimal, self.expected)

    def tables(self, sought: Signature) -> list["SurveySource"]:
        """Return the tables of a kind: the source itself, or some of its members."""
        if not self.is_bundle:
            return [self] * self._is(sought)
        files = list(self.members.values())
        if (data := self.members.get("data")) and data.is_dir():
            files += entries(data)
        return self._among(files, sought)

    def only(self, sought: Signature, prefer: Callable[[str], bool] = bool) -> "SurveySource":
        """Return the one table of a kind. Among several, `prefer` may pick one by its name."""
        tables = self.tables(sought)
        tables = [table for table in tables if prefer(table.name)] or tables
        if len(tables) != 1:
            several = f"several tables of {sought.what}, {listing(table.name for table in tables)}"
            raise InputError(
                f"{self.name} has {several if tables else f'no table of {sought.what}'}. Give the "
                "records' file as the source, and the effort's with effort=."
            )
        return tables[0]

    def effort_of(self, sought: Signature) -> "SurveySource":
        """Return the table of effort that the user gave, or the one that comes with the records."""
        if self.effort is not None:
            return self.effort.only(sought) if self.effort.is_bundle else self.effort
        if self.is_bundle:
            return self.only(sought)
        tables, stem = self._among(self._beside(), sought), self.name.split(".")[0]
        tables = [table for table in tables if table.name.startswith(stem)] or tables
        if len(tables) != 1:
            raise InputError(
                f"{self.name} lists only what was detected. For the zeros, give the {sought.what} "
                "with effort=."
            )
        self.notes.add(f"the {sought.what} are those of {tables[0].name}, beside the records.")
        return tables[0]

    def member(self, path: str, listed_in: str) -> "SurveySource":
        """Return a file that a package's description names. It must lie within the package."""
        parts = path.replace("\\", "/").removeprefix("./").split("/")
        if ":" in path or not all(parts) or ".." in parts:
            raise InputError(
                f"{listed_in} points to {path!r}, outside its own folder, which is never read. Put "
                "the file beside it, and give that name there."
            )
        if self.url and not self.is_bundle:
            return self.part(existing_path("/".join([self.url.rpartition("/")[0], *parts])))
        file = (self.members or {file.name: file for file in self._beside()}).get(parts[0])
        file = file.joinpath(*parts[1:]) if file and parts[1:] else file
        if file is None or not file.is_file():
            raise InputError(
                f"{listed_in} names {path!r}, which is missing. Is the package complete?"
            )
        return self.part(file)

    def _is(self, sought: Signature) -> bool:
        return self.has(sought.headings) and not (sought.without and self.has(sought.without))

    def _among(self, files: list[File], sought: Signature) -> list["SurveySource"]:
        texts = [self.part(file) for file in files if file.name.lower().endswith(_TEXT)]
        return [text for text in texts[:_MOST_FILES] if text._is(sought)]

    def _beside(self) -> list[File]:
        files = entries(self.given.parent) if isinstance(self.given, Path) else []
        return [file for file in files if file != self.given]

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
            sheet_titles=_SHEET_TITLES[self.kind],
            expected=expected,
        )

    def table(self, expected: Collection[str] = ()) -> tuple[Table, gpd.GeoSeries | None]:
        """Read the cells and shapes. The `expected` headings help to find the header."""
        expected = {*expected, STATE, STATE_CELLS} if self.states else expected
        table, shapes = as_table(*self._opened(expected), self.notes, self.decimal)
        table.states = self.states
        return table, shapes

    def stream(self, dialect: streaming.Dialect | None = None) -> streaming.Stream:
        """Open a table that may be large. Its shapes become columns of coordinates."""
        stream, file = None, self.given
        if (self.is_text and self.layer is None) or isinstance(file, zipfile.Path):
            stream = streaming.of_text(
                file, self.name, self.notes, self.encoding, self.expected, dialect
            )
        elif self.start.startswith(b"PAR1") and isinstance(file, Path):
            stream = streaming.of_parquet(file, self.notes)
        if stream is None:
            opened, name = self._opened(self.expected)
            if isinstance(opened, Table):
                stream = streaming.Stream(opened)
            else:
                stream = streaming.of_frame(_with_coordinates(opened), name, self.notes)
        return replace(stream, sample=as_table(stream.sample, "", self.notes, self.decimal)[0])

    def unquoted_stream(self, heading: str) -> streaming.Stream:
        """Open a table that quotes nothing, if its header has tabs, this heading and no quotes."""
        header = self.first_lines[0] if self.is_text else ""
        is_bare = "\t" in header and '"' not in header and heading in plain(header)
        return self.stream(streaming.Dialect("\t", "") if is_bare else None)

    def member_table(self, member: str, expected: Collection[str] = ()) -> Table:
        """Read a text table among the `members`."""
        if member not in self.members:
            raise InputError(f"{self.name} holds no {member}. Is it complete?")
        data = read_text(self.members[member], self.encoding, self.notes)
        table = read_delimited(data, f"{self.name}/{member}", expected, self.notes)
        return as_table(table, table.source, self.notes, self.decimal)[0]


def entries(folder: File) -> list[File]:
    """List a folder in order, without what file managers leave behind."""
    files = [e for e in folder.iterdir() if e.name != "__MACOSX" and not e.name.startswith(".")]
    return sorted(files, key=lambda entry: entry.name)


def _with_coordinates(frame: pd.DataFrame) -> pd.DataFrame:
    if not (name := getattr(frame, "active_geometry_name", None)):
        return frame
    points = frame.geometry.representative_point()
    points, (x, y) = (points, "xy") if frame.crs is None else (points.to_crs(4326), ("lon", "lat"))
    stale = [c for c in frame if plain(str(c)) in ("x", "y", "lon", "lat", "longitude", "latitude")]
    return pd.DataFrame(frame.drop(columns=[name, *stale])).assign(**{x: points.x, y: points.y})
