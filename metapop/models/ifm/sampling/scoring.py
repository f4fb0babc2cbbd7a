"""Moves of all transition parameters at once, where the data make their posterior nearly normal.

Given the states, one Newton step from a fixed anchor finds the conditional mode, and the curvature
gives its spread. So a proposal can be an almost exact draw, however narrow the posterior is.
"""

from dataclasses import dataclass

import numpy as np

from metapop.kernels.layout import HIGH, LOGGED, LOW, Priors
from metapop.models.ifm.sampling.team import Team
from metapop.models.interface.protocol import Arrays

NUDGE, LONGEST_STEP, HALVINGS = 1e-3, 0.5, 4  # the first two are per unit of a parameter's size
# A proposal that overshoots the mode undoes some of the pull of the states toward the last draw.
OVERSHOOT, CREEP, SHARE_CREEPING = -0.5, 0.8, 0.1


@dataclass(frozen=True)
class Local:
    """The log posterior given the states, on the parameters' linear scales."""

    present: float  # at the chain's current theta
    gradient: np.ndarray  # at the anchor
    curvature: np.ndarray


class Scoring:
    def __init__(self, priors: Priors, free: np.ndarray, costly: int, sizes: np.ndarray) -> None:
        """The first `costly` of the `free` indices change connectivity."""
        self.priors, self.free, self.costly, self.sizes = priors, free, costly, sizes
        self.logged = priors.table[free, LOGGED] > 0
        self.low, self.high = priors.table[free][:, [LOW, HIGH]].T

    def position(self, theta: np.ndarray) -> np.ndarray:
        x = theta[self.free]
        x[self.logged] = np.log(x[self.logged])
        return x

    def _thetas(self, theta: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return rows of theta at some positions, and their log priors."""
        from metapop.kernels.ifm.chain import log_priors

        thetas, densities = np.tile(theta, (len(positions), 1)), np.empty(len(positions))
        thetas[:, self.free] = np.where(self.logged, np.exp(positions.clip(max=100)), positions)
        log_priors(self.priors, thetas, densities)
        inside = ((self.low <= positions) & (positions <= self.high)).all(axis=1)
        return thetas, np.where(inside, densities + positions[:, self.logged].sum(axis=1), -np.inf)

    def measure(self, team: Team, anchor: np.ndarray, known: np.ndarray) -> Local:
        """Take finite differences at the anchor. The `known` curvature sets and corrects them."""
        count, bends = len(anchor), np.diag(known)
        steps = np.minimum(NUDGE / self.sizes, 0.3 / np.sqrt(bends))
        steps *= np.where(anchor + 2 * steps < self.high, 1, -1)
        nudged = anchor + np.diag(steps)[::-1]  # the costly ones last, as they use up the slot
        further = anchor + 2 * np.diag(steps)
        positions = np.vstack([self.position(team.theta), anchor, nudged, further])
        thetas, priors = self._thetas(team.theta, positions)
        anew = [False, True, *(j < self.costly for j in reversed(range(count)))]
        slots = [team.slot, *[1 - team.slot] * (count + 1)]
        terms = team.logliks(thetas[: count + 2], slots, anew)
        scores = (terms[:1:-1] - terms[1]) / steps[:, None]
        ahead, beyond = priors[2 : count + 2][::-1], priors[count + 2 :]
        with np.errstate(invalid="ignore"):
            prior_gradient = np.nan_to_num((ahead - priors[1]) / steps, posinf=0, neginf=0)
            of_prior = np.nan_to_num((2 * ahead - priors[1] - beyond) / steps**2, posinf=0)
        gradient = scores.sum(axis=1) + prior_gradient + steps * bends / 2
        # The scores' covariance among the tiles is the information (Berndt et al. 1974).
        scores -= scores.mean(axis=1, keepdims=True)
        curvature = np.einsum("ik,jk->ij", scores, scores)
        curvature += np.diag(np.maximum(of_prior, self.sizes**2))
        team.loglik = terms[0].sum()
        return Local(team.loglik + priors[0], gradient, curvature)

    def _try(self, team: Team, position: np.ndarray, least: float) -> bool:
        """Move to a position if its log posterior exceeds the `least`. Return whether it does."""
        (theta,), (density,) = self._thetas(team.theta, position[None])
        if not density > -np.inf:
            return False
        loglik = team.logliks(theta[None], [1 - team.slot], [True]).sum()
        if moved := bool(density + loglik > least):
            team.adopt(theta, loglik)
        return moved

    def optimize(self, team: Team, state: Arrays, settling: bool) -> float:
        """Take a damped Newton step. Return the squared standard deviations that were to go."""
        here = self.position(team.theta)
        local = self.measure(team, here, state["curvature"])
        state["curvature"], step = local.curvature, np.zeros(len(here))
        moving = slice(self.costly * settling, None)
        step[moving] = np.linalg.solve(local.curvature[moving, moving], local.gradient[moving])
        damped = step / max(1, abs(step * self.sizes).max() / LONGEST_STEP)
        room = 1e-3 * np.minimum(self.high - self.low, 1)
        for halving in range(HALVINGS):
            wanted = np.clip(here + damped / 2**halving, self.low + room, self.high - room)
            if self._try(team, wanted, local.present):
                break
        return float(step @ local.gradient)

    def draw(self, team: Team, state: Arrays) -> tuple[bool, np.ndarray, Local]:
        """Try a Metropolis move. Return whether it was made, the conditional mode, and `Local`."""
        rng, curvature = team.rng, state["curvature"]
        local, root = self.measure(team, state["center"], curvature), np.linalg.cholesky(curvature)
        mode = state["center"] + np.linalg.solve(curvature, local.gradient)
        kept = CREEP if rng.random() < SHARE_CREEPING else OVERSHOOT
        old = root.T @ (self.position(team.theta) - mode)
        new = kept * old + np.sqrt(1 - kept**2) * rng.normal(size=len(old))
        least = local.present + (old @ old - new @ new) / 2 - rng.exponential()
        return self._try(team, mode + np.linalg.solve(root.T, new), least), mode, local
