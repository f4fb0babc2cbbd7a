"""What `read_survey` was given, as a format sees it: a file, a folder, a zip archive or a table."""

import zipfile
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import geopandas as gpd
import pandas as pd

from metapop.errors import InputError
from metapop.io.notes import Notes
from metapop.io.tables.delimited import read_delimited
from metapop.io.tables.files import as_table, open_source
from metapop.io.tables.table import Table
from metapop.io.tables.text import marked_encoding, read_text

_START_BYTES = 16_384
_SHEET_TITLES = ("survey", "surveys", "visits", "detections")


@dataclass(frozen=True)
class SurveySource:
    given: Path | pd.DataFrame
    notes: Notes
    layer: str | None
    encoding: str | None
    decimal: str | None

    @property
    def name(self) -> str:
        return self.given.name if isinstance(self.given, Path) else "The table"

    @property
    def suffix(self) -> str:
        return self.given.suffix.lower() if isinstance(self.given, Path) else ""

    @cached_property
    def start(self) -> bytes:
        """A file's first bytes, and none of anything else. A fault is left for a reader to name."""
        try:
            if isinstance(self.given, Path) and self.given.is_file():
                with self.given.open("rb") as file:
                    return file.read(_START_BYTES)
        except OSError:
            pass
        return b""

    @cached_property
    def first_lines(self) -> list[str]:
        """The whole lines within `start` that are not blank. Only their ASCII is sure."""
        lines = self.start.decode(marked_encoding(self.start) or "utf-8", "replace").splitlines()
        whole = lines[:-1] if len(self.start) == _START_BYTES else lines
        return [line for line in whole if line.strip()]

    @cached_property
    def members(self) -> dict[str, Path | zipfile.Path]:
        """What a folder or a zip archive holds, by name. A lone folder within stands for it."""
        root: Path | zipfile.Path
        try:
            if self.start.startswith(b"PK\x03\x04"):
                root = zipfile.Path(self.given)
            elif isinstance(self.given, Path) and self.given.is_dir():
                root = self.given
            else:
                return {}
            found = _entries(root)
            lone = len(found) == 1 and found[0].is_dir()
            return {entry.name: entry for entry in (_entries(found[0]) if lone else found)}
        except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
            return {}

    def text(self) -> str:
        return read_text(self.given, self.encoding, self.notes).decode()

    def table(self, expected: Collection[str] = ()) -> tuple[Table, gpd.GeoSeries | None]:
        """The source's cells and shapes. The `expected` headings help to find the header."""
        opened, name = open_source(
            self.given,
            self.notes,
            layer=self.layer,
            encoding=self.encoding,
            sheet_titles=_SHEET_TITLES,
            expected=expected,
        )
        return as_table(opened, name, self.notes, self.decimal)

    def member_table(self, member: str, expected: Collection[str] = ()) -> Table:
        """The same for a text table among the `members`."""
        if member not in self.members:
            raise InputError(f"{self.name} holds no {member}. Is it complete?")
        data = read_text(self.members[member], self.encoding, self.notes)
        table = read_delimited(data, f"{self.name}/{member}", expected, self.notes)
        return as_table(table, table.source, self.notes, self.decimal)[0]


def _entries(folder: Path | zipfile.Path) -> list[Path | zipfile.Path]:
    return [entry for entry in folder.iterdir() if entry.name not in ("__MACOSX", ".DS_Store")]
