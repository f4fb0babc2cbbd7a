"""The formats that `read_survey` knows, a file each."""

from importlib import import_module
from typing import Protocol

import xarray as xr

from metapop.io.surveys.layout import Layout
from metapop.io.surveys.options import Options
from metapop.io.surveys.source import SurveySource

# The first that claims a source reads it, and "table" claims everything.
FORMATS = [
    "store",
    "presence",
    "mark",
    "table",
]


class Format(Protocol):
    """What a format's file defines."""

    def claims(self, source: SurveySource) -> bool:
        """Whether the source is in this format, by its name, its first bytes or its members."""

    def read(self, source: SurveySource, options: Options) -> Layout | xr.DataArray:
        """Rows of visits, which are then checked and joined to the sites; or a finished survey."""


def format_of(source: SurveySource) -> Format:
    formats = (import_module(f"{__name__}.{name}") for name in FORMATS)
    return next(found for found in formats if found.claims(source))
