"""States and detections given the rates: drawn, or as conditional chances."""

from collections.abc import Sequence

import numpy as np

from metapop.models.hmm.structure import Rates, Structure, in_year


def _pick(
    rates: Rates, names: Sequence[str], which: np.ndarray, year: int | None = None
) -> np.ndarray:
    """For each (site, year), the rate that `which` points to."""
    options = [rates[name] if year is None else in_year(rates[name], year) for name in names]
    return np.choose(which, [option[0, :, :, 0] for option in options])


def _state_chance(
    structure: Structure, rates: Rates, z: np.ndarray, species: int, year: int
) -> np.ndarray:
    """The chance of presence (site, 1), given the earlier years and species of `z`."""
    if year == 0 or not structure.transition:
        return _pick(rates, [*structure.initial], species * (1 + z[0, :, year : year + 1]), year)
    before = z[:, :, year - 1 : year]
    which = 2 + before[0] + 2 * before[1] if species else before[0]
    return _pick(rates, [*structure.transition], which, year - 1)


def _detection_chance(
    structure: Structure, rates: Rates, z: np.ndarray, species: int, first_found: np.ndarray
) -> np.ndarray:
    """The chance of a detection (site, year, visit); `first_found` is NaN where unrecorded."""
    chances, present = [rates[name][0] for name in structure.detection], z[..., None]
    chance = chances[species]
    if structure.species == 2:
        together, if_missed, if_found = chances[2:]
        if species:
            found = np.where(np.isnan(first_found), together, first_found)
            together = found * if_found + (1 - found) * if_missed
        chance = np.where(present[1 - species], together, chance)
    return np.broadcast_to(present[species] * chance, first_found.shape)


def simulate(
    structure: Structure, rates: Rates, shape: tuple[int, ...], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """States and detections for a `shape` of (species, site, year, visit)."""
    z, detected = np.zeros(shape[:3], np.int8), np.zeros(shape, np.float32)
    for year in range(shape[2]):
        for species in range(shape[0]):
            chance = _state_chance(structure, rates, z, species, year)
            z[species, :, year] = rng.random(shape[1]) < chance[:, 0]
    for species in range(shape[0]):
        chance = _detection_chance(structure, rates, z, species, detected[0])
        detected[species] = rng.random(shape[1:]) < chance
    return z, detected


def conditionals(
    structure: Structure, rates: Rates, z: np.ndarray, codes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    first_found, every = np.where(codes[0] < 0, np.nan, codes[0]), range(structure.species)
    states = [
        np.hstack([_state_chance(structure, rates, z, j, year) for year in range(z.shape[2])])
        for j in every
    ]
    detections = [_detection_chance(structure, rates, z, j, first_found) for j in every]
    return np.array(states), np.where(codes < 0, np.nan, detections)
