"""NetCDF files and Zarr stores: a survey as it was written, or the one that a fit holds."""

from pathlib import Path

import numpy as np
import xarray as xr

from metapop.errors import InputError, listing
from metapop.io.surveys.options import Options
from metapop.io.surveys.source import SurveySource
from metapop.survey import check_survey


def claims(source: SurveySource) -> bool:
    return (
        source.suffix in (".nc", ".zarr")
        or source.start.startswith(b"\x89HDF")
        or (
            isinstance(source.given, Path)
            and (source.given / "zarr.json") in source.members.values()
        )
    )


def read(source: SurveySource, options: Options) -> xr.DataArray:
    given = [
        name
        for name, value in vars(options).items()
        if value is not None and name != "species" and (name != "columns" or value)
    ]
    if given:
        raise InputError(f"{source.name} holds a whole survey. Leave out {given[0]}=.")
    try:
        with (
            xr.open_datatree(source.given, engine="zarr", consolidated=False)
            if source.given.is_dir()
            else xr.open_datatree(source.given, engine="h5netcdf")
        ) as tree:
            found = next(
                (node["detected"] for node in tree.subtree if "detected" in node.data_vars), None
            )
            survey = None if found is None else found.load().drop_encoding()
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{source.name} cannot be opened: {error}") from error
    if not isinstance(survey, xr.DataArray):
        raise InputError(f"{source.name} holds no survey, which is a variable named 'detected'.")
    texts = {
        name: values.variable.astype(object)
        for name, values in survey.coords.items()
        if values.dtype.kind in "UT"
    }
    survey = check_survey(survey.assign_coords(texts))
    if not options.species:
        return survey
    present = np.atleast_1d(survey["species"].values).tolist() if "species" in survey.coords else []
    if absent := [name for name in options.species if name not in present]:
        raise InputError(f"{source.name} has no species {listing(absent)}. Leave out species=.")
    return check_survey(survey.sel(species=options.species)) if "species" in survey.dims else survey
