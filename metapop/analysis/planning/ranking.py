"""What each site is worth: the loss of capacity and of occupancy that its removal would bring."""

import math
from collections.abc import Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import scipy

from metapop.analysis.estimates.site_table import with_results
from metapop.analysis.planning.capacity import by_draw, thinned
from metapop.analysis.planning.landscape_matrix import (
    MOST_SITES_FOR_A_DECOMPOSITION,
    matrix_of,
    require_capacity,
)
from metapop.analysis.tasks import in_waves
from metapop.common.arguments import one_of, seed_or_random, warn_of_idle, whole_number
from metapop.errors import InputError, listing, warn
from metapop.forecasting.forecast import block_size, horizon
from metapop.forecasting.periods import Periods
from metapop.forecasting.replicates import Inputs, Replicates, occupied_sites
from metapop.forecasting.scenario import SiteId, site_ids
from metapop.forecasting.timeline import Timeline
from metapop.inference.resources import require_memory
from metapop.inference.scheduler import ClientLike, Scheduler, scheduler
from metapop.models.fitted import Fit, Fitted
from metapop.models.interface.protocol import Arrays
from metapop.space.positions import sites_of

if TYPE_CHECKING:
    import geopandas as gpd

MEASURES = ("capacity", "removal")
_LIMITS = (0.025, 0.975)
_RESAMPLES = 400
_NEGLIGIBLE = 1e-15  # shares of capacity below this are rounding, and tie
_SECONDS_FOR_CAPACITY = 60
_LONG_SECONDS = 600
_SECONDS_A_TASK = 1


def rank_sites(
    fit: Fit,
    *,
    by: str | Sequence[str] | None = None,
    sites: Iterable[SiteId] | None = None,
    draws: int | None = None,
    years: int = 50,
    replicates: int = 500,
    species: str | None = None,
    seed: int | None = None,
    client: ClientLike = None,
    progress: bool | None = None,
) -> "gpd.GeoDataFrame":
    """Rank the sites by what the loss of each would cost.

    Parameters
    ----------
    fit
        What `sample` or `estimate` returned.
    by
        "capacity", "removal" or both, of which the first sets the order; by default all that the
        model allows.
    sites
        Rank only these, among themselves.
    draws
        How many draws capacity uses. By default all, or as many as take about a CPU minute.
    years, replicates, species
        Of the paired forecasts behind each removal.
    seed, client, progress
        As for `sample`.

    Returns
    -------
    geopandas.GeoDataFrame
        The sites, the most valuable first. `capacity_loss` and `capacity_rank` have 95% credible
        limits, and `removal_rank` 95% Monte Carlo limits. `occupancy_loss` is in occupied sites a
        year. `extinct_by_increase` is the added risk of having been empty by the last year, and
        `extinction_increase` that of being empty in it.

    Examples
    --------
    >>> import metapop as mp
    >>> fit = mp.estimate(mp.IFM("naive"), mp.example().max("visit"))
    >>> mp.rank_sites(fit, by="capacity", sites=["W001", "W091"], draws=20, seed=1).index.tolist()
    ['W091', 'W001']
    """
    fitted, seed = Fitted(fit), seed_or_random(seed)
    allowed = MEASURES if fitted.bound.has_capacity else ("removal",)
    measures = allowed if by is None else tuple(np.ravel(by).tolist())
    for measure in measures or [by]:
        one_of("by", measure, MEASURES)
    asked = {"years": years, "replicates": replicates}
    years, replicates = horizon(fitted, years), whole_number("replicates", replicates, least=2)
    rows, which = site_rows(fitted, sites, "sites"), species_index(fitted, species)
    if "removal" not in measures:
        warn_of_idle(rank_sites, "on capacity", **asked)
    if "capacity" not in measures:
        warn_of_idle(rank_sites, "on removals", draws=draws)
    columns: Arrays = {}
    attrs: dict[str, int | str] = {"seed": seed, "fit_id": fitted.origin["fit_id"]}
    with scheduler(client) as workers:
        if "capacity" in measures:
            losses = _capacity_losses(fitted, rows, draws, seed, workers, progress)
            columns |= _capacity_columns(losses)
            attrs["draws"] = len(losses)
        if "removal" in measures:
            timeline = Timeline.of(Periods(fitted.bound, None), years)
            pool = Replicates.of(fitted, seed)
            remedy = "Use by='capacity', fewer replicates= or years=, or name some sites=."
            require_memory(32 * replicates * len(rows), remedy)
            _announce("removal", timeline.cost * replicates * len(rows), remedy)
            removals = [rows[:0], *rows[:, None]]
            ends = outcomes_without(timeline, pool, removals, range(replicates), workers, progress)
            effects = (ends[:, 1:] - ends[:, :1])[..., which]
            columns |= _removal_columns(effects, np.random.default_rng(seed))
            attrs |= {"years": years, "replicates": replicates}
    table = with_results(sites_of(fitted.survey.compute()).iloc[rows], columns)
    table = table.sort_values(f"{measures[0]}_rank", kind="stable")
    table.attrs |= attrs
    return table


