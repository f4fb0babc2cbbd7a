"""Which sites to protect, restore or enlarge with a budget."""

import math
import os
from collections.abc import Callable, Mapping
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from metapop.analysis.estimates.site_table import with_results
from metapop.analysis.planning.capacity import thinned
from metapop.analysis.planning.enlarging import Enlargeable, read_enlargements, timelines
from metapop.analysis.planning.landscape_matrix import (
    MOST_SITES_FOR_A_DECOMPOSITION,
    DenseMatrix,
    require_capacity,
)
from metapop.analysis.planning.ranking import outcomes_without, site_rows, species_index
from metapop.analysis.planning.subsets import Search
from metapop.analysis.planning.support import support_of_exact, support_of_simulated
from metapop.common.arguments import one_of, seed_or_random, warn_of_idle, whole_number
from metapop.errors import InputError, listing, warn
from metapop.forecasting.forecast import horizon
from metapop.forecasting.periods import Periods
from metapop.forecasting.replicates import Replicates
from metapop.forecasting.scenario import BySite, Scenario, by_site, changes_of
from metapop.forecasting.timeline import Timeline
from metapop.inference.scheduler import ClientLike, Scheduler, progress_bar, scheduler
from metapop.io.sites.read import read_sites
from metapop.io.tables.files import TableLike
from metapop.models.fitted import Fit, Fitted
from metapop.space.distances import distance_matrix
from metapop.space.positions import sites_of

if TYPE_CHECKING:
    import geopandas as gpd

GOALS = {
    "capacity": "capacity, as a share of that with every candidate",
    "occupancy": "mean number of occupied sites a year",
    "survival": "probability that some site is occupied in every year",
    "persistence": "probability that some site is occupied in the last year",
}
_SETS_A_TASK = 500

Value = Callable[[np.ndarray], np.ndarray]  # of masks (set, site), by sample


