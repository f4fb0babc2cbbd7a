"""R-hat and effective sample size, from ArviZ, and the rule for stopping."""

from collections.abc import Mapping

import numpy as np

from metapop.models.interface.protocol import Arrays

MAX_R_HAT = 1.01
MIN_ESS = 400
THINNED_DRAWS = 1000  # draws a chain


def diagnose(draws: np.ndarray) -> Arrays:
    """Return rank-normalized R-hat, bulk and tail ESS of (chain, draw, ...); NaN if constant."""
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


def faults(parameters: Mapping[str, np.ndarray]) -> str:
    """Say why the free parameters' draws have not converged, or return "" if they have.

    Chains start apart, so an element that is constant is taken to be fixed.
    """
    r_hats, sizes = [(1.0, "")], [(np.inf, "")]
    for name, draws in parameters.items():
        draws = draws.reshape(*draws.shape[:2], -1)
        moves = (draws != draws[:1, :1]).any(axis=(0, 1))
        draws = draws[..., moves] if moves.any() else draws
        # Thinning can only lower the ESS, so passing on a thinned chain settles it cheaply.
        for stride in dict.fromkeys((max(draws.shape[1] // THINNED_DRAWS, 1), 1)):
            stats = diagnose(draws[:, ::stride])
            r_hat = np.nan_to_num(stats["r_hat"], nan=np.inf, posinf=np.inf).max(initial=1.0)
            ess = np.nan_to_num(np.minimum(stats["ess_bulk"], stats["ess_tail"])).min(initial=1e18)
            if r_hat < 1 + (MAX_R_HAT - 1) / 2 and ess >= 2 * MIN_ESS:
                break
        r_hats.append((float(r_hat), name))
        sizes.append((float(ess), name))
    (worst, slowest), (least, scarcest), said = max(r_hats), min(sizes), []
    if worst >= MAX_R_HAT:
        said.append(f"R-hat is {worst:.3f} for {slowest} (it should be below {MAX_R_HAT})")
    if least < MIN_ESS:
        said.append(f"ESS is {least:.0f} for {scarcest} (it should reach {MIN_ESS})")
    return " and ".join(said)
