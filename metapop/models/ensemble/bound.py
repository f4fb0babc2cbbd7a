"""An ensemble on a survey: each verb's request goes to the member that a draw stands for."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from metapop.errors import InputError, listing
from metapop.models.ensemble.names import (
    DRAWN,
    T,
    by_member,
    member_data,
    prefix,
    prefixed,
    unprefixed,
)
from metapop.models.ensemble.predictions import mixed_predictions
from metapop.models.ensemble.sampler import EnsembleSampler
from metapop.models.interface.protocol import (
    Arrays,
    BoundModel,
    Dynamics,
    Encodings,
    Landscape,
    Model,
    Review,
    Sampler,
    of_member,
)
from metapop.models.parts.formula import Rows
from metapop.models.parts.scalars import Setting
from metapop.survey import fingerprint


@contextmanager
def _naming(member: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(of_member(member, str(error))) from error


class BoundEnsemble(BoundModel):
    def __init__(
        self,
        model: Model,
        members: Mapping[str, Model],
        weights: Mapping[str, float] | None,
        survey: xr.DataArray,
        encodings: Encodings | None,
    ) -> None:
        self.model, self.weights, bound = model, weights, {}
        for name, member in members.items():
            with _naming(name):
                bound[name] = member.bind(survey, encodings and unprefixed(name, encodings))
        self.members = bound
        self.survey = next(iter(bound.values())).survey
        species = {name: np.ravel(b.survey.coords.get("species", ())) for name, b in bound.items()}
        if len({tuple(names) for names in species.values()}) > 1:
            raise InputError(
                f"The members {listing(species)} must cover the same species, in the same roles."
            )
        self.has_inflow = any(member.has_inflow for member in bound.values())
        self.has_false_detections = any(member.has_false_detections for member in bound.values())
        self.detection_rates = sum((member.detection_rates for member in bound.values()), ())
        self.ratios = sum((member.ratios for member in bound.values()), ())
        self._agree_on_the_ground()
        self.encodings = self._merged(lambda member: member.encodings)

    def _merged(self, ask: Callable[[BoundModel], Mapping[str, T]]) -> dict[str, T]:
        """Return what each member answers, under names with the member's prefix."""
        each = (prefixed(name, ask(bound)) for name, bound in self.members.items())
        return {key: item for items in each for key, item in items.items()}

    def _agree_on_the_ground(self) -> None:
        first, *others = self.members.values()
        self.availability, self.dropped = first.availability, first.dropped
        self.allows_gaps = any(bound.allows_gaps for bound in self.members.values())
        self.states, self.mark, self.presences = first.states, first.mark, first.presences
        self.is_community, self.counts_animals = first.is_community, first.counts_animals
        kinds = first.states, first.mark, first.presences
        for bound in others:
            if (bound.states, bound.mark, bound.presences) != kinds:
                raise InputError(
                    f"The members {listing(self.members)} must have the same states, and the same "
                    "certain=, or their futures and surveys would not mix."
                )
            has_dropped = bound.dropped or first.dropped
            if has_dropped and fingerprint(bound.survey) != fingerprint(first.survey):
                raise InputError(
                    f"With gaps='drop', the members {listing(self.members)} would keep different "
                    "records. Use gaps='impute', or take those records out of the survey first."
                )
            if len({b.availability and b.availability.factor for b in (first, bound)}) > 1:
                raise InputError(f"Give the members {listing(self.members)} the same available=.")

    @property
    def landscape(self) -> Landscape:
        return next(iter(self.members.values())).landscape

    def available(self, draws: Arrays) -> np.ndarray | None:
        if self.availability is None:
            return None
        available = np.empty((len(draws[DRAWN]), *self.availability.values.shape), bool)
        for bound, rows, values in by_member(self.members, draws):
            available[rows] = bound.available(values)
        return available

    def _weights(self) -> Mapping[str, float]:
        """Return the members' weights, which are equal until they are stacked."""
        return self.weights or dict.fromkeys(self.members, 1 / len(self.members))

    def priors(self) -> Mapping[str, Setting]:
        return self._merged(lambda bound: bound.priors())

    def prior_centers(self) -> Mapping[str, Mapping[str, float]]:
        return {
            prefix(name) + row: {key and prefix(name) + key: mean for key, mean in means.items()}
            for name, bound in self.members.items()
            for row, means in bound.prior_centers().items()
        }

    def prior_draws(self, count: int, rng: np.random.Generator) -> Arrays:
        draws = self._merged(lambda bound: bound.prior_draws(count, rng))
        weights = [self._weights()[name] for name in self.members]
        drawn = rng.choice(len(weights), count, p=weights).astype(np.int16)
        return draws | {"weight": np.tile(weights, (count, 1)), DRAWN: drawn}

    def sampler(self) -> Sampler:
        samplers = {}
        for name, bound in self.members.items():
            with _naming(name):
                samplers[name] = bound.sampler()
        return EnsembleSampler(samplers, self._weights())

    def review(self, posterior: xr.Dataset, latent: xr.Dataset) -> Review:
        attrs, warnings, weak = dict[str, str | float](), list[str](), list[str]()
        for name, bound in self.members.items():
            review = bound.review(member_data(name, posterior), member_data(name, latent))
            attrs |= prefixed(name, review.attrs)
            warnings += [of_member(name, message) for message in review.warnings]
            mostly_prior = str(review.attrs.get("mostly_prior", "")).split()
            weak += [prefix(name) + key for key in mostly_prior]
        return Review(attrs | {"mostly_prior": " ".join(weak)}, tuple(warnings))

    def as_draw(self, parameters: Mapping[str, object], rng: np.random.Generator) -> xr.Dataset:
        """Complete the values of the member that a fit's draw names, or of one drawn by weight."""
        names = list(self.members)
        if DRAWN in parameters:
            shares = np.arange(len(names)) == np.asarray(parameters[DRAWN])
        else:
            given = {str(key): value for key, value in parameters.items()}
            starts = tuple(map(prefix, names))
            if foreign := [key for key in given if not key.startswith(starts)]:
                raise InputError(
                    f"parameters names {listing(foreign)}, but an ensemble's start with their "
                    f"member: {listing(starts)}."
                )
            shares = np.array([self._weights()[n] * bool(unprefixed(n, given)) for n in names])
        if not shares.any():
            raise InputError(
                "parameters has no values for a member with any weight. Give a draw of a fit, or "
                f"values under names such as '{prefix(names[0])}p'."
            )
        index = int(rng.choice(len(names), p=shares / shares.sum()))
        name = names[index]
        take: Callable = _member_draw if isinstance(parameters, xr.Dataset) else unprefixed
        with _naming(name):
            draw = self.members[name].as_draw(take(name, parameters), rng)
        labels = {key: prefix(name) + str(key) for key in draw if key != "z"}
        return draw.rename_vars(labels).assign({DRAWN: index})

    def _drawn(self, draw: xr.Dataset) -> tuple[BoundModel, xr.Dataset]:
        name = list(self.members)[int(draw[DRAWN])]
        return self.members[name], _member_draw(name, draw)

    def simulate(self, draw: xr.Dataset, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        bound, draw = self._drawn(draw)
        return bound.simulate(draw, rng)

    def conditionals(
        self, draw: xr.Dataset, z: np.ndarray, results: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        bound, draw = self._drawn(draw)
        return bound.conditionals(draw, z, results)

    def either_state(
        self, draw: xr.Dataset, z: np.ndarray, results: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        bound, draw = self._drawn(draw)
        return bound.either_state(draw, z, results)

    def predicted_states(self, draw: xr.Dataset, results: np.ndarray) -> np.ndarray:
        each = [b.predicted_states(_member_draw(n, draw), results) for n, b in self.members.items()]
        return np.logical_and.reduce(each)

    def log_likelihood(self, draws: xr.Dataset) -> xr.DataArray:
        each = [b.log_likelihood(member_data(name, draws)) for name, b in self.members.items()]
        return each[0].copy(data=np.stack(each)[draws[DRAWN].values, range(len(each[0]))])

    def densities(self, draw: xr.Dataset, results: np.ndarray) -> np.ndarray | float:
        bound, draw = self._drawn(draw)
        return bound.densities(draw, results)

    def discrepancies(
        self, draw: xr.Dataset, z: np.ndarray, results: np.ndarray
    ) -> dict[str, float]:
        bound, draw = self._drawn(draw)
        return bound.discrepancies(draw, z, results)

    def detection_in(self, p: np.ndarray, z: np.ndarray) -> np.ndarray:
        return next(iter(self.members.values())).detection_in(p, z)

    def presence(self, z: np.ndarray) -> np.ndarray:
        return next(iter(self.members.values())).presence(z)

    def predict(self, draws: xr.Dataset, newdata: pd.DataFrame | None) -> xr.Dataset:
        mixed = mixed_predictions(self.members, draws, newdata)
        if not mixed and not json.loads(mixed.attrs.get("skipped", "{}")):
            raise self._lacks("prediction that all its members make")
        return mixed

    def detection(self, draws: Arrays, visits: Rows, rng: np.random.Generator) -> np.ndarray:
        parts = [
            (rows, bound.detection(values, visits, rng))
            for bound, rows, values in by_member(self.members, draws)
        ]
        probabilities = np.empty((len(draws[DRAWN]), *parts[0][1].shape[1:]))
        for rows, values in parts:
            probabilities[rows] = values
        return probabilities

    def redraw_states(self, draws: Arrays, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        redrawn = np.empty_like(z)
        for bound, rows, values in by_member(self.members, draws):
            redrawn[rows] = bound.redraw_states(values, z[rows], rng)
        return redrawn

    def dynamics(self, landscape: Landscape) -> Dynamics:
        dynamics = {}
        for name, bound in self.members.items():
            barriers = landscape.member_barriers.get(name)
            distances = landscape.distances if bound.has_dispersal else None
            its_landscape = replace(landscape, barriers=barriers, distances=distances)
            with _naming(name):
                dynamics[name] = bound.dynamics(its_landscape)
        return EnsembleDynamics(dynamics)


def _member_draw(member: str, draw: xr.Dataset) -> xr.Dataset:
    parameters = member_data(member, draw)
    return parameters.assign(z=draw["z"].variable) if "z" in draw else parameters


class EnsembleDynamics:
    def __init__(self, members: Mapping[str, Dynamics]) -> None:
        self.members = members
        self.cost = sum(dynamics.cost for dynamics in members.values()) / len(members)
        self.memory = max(dynamics.memory for dynamics in members.values())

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
        for dynamics, rows, values in by_member(self.members, draws):
            states = np.ascontiguousarray(z[rows])
            patches = None if available is None else available[rows]
            past = None if earlier is None else earlier[rows]
            dynamics.advance(values, keys[rows], first_step, until[rows], states, patches, past)
            z[rows] = states
