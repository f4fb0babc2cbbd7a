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
    """Find the changes of effects' levels that coefficients can undo, and `_trades`.

    `stand_ins` says how a model's own parameters add 1 to a predictor without an intercept.
    """
    columns = [np.empty(0)]
    table, offsetting = list[tuple](), list[tuple]()
    users = Counter(np.concatenate(list(parameters.coefficients.values())).tolist())
    for number, (name, effect) in enumerate(parameters.effects.items()):
        uses = _uses(parameters, name)
        mimics = [
            _mimicked(parameters, effect, *use[1:], stand_ins.get(use[1], {})) for use in uses
        ]
        for key, (column, _) in mimics[0].items():
            if not all(
                key in of_rate and np.allclose(of_rate[key][0], column) for of_rate in mimics
            ):
                continue
            entries = {
                index: (len(table), index, loading, factor)
                for (loading, _, _), of_rate in zip(uses, mimics, strict=True)
                for index, factor in of_rate[key][1].items()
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
    """Return an effect's loading (as an index), rate and levels, for each rate that has it."""
    predictors = parameters.predictors
    return [
        (parameters.scalars.get(names.loading, parameters.one), rate, levels)
        for rate, root in predictors.roots.items()
        for levels in predictors.designs[root].effects
        if (names := predictors.names[root, levels.effect.label]).levels == name
    ]


def _trades(parameters: Parameters) -> np.ndarray:
    """Return the pairs of effects on the same cells, such as (1|year) and slow(year)."""
    effects, rows = list(parameters.effects.values()), list[list[int]]()
    uses = [_uses(parameters, name) for name in parameters.effects]
    users = Counter(loading for each in uses for loading in {use[0] for use in each})
    shapes = [(e.indices.shape, e.hidden, len(each)) for e, each in zip(effects, uses, strict=True)]
    for e, twin in permutations(range(len(effects)), 2):
        both = list(zip(uses[e], uses[twin], strict=False))
        if shapes[e] != shapes[twin] or not all(
            a[1] == b[1] and _same_cells(a[2], b[2]) for a, b in both
        ):
            continue
        pairs = sorted({(a[0], b[0]) for a, b in both if a[0] != b[0]})
        loadings = [loading for loading, _ in pairs]
        moved = [parameters.scalars[effects[e].names.sd], *loadings]
        alone = all(users[loading] == loadings.count(loading) == 1 for loading in loadings)
        if alone and not parameters.fixed[moved].any():
            rows.append([e, twin, *chain(*pairs)])
    table = np.full((len(rows), max(map(len, rows), default=2)), -1, np.int64)
    for padded, row in zip(table, rows, strict=True):
        padded[: len(row)] = row
    return table


def find_splits(trades: np.ndarray, effects: layout.Effects) -> layout.Splits:
    """Find the trades of independent levels with a field that has the same loadings."""
    table, links = list[tuple](), [np.empty((0, 3), np.int32)]
    for row, (e, twin, *loadings) in enumerate(trades):
        field, width = effects.table[twin], effects.table[twin, layout.WIDTH]
        is_plain = width and field[layout.COPIES] == 1 and not field[layout.SKEWED]
        if is_plain and not effects.table[e, layout.WIDTH] and max(loadings, default=-1) < 0:
            levels = effects.links[
                field[layout.LINKS_AT] : effects.table[twin + 1, layout.LINKS_AT]
            ]
            later = levels[::width].repeat(width)
            order = np.argsort(levels, kind="stable")
            order = order[levels[order] != later[order]]
            first = sum(map(len, links))
            links.append(np.column_stack([levels[order], order, later[order]]).astype(np.int32))
            table.append((row, first, first + len(order)))
    return layout.Splits(np.array(table, np.int64).reshape(-1, 3), np.concatenate(links))


def _same_cells(a: Levels, b: Levels) -> bool:
    first, second = ([*chain(*levels.columns)] for levels in (a, b))
    return len(first) == len(second) and all(map(np.array_equal, first, second))


def _mimicked(
    parameters: Parameters, effect: Placed, rate: str, levels: Levels, stand_in: Factors
) -> dict[str, Ridge]:
    """Return by term the levels that equal its column, and the coefficients that do too."""
    if len(levels.columns) > 1:
        return {}
    root, (unit, year, by) = parameters.predictors.roots[rate], levels.columns[0]
    design, indices = parameters.predictors.designs[root], parameters.coefficients[root]
    constant = dict.fromkeys(indices[design.intercepts].tolist(), 1.0) or stand_in
    index = effect.indices[unit, effect.hidden + year] - effect.indices[0, 0]
    ones, plain = np.ones(effect.indices.size), levels.effect.covariate is None
    ridges = {"": (ones, constant)} if plain and constant else {}
    terms = parameters.terms(root)
    imputed = {term.index for term in terms if term.imputed}
    for k, term in enumerate(terms[: len(design.terms)]):
        if term.index in imputed:
            continue
        if not plain and np.array_equal(term.values, by, equal_nan=True):
            ridges[""] = ones, {term.index: 1.0}
        if not (plain and constant) or term.index in constant or effect.hidden:
            continue
        if np.broadcast_shapes(index.shape, term.values.shape) == index.shape:
            values = np.broadcast_to(term.values, index.shape)
            known, column = ~np.isnan(values) & (by != 0), np.zeros_like(ones)
            column[index[known]] = values[known]
            if np.ptp(column) and (column[index[known]] == values[known]).all():
                centering = {j: -column.mean() * factor for j, factor in constant.items()}
                ridges[design.terms[k]] = column - column.mean(), {term.index: 1.0} | centering
    return ridges
