"""Finding the changes of a random effect that coefficients can make up for."""

from collections import Counter
from collections.abc import Mapping
from itertools import chain, permutations

import numpy as np

from metapop.kernels import layout
from metapop.models.base.parameters.table import Parameters, Placed
from metapop.models.parts.formula import Levels

Factors = dict[int, float]  # by index in theta
Ridge = tuple[np.ndarray, Factors]


def find_ridges(parameters: Parameters, stand_ins: Mapping[str, Factors]) -> layout.Ridges:
    """`stand_ins` says how a model's own parameters add 1 to a predictor without an intercept."""
    columns = [np.empty(0)]
    table, offsetting = list[tuple](), list[tuple]()
    users = Counter(np.concatenate(list(parameters.coefficients.values())).tolist())
    for number, (name, effect) in enumerate(parameters.effects.items()):
        uses = _uses(parameters, name)
        found = [_mimicked(parameters, effect, *use[1:], stand_ins.get(use[1], {})) for use in uses]
        for key, (column, _) in found[0].items():
            if not all(key in own and np.allclose(own[key][0], column) for own in found):
                continue
            entries = {
                index: (len(table), index, loading, factor)
                for (loading, _, _), own in zip(uses, found, strict=True)
                for index, factor in own[key][1].items()
            }
            if not any(parameters.fixed[index] or users[index] > 1 for index in entries):
                table.append((number, sum(map(len, columns))))
                columns.append(column)
                offsetting += entries.values()
    return layout.Ridges(
        np.array(table, np.int64).reshape(-1, 2),
        np.concatenate(columns),
        np.array(offsetting, float).reshape(-1, 4),
        np.zeros(len(parameters.entries)),
        _trades(parameters),
    )


def _uses(parameters: Parameters, name: str) -> list[tuple[int, str, Levels]]:
    """An effect's loading and levels in each rate that has it."""
    predictors = parameters.predictors
    return [
        (parameters.scalars.get(names.loading, parameters.one), rate, levels)
        for rate, root in predictors.roots.items()
        for levels in predictors.designs[root].effects
        if (names := predictors.names[root, levels.effect.label]).levels == name
    ]


def _trades(parameters: Parameters) -> np.ndarray:
    """Such as (1|year) beside slow(year), or (1|site) beside spatial(site)."""
    effects, rows = list(parameters.effects.values()), list[list[int]]()
    uses = [_uses(parameters, name) for name in parameters.effects]
    users = Counter(loading for each in uses for loading in {use[0] for use in each})
    for e, twin in permutations(range(len(effects)), 2):
        if not (
            (effects[e].indices.shape, effects[e].hidden)
            == (effects[twin].indices.shape, effects[twin].hidden)
            and len(uses[e]) == len(uses[twin])
            and all(
                a[1] == b[1] and _same_cells(a[2], b[2])
                for a, b in zip(uses[e], uses[twin], strict=True)
            )
        ):
            continue
        pairs = sorted(
            {(a[0], b[0]) for a, b in zip(uses[e], uses[twin], strict=True) if a[0] != b[0]}
        )
        loadings = [own for own, _ in pairs]
        moved = [parameters.scalars[effects[e].names.sd], *loadings]
        alone = all(users[own] == loadings.count(own) == 1 for own in loadings)
        if alone and not parameters.fixed[moved].any():
            rows.append([e, twin, *chain(*pairs)])
    table = np.full((len(rows), max(map(len, rows), default=2)), -1, np.int64)
    for padded, row in zip(table, rows, strict=True):
        padded[: len(row)] = row
    return table


def _same_cells(a: Levels, b: Levels) -> bool:
    own, other = ([*chain(*levels.columns)] for levels in (a, b))
    return len(own) == len(other) and all(map(np.array_equal, own, other))


def _mimicked(
    parameters: Parameters, effect: Placed, rate: str, levels: Levels, stand_in: Factors
) -> dict[str, Ridge]:
    """By term: values of the levels that equal its column, and the coefficients that do."""
    if len(levels.columns) > 1:
        return {}
    root, (unit, year, by) = parameters.predictors.roots[rate], levels.columns[0]
    design, indices = parameters.predictors.designs[root], parameters.coefficients[root]
    constant = dict.fromkeys(indices[design.intercepts].tolist(), 1.0) or stand_in
    index = effect.indices[unit, effect.hidden + year] - effect.indices[0, 0]
    ones, plain = np.ones(effect.indices.size), levels.effect.covariate is None
    found = {"": (ones, constant)} if plain and constant else {}
    terms = parameters.terms(root)
    imputed = {term.index for term in terms if term.imputed}
    for k, term in enumerate(terms[: len(design.terms)]):
        if term.index in imputed:
            continue
        if not plain and np.array_equal(term.values, by, equal_nan=True):
            found[""] = ones, {term.index: 1.0}
        if not (plain and constant) or term.index in constant or effect.hidden:
            continue
        if np.broadcast_shapes(index.shape, term.values.shape) == index.shape:
            values = np.broadcast_to(term.values, index.shape)
            known, column = ~np.isnan(values) & (by != 0), np.zeros_like(ones)
            column[index[known]] = values[known]
            if np.ptp(column) and (column[index[known]] == values[known]).all():
                centering = {
                    theta_index: -column.mean() * factor for theta_index, factor in constant.items()
                }
                found[design.terms[k]] = column - column.mean(), {term.index: 1.0} | centering
    return found
