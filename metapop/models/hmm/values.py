"""A user's parameter values, as a row of theta."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from metapop.errors import InputError, listing
from metapop.models.fitting.delta import SUFFIXES
from metapop.models.hmm.beliefs import Beliefs, logit
from metapop.models.hmm.quantities import Quantities
from metapop.models.parameters.labels import along


def theta_from(
    given: Mapping[str, Any], quantities: Quantities, beliefs: Beliefs, rng: np.random.Generator
) -> np.ndarray:
    """Coefficients are taken from `<parameter>_coef` if given, or else from the probabilities."""
    coefficients, roots = quantities.coefficients, quantities.predictors.roots
    known = [*quantities.variables, *quantities.counted]
    if not isinstance(given, xr.Dataset):
        allowed = {name + suffix for name in known for suffix in ("", *SUFFIXES)}
        if unknown := [name for name in given if name not in allowed]:
            raise InputError(
                f"parameters names {listing(unknown)}, which the model lacks. "
                f"It takes {listing([*coefficients.places, *coefficients.variables], 40)}."
            )
    theta = np.full(coefficients.size, np.nan)
    theta[: len(beliefs.fixed)] = np.where(beliefs.fixed, beliefs.values, np.nan)
    for name, root in roots.items():
        if name != root and name in given and not _same(given[name], given.get(root)):
            raise InputError(f"parameters gives {name}, which is tied to {root}. Give only {root}.")
    for root, places in coefficients.places.items():
        if f"{root}_coef" in given:
            terms = quantities.predictors.designs[root].terms
            values = along(f"{root}_coef", given[f"{root}_coef"], terms, partial=True)
        elif root in given and len(places):
            values = _from_probabilities(root, given[root], quantities)
        else:
            continue
        if (clash := abs(theta[places] - values) > 1e-6).any():
            raise InputError(
                f"parameters gives {root} a value that differs from the one already fixed or "
                f"shared for {listing(np.array(coefficients.names)[places[clash]])}. Give it once."
            )
        theta[places] = np.where(np.isnan(values), theta[places], values)
    if (missing := np.isnan(theta[: coefficients.count])).any():
        raise InputError(
            f"parameters lacks {listing(np.array(coefficients.names)[missing], 10)}. Give a "
            "probability, as in {'p': 0.6}, or coefficients, as in {'p_coef': {'Intercept': 0.4}}."
        )
    for effect in coefficients.effects:
        if effect.sd_name in given:
            theta[effect.scale] = along(effect.sd_name, given[effect.sd_name], ["sd"])[0]
        if not theta[effect.scale] >= 0:
            raise InputError(f"parameters needs {effect.sd_name!r}, a number of 0 or more.")
        if effect.name in given:
            theta[effect.levels] = along(effect.name, given[effect.name], effect.group.levels)
        else:
            theta[effect.levels] = rng.normal(0, theta[effect.scale], len(effect.group.levels))
    return theta


def _same(left: Any, right: Any) -> bool:
    return str(np.asarray(left)) == str(np.asarray(right))  # NaN equals NaN, in any container


def _from_probabilities(root: str, value: Any, quantities: Quantities) -> np.ndarray:
    """The coefficients that give these probabilities, one for all years or one a year."""
    design, dims = quantities.predictors.designs[root], quantities.variables[root].dims
    years = quantities.coords[dims[0]] if dims else [root]
    if np.ndim(value) == 0 and not isinstance(value, Mapping):
        value = [value] * len(years)
    chances = along(root, value, years)
    if ((chances < 0) | (chances > 1)).any():
        raise InputError(f"parameters[{root!r}] is a probability, so it must lie from 0 to 1.")
    if design.fixed_shape[0] == design.fixed_shape[2] == 1:
        matrix = np.broadcast_to(design.matrix()[0, :, 0], (len(years), len(design.terms)))
        solution = np.linalg.lstsq(matrix, logit(chances))[0]
        if np.allclose(matrix @ solution, logit(chances), atol=1e-6):
            return solution
    raise InputError(
        f"{root}={design.formula.text!r} does not follow from these probabilities. Give "
        f"'{root}_coef', with a number for each of {listing(design.terms, 10)}."
    )
