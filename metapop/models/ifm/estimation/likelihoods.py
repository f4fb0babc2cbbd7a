"""The likelihoods of snapshots and of turnover, numbered as in Etienne et al. (2004)."""

import numpy as np

from metapop.kernels.ifm.arrays import CHI, MU
from metapop.models.ifm.dynamics import before_the_survey
from metapop.models.ifm.setup import Setup, in_transition

LEAST = 1e-12  # keeps a search from meeting an infinite cliff
PARTICLES = 300
RUNS_TO_EQUILIBRIUM = 30


def bernoulli(z: np.ndarray, probability: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(np.where(z, probability, 1 - probability), LEAST))


class Likelihoods:
    def __init__(self, bound: Setup) -> None:
        self.bound, seen = bound, bound.observations
        self.z, self.surveyed, self.patches = seen.detected, seen.known, seen.patches
        self.sending = self.surveyed[:, 1:] & self.surveyed[:, :-1]
        self.counted = self.sending & self.patches[:, 1:]
        self.first = int((seen.visits > 0).any(axis=0).argmax())
        if bound.pre_transitions:
            self._pre_years = before_the_survey(bound)

    def _connectivity(self, thetas: np.ndarray, z: np.ndarray, year: int | None) -> np.ndarray:
        """Return S for each row of theta. Rows with the same dispersal share one pass."""
        _, rows, back = np.unique(thetas[:, self.bound.costly], True, True, axis=0)
        states = np.broadcast_to(z, (len(rows), *z.shape))
        return self.bound.connectivity(thetas[rows], states, year)[back]

    def _sites(self, thetas: np.ndarray, year: int | None) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return the areas, and the formulas' parts of the rates."""
        draws = self.bound.parameters.split(thetas)
        etas = [in_transition(eta, year) for eta in self.bound.etas(draws)]
        return in_transition(self.bound.areas(draws), year), etas

    def _next(self, thetas: np.ndarray, z: np.ndarray, year: int | None = None) -> np.ndarray:
        """Return each site's probability of occupancy a year after `z`."""
        s = self._connectivity(thetas, z, year)
        colonized, lost = self.bound.turnover(thetas, s, *self._sites(thetas, year), fitting=True)
        return np.where(z, 1 - lost, colonized)

    def turnover(self, thetas: np.ndarray) -> np.ndarray:
        """Return the log-likelihood of eq. 5.13, over the sites surveyed in both years."""
        terms = bernoulli(self.z[:, 1:], self._next(thetas, self.z[:, :-1] & self.sending))
        return (terms * self.counted).sum(axis=(1, 2))

    def snapshot(self, thetas: np.ndarray) -> np.ndarray:
        """Return eq. 5.10 for the first year, from the incidence C / (C + E) with no cap on E."""
        year = slice(self.first, self.first + 1)
        area, etas = self._sites(thetas, self.first)
        s = self._connectivity(thetas, self.z[:, year], self.first)
        seen = self.surveyed & self.patches
        certain = thetas.copy()
        certain[:, MU] = np.inf
        colonized, unrescued = self.bound.turnover(certain, s, area, etas, fitting=True)
        theta = thetas.T[..., None, None]
        lost = unrescued * theta[MU] * np.exp(etas[1] - theta[CHI] * np.log(area))
        share = np.where(self.z[:, year], colonized, lost) / (colonized + lost + 1e-300)
        return (np.log(np.maximum(share, 1e-200)) * seen[:, year]).sum(axis=(1, 2))

    def combined(self, thetas: np.ndarray) -> np.ndarray:
        return self.snapshot(thetas) + self.turnover(thetas)

    def monte_carlo(self, theta: np.ndarray, rng: np.random.Generator) -> tuple[float, np.ndarray]:
        """Return eq. 5.14 to 5.19, and each site's probability of occupancy given the years so far.

        Unseen states are carried by particles, which are resampled after each year.
        """
        before = int(self.bound.pre_transitions > 0)  # the last pre-year counts as unsurveyed
        z, surveyed = (np.pad(values, ((0, 0), (before, 0))) for values in (self.z, self.surveyed))
        patches = np.pad(self.patches, ((0, 0), (before, 0)), "edge")
        surveyed |= ~patches
        loglik, filtered, carried = 0.0, z.astype(float), np.zeros(1)
        particles = self._equilibrium(theta, rng) if before else z[:, :1]
        for year in range(z.shape[1]):
            seen, row = surveyed[:, year], max(year - before, 0)
            if before or year:
                probability = self._next(theta[None], particles, max(row - 1, 0))[0]
                probability = probability * patches[:, year, None]
                terms = carried + bernoulli(z[seen, year, None], probability[seen]).sum(axis=0)
            else:  # turnover only: unseen first states are flat, as in the sampler
                probability, terms = np.full((len(z), 1), 0.5), carried
            weights = np.exp(terms - terms.max())
            loglik += terms.max() + np.log(weights.mean())
            particles, carried = z[:, year, None], np.zeros(1)
            if seen.all():
                continue
            weights /= weights.sum()
            filtered[~seen, year] = probability[~seen] @ weights
            parents = rng.choice(len(weights), PARTICLES, p=weights)
            probability = proposal = probability[~seen][:, parents]
            if year + 1 < z.shape[1]:
                after = z[:, year + 1], (surveyed & patches)[:, year + 1]
                odds = self._foresight(theta, filtered[:, year], row, *after)[~seen, None]
                proposal = probability * odds / (probability * odds + 1 - probability)
            drawn = rng.random(probability.shape) < proposal
            carried = (bernoulli(drawn, probability) - bernoulli(drawn, proposal)).sum(axis=0)
            particles = particles.repeat(PARTICLES, axis=1)
            particles[~seen] = drawn
        return loglik, filtered[:, before:]

    def _foresight(
        self, theta: np.ndarray, expected: np.ndarray, row: int, after: np.ndarray, seen: np.ndarray
    ) -> np.ndarray:
        """Return how much a site's next observed state favors its being occupied now.

        Proposing with these odds, and weighting for it, removes most of the Monte Carlo noise.
        """
        s = self._connectivity(theta[None], expected[:, None], row)
        rates = self.bound.turnover(theta[None], s, *self._sites(theta[None], row))
        colonized, lost = np.clip(rates, 0.01, 0.99)[:, 0, :, 0]
        return np.where(seen, np.where(after, (1 - lost) / colonized, lost / (1 - colonized)), 1)

    def _equilibrium(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return states (site, particle) before the last pre-year, of networks that survive."""
        bound, runs = self.bound, RUNS_TO_EQUILIBRIUM
        z = np.ones((runs, bound.pre_transitions - 1 + PARTICLES // runs, len(self.z)), np.int8)
        draws = bound.parameters.split(np.tile(theta, (runs, 1)))
        self._pre_years.run(draws, z, rng, self.patches[None, :, :1])
        alive = z.max(axis=2) > 0
        # Each run gives its last years alive.
        recent = alive & (alive[:, ::-1].cumsum(axis=1)[:, ::-1] <= PARTICLES // runs)
        return z[recent].T > 0