def site_rows(fitted: Fitted, sites: Iterable[SiteId] | None, option: str) -> np.ndarray:
    known = fitted.bound.survey.get_index("site")
    if sites is None:
        return np.arange(len(known))
    ids = site_ids(option, sites)
    if unknown := [site for site in ids if site not in known]:
        raise InputError(
            f"{option}= names the unknown site {listing(unknown)}. The fit has {listing(known, 3)}."
        )
    if not ids:
        raise InputError("sites= is empty. Name some sites, or leave it out to rank them all.")
    return np.sort(known.get_indexer(list(ids)))


def species_index(fitted: Fitted, species: str | None) -> int:
    survey = fitted.bound.survey
    names = np.ravel(survey.coords.get("species", [])).tolist()
    if species in names or (species is None and len(names) < 2):
        return names.index(species) if species in names else 0
    remedy = f"Name one of {listing(names)}." if names else "It has one species; leave it out."
    raise InputError(f"species={species!r} does not pick a species of this fit. {remedy}")


def _announce(what: str, seconds: float, remedy: str) -> None:
    if seconds > _LONG_SECONDS:
        warn(f"Ranking by {what} will take about {seconds / 60:,.0f} CPU minutes. {remedy}")


def _rank_columns(name: str, center: np.ndarray, samples: np.ndarray) -> Arrays:
    """Return ranks, 1 for the largest, with limits. Sites that tie widen each other's limits."""
    rank = partial(scipy.stats.rankdata, axis=-1)
    best = np.quantile(rank(-samples, "min"), _LIMITS[0], axis=0, method="lower")
    worst = np.quantile(rank(-samples, "max"), _LIMITS[1], axis=0, method="higher")
    ranks = {name: rank(-center, "min"), f"{name}_lower": best, f"{name}_upper": worst}
    return {key: values.astype(np.int64) for key, values in ranks.items()}


