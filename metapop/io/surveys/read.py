"""Read a survey: which sites were visited when, and what was detected."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from metapop.errors import InputError, listing
from metapop.io.notes import Notes
from metapop.io.sites.read import read_sites
from metapop.io.surveys.assemble import assemble
from metapop.io.surveys.formats.mark import read_inp
from metapop.io.surveys.formats.presence import read_pao
from metapop.io.surveys.options import Options, check_visits_per_year
from metapop.io.surveys.recognize import recognize
from metapop.io.tables import roles
from metapop.io.tables.files import as_table, existing_path, open_source
from metapop.io.tables.text import read_text
from metapop.survey import check_survey

_PROGRAMS = {".pao": read_pao, ".inp": read_inp}
_SHEET_TITLES = ("survey", "surveys", "visits", "detections")


def read_survey(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    sites: str | os.PathLike[str] | pd.DataFrame | None = None,
    columns: roles.ColumnMap | None = None,
    species: str | Sequence[str] | None = None,
    visits_per_year: int | Sequence[int] | None = None,
    covariates: Sequence[str] | None = None,
    layer: str | None = None,
    date_format: str | None = None,
    crs: Any = None,
    snap_km: float | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> xr.DataArray:
    """Read a survey from a long or wide table, a .pao or .inp file, or a file of `mp.write`.

    Parameters
    ----------
    sites
        The result of `read_sites`, or anything that it reads without options.
    columns
        Other names for the columns, by role, as in `{"detected": "RANOKA"}`. In a wide table
        `detected` is the visit columns' stem or their list. `None` says that no column has a role.
    species
        The species to keep, in order, or the names of the two in a .pao or .inp file.
    visits_per_year
        How a row of visits divides into years: one number, or one for each year.
    covariates
        The columns to keep as covariates, or names for those of a file without a header.
    layer
        The sheet of a workbook or the layer of a GIS file.
    date_format
        How dates are written, as in "%d/%m/%Y", where the dates themselves do not show it.
    crs, snap_km
        For rows with a location in place of a site id: the CRS, by default the sites', and how
        far from its site a point may lie.
    encoding, decimal
        A text file's code page and decimal mark, where the file leaves them in doubt.

    Returns
    -------
    A DataArray `detected` with dims ([species], site, year, visit) and values 1, 0, or NaN for no
    visit. Areas, positions and covariates are coordinates. `attrs["notes"]` lists the reader's
    decisions.
    """
    options = Options(
        sites=None if sites is None else read_sites(sites),
        columns=roles.check_roles(columns, roles.NAMES),
        species=roles.as_list(species),
        visits_per_year=check_visits_per_year(visits_per_year),
        covariates=None if covariates is None else roles.as_list(covariates),
        date_format=date_format,
        crs=crs,
        snap_km=snap_km,
    )
    notes = Notes("Survey")
    if isinstance(source, np.ndarray) and source.ndim == 2:
        source = pd.DataFrame(source)
    path = Path() if isinstance(source, pd.DataFrame) else existing_path(source)
    suffix = path.suffix.lower()
    if suffix in (".nc", ".zarr"):
        return _read_store(path, options)
    if suffix in _PROGRAMS:
        if options.columns:
            raise InputError(f"{path.name} has no headings. Leave out columns=.")
        text = read_text(path, encoding, notes).decode()
        layout = _PROGRAMS[suffix](text, path.name, options, notes)
        were_names = suffix == ".inp"
    else:
        expected = roles.headings_in(options.columns, *options.species)
        opened, name = open_source(
            source,
            notes,
            layer=layer,
            encoding=encoding,
            sheet_titles=_SHEET_TITLES,
            expected=expected,
        )
        table, shapes = as_table(opened, name, notes, decimal)
        layout = recognize(table, shapes, options)
        were_names = not table.has_header
    survey = assemble(layout, replace(options, covariates=None) if were_names else options)
    earlier = [] if options.sites is None else options.sites.attrs["notes"].splitlines()
    return survey.assign_attrs(notes="\n".join(earlier + notes.lines))


def _read_store(path: Path, options: Options) -> xr.DataArray:
    """A survey as it was written; a fit gives the survey that it was fitted to."""
    given = [
        name
        for name, value in vars(options).items()
        if value is not None and name != "species" and (name != "columns" or value)
    ]
    if given:
        raise InputError(f"{path.name} holds a whole survey. Leave out {given[0]}=.")
    try:
        is_zarr = path.suffix.lower() == ".zarr"
        how: dict[str, Any] = (
            {"engine": "zarr", "consolidated": False} if is_zarr else {"engine": "h5netcdf"}
        )
        with xr.open_datatree(path, **how) as tree:
            found = next(
                (node["detected"] for node in tree.subtree if "detected" in node.data_vars), None
            )
            survey = None if found is None else found.load().drop_encoding()
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path.name} cannot be opened: {error}") from error
    if not isinstance(survey, xr.DataArray):
        raise InputError(f"{path.name} holds no survey, which is a variable named 'detected'.")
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
        raise InputError(f"{path.name} has no species {listing(absent)}. Leave out species=.")
    return check_survey(survey.sel(species=options.species)) if "species" in survey.dims else survey
