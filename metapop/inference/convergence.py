"""R-hat and effective sample size, from ArviZ, and the rule for stopping."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from metapop.models.interface.protocol import Arrays

MAX_R_HAT = 1.01
MIN_ESS = 400
THINNED_DRAWS = 1000  # draws a chain


def diagnose(draws: np.ndarray) -> Arrays:
    """Rank-normalized R-hat, bulk and tail ESS of (chain, draw, ...); NaN for a constant."""
    from arviz_stats.base import array_stats

    series = np.moveaxis(draws.reshape(*draws.shape[:2], -1), -1, 0).astype(float)
    result = {name: np.full(len(series), np.nan) for name in ("r_hat", "ess_bulk", "ess_tail")}
    varies = np.isfinite(series).all(axis=(1, 2)) & (series != series[:, :1, :1]).any(axis=(1, 2))
    if varies.any() and draws.shape[1] >= 8:
        series = series[varies]
        # A single chain is judged by its halves.
        halves = np.stack(np.split(series[:, 0, : series.shape[2] // 2 * 2], 2, axis=1), axis=1)
        with np.errstate(all="ignore"):
            result["r_hat"][varies] = array_stats.rhat(series if len(draws) > 1 else halves)
            result["ess_bulk"][varies] = array_stats.ess(series)
            result["ess_tail"][varies] = array_stats.ess(series, method="tail", prob=(0.05, 0.95))
    return {name: values.reshape(draws.shape[2:]) for name, values in result.items()}


@dataclass(frozen=True)
class Convergence:
    """The worst R-hat and the least ESS, with the parameters that have them."""

    r_hat: tuple[float, str]
    ess: tuple[float, str]

    @property
    def converged(self) -> bool:
        return self.r_hat[0] < MAX_R_HAT and self.ess[0] >= MIN_ESS

    def __str__(self) -> str:
        (r_hat, r_hat_name), (ess, ess_name) = self.r_hat, self.ess
        faults = {
            f"R-hat is {r_hat:.3f} for {r_hat_name} (it should be below {MAX_R_HAT})": (
                r_hat >= MAX_R_HAT
            ),
            f"ESS is {ess:.0f} for {ess_name} (it should reach {MIN_ESS})": ess < MIN_ESS,
        }
        return " and ".join(text for text, holds in faults.items() if holds)


def assess(parameters: Mapping[str, np.ndarray]) -> Convergence:
    """Judge the free parameters' draws. Chains start apart, so a constant element is fixed."""
    r_hats, sizes = [(1.0, "")], [(np.inf, "")]
    for name, draws in parameters.items():
        draws = draws.reshape(*draws.shape[:2], -1)
        moves = (draws != draws[:1, :1]).any(axis=(0, 1))
        draws = draws[..., moves] if moves.any() else draws
        # Thinning can only lower the ESS, so passing on a thinned chain settles it cheaply.
        for stride in dict.fromkeys((max(draws.shape[1] // THINNED_DRAWS, 1), 1)):
            found = diagnose(draws[:, ::stride])
            r_hat = np.nan_to_num(found["r_hat"], nan=np.inf, posinf=np.inf).max(initial=1.0)
            ess = np.nan_to_num(np.minimum(found["ess_bulk"], found["ess_tail"])).min(initial=1e18)
            if r_hat < 1 + (MAX_R_HAT - 1) / 2 and ess >= 2 * MIN_ESS:
                break
        r_hats.append((float(r_hat), name))
        sizes.append((float(ess), name))
    return Convergence(max(r_hats), min(sizes))
