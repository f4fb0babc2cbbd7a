"""Probabilities site by site, or at new covariates."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from metapop.errors import listing
from metapop.models.formula import Rows, build_design
from metapop.models.hmm.likelihood import Likelihood
from metapop.models.hmm.predictors import Predictors
from metapop.models.hmm.quantities import Quantities
from metapop.models.hmm.structure import Derived, Structure
from metapop.models.protocol import Arrays

STATES = np.array(["neither", "A only", "B only", "both"], object)


def _described(structure: Structure) -> dict[str, Derived]:
    rates = {
        name: Derived(structure.meanings[name], level) for name, level in structure.levels.items()
    }
    return rates | dict(structure.derived)


def _attrs(item: Derived) -> dict[str, str]:
    return {"long_name": item.long_name, "units": item.units}


def at_sites(quantities: Quantities, draws: Arrays, sites: int) -> dict[str, xr.Variable]:
    """Every rate and derived quantity (sample, site, ...). Only what varies takes memory."""
    structure, variables = quantities.structure, {}
    rates, described = quantities.predictors.rates(draws), _described(quantities.structure)
    with np.errstate(all="ignore"):
        found = {**rates, **structure.pointwise(rates), **structure.yearly(rates, quantities.years)}
        plain = {name: v[0] / v[1] if isinstance(v, tuple) else v for name, v in found.items()}
    for name, values in plain.items():
        sizes = {"sample": len(values), "site": sites}
        sizes |= {
            dim: len(quantities.coords[dim]) for dim in quantities.dims(described[name].level)
        }
        values = values[:, :, slice(None) if len(sizes) > 2 else 0]
        if values.shape[-1] > 1:
            sizes["visit"] = values.shape[-1]
        else:
            values = values[..., 0]
        values = np.broadcast_to(values, [*sizes.values()])
        variables[name] = xr.Variable(tuple(sizes), values, _attrs(described[name]))
    return variables


def smoothed(likelihood: Likelihood, thetas: np.ndarray, unknown: np.ndarray) -> dict[str, Any]:
    """Each state's chance given all of a site's detections, as (dims, values, attrs) by name.

    The values have a row for each of `thetas`, and NaN at the `unknown` (site, year).
    """
    chances = likelihood.by_unit(thetas, slice(-1)).reshape(len(thetas), *likelihood.shape, -1)
    chances = np.minimum(chances, 1, out=chances).transpose(0, 3, 1, 2)
    chances[:, :, unknown] = np.nan
    attrs = {"long_name": "probability of presence, given the detections", "units": "probability"}
    if chances.shape[1] == 2:
        return {"z": (("site", "year"), chances[:, 1], attrs)}
    present = np.minimum(chances[:, 1:3] + chances[:, 3:], 1)
    four = attrs | {"long_name": "probability of each state, given the detections"}
    return {
        "z": (("species", "site", "year"), present, attrs),
        "state_probability": (("state", "site", "year"), chances, four),
    }


def at_rows(
    quantities: Quantities, encodings: Mapping[str, Any], draws: Arrays, table: pd.DataFrame
) -> xr.Dataset:
    """All that the table's columns suffice for; the rest is listed in the attribute `skipped`."""
    structure, fitted = quantities.structure, quantities.predictors
    rows, years = Rows(table), quantities.coords["year"]
    # No transition starts in the last year, so its year terms are NaN there and not an error.
    starting = rows
    if rows.has("year"):
        year = pd.to_numeric(rows.column("year", "").ravel(), errors="coerce")
        starting = Rows(table, year != years[-1])
    designs, lacking = {}, {}
    for root, design in fitted.designs.items():
        names = design.formula.fixed_covariates
        needed = {"year" if name == "trend" and not rows.has(name) else name for name in names}
        lacking[root] = sorted(name for name in needed if not rows.has(name))
        if not lacking[root]:
            cells = starting if structure.levels[root] == "transition" else rows
            designs[root] = build_design(
                design.formula.text, cells, parameter=root, encoding=encodings[root]
            )
    lacking = {name: lacking[root] for name, root in fitted.roots.items()}
    for name, item in structure.derived.items():
        if item.needs:
            lacking[name] = sorted({column for need in item.needs for column in lacking[need]})
    count = len(next(iter(draws.values())))
    rates = dict.fromkeys(fitted.roots, np.full((count, 1, 1, 1), np.nan))
    rates |= Predictors(designs, fitted.roots).rates(draws)
    with np.errstate(all="ignore"):
        found = rates | dict(structure.pointwise(rates))
    described = _described(structure)
    variables = {
        name: (
            ("sample", "row"),
            np.broadcast_to(values[:, :, 0, 0], (count, len(table))),
            _attrs(described[name]),
        )
        for name, values in found.items()
        if not lacking[name]
    }
    skipped = {
        name: f"newdata lacks {listing(columns)}" for name, columns in lacking.items() if columns
    }
    return xr.Dataset(variables, attrs={"skipped": json.dumps(skipped)})