def choose_sites(
    fit: Fit,
    *,
    budget: float,
    protect: TableLike | BySite | None = None,
    restore: TableLike | None = None,
    enlarge: TableLike | None = None,
    cost: str = "cost",
    by: str | None = None,
    draws: int = 40,
    years: int = 50,
    replicates: int = 200,
    species: str | None = None,
    seed: int | None = None,
    client: ClientLike = None,
    progress: bool | None = None,
) -> "gpd.GeoDataFrame":
    """Choose a good set of sites to protect, restore or enlarge within a budget.

    Parameters
    ----------
    fit
        What `sample` or `estimate` returned.
    budget
        The most to spend, in the costs' unit.
    protect
        Sites of the fit that are lost unless chosen: costs by id, or a table with costs.
    restore
        New, empty sites that are made if chosen, as for `Scenario(add=)`, with costs.
    enlarge
        Sites of the fit that grow if chosen: a table or polygons with their new areas and costs.
    cost
        The tables' column of costs.
    by, draws, years, replicates, species
        What to maximize: "capacity" over so many `draws`, the default where the model has one; or
        the `species`' "occupancy", "survival" (never empty) or "persistence" (not empty in the
        last year) in so many `replicates` of so many `years`.
    seed, client, progress
        As for `sample`.

    Returns
    -------
    geopandas.GeoDataFrame
        The candidates, with the set marked as `chosen`. `support` is how often a site is in the
        best set, over `draws` of the parameters. `attrs` has the `value` of the set, what is
        `spent`, the values with no candidate, with all and today, and whether the search was
        `exhaustive`.

    Examples
    --------
    >>> import metapop as mp
    >>> fit = mp.estimate(mp.IFM("naive"), mp.example().max("visit"))
    >>> costs = {"W091": 5, "W105": 4, "W001": 3}
    >>> plan = mp.choose_sites(fit, budget=9, protect=costs, seed=1)
    >>> sorted(plan.index[plan["chosen"]])
    ['W091', 'W105']
    """
    fitted, seed = Fitted(fit), seed_or_random(seed)
    by = ("capacity" if fitted.bound.has_capacity else "occupancy") if by is None else by
    one_of("by", by, GOALS)
    if not _is_amount(budget):
        raise InputError(f"budget={budget!r} must be a number, 0 or more, in the costs' unit.")
    idle = {"years": years, "replicates": replicates} if by == "capacity" else {"draws": draws}
    warn_of_idle(choose_sites, f"with by={by!r}", **idle)
    years, replicates = horizon(fitted, years), whole_number("replicates", replicates, least=2)
    draws = whole_number("draws", draws)
    which, scenario = species_index(fitted, species), _restoring(restore)
    growing = read_enlargements(fitted, enlarge)
    costs = _costs(fitted, protect, scenario, growing, cost)
    try:
        periods = Periods(fitted.bound, scenario)
    except InputError as error:
        raise InputError(str(error).replace("add=", "restore=")) from error
    rows = periods.sites.get_indexer(costs.index)
    if costs.min() > budget:
        warn(f"No candidate is within the budget of {budget:g}; the cheapest is {costs.min():g}.")

    areas = pd.Series(dtype=float) if growing is None else growing["area_ha"]
    grows = costs.index.isin(areas.index)

    def kept(masks: np.ndarray) -> np.ndarray:
        """Return masks of the sites that stay, followed by the enlargements that are made."""
        sites = np.ones((len(masks), len(periods.sites)), bool)
        sites[:, rows[~grows]] = masks[:, ~grows]
        return np.hstack([sites, masks[:, grows]])

    with scheduler(client) as workers, progress_bar("Sets tried", 0, 0, progress) as bar:
        if by == "capacity":
            value = check = _by_capacity(fitted, periods, areas, draws, seed, workers)
        else:
            timeline, pool = timelines(fitted, scenario, areas, years), Replicates.of(fitted, seed)
            simulate = partial(_simulated, timeline, by, which, workers)
            value = partial(simulate, pool, range(replicates))
            # The winner is judged on futures that had no say in choosing it.
            check = partial(simulate, pool, range(replicates, 6 * replicates))

        def by_draw(masks: np.ndarray, batch: int) -> np.ndarray:
            count = draws * max(2, math.ceil(5 * replicates / draws))
            numbers = range((batch + 2) * count, (batch + 3) * count)
            values = simulate(pool.cycling(draws), numbers, kept(masks))
            return values.reshape(len(masks), -1, draws)

        def evaluate(masks: np.ndarray) -> np.ndarray:
            bar.total += len(masks)
            values = value(kept(masks))
            bar.update(len(masks))
            return values

        search = Search(evaluate, costs.to_numpy(), float(budget))
        chosen = search.best(_distances(periods.whole.isel(site=rows)))
        if by == "capacity":
            support = support_of_exact(search, chosen)
        else:
            support = support_of_simulated(search, chosen, by_draw, np.random.default_rng(seed))
        today = (rows < periods.fitted) & ~grows
        values = check(kept(np.array([chosen, today & False, today | True, today])))
    if abs(values[2].mean() - values[1].mean()) <= 1e-6 * values[2].mean():
        remedy = "Capacity sees only the strongest cluster; use" if by == "capacity" else "Try"
        warn(
            f"Even all candidates together do not change the {by}, so the choice is arbitrary. "
            + (f"{remedy} by='occupancy'." if by != "occupancy" else "Check their locations.")
        )
    columns = {
        "action": np.select([today, grows], ["protect", "enlarge"], "restore"),
        "cost": costs.to_numpy(),
        "chosen": chosen,
        "support": support,
    }
    if grows.any():
        columns["new_area_ha"] = areas.reindex(costs.index).to_numpy()
    table = sites_of(periods.whole.compute()).iloc[rows]
    table = with_results(table, columns, replacing=cost)
    table = table.sort_values(["chosen", "support"], ascending=False)
    table.attrs |= {
        "by": by,
        "budget": float(budget),
        "spent": float(costs[chosen].sum()),
        "exhaustive": search.exhaustive,
        "seed": seed,
    } | _summary(values, by != "capacity")
    return table


