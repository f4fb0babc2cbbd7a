"""The formats that `read_survey` knows, a file each."""

from importlib import import_module
from typing import Protocol

import xarray as xr

from metapop.errors import InputError
from metapop.io.surveys.layout import Layout
from metapop.io.surveys.options import Options
from metapop.io.surveys.records.model import Observed
from metapop.io.surveys.source import SurveySource
from metapop.io.tables.cells.values import NEEDS_VISITS

# The first that claims a source reads it. "records" claims all that comes with a table of effort,
# and "table" everything.
RECORD_FORMATS = [
    "camtrap_dp",
    "darwin_core",
    "wildlife_insights",
    "camtrapr",
    "ebird",
    "wildtrax",
    "birdnet",
    "records",
]
FORMATS = [
    "store",
    "r_object",
    "presence",
    "mark",
    "table",
]


class Format(Protocol):
    """What a format's file defines."""

    def claims(self, source: SurveySource) -> bool:
        """Whether the source is in this format, by its name, its first bytes or its members."""

    def read(self, source: SurveySource, options: Options) -> Layout | Observed | xr.DataArray:
        """Rows of visits, or records and effort, which then become a survey; or a finished one."""


def format_of(source: SurveySource, options: Options) -> Format:
    def first(names: list[str]) -> Format | None:
        formats = (import_module(f"{__name__}.{name}") for name in names)
        return next((found for found in formats if found.claims(source)), None)

    if options.dims is not None and not (source.r_object and source.r_object.is_survey):
        raise InputError(f"{source.name} holds no R array. Leave out dims=.")
    # Whoever names a column of detections and no effort has a table of visits, whatever its origin.
    is_visits = source.effort is None and any(map(options.columns.get, ("detected", "detections")))
    is_visits &= not source.is_bundle and source.suffix not in (".json", ".xml")
    if not is_visits and (found := first(RECORD_FORMATS)):
        if options.states:
            raise InputError(
                f"{source.name} is a list of records, which has no states. {NEEDS_VISITS} Such a "
                "table needs no effort=; name its states with columns={'detected': ...}."
            )
        return found
    options.refuse_record_options(source.name)
    found = first(FORMATS)
    assert found is not None
    return found
