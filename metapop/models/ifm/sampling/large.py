"""The chain of a large network, on several threads.

Without random effects it makes scoring moves. Warm-up runs to the mode and puts them on trial. If
the posterior is too far from normal for them, the chain goes on as a small network's does.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np

from metapop.common import cores
from metapop.kernels.ifm.arrays import DRAWING, Chain, Hmc, Record
from metapop.models.ifm.sampling.helpers import with_helpers
from metapop.models.ifm.sampling.sampler import IFMSampler
from metapop.models.ifm.sampling.scoring import Scoring
from metapop.models.ifm.sampling.team import Team
from metapop.models.ifm.setup import Setup
from metapop.models.interface.protocol import Arrays

FEWEST_SITES = 3000
OPTIMIZING, SCORING, AS_IF_SMALL = range(3)
SETTLING, LONGEST_OPTIMIZATION = 8, 0.3  # iterations before dispersal moves; a share of warm-up
NEAR, TIMES_NEAR = 5.0, 3  # squared standard deviations a parameter; iterations in a row
TRIAL, FEWEST_PASSING = 20, 0.5
# With a wider posterior, a logged parameter may have a long shelf that the moves would not find.
WIDEST = 0.15


def sampler_for(bound: Setup) -> IFMSampler:
    large = bound.geography.tree is not None and bound.geography.sites >= FEWEST_SITES
    return LargeSampler(bound) if large else IFMSampler(bound)


class LargeSampler(IFMSampler):
    def __init__(self, bound: Setup) -> None:
        super().__init__(bound)
        free = self.proposals.free
        sizes = np.array([self.parameters.entries[j].kind.size for j in free], float)
        self.scoring = Scoring(self.priors, free, self.proposals.costly, sizes)
        self.can_score = bool(len(free)) and self.hmc is None and self.thin == 1
        self.memory += 8 * cores.MOST * self.known.size

    def start(self, rng: np.random.Generator) -> Arrays:
        state = super().start(rng)
        return state | {
            "phase": np.array(OPTIMIZING if self.can_score else AS_IF_SMALL),
            "center": self.scoring.position(state["theta"]),
            "curvature": np.diag(self.scoring.sizes**2),
            "tally": np.zeros(2),  # the phase's iterations, and its successes
        }

    def warm(
        self, state: Arrays, rng: np.random.Generator, done: int, count: int, total: int
    ) -> Arrays:
        end = done + count
        if state["phase"] != AS_IF_SMALL:
            state, chain = self._open(state)
            with ThreadPoolExecutor(cores.MOST) as pool:
                team = Team(chain, self.geography, pool, rng)
                team.refresh()
                while done < end and state["phase"] != AS_IF_SMALL:
                    team.update_states()
                    self._tune(team, state, done, total)
                    done += 1
            state["z"] = chain.states.z.astype(np.int8)
        return super().warm(state, rng, done, end - done, total)

    def _tune(self, team: Team, state: Arrays, done: int, total: int) -> None:
        made, good = state["tally"] + [1, 0]
        if state["phase"] == OPTIMIZING:
            far = self.scoring.optimize(team, state, settling=done < SETTLING)
            good = (good + 1) * (done >= SETTLING and far < NEAR * len(state["center"]))
            if good >= TIMES_NEAR:
                spread = np.sqrt(np.diag(np.linalg.inv(state["curvature"]))) * self.scoring.sizes
                phase = SCORING if spread.max() < WIDEST else AS_IF_SMALL
                state["phase"], made, good = np.array(phase), 0, 0
                state["center"] = self.scoring.position(team.theta)
            elif done >= max(LONGEST_OPTIMIZATION * total, 4 * SETTLING):
                state["phase"] = np.array(AS_IF_SMALL)
        else:
            moved, mode, local = self.scoring.draw(team, state)
            good, weight = good + moved, 2 / (made + 2)  # averages that forget their start
            center = state["center"] + weight * (mode - state["center"])
            inside = (self.scoring.low < center) & (center < self.scoring.high)
            state["center"] = np.where(inside, center, state["center"])
            state["curvature"] += weight * (local.curvature - state["curvature"])
            if made >= TRIAL and good < FEWEST_PASSING * made:
                state["phase"] = np.array(AS_IF_SMALL)
        state["tally"] = np.array([made, good], float)

    @contextmanager
    def _helped(
        self, chain: Chain, hmc: Hmc | None, rng: np.random.Generator
    ) -> Iterator[Hmc | None]:
        if hmc is None:
            yield None
            return
        with (
            ThreadPoolExecutor(cores.MOST) as pool,
            with_helpers(Team(chain, self.geography, pool, rng), hmc) as helped,
        ):
            yield helped

    def _iterate(
        self, state: Arrays, chain: Chain, record: Record, rng: np.random.Generator, stage: int
    ) -> None:
        from metapop.kernels.ifm.chain import REFRESH, record_draw

        if state["phase"] != SCORING or stage != DRAWING:
            return super()._iterate(state, chain, record, rng, stage)
        with ThreadPoolExecutor(cores.MOST) as pool:
            team, stale = Team(chain, self.geography, pool, rng), 0
            team.refresh()
            for draw in range(len(record.kept)):
                team.update_states()
                stale = 0 if self.scoring.draw(team, state)[0] else stale + 1
                if stale % REFRESH == REFRESH - 1:
                    team.refresh()
                record.loglik[draw] = team.loglik
                record_draw(chain, record, draw)