def _is_amount(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < math.inf


def _restoring(restore: object) -> Scenario:
    if not isinstance(restore, str | os.PathLike | pd.DataFrame | None):
        raise InputError(
            "restore= takes new sites with their costs: a GIS file or a table. For sites that the "
            "fit already has, use protect=."
        )
    return Scenario(add=restore)


def _costs(
    fitted: Fitted, protect: object, restoring: Scenario, growing: pd.DataFrame | None, column: str
) -> pd.Series:
    """Return the candidates' costs by id, with those to protect first."""
    if isinstance(protect, str | os.PathLike | pd.DataFrame):
        protect = _column("protect", read_sites(protect), column)
    if not isinstance(protect, Mapping | pd.Series | xr.DataArray | None):
        raise InputError("protect= needs a cost for each site, as in {'W001': 120, 'W002': 80}.")
    costs = {} if protect is None else by_site("protect=", protect)
    known = fitted.bound.survey["site"].values
    ordered = known[site_rows(fitted, costs, "protect")] if costs else ()
    pairs = [(site, costs[site]) for site in ordered]
    for change in changes_of(restoring):
        pairs += _column("restore", change.add, column).items()
    if growing is not None:
        if both := [site for site in growing.index if site in costs]:
            raise InputError(
                f"Site {listing(both)} is in both protect= and enlarge=. Choose what to protect "
                "first, and then what to enlarge with the rest of the budget."
            )
        pairs += _column("enlarge", growing, column).items()
    if not pairs:
        raise InputError("There is no candidate. Give protect=, restore= or enlarge=.")
    for site, value in pairs:
        if not _is_amount(value):
            raise InputError(f"Site {site!r} has the cost {value!r}. Give a number, 0 or more.")
    return pd.Series([value for _, value in pairs], [site for site, _ in pairs], float)


def _column(option: str, table: pd.DataFrame, name: str) -> pd.Series:
    alike = [column for column in table if column.casefold() == str(name).casefold()]
    if not alike:
        raise InputError(
            f"{option}= has no column {name!r}. Name the one with the costs with cost= (--cost); "
            f"it has {listing(table.columns.drop('geometry'), 20)}."
        )
    given = table[name if name in table else alike[0]]
    numbers = pd.to_numeric(given, errors="coerce")
    return given.astype(object).where(numbers.isna(), numbers)  # so that the one at fault is named


def _distances(candidates: xr.DataArray) -> np.ndarray | None:
    try:
        return distance_matrix(candidates)
    except InputError:  # the sites have no locations
        return None


def _by_capacity(
    fitted: Fitted, periods: Periods, areas: pd.Series, draws: int, seed: int, workers: Scheduler
) -> Value:
    require_capacity(fitted.bound)
    if len(periods.sites) > MOST_SITES_FOR_A_DECOMPOSITION:
        raise InputError(
            f"A choice by capacity allows {MOST_SITES_FOR_A_DECOMPOSITION:,} sites, not "
            f"{len(periods.sites):,}. Use by='occupancy', or fit the network in parts."
        )
    matrix = Enlargeable(DenseMatrix(fitted.bound, periods.final()[0]), periods.sites, areas)
    thetas = matrix.plain.thetas(thinned(fitted, draws, seed))
    distinct, indices = np.unique(thetas, axis=0, return_inverse=True)
    whole = np.array(workers.map(Enlargeable.whole, matrix, [(theta,) for theta in distinct]))
    if not (whole > 0).all():
        raise InputError("The capacity is 0 even with every candidate. Use by='occupancy'.")

    def value(kept: np.ndarray) -> np.ndarray:
        parts = np.array_split(kept, math.ceil(len(kept) / _SETS_A_TASK))
        tasks = [(theta, part) for theta in distinct for part in parts]
        capacities = np.concatenate(workers.map(Enlargeable.capacities, matrix, tasks))
        return (capacities.reshape(len(distinct), -1).T / whole)[:, indices.ravel()]

    return value


def _simulated(
    timeline: Callable[[tuple[bool, ...]], Timeline],
    by: str,
    species: int,
    workers: Scheduler,
    pool: Replicates,
    numbers: range,
    kept: np.ndarray,
) -> np.ndarray:
    """Return the value of each row of `kept` in the replicates with these `numbers`."""
    sites, values = timeline(()).sites, np.empty((len(kept), len(numbers)))
    for made in np.unique(kept[:, sites:], axis=0):
        alike = (kept[:, sites:] == made).all(axis=1)
        future, gone = timeline(tuple(made)), [np.flatnonzero(~row) for row in kept[alike, :sites]]
        occupied, ever, last = outcomes_without(future, pool, gone, numbers, workers, False)
        goals = {"occupancy": occupied, "survival": 1 - ever, "persistence": 1 - last}
        values[alike] = goals[by][..., species]
    return values


def _summary(values: np.ndarray, simulated: bool) -> dict[str, float]:
    """Summarize the samples of the choice, of no candidate, of all, and of today's sites."""
    gain = values[0] - values[1]
    limits = np.quantile(gain, [0.025, 0.975])
    if simulated:
        limits = gain.mean() + np.array([-1.96, 1.96]) * gain.std(ddof=1) / math.sqrt(len(gain))
    names = "value", "value_none", "value_all", "value_today", "gain", "gain_lower", "gain_upper"
    return dict(zip(names, map(float, [*values.mean(axis=1), gain.mean(), *limits]), strict=True))
