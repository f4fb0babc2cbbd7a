"""From a survey and a model's parts to the likelihood of independent units."""

import numpy as np

from metapop.kernels.hmm.layout import LANES, Imputing, Units
from metapop.models.base.parameters.slots import Slots, by_gap
from metapop.models.base.parameters.table import Parameters
from metapop.models.hmm.likelihood import Likelihood
from metapop.models.parts.tables.linear import imputed_uses
from metapop.models.parts.tables.parts import Tables


def _patterns(pieces: list[np.ndarray], units: int) -> tuple[np.ndarray, np.ndarray]:
    """Return one unit of each pattern, and each unit's pattern, given values (vector, unit)."""
    key, first_weight = np.zeros(units), 0
    for piece in pieces:
        key += np.cos(first_weight + np.arange(len(piece))) @ piece
        first_weight += len(piece)
    _, first, pattern = np.unique(key, return_index=True, return_inverse=True)
    twins = np.flatnonzero(first[pattern] != np.arange(units))
    originals = first[pattern[twins]]
    if all((piece.take(twins, 1) == piece.take(originals, 1)).all() for piece in pieces):
        return first, pattern
    return np.arange(units), np.arange(units)


def build_likelihood(tables: Tables, parameters: Parameters, filters_itself: bool) -> Likelihood:
    """Lay the tables out in blocks of distinct units. `visited` flags the surveyed site-years."""
    species, years, count = parameters.species, tables.years, tables.units
    surveyed = np.asarray(tables.along_units(tables.visited).any(axis=0))
    pools = tables.linear.data, tables.linear.levels, tables.data
    first, pattern = _patterns([surveyed[None], *(x for pool in pools for x in pool.pieces)], count)
    if filters_itself:  # it then draws one unit's states in each lane
        first = pattern = np.arange(count)
    blocks = np.append(first, np.full(-len(first) % LANES, -1)).reshape(-1, LANES)
    periods = np.arange(count) // (count // species) * years
    if tables.times == 1:
        periods = np.where(surveyed, periods + np.arange(count) % years, -1)
    starts = np.concatenate([[0], np.bincount(pattern, minlength=blocks.size).cumsum()])
    order, sizes = np.argsort(pattern, kind="stable"), tables.linear.sizes
    return Likelihood(
        times=tables.times,
        states=tables.states,
        weights=np.bincount(pattern, surveyed, blocks.size).reshape(blocks.shape),
        linear=tables.linear.arranged(blocks, float),
        parts=tables.arranged(blocks, float),
        kernels=tables.kernels,
        filters_itself=filters_itself,
        units=Units(np.column_stack([order, pattern[order] % LANES]), starts, periods),
        pattern=pattern,
        shape=(*[species] * (species > 1), tables.sites // species, years),
        sizes=np.array([sizes.get(j, 1.0) for j in range(parameters.one)]),
        not_binomial=frozenset(tables.not_binomial),
    )


def build_imputing(likelihood: Likelihood, slots: Slots) -> Imputing:
    """Find the blocks of units whose likelihood depends on each imputed value."""
    gaps, first, blocks = slots.packed, slots.first + slots.count, len(likelihood.weights)
    pairs = [np.empty((0, 2), np.int64)]
    for uses in imputed_uses(likelihood.linear, first) if slots.count else ():
        slot, block = uses[:, 0], uses[:, 3]
        if (block < 0).any():
            slot, block = slot.repeat(blocks), np.tile(np.arange(blocks), len(slot))
        for gap, stride in gaps.depends[slot - first].transpose(1, 2, 0):
            pairs.append(np.column_stack([gap, block])[stride > 0])
    gap, block = np.unique(np.concatenate(pairs), axis=0).T
    order, starts = by_gap(gap, slots.count)
    return Imputing(gaps, starts, block[order])
