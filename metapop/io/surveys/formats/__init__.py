"""The formats that `read_survey` knows, a file each.

A format defines `claims(source)`, which tells whether a source is its own by the name, the first
bytes or the members, and `read(source, options)`, which returns what `read_contents` does.
"""

from collections.abc import Iterator
from importlib import import_module
from types import ModuleType

import xarray as xr

from metapop.errors import InputError
from metapop.io.surveys.layout import Layout
from metapop.io.surveys.options import Options
from metapop.io.surveys.records.model import Observed
from metapop.io.surveys.records.records import read_with_effort
from metapop.io.surveys.source import SurveySource
from metapop.io.tables.cells.values import NEEDS_VISITS

# The first that claims a source reads it, and "table" claims everything.
RECORD_FORMATS = ["camtrap_dp", "darwin_core", "wildlife_insights", "camtrapr"]
RECORD_FORMATS += ["ebird", "wildtrax", "birdnet"]
FORMATS = ["store", "r_object", "presence", "mark", "table"]


def read_contents(source: SurveySource, options: Options) -> Layout | Observed | xr.DataArray:
    """Read rows of visits, or records and effort, which then become a survey; or a finished one."""
    if options.dims is not None and not (source.r_object and source.r_object.is_survey):
        raise InputError(f"{source.name} holds no R array. Leave out dims=.")
    # Whoever names a column of detections and no effort has a table of visits, whatever its origin.
    is_visits = source.effort is None and any(map(options.columns.get, ("detected", "detections")))
    is_visits &= not source.is_bundle and source.suffix not in (".json", ".xml")
    export = None if is_visits else next(_claiming(source, RECORD_FORMATS), None)
    if options.states and (export or source.effort):
        raise InputError(
            f"{source.name} is a list of records, which has no states. {NEEDS_VISITS} Such a "
            "table needs no effort=; name its states with columns={'detected': ...}."
        )
    if export:
        return export.read(source, options)
    if source.effort is None:
        options.refuse_record_options(source.name)
        return next(_claiming(source, FORMATS)).read(source, options)
    if source.is_bundle:
        raise InputError(f"{source.name} is in no known format. Name the file with the records.")
    return read_with_effort(source.stream(), source.effort, options)


def _claiming(source: SurveySource, names: list[str]) -> Iterator[ModuleType]:
    formats = (import_module(f"{__name__}.{name}") for name in names)
    return (module for module in formats if module.claims(source))
