"""NetCDF files and Zarr stores: a survey as it was written, or the one that a fit holds."""

from pathlib import Path

import numpy as np
import xarray as xr

from metapop.errors import InputError, listing
from metapop.io.location import Location
from metapop.io.notes import Notes
from metapop.io.stores.read import open_groups, root_attrs
from metapop.io.stores.version import require_known_format
from metapop.io.surveys.columns.states import doubt_without_twos
from metapop.io.surveys.options import Options
from metapop.io.surveys.source import SurveySource
from metapop.survey import STATE, check_survey, has_counts, has_valid_states


def claims(source: SurveySource) -> bool:
    if source.suffix in (".nc", ".zarr") or source.start.startswith(b"\x89HDF"):
        return True
    return isinstance(source.given, Path) and source.given / "zarr.json" in source.members.values()


def read(source: SurveySource, options: Options) -> xr.DataArray:
    for name, value in vars(options).items():
        is_given = value if name in ("columns", "no_visit", "effort_columns") else value is not None
        if is_given and name not in ("species", "states", "counts"):
            raise InputError(f"{source.name} holds a whole survey. Leave out {name}=.")
    location = Location(str(source.given))
    attrs = root_attrs(location)
    require_known_format(location.url, attrs)
    if not attrs.get("complete", 1) and "checkpoint" not in attrs:
        raise InputError(f"{source.name} is unfinished. Write it again.")
    held = [group["detected"] for group in open_groups(location).values() if "detected" in group]
    if not held:
        raise InputError(f"{source.name} holds no survey, which is a variable named 'detected'.")
    survey = held[0].compute(scheduler="synchronous").drop_encoding()
    texts = {n: c.variable.astype(object) for n, c in survey.coords.items() if c.dtype.kind in "UT"}
    survey = check_survey(survey.assign_coords(texts))
    return as_asked(survey, source.name, options, source.notes)


def as_asked(survey: xr.DataArray, name: str, options: Options, notes: Notes) -> xr.DataArray:
    """Apply `species=`, `states=` and `counts=` to a survey that was read earlier."""
    if not has_counts(survey):
        options.refuse_counts(name)
    if options.states:
        if not has_valid_states(survey):
            raise InputError(
                f"{name} holds no states, which are a coordinate {STATE!r} with each "
                "visit's 0, 1 or 2. Read the file that it was made from, or leave out states=."
            )
        states = survey[STATE].variable.transpose(*survey.dims).astype(np.float32)
        doubt_without_twos(states.values, notes)
        survey = survey.assign_coords({STATE: states})
    if not options.species:
        return survey
    present = np.atleast_1d(survey["species"].values).tolist() if "species" in survey.coords else []
    if absent := [name for name in options.species if name not in present]:
        raise InputError(f"{name} has no species {listing(absent)}. Leave out species=.")
    return check_survey(survey.sel(species=options.species)) if "species" in survey.dims else survey
