"""A community model with its survey. The formulas take each species as one more draw."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from metapop.errors import InputError, listing
from metapop.kernels import layout
from metapop.models.base.description import Shared
from metapop.models.base.parameters.labels import along
from metapop.models.community.pooled import COEF, MEAN, SD, Pooled, of_the_pool
from metapop.models.community.quantities import RICHNESS, SpeciesQuantities
from metapop.models.hmm.bound import Bound
from metapop.models.hmm.sampler import Chain
from metapop.models.interface.protocol import Arrays, Block, Dynamics, Landscape
from metapop.models.parts.formula import Rows
from metapop.models.parts.rates import Rates

_KEYS_APART = np.uint64(0x9E3779B97F4A7C15)  # a stream adds only small numbers to its key


class CommunityChain(Chain):
    quantities: SpeciesQuantities
    warmup, length, marginal = 500, 3.0, 0.3

    def _ridges(self) -> layout.Ridges:
        return self.quantities.parameters.ridges()

    def draw(
        self, state: Arrays, rng: np.random.Generator, keep: np.ndarray
    ) -> tuple[Arrays, Block]:
        state, block = super().draw(state, rng, np.ones(len(keep), bool))
        posterior = block.posterior | {RICHNESS: block.z.sum(axis=1, dtype=np.int16)}
        return state, replace(block, posterior=posterior, z=block.z[np.asarray(keep, bool)])


class BoundCommunity(Bound):
    quantities: SpeciesQuantities
    parameters: Pooled
    is_community, chain_class = True, CommunityChain

    def _quantities(self) -> SpeciesQuantities:
        for name in self.ground.imputed:
            raise InputError(
                f"A community model cannot impute the gaps in {name!r}. Fill them in, or use "
                "gaps='drop'."
            )
        priors, predictors = self.description.priors or {}, self.predictors
        single = {key: value for key, value in priors.items() if not of_the_pool(key, predictors)}
        one, count = self._quantities_with(single), len(self.labels["species"])
        pooled = Pooled(one.parameters, Shared(self.description.shared), priors, self.cells, count)
        return SpeciesQuantities(one, pooled, self.labels)

    def _never_detected(self) -> list[str]:
        """Object only if no species was detected, since the others inform one that was not."""
        return ["Every species"] * bool(self.codes.max() < 1)

    def terms(self) -> Mapping[str, list[object]]:
        return {k: list(v) for k, v in super().terms().items() if k in self.parameters.vectors}

    def as_draw(self, parameters: Mapping[str, Any], rng: np.random.Generator) -> xr.Dataset:
        """Draw the species' coefficients if not given; if given, they set the means and spreads."""
        given, coefficients = dict(parameters.items()), {}
        if isinstance(parameters, xr.Dataset):  # its rates are each species', not the means
            given = {name: given[name] for name in self.parameters.indices if name in given}
        for root, design in self.predictors.designs.items():
            if (name := root + COEF) in given and design.terms:
                coefficients[name] = values = self._by_species(name, given.pop(name), design.terms)
                for key, moment in (root + MEAN, values.mean(0)), (root + SD, values.std(0)):
                    fixed = self.parameters.fixed[self.parameters.indices[key]]
                    given.setdefault(key, dict(pd.Series(moment, design.terms)[~fixed]))
            elif isinstance(given.get(root + SD), int | float):
                given[root + SD] = [given[root + SD]] * len(design.terms)
        draw = super().as_draw(given, rng)
        return draw.assign({name: draw[name].copy(data=x) for name, x in coefficients.items()})

    def _by_species(self, name: str, given: Any, terms: tuple[str, ...]) -> np.ndarray:
        """Return (species, term), from an array, a table with a row for each species, or a dict."""
        species = self.labels["species"]
        if isinstance(given, xr.DataArray) and "species" in given.dims:
            given = dict(zip(given["species"].values, given.transpose("species", ...), strict=True))
        elif isinstance(given, pd.DataFrame):
            given = dict(given.iterrows())
        elif not isinstance(given, Mapping) and np.shape(given)[:1] == species.shape:
            given = dict(zip(species, given, strict=True))
        if not isinstance(given, Mapping) or set(given) != set(species):
            raise InputError(
                f"parameters[{name!r}] must have a row for each of {listing(species)}. Or give "
                f"{listing(name.replace(COEF, end) for end in (MEAN, SD))} to draw them from."
            )
        return np.array([along(name, given[one], terms) for one in species])

    def _each_species(self, draw: xr.Dataset) -> Iterator[Rates]:
        draws = self.quantities.apart(self.as_arrays(draw))
        for k in range(self.parameters.species):
            yield self._rates({name: values[k : k + 1] for name, values in draws.items()})

    def simulate(self, draw: xr.Dataset, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        z, results = zip(*(self._simulate(r, rng) for r in self._each_species(draw)), strict=True)
        return np.array(z), np.concatenate(results)

    def conditionals(
        self, draw: xr.Dataset, z: np.ndarray, results: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        each = map(self._conditionals, self._each_species(draw), z, results[:, None])
        states, detections = zip(*each, strict=True)
        return np.concatenate(states), np.concatenate(detections)

    def predicted(self, arrays: Arrays, newdata: pd.DataFrame | None) -> xr.Dataset:
        apart = super().predicted(self.quantities.apart(arrays), newdata)
        together = self.quantities.together
        variables = {
            name: (("sample", "species", *item.dims[1:]), together(item.values), item.attrs)
            for name, item in apart.items()
        }
        coords = {**apart.coords, "species": self.labels["species"]}
        predicted = xr.Dataset(variables, coords, apart.attrs)
        if newdata is None or "psi" not in predicted:
            return predicted
        return _with_richness(predicted, "psi", "expected number of the listed species")

    def predict(self, draws: xr.Dataset, newdata: pd.DataFrame | None) -> xr.Dataset:
        predicted = super().predict(draws, newdata)
        meaning = "expected number of the listed species, given the detections"
        return _with_richness(predicted, "z", meaning) if newdata is None else predicted

    def detection(self, draws: Arrays, visits: Rows, rng: np.random.Generator) -> np.ndarray:
        apart = super().detection(self.quantities.apart(draws), visits, rng)
        return self.quantities.together(apart[:, 0])

    def dynamics(self, landscape: Landscape) -> Dynamics:
        return CommunityDynamics(super().dynamics(landscape), self.quantities)


def _with_richness(predicted: xr.Dataset, name: str, meaning: str) -> xr.Dataset:
    total = predicted[name].sum("species", skipna=False)
    return predicted.assign({RICHNESS: total.assign_attrs(long_name=meaning, units="species")})


class CommunityDynamics:
    def __init__(self, one: Dynamics, quantities: SpeciesQuantities) -> None:
        self.one, self.quantities, self.count = one, quantities, quantities.parameters.species
        self.cost, self.memory = one.cost * self.count, one.memory

    def advance(
        self,
        draws: Arrays,
        keys: np.ndarray,
        first_step: int,
        until: np.ndarray,
        z: np.ndarray,
        available: np.ndarray | None = None,
        earlier: np.ndarray | None = None,
    ) -> None:
        each = np.ascontiguousarray(z.swapaxes(1, 2)).reshape(-1, z.shape[1], z.shape[3])
        if available is not None and len(available) > 1:
            available = available.repeat(self.count, axis=0)
        self.one.advance(
            self.quantities.apart(draws),
            (keys[:, None] + _KEYS_APART * np.arange(self.count, dtype=np.uint64)).ravel(),
            first_step,
            until.repeat(self.count, axis=0),
            each,
            available,
        )
        z[:] = self.quantities.together(each).swapaxes(1, 2)
