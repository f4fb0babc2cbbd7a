"""The model's Markov chain: its state, and the arrays with which the kernel runs a block."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from metapop.kernels.basics.memory import aligned
from metapop.kernels.ifm import arrays
from metapop.kernels.ifm.arrays import Chain, Record
from metapop.kernels.layout import STATISTICS
from metapop.models.base.fitting.warmup import STAGE_ENDS, stretches
from metapop.models.base.parameters.hamiltonian import named_statistics
from metapop.models.ifm.geography import whole_rows
from metapop.models.ifm.sampling.changes import Changes
from metapop.models.ifm.sampling.formulas import Formulas
from metapop.models.ifm.sampling.hamiltonian import HmcStep
from metapop.models.ifm.sampling.proposal import Proposals
from metapop.models.ifm.setup import Setup, derived
from metapop.models.interface.protocol import Arrays, Block, Sampler
from metapop.models.parts.tables.linear import with_room

PAIRS_A_BLOCK = 6e9
LEAST_BLOCK, LONGEST_BLOCK = 16, 1400  # iterations; setting up and saving a block costs about two
# Pre-years tie the parameters to many unseen states, so a draw takes several iterations.
ITERATIONS_WITH_PRE_YEARS = 20
SWEEPS_TO_REDRAW = 40
DOUBTFUL = 0.85  # the probability that a chain starts by trusting detections that may be false


class IFMSampler(Sampler):
    def __init__(self, bound: Setup) -> None:
        model, seen = bound.description, bound.observations
        self.variables, self.coords = bound.variables, bound.coords
        self.parameters, self.priors = bound.parameters, bound.packed_priors
        self.geography = geography = bound.geography
        self.naive, self.years = model.variant == "naive", seen.visits.shape[1]
        self.before = before = bound.pre_transitions
        self.origin, self.first_patches = bound.origin, seen.patches[:, 0]
        self.known = geography.arrange(self._with_pre_years(seen.last_seen)) > 0
        self.patches = geography.arrange(self._with_pre_years(seen.patches))
        unknown = self._with_pre_years(seen.unknown)
        unknown[0] &= before == 0
        self.latent = np.array(np.argwhere(geography.arrange(unknown)), np.int32, order="C")
        self.sending = geography.arrange(self._with_pre_years(seen.sending))
        self.surveyed = geography.arrange(seen.visits.T > 0) > 0
        self.visits = geography.arrange(seen.visits.T * (model.variant == "robust"))
        self.hits = seen.hits.sum(axis=0).astype(float)
        self.first_seen = seen.detected.sum() / max((seen.visits > 0).sum(), 1)
        plain = self.parameters.indices
        self.plain = np.append(plain.get("p", np.full(self.years, -1)), plain.get("psi1", -1))
        formulas = Formulas(bound)
        # For each rate of detection, the number of visits by year over which it is averaged.
        made = {name: visits.sum(axis=(0, 2)) for name, visits in formulas.made.items()}
        self.visit_rates = made or {"p": self.visits.sum(axis=1, dtype=float)}
        self.rates = bound.kernel_rates(geography, formulas.linear)
        self.proposals = Proposals(bound)
        self.changes = Changes(bound, formulas.linear)
        extended = self.parameters.latent or formulas.modeled
        self.hmc = HmcStep(bound, formulas, self.changes.imputing) if extended else None
        self.thin = ITERATIONS_WITH_PRE_YEARS if before else model.iterations_a_draw
        work = geography.pairs * (2 + len(self.known) / 4) + 1000 * bool(extended) * self.known.size
        work += 500 * (self.parameters.size - self.parameters.slots.first)
        fewest = -(-LEAST_BLOCK // self.thin)
        most = min(1000, LONGEST_BLOCK // model.iterations_a_draw)
        self.block = int(np.clip(PAIRS_A_BLOCK / (self.thin * work), fewest, most))
        quick = self.block >= 200 and not (self.hmc and self.hmc.anchoring.rows)
        self.warmup = (1000 if quick else 500) if model.iterations_a_draw == 1 else 200
        self.memory = 110 * self.known.size + 3 * formulas.linear.data.nbytes
        self.memory += 16 * self.block * self.parameters.size

    def _with_pre_years(self, values: np.ndarray) -> np.ndarray:
        """Turn (site, year) into (year, site). Pre-years are true at the first year's patches."""
        return np.concatenate([np.tile(self.first_patches, (self.before, 1)), values.T])

    def start(self, rng: np.random.Generator) -> Arrays:
        z, (years, sites) = self.known.astype(np.int8), self.latent.T
        visited = self.surveyed[np.maximum(years - self.before, 0), sites] & (years >= self.before)
        share = np.clip(self.first_seen * rng.uniform(0.6, 1.5), 0.05, 0.95)
        probabilities = np.where(visited, np.where(z[years, sites], DOUBTFUL, share / 4), share)
        z[years, sites] = rng.random(len(years)) < probabilities
        theta = self.origin.copy()
        self.parameters.slots.start(theta, rng)
        for j in self.plain[self.plain >= 0]:
            theta[j] = self.parameters.entries[j].near(rng.uniform(0.3, 0.8), rng)
        state = self.proposals.start(theta, self.geography.restore(z).T, rng)
        state |= self.hmc.start(theta, rng) if self.hmc else {}
        return state | {"theta": theta, "z": z}

    def warm(
        self, state: Arrays, rng: np.random.Generator, done: int, count: int, total: int
    ) -> Arrays:
        for first, end, stage in stretches(done, count, total):
            state, record = self._run(state, rng, np.zeros(end - first, bool), first)
            state["history"] = np.concatenate([state["history"], record.w])
            if stage and stage < len(STAGE_ENDS) - 1:
                self.proposals.learn(state)
            if self.hmc:
                self.hmc.learn(state, record.thetas, stage)
        if done + count == total:
            state["history"] = state["history"][:0]
        return state

    def draw(
        self, state: Arrays, rng: np.random.Generator, keep: np.ndarray
    ) -> tuple[Arrays, Block]:
        state, record = self._run(state, rng, keep, arrays.DRAWING)
        means = record.means.reshape(len(keep), len(self.visit_rates), -1)
        draws = {
            name: means[:, k, :-1] / np.where(made, made, np.nan)
            for k, (name, made) in enumerate(self.visit_rates.items())
        }
        draws["psi1"] = means[:, 0, -1]
        draws |= self.parameters.compact(self.parameters.split(record.thetas))
        with np.errstate(all="ignore"):
            draws |= derived(draws) | self._finite_sample(record.counts)
        stats = named_statistics(record.stats) if self.hmc else {}
        stats.pop("lp", None)  # it is given the states, and so not the posterior's
        posterior = {name: draws[name] for name in self.variables}
        z = self.geography.restore(record.z).transpose(0, 2, 1)
        return state, Block(posterior, {"transition_loglik": record.loglik} | stats, z)

    def redraw(self, theta: np.ndarray, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return other states (site, year), with the parameters held."""
        start = self.geography.arrange(self._with_pre_years(z))
        state = self.proposals.unlearned() | {"theta": theta, "z": start}
        state |= self.hmc.untuned() if self.hmc else {}
        keep = np.arange(SWEEPS_TO_REDRAW) == SWEEPS_TO_REDRAW - 1
        return self.geography.restore(self._run(state, rng, keep, arrays.HOLDING)[1].z[0]).T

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
        self, state: Arrays, rng: np.random.Generator, keep: np.ndarray, stage: int
    ) -> tuple[Arrays, Record]:
        count, means = len(keep), len(self.visit_rates) * len(self.plain)
        record = Record(
            thetas=np.empty((count, self.parameters.size)),
            means=np.empty((count, means)),
            counts=np.empty((count, self.years, 4)),
            loglik=np.empty(count),
            stats=np.empty((count, len(STATISTICS))),
            w=np.empty((count, len(self.proposals.free))),
            kept=np.where(keep, np.cumsum(keep) - 1, -1),
            z=np.empty((int(keep.sum()), self.years, self.geography.sites), np.int8),
        )
        state, chain = self._open(state)
        self._iterate(state, chain, record, rng, stage)
        return state | {"z": chain.states.z.astype(np.int8)}, record

    def _open(self, state: Arrays) -> tuple[Arrays, Chain]:
        """Return a copy of the state, and the arrays with which kernels change it."""
        state = {name: np.array(values, order="C") for name, values in state.items()}
        theta, means = state["theta"], np.zeros(len(self.visit_rates) * len(self.plain))
        net = self.changes.network(theta, len(self.sending))
        rates = self.rates._replace(log_area=net.traits[0], linear=with_room(self.rates.linear))
        plain = arrays.Probabilities(self.plain, means, self.visits, self.hits)
        return state, Chain(net, rates, self._states(state["z"], theta), theta, self.priors, plain)

    def _iterate(
        self, state: Arrays, chain: Chain, record: Record, rng: np.random.Generator, stage: int
    ) -> None:
        from metapop.kernels.ifm.chain import run

        hmc = self.hmc.opened(state, stage >= 0) if self.hmc else None
        absorbed = hmc.posterior.ridges.absorbed if hmc else np.zeros(self.parameters.size)
        leaps, in_parts = (self.hmc.leaps, self.hmc.in_parts) if self.hmc else (0, False)
        proposal = self.proposals.opened(state, absorbed, leaps, in_parts and stage < 0)
        with self._helped(chain, hmc, rng) as helped:
            run(chain, proposal, helped, record, self.thin, stage, rng)

    @contextmanager
    def _helped(
        self, chain: Chain, hmc: arrays.Hmc | None, rng: np.random.Generator
    ) -> Iterator[arrays.Hmc | None]:
        """Give the step any threads to help it. A small network has none."""
        yield hmc

    def _states(self, start: np.ndarray, theta: np.ndarray) -> arrays.States:
        z, (transitions, sites) = aligned(*start.shape, fill=start), self.sending.shape
        available = self.changes.patches(self.patches, theta)
        return arrays.States(
            z=z,
            sources=aligned(transitions, sites, fill=z[:-1] * self.sending) if self.naive else z,
            counted=aligned(transitions, sites, fill=self.sending * available[1:]),
            available=available,
            latent=self.latent,
            miss=aligned(*z.shape, fill=1),
            start=aligned(sites, fill=0.5),  # without psi1, unseen first states are flat
            s=aligned(2, whole_rows(transitions), sites),
            slot=np.zeros(1, np.int64),
            odds=aligned(6, transitions * sites),
            saved=aligned(sites),
            flipped=np.zeros(len(self.latent), bool),
            log_ratio=np.zeros(len(z)),
        )
