"""How often a survey design would find a decline."""

from collections.abc import Iterable, Sequence
from itertools import product
from numbers import Real

import numpy as np
import pandas as pd

from metapop.analysis.estimates.fit_view import FitView
from metapop.analysis.status.slopes import FEWEST_YEARS, SURE, Slopes
from metapop.analysis.visit_table import detection_at_every_site, surveyed_years
from metapop.common.arguments import seed_or_random, whole_number
from metapop.errors import InputError
from metapop.forecasting.periods import Periods
from metapop.forecasting.replicates import Replicates
from metapop.forecasting.timeline import Timeline
from metapop.inference.resources import require_memory
from metapop.models.fitted import Fit
from metapop.models.interface.protocol import Arrays

FUTURES_A_DRAW, _ROUNDS = 25, 40
SETTLING_YEARS = 5  # before the first survey, so that an unusual last year does not set the level
_HELD = {"_trend": 0.0, "_slow": 1.0}  # the rho at which each lasting term keeps its last level


def power(
    fit: Fit,
    decline: float | Sequence[float] = 0.3,
    years: int | Sequence[int] = 10,
    sites: int | Sequence[int] | None = None,
    visits: int | Sequence[int] | None = None,
    seed: int | None = None,
    *,
    simulations: int = 1000,
) -> pd.DataFrame:
    """How often `trend` would find a decline, with years that go on fluctuating as fitted.

    Parameters
    ----------
    fit
        What `sample` or `estimate` returned.
    decline
        The share by which the expected number of occupied sites falls. 0 gives the rate of false
        alarms. This and the next three may be lists, and every combination is tried.
    years
        Over which it falls. There is a survey at the start, and one in each of these years.
    sites, visits
        How many of the network's sites are surveyed, and how often a year. By default all that have
        been, and the survey's usual number.
    seed
        As for `sample`.
    simulations
        The number of surveys of each design.

    Returns
    -------
    pandas.DataFrame
        `power` and its Monte Carlo error `power_se`, for each design and species.

    Examples
    --------
    >>> import metapop as mp
    >>> fit = mp.estimate(mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ 1"), mp.example())
    >>> (mp.power(fit, decline=[0, 0.8], seed=1)["power"] > 0.5).tolist()
    [False, True]
    """
    view, seed = FitView.of(fit), seed_or_random(seed)
    grid, rng = _designs(view, decline, years, sites, visits), np.random.default_rng(seed)
    draws = max(whole_number("simulations", simulations) // FUTURES_A_DRAW, 2)
    count, longest = draws * FUTURES_A_DRAW, max(grid["years"])
    cells = count * len(view.species) * view.survey.sizes["site"] * (longest + 1)
    require_memory(40 * cells, "Ask for fewer simulations= or years=.")
    pool = Replicates.of(view, seed).cycling(draws)
    values, keys, start = pool.take(0, count)
    timeline = Timeline.of(Periods(view.bound, None), SETTLING_YEARS + longest)
    z = timeline.run(_held(values), keys, start)[:, SETTLING_YEARS:]
    z = np.moveaxis(z.reshape(count, longest + 1, -1, z.shape[-1]), 1, -1)
    probabilities = _probabilities(view, pool.take(0, draws)[0], longest, rng)
    luck, order = rng.random((*z.shape[:3], 1)), rng.random((count, z.shape[2])).argsort().argsort()
    rows = {}
    for fall, span in product(grid["decline"], grid["years"]):
        states = z[..., : span + 1]
        states = view.bound.presence(states * (luck < _kept(states, draws, fall)))
        by_draw = states.reshape(-1, draws, *states.shape[1:])[:, :, :, None]
        p = np.take_along_axis(probabilities[None, ..., : span + 1], by_draw, 3)
        p = p.reshape(states.shape)
        for tries in grid["visits"]:
            hits = rng.binomial(tries, p)
            for size in grid["sites"]:
                chosen = (order < size)[:, None, :, None]
                declining = _shows_decline(hits * chosen, p * (states > 0) * chosen, tries)
                for k, species in enumerate(view.species):
                    # Futures of one draw are alike, so the error is that of the draws' means.
                    means = declining[:, k].reshape(-1, draws).mean(axis=0)
                    error = means.std(ddof=1) / np.sqrt(draws)
                    rows[fall, span, size, tries, species] = means.mean(), error
    index = pd.MultiIndex.from_tuples(rows, names=[*grid, "species"])
    table = pd.DataFrame(list(rows.values()), index, pd.Index(["power", "power_se"])).sort_index()
    table = table.droplevel("species") if view.species == [None] else table
    table.attrs = {"seed": seed, "simulations": count}
    return table


def _designs(view: FitView, *arguments: object) -> dict[str, list]:
    """Return the checked values of decline, years, sites and visits."""
    made, most = view.visits.values, view.survey.sizes["site"]
    usual = {"sites": int(made.any(axis=1).sum()), "visits": round(np.median(made[made > 0]))}
    grid: dict[str, list] = {}
    for name, given in zip(("decline", "years", "sites", "visits"), arguments, strict=True):
        given = usual.get(name) if given is None else given
        grid[name] = list(dict.fromkeys(given)) if isinstance(given, Iterable) else [given]
        if not grid[name]:
            raise InputError(f"{name}= is empty. Give a number, or a list of them.")
        if name != "decline":
            least = FEWEST_YEARS - 1 if name == "years" else 1
            grid[name] = [whole_number(name, value, least) for value in grid[name]]
    for fall in grid["decline"]:
        if not isinstance(fall, Real) or not 0 <= float(fall) < 1:
            raise InputError(f"decline={fall!r} must be a share from 0 to under 1: 0.3 is 30%.")
    if max(grid["sites"]) > most:
        raise InputError(f"sites={max(grid['sites'])} is more than the network's {most:,} sites.")
    return grid


def _held(draws: Arrays) -> Arrays:
    """Return the draws with the network's own trend and lasting shifts switched off."""
    held = dict(draws)
    for name, (ending, rho) in product(draws, _HELD.items()):
        if name.endswith(ending) and name.rpartition(".")[2].startswith("rho_"):
            held[name] = np.full_like(draws[name], rho)
            held[name.replace("rho_", "sd_", 1)] = np.zeros_like(draws[name])
    return held


def _probabilities(
    view: FitView, draws: Arrays, years: int, rng: np.random.Generator
) -> np.ndarray:
    """Return a visit's probability of a detection (draw, species, presence, site, year).

    In each draw, each year detects as a random surveyed one did.
    """
    surveyed = surveyed_years(view.survey)
    each = np.stack([detection_at_every_site(view.bound, draws, y, rng) for y in surveyed], axis=-1)
    turns = rng.integers(len(surveyed), size=(len(each), 1, 1, 1, years + 1))
    return np.take_along_axis(each, turns, axis=-1)


def _kept(states: np.ndarray, draws: int, decline: float) -> np.ndarray:
    """Return the share of sites to keep (future, species, 1, year) for each draw to decline.

    A draw's own drift is taken out. The odds of occupancy are lowered alike in good years and in
    bad, as worse rates would lower them, so a rarer species fluctuates more for its numbers.
    """
    years = states.shape[-1]
    occupied = np.count_nonzero(states, axis=2).reshape(FUTURES_A_DRAW, -1, years)
    shares, expected = np.minimum(occupied / states.shape[2], 0.95), occupied.mean(axis=0)
    extra = np.log1p(-decline) / (years - 1) - Slopes.of(expected).slope
    wanted = np.exp(extra[:, None] * np.arange(years))
    odds = wanted = wanted / wanted.max(axis=1, keepdims=True)
    for _ in range(_ROUNDS):
        kept = odds / (1 - shares + odds * shares)
        odds = odds * (wanted * expected + 1e-9) / ((occupied * kept).mean(axis=0) + 1e-9)
    return kept.reshape(FUTURES_A_DRAW * draws, -1, 1, years)


def _shows_decline(hits: np.ndarray, p: np.ndarray, visits: int) -> np.ndarray:
    """Say whether each (future, species) gets the verdict of a decline.

    In place of a full fit, a year's sites with a detection are divided by its probability of one.
    That comes from the repeat visits, shrunk toward the other years' as a random effect would be.
    """
    counts = np.count_nonzero(hits, axis=2).astype(float)
    if visits > 1:
        true = (p**2).sum(axis=2) / np.maximum(p.sum(axis=2), 1e-12)
        pairs, tries = (hits * (hits - 1)).sum(axis=2), (visits - 1) * hits.sum(axis=2)
        mean = (pairs.sum(axis=2, keepdims=True) + 1) / (tries.sum(axis=2, keepdims=True) + 1)
        spread = np.ma.masked_where(tries == 0, true).var(axis=2, keepdims=True).filled(0)
        noise = 2 * mean * (1 - mean) + 1e-9  # of pairs over tries, times the tries
        yearly = mean + spread * (pairs - mean * tries) / (spread * tries + noise)
        counts /= 1 - (1 - yearly.clip(0.01, 1)) ** visits
    slopes = Slopes.of(counts.reshape(-1, counts.shape[-1]))
    return (slopes.probability_decline() > SURE).reshape(counts.shape[:2])
