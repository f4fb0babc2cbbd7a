"""Whole rows of theta: from a user's parameter values, or from the joint prior."""

from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from metapop.errors import InputError, listing
from metapop.kernels import layout
from metapop.models.base.parameters.labels import along
from metapop.models.base.parameters.table import Parameters
from metapop.models.parts.delta import SUFFIXES
from metapop.models.parts.links import LINKS

_BATCH, _MOST_BATCHES = 1000, 200


def theta_from(
    given: Mapping[str, object],
    parameters: Parameters,
    known: Iterable[str],
    years: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return a row of theta from a user's values, drawing the effects and gaps not given.

    Coefficients come from `<rate>_coef` or else probabilities. Other `known` names are skipped.
    """
    predictors, entries, theta = parameters.predictors, parameters.entries, parameters.values.copy()
    allowed = {name + suffix for name in known for suffix in ("", *SUFFIXES)}
    if not isinstance(given, xr.Dataset) and (unknown := [n for n in given if n not in allowed]):
        raise InputError(
            f"parameters names {listing(unknown)}, which this model lacks. "
            f"It takes {listing(dict.fromkeys([*parameters.indices, *predictors.whole]), 40)}."
        )
    for name, root in predictors.roots.items():
        if name != root and name in given and not _same(given[name], given.get(root)):
            raise InputError(f"parameters gives {name}, which is tied to {root}. Give only {root}.")
    for name, indices in parameters.indices.items():
        root, indices = parameters.vectors.get(name, name), indices.ravel()
        if name in parameters.latent:
            continue
        if name in given and name in parameters.scalars:
            values = along(name, given[name], [name])
        elif name in given and name != root:
            values = along(name, given[name], predictors.designs[root].terms, partial=True)
        elif root in given and root in predictors.whole and indices[0] < parameters.one:
            values = _from_probabilities(root, given[root], parameters, years)
        else:
            continue
        if (clash := abs(theta[indices] - values) > 1e-6 * np.minimum(abs(values) + 1e-3, 1)).any():
            raise InputError(
                f"parameters gives {name} another value than the one already fixed or shared for "
                f"{listing([entries[j].name for j in indices[clash]])}. Give it once."
            )
        theta[indices] = np.where(np.isnan(values), theta[indices], values)
    off = [name for name in parameters.effects if _switch_off(parameters, name, given, theta)]
    missing = []
    for name, indices in parameters.indices.items():
        lacking = indices[np.isnan(theta[indices]) & (name not in parameters.latent)]
        entire = len(lacking) == indices.size and parameters.vectors.get(name, name) == name
        missing += [name] if entire else [entries[j].name for j in lacking]
    if missing:
        raise InputError(
            f"parameters lacks {listing(dict.fromkeys(missing), 20)}. Give each a number, "
            "as in {'p': 0.6}, or coefficients, as in {'p_coef': {'Intercept': 0.4}}."
        )
    for entry, value in zip(entries, theta, strict=False):
        if not entry.kind.allows(value):
            raise InputError(
                f"parameters[{entry.name!r}] is {value:g}, but must lie {entry.kind.range_text}."
            )
    for name, effect in parameters.effects.items():
        indices, axes = effect.reported, list(effect.levels.axes.values())
        if name in given:
            labels = axes[0] if indices.ndim == 1 else range(indices.size)
            theta[indices] = along(name, given[name], labels).reshape(indices.shape)
        elif name not in off:
            theta[effect.indices[:, effect.hidden :]] = drawn(parameters, name, theta, 0, rng)
    imputed, gaps = parameters.slots.from_prior(rng), parameters.slots.describe()[1]
    for name in imputed.keys() & given.keys():
        imputed[name] = along(name, given[name], gaps[f"{name}_gap"])
    parameters.slots.fill(theta[None], imputed)
    return theta


def _switch_off(
    parameters: Parameters, name: str, given: Mapping[str, object], theta: np.ndarray
) -> bool:
    """Set an optional effect to zero in theta if nothing of it is given, and say whether it was."""
    effect = parameters.effects[name]
    if not effect.levels.effect.optional or name in given or effect.names.shape in given:
        return False
    sd, shape = (parameters.scalars[key] for key in (effect.names.sd, effect.names.shape))
    if not np.isnan(theta[sd]):
        return False
    theta[sd], theta[shape], theta[effect.indices] = 0, np.nan_to_num(theta[shape]), 0
    return True


def drawn(
    parameters: Parameters, name: str, theta: np.ndarray, hidden: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw an effect's levels (unit, year, [species]) from their prior, at theta's scale."""
    effect = parameters.effects[name]
    levels, names = effect.levels, effect.names
    sd, shape = (theta[parameters.scalars[key or names.sd]] for key in (names.sd, names.shape))
    count = parameters.species
    normals = rng.standard_normal((count, len(levels.units), hidden + len(levels.years)))
    innovations = sd * levels.effect.innovations(normals)
    values = levels.draw(innovations, np.empty((count, 0, 0)), np.full(count, shape))
    return np.moveaxis(values, 0, -1) if effect.indices.ndim == 3 else values[0]


def _same(left: object, right: object) -> bool:
    return str(np.asarray(left)) == str(np.asarray(right))  # NaN equals NaN, in any container


def _from_probabilities(
    root: str, value: object, parameters: Parameters, years: np.ndarray
) -> np.ndarray:
    """Return the coefficients that give these probabilities: one for all years, or one a year."""
    design, rate = parameters.predictors.designs[root], parameters.predictors.rates[root]
    yearly = years[:-1] if rate.level == "transition" else years
    labels = [root] if rate.level == "first_year" else list(yearly)
    if not isinstance(value, Mapping) and np.ndim(np.asarray(value)) == 0:
        value = [value] * len(labels)
    probabilities = along(root, value, labels, partial=design.is_partition)
    if ((probabilities < 0) | (probabilities > LINKS[rate.link].limits[1])).any():
        rule = (
            "cannot be negative"
            if rate.link == "log"
            else "is a probability, so it must lie from 0 to 1"
        )
        raise InputError(f"parameters[{root!r}] {rule}.")
    wanted, known = LINKS[rate.link].of(probabilities), ~np.isnan(probabilities)
    if design.fixed_shape[0] == design.fixed_shape[2] == 1 and design.offset is None:
        matrix = np.broadcast_to(design.matrix()[0, :, 0], (len(labels), len(design.terms)))[known]
        if np.array_equal(matrix, np.eye(len(design.terms))):
            return wanted[known]
        solution = np.linalg.lstsq(matrix, wanted[known])[0]
        if np.allclose(matrix @ solution, wanted[known], atol=1e-6):
            solution = solution.clip(0, 1) if rate.link == "identity" else solution
            return np.where(matrix.any(axis=0) | known.all(), solution, np.nan)
    raise InputError(
        f"{root}={design.formula.text!r} does not follow from these probabilities. Give "
        f"'{root}_coef', with a number for each of {listing(design.terms, 10)}."
    )


def prior_thetas(
    parameters: Parameters, priors: layout.Priors, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw rows of theta from the joint prior, with random effects and imputed values."""
    thetas, head = np.tile(parameters.values, (count, 1)), len(parameters.entries)
    thetas[:, :head] = _in_order(parameters, priors, count, rng)
    for theta in thetas:
        for name, effect in parameters.effects.items():
            theta[effect.indices] = drawn(parameters, name, theta, effect.hidden, rng)
        parameters.slots.fill(theta[None], parameters.slots.from_prior(rng))
    return thetas


def _in_order(
    parameters: Parameters, priors: layout.Priors, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw the parameters that have an entry, rejecting the draws that put fp above p."""
    indices, weights = priors.order[:, 0].astype(int), priors.order[:, 1]
    kept = np.empty((0, len(parameters.entries)))
    for _ in range(_MOST_BATCHES):
        batch = np.tile(parameters.values[: kept.shape[1]], (_BATCH, 1))
        for j in np.flatnonzero(~parameters.fixed):
            batch[:, j] = parameters.entries[j].quantiles(rng.random(_BATCH))
        for intercept, index, mean in priors.centers:  # its prior applies at the means
            batch[:, int(intercept)] -= mean * batch[:, int(index)]
        kept = np.concatenate([kept, batch[batch[:, indices] @ weights >= 0]])
        if len(kept) >= count:
            return kept[:count]
    raise InputError(
        "The priors put fp above p nearly always, so the prior cannot be drawn. Give fp a lower "
        "prior, or p a higher one."
    )
