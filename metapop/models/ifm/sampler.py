"""The model's Markov chain: its state, and the arrays with which the kernel runs a block."""

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from metapop.kernels.ifm import arrays
from metapop.kernels.memory import aligned
from metapop.models.ifm import guide
from metapop.models.ifm.blocks import Free, pack
from metapop.models.ifm.geography import whole_rows
from metapop.models.ifm.quantities import derived
from metapop.models.ifm.rates import with_offset
from metapop.models.ifm.regression import RegressionBlock
from metapop.models.ifm.transitions import TransitionBlock
from metapop.models.protocol import Arrays, Block, Sampler
from metapop.priors import Prior

if TYPE_CHECKING:
    from metapop.models.ifm.bound import BoundIFM

PAIRS_A_BLOCK = 6e9
LEAST_BLOCK = 16  # iterations; setting up and saving a block costs about two
# Pre-years tie the parameters to many unseen states, so a draw takes several iterations.
ITERATIONS_WITH_PRE_YEARS = 20


class IFMSampler(Sampler):
    def __init__(self, bound: "BoundIFM") -> None:
        model, seen, beliefs = bound.model, bound.observations, bound.beliefs
        self.variables, self.coords = bound.variables, bound.coords
        self.geography = geography = bound.geography
        self.naive, self.years = model.variant == "naive", seen.visits.shape[1]
        self.before = before = bound.pre_transitions
        self.transition = TransitionBlock(bound, bound.rows, before)
        self.known = (
            geography.arrange(np.pad(seen.last_seen.T, ((before, 0), (0, 0)), constant_values=1))
            > 0
        )
        unknown = np.pad(seen.unknown.T, ((before, 0), (0, 0)), constant_values=1)
        unknown[0] &= before == 0
        self.latent = np.array(np.argwhere(geography.arrange(unknown)), np.int32, order="C")
        self.counted = geography.arrange(
            np.pad(seen.counted.T, ((before, 0), (0, 0)), constant_values=1)
        )
        self.surveyed = geography.arrange(seen.visits.T > 0) > 0
        self.visits = geography.arrange(seen.visits.T * (model.variant == "robust"))
        self.hits = seen.hits.sum(axis=0).astype(float)
        self.first_seen = seen.detected.sum() / max((seen.visits > 0).sum(), 1)
        # A model without psi1 leaves unseen first states flat, at 0.5.
        self.chances = [
            *beliefs.by_name.get("p", [0.5] * self.years),
            *beliefs.by_name.get("psi1", [0.5]),
        ]
        self.detection, self.first_year = self._regressions(bound)
        self.parts = self.transition, self.detection, self.first_year
        sizes = {"chances": self.years + 1} | {
            k: n for part in self.parts for k, n in part.sizes.items()
        }
        edges = pairwise(np.cumsum([0, *sizes.values()]).tolist())
        self.places = {name: slice(*ends) for name, ends in zip(sizes, edges, strict=True)}
        self.size = sum(sizes.values())
        self.thin = ITERATIONS_WITH_PRE_YEARS if before else 1
        work = self.thin * geography.pairs * (2 + len(self.known) / 4)
        self.block = int(np.clip(PAIRS_A_BLOCK / work, -(-LEAST_BLOCK // self.thin), 1000))
        self.warmup = 1000 if self.block >= 200 else 500
        columns = len(self.transition.rates.design) + len(self.transition.effects.groups)
        self.memory = self.known.size * (110 + 4 * columns) + 2 * self.detection.design.nbytes

    def _regressions(self, bound: "BoundIFM") -> tuple[RegressionBlock, RegressionBlock]:
        order = self.geography.order
        detected = (
            bound.survey.values[order] if "p" in bound.beliefs.designs else np.empty((0, 0, 0))
        )
        year, site, visit = np.nonzero(~np.isnan(detected).transpose(1, 0, 2))
        cells = np.column_stack([year + self.before, site])
        where, first = (order[site], year, visit), np.zeros_like(order)
        return (
            RegressionBlock("p", bound.beliefs, where, cells, detected[site, year, visit]),
            RegressionBlock(
                "psi1", bound.beliefs, (order, first, first), np.column_stack([first, order]), first
            ),
        )

    def _views(self, live: np.ndarray) -> Arrays:
        return {name: live[..., place] for name, place in self.places.items()}

    def start(self, rng: np.random.Generator) -> Arrays:
        z, (years, sites) = self.known.astype(np.int8), self.latent.T
        visited = self.surveyed[np.maximum(years - self.before, 0), sites] & (years >= self.before)
        chance = np.clip(self.first_seen * rng.uniform(0.6, 1.5), 0.05, 0.95)
        z[years, sites] = rng.random(len(years)) < np.where(visited, chance / 4, chance)
        live = np.zeros(self.size)
        views = self._views(live)
        views["chances"][:] = [
            Free(0, belief, limits=(0, 1)).near(rng.uniform(0.3, 0.8), rng)
            if isinstance(belief, Prior)
            else belief
            for belief in self.chances
        ]
        state = self.transition.start(views, self.geography.restore(z).T, rng)
        state |= self.detection.start(views, rng) | self.first_year.start(views, rng)
        return state | {"live": live, "z": z}

    def warm(
        self, state: Arrays, rng: np.random.Generator, done: int, count: int, total: int
    ) -> Arrays:
        windows = guide.windows(total)
        stops = [end for end in windows if done < end < done + count]
        for first, end in pairwise([done, *stops, done + count]):
            state, record = self._run(state, rng, np.zeros(end - first, bool), first)
            state["history"] = np.concatenate([state["history"], record.w])
            if end in windows:
                self.transition.learn(state)
        if done + count == total:
            state["history"] = state["history"][:0]
        return state

    def draw(
        self, state: Arrays, rng: np.random.Generator, keep: np.ndarray
    ) -> tuple[Arrays, Block]:
        state, record = self._run(state, rng, keep, -1)
        recorded = self._views(record.values)
        found = {"p": recorded["chances"][:, :-1], "psi1": recorded["chances"][:, -1]}
        with np.errstate(all="ignore"):
            if len(self.detection.cell):
                found["p"] = found["p"] / self.visits.sum(axis=1, dtype=float)
            for part in self.parts:
                found |= part.read(recorded)
            found |= derived(found) | self._finite_sample(record.counts)
        z = self.geography.restore(record.z).transpose(0, 2, 1)
        posterior = {name: found[name] for name in self.variables}
        return state, Block(posterior, {"transition_loglik": record.loglik}, z)

    def _finite_sample(self, counts: np.ndarray) -> Arrays:
        occupied, colonized, extinct, after = np.moveaxis(counts, -1, 0)
        share = occupied / self.geography.sites
        if self.naive:
            share[:] = (self.known & self.surveyed).sum(axis=1) / self.surveyed.sum(axis=1)
        return {
            "psi_fs": share,
            "colonizations": colonized[:, :-1],
            "extinctions": extinct[:, :-1],
            "turnover": (colonized / after)[:, :-1],
        }

    def _run(
        self, state: Arrays, rng: np.random.Generator, keep: np.ndarray, tuned_for: int
    ) -> tuple[Arrays, arrays.Record]:
        from metapop.kernels.ifm.chain import run

        state = {name: np.array(values, order="C") for name, values in state.items()}
        views, geography, count = state | self._views(state["live"]), self.geography, len(keep)
        states = self.open_states(state["z"])
        chances = arrays.Chances(
            views["chances"], pack(self.chances), self.visits, self.hits, geography.sites
        )
        extras = None
        if self.transition.effects.groups or len(self.detection.cell) or len(self.first_year.cell):
            effects = self.transition.effects.open(views)
            extras = arrays.Extras(effects, self.detection.open(views), self.first_year.open(views))
        record = arrays.Record(
            live=state["live"],
            values=np.empty((count, self.size)),
            counts=np.empty((count, self.years, 4)),
            loglik=np.empty(count),
            w=np.empty((count, len(self.transition.position))),
            keep=np.array(keep, bool),
            z=np.empty((int(keep.sum()), self.years, geography.sites), np.int8),
        )
        run(
            geography.net,
            geography.tree,
            geography.scratch(len(self.counted)),
            with_offset(self.transition.rates),
            states,
            self.transition.parameters.open(views),
            self.transition.guide(state),
            chances,
            extras,
            record,
            self.thin,
            tuned_for,
            rng,
        )
        return state | {"z": states.z.astype(np.int8)}, record

    def open_states(self, start: np.ndarray) -> arrays.States:
        z, (transitions, sites) = aligned(*start.shape, fill=start), self.counted.shape
        return arrays.States(
            z=z,
            sources=aligned(transitions, sites, fill=z[:-1] * self.counted) if self.naive else z,
            counted=self.counted,
            latent=self.latent,
            miss=aligned(*z.shape, fill=1),
            start=aligned(sites),
            s=aligned(2, whole_rows(transitions), sites),
            slot=np.zeros(1, np.int64),
            odds=aligned(5, transitions * sites),
            saved=aligned(sites),
            flipped=np.zeros(len(self.latent), bool),
            log_ratio=np.zeros(len(z)),
        )