def _capacity_losses(
    fitted: Fitted,
    rows: np.ndarray,
    draws: int | None,
    seed: int,
    workers: Scheduler,
    progress: bool | None,
) -> np.ndarray:
    """Return the share of capacity that each site's removal costs, (draw, site)."""
    require_capacity(fitted.bound)
    landscape, _ = Periods(fitted.bound, None).final()
    matrix = matrix_of(fitted.bound, landscape, MOST_SITES_FOR_A_DECOMPOSITION)
    size = matrix.sites
    seconds = (8e-8 * size**2 + 1e-10 * size**3) * (1 if matrix.symmetric else 10)
    if size > MOST_SITES_FOR_A_DECOMPOSITION:
        seconds = 2e-5 * size * (len(rows) + 1)
    if draws is None:
        draws = max(int(_SECONDS_FOR_CAPACITY / seconds), 20)
        draws = draws if fitted.bayesian else min(draws, 1000)
    thetas = matrix.thetas(thinned(fitted, draws, seed))
    _announce("capacity", seconds * len(thetas), "Use fewer draws=, or name some sites=.")
    block = int(np.clip(0.2 / seconds, 1, 50))
    losses = by_draw(workers, partial(matrix.losses, sites=rows), thetas, block, progress)
    if (void := np.isnan(losses).any(axis=1)).all():
        raise InputError(
            "The capacity is 0, since no dispersal leads back to where it started, so sites have "
            "no share in it. Use by='removal'."
        )
    if void.any():
        warn(f"{void.sum()} draws have a capacity of 0, and are left out of the ranking.")
    return np.where(losses < _NEGLIGIBLE, 0, losses)[~void]


def _capacity_columns(losses: np.ndarray) -> Arrays:
    lower, median, upper = np.quantile(losses, [_LIMITS[0], 0.5, _LIMITS[1]], axis=0)
    shares = {"capacity_loss": median, "capacity_loss_lower": lower, "capacity_loss_upper": upper}
    return shares | _rank_columns("capacity_rank", median, losses)


def _outcomes(timeline: Timeline, inputs: Inputs, removals: Sequence[np.ndarray]) -> np.ndarray:
    outcomes, at_first = [], np.count_nonzero(inputs[2], axis=-1)
    for z in timeline.runs_without(removals, *inputs):
        occupied = occupied_sites(z).reshape(len(z), -1, z.shape[1])
        occupied[..., 0] = at_first.reshape(len(z), -1)  # when no site has yet been removed
        empty = occupied == 0
        outcomes.append([occupied[..., 1:].mean(axis=-1), empty.any(axis=-1), empty[..., -1]])
    return np.swapaxes(outcomes, 0, 1)


def outcomes_without(
    timeline: Timeline,
    pool: Replicates,
    removals: Sequence[np.ndarray],
    replicates: range,
    workers: Scheduler,
    progress: bool | None,
) -> np.ndarray:
    """Return (outcome, removal, replicate, species): mean occupied, ever empty, ends empty."""
    block = min(block_size(timeline, 2 * timeline.sites * (timeline.years + 1)), len(replicates))
    # A task's removals share the work on its futures, so it takes many.
    step = math.ceil(
        min(_SECONDS_A_TASK / (timeline.cost * block), len(removals) / workers.threads)
    )
    cells = [
        (slice(first, first + block), slice(at, at + step))
        for first in range(0, len(replicates), block)
        for at in range(0, len(removals), step)
    ]
    tasks = (
        (pool.take(replicates[these].start, replicates[these].stop), removals[some])
        for these, some in cells
    )
    parts = in_waves(workers, _outcomes, timeline, tasks, len(cells), "Removing", progress)
    outcomes = np.empty((3, len(removals), len(replicates), parts[0].shape[-1]))
    for (these, some), part in zip(cells, parts, strict=True):
        outcomes[:, some, these] = part
    return outcomes


def resampled(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return each row's sum in bootstrap samples of the replicates, which are the columns."""
    count = values.shape[1]
    return values @ rng.multinomial(count, np.full(count, 1 / count), _RESAMPLES).T


def _removal_columns(effects: np.ndarray, rng: np.random.Generator) -> Arrays:
    loss, names = 0 - effects[0], ("occupancy_loss", "extinct_by_increase", "extinction_increase")
    count, columns = loss.shape[1], {}
    for name, values in zip(names, (loss, *effects[1:]), strict=True):
        columns[name] = values.mean(axis=1)
        columns[f"{name}_se"] = values.std(axis=1, ddof=1) / math.sqrt(count)
    samples = resampled(loss, rng).T
    return columns | _rank_columns("removal_rank", columns["occupancy_loss"], samples)
