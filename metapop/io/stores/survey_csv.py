"""A survey as the long table from which `read_survey` builds it again."""

import numpy as np
import pandas as pd
import xarray as xr

from metapop.common.watched import effort_days
from metapop.io.notes import Notes
from metapop.io.tables.cells.covariates import covariate
from metapop.io.tables.spreadsheet_text import verbatim
from metapop.io.tables.table import Column, Table
from metapop.survey import EFFORT_UNIT, TRUE_STATE, YEARLY_AREA, covariate_names, is_gap


def survey_table(survey: xr.DataArray) -> pd.DataFrame:
    """Return a row for each visit, and a blank one wherever a label or a value would be lost.

    A site's shape stands on its first row alone, and the CRS on the table's first row.
    """
    survey = survey.compute()
    names = [name for name in ("area_ha", "x_km", "y_km") if name in survey.coords]
    names += covariate_names(survey) + ["z"] * ("z" in survey.coords)
    # A species that lacks a row on a visit would be read as not found there.
    visited = survey.notnull().any([dim for dim in survey.dims if dim == "species"])
    keep = np.broadcast_to(visited.values, survey.shape).copy()
    for name in (*names, *survey.dims):
        variable = survey[name].variable
        others = [dim for dim in survey.dims if dim not in variable.dims]
        needed = (
            variable.copy(data=~is_gap(variable.values))
            if variable.dims != (name,)
            else xr.Variable(name, np.ones(variable.size, bool))
        )
        lost = needed & ~xr.Variable(survey.dims, keep).any(others)
        corner = tuple(slice(1) if dim in others else slice(None) for dim in survey.dims)
        keep[corner] |= lost.set_dims(survey.dims).values

    def column(name: str) -> object:
        variable = survey[name].variable
        values = variable.values.ravel()
        cells = variable.copy(data=np.arange(variable.size).reshape(variable.shape))
        at = cells.set_dims(survey.sizes).values[keep]
        if values.dtype.kind in "OUT":
            codes, words = pd.factorize(np.where(is_gap(values), "", values.astype(object)))
            words = [str(word) for word in words]
            is_label = name in ("site", "species")
            return pd.Categorical.from_codes(
                codes[at], words if is_label else _marked_as_text(words)
            )
        if values.dtype.kind == "f":
            values = values.astype(np.float64)
            if (np.isnan(values) | ((values == values.round()) & (np.abs(values) < 1e15))).all():
                return pd.array(values, dtype="Int64")[at]
        return values[at]

    keys = [name for name in ("site", "year", "visit", "species") if name in survey.coords]
    table = pd.DataFrame({name: column(name) for name in keys})
    table["detected"] = pd.array(survey.values[keep], dtype="Int8")
    headings = {"z": TRUE_STATE}
    if "area_ha" in names and "year" in survey["area_ha"].dims:
        headings["area_ha"] = YEARLY_AREA
    for name in names:
        table[headings.get(name) or verbatim(name)] = column(name)
    once = {}
    if "geometry" in survey.coords:
        sites, firsts = np.unique(np.nonzero(keep)[survey.dims.index("site")], return_index=True)
        table["geometry"] = pd.Series(survey["geometry"].values[sites].astype(object), firsts)
        once["crs"] = survey["geometry"].attrs.get("crs", "")
    if "x_km" in survey.coords:
        once["projection"] = survey["x_km"].attrs.get("crs", "")
    if effort_days(survey) is not None:
        once[EFFORT_UNIT] = "days"
    for name, text in once.items():
        table[name] = pd.Series([text], dtype=object)
    return table


def _marked_as_text(words: list[str]) -> list[str]:
    """Put an apostrophe before categories that would be read as numbers, dates or gaps."""
    table = Table("", [], np.arange(len(words)), Notes("", quiet=True), delimiter=",", decimal=".")
    read = covariate(table, Column.of("", words))
    plain = (
        read.dtype == object
        and read.tolist() == words
        and not any(word[:1].isdigit() and "," in word for word in words)
    )
    return words if plain else [f"'{word}" if word else "" for word in words]
