"""The figures behind the IUCN Red List's criteria A2, A3, B1, B2 and E."""

import math
from collections.abc import Iterator
from itertools import product
from numbers import Real

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from metapop.analysis.estimates.fit_view import FitView
from metapop.analysis.status.trend import LIMITS, period, slope_draws
from metapop.common.arguments import seed_or_random, whole_number
from metapop.errors import InputError
from metapop.forecasting.forecast import Run, horizon, laid_out
from metapop.forecasting.periods import Periods
from metapop.forecasting.replicates import Replicates
from metapop.forecasting.results import ABUNDANCE, extinct_by
from metapop.inference.scheduler import ClientLike, Scheduler, scheduler
from metapop.models.fitted import Fit
from metapop.space.positions import positions_km

CATEGORIES = ("CR", "EN", "VU", "none")
DECLINES = (0.8, 0.5, 0.3)
RANGES_KM2 = {"B1": (100, 5000, 20_000), "B2": (10, 500, 2000)}
RISKS = (0.5, 0.2, 0.1)
MOST_YEARS, FUTURES_A_DRAW, RANGE_DRAWS = 100, 40, 400
_PROBABILITIES = [f"probability_{category}" for category in CATEGORIES]
_COLUMNS = ["value", "lower", "upper", "unit", "years", "category", *_PROBABILITIES, "note"]
_CAVEATS = {
    "occupied sites": "A decline in occupied sites is not one in individuals.",
    "animals": "The animals that were counted need not all be mature individuals.",
}
_OF_RANGES = (
    "Surveyed sites give only a lower bound of the range. Criterion B also needs two of: severe "
    "fragmentation or few locations, a continuing decline, and extreme fluctuations."
)
Row = dict[str, object]
CELL_KM = 2.0
ORIGINS, ORIGINS_OF_MANY, MANY_SITES = 40, 10, 2000  # tried along each side of a cell


def red_list(
    fit: Fit,
    generation_years: float,
    *,
    replicates: int = 8000,
    seed: int | None = None,
    client: ClientLike = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Figures for the Red List's criteria: evidence for an assessor, and no assessment.

    Parameters
    ----------
    fit
        What `sample` or `estimate` returned.
    generation_years
        The species' generation length, which sets the periods.
    replicates
        The number of futures behind A3 and E.
    seed, client, progress
        As for `sample`.

    Returns
    -------
    pandas.DataFrame
        A row for A2 and A3 (past and projected decline, as a positive share), B1 and B2 (extent of
        occurrence and area of occupancy, in km2) and E (risk of extinction); with several species,
        for each. `value` has 95% limits, the `category` whose threshold it meets, each category's
        probability, and a `note` on what an assessor must still judge or why a row is empty.

    Examples
    --------
    >>> import metapop as mp
    >>> fit = mp.estimate(mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ 1"), mp.example())
    >>> mp.red_list(fit, generation_years=3, replicates=200, seed=1).loc["B2", "category"]
    'EN'
    """
    view, seed = FitView.of(fit), seed_or_random(seed)
    require_generation(generation_years)
    replicates = whole_number("replicates", replicates, least=2 * FUTURES_A_DRAW)
    three = max(10, round(3 * generation_years))
    spans = [min(span, MOST_YEARS) for span in (three, max(20, round(5 * generation_years)), 100)]
    no_future: Row = {"note": "This model does not link years, so it cannot forecast."}
    ahead = [(no_future, no_future)] * len(view.species)
    if view.model.has_dynamics:
        with scheduler(client) as workers:
            ahead = list(_future_rows(view, spans, replicates, seed, workers, progress))
    rows: dict[tuple, Row] = {}
    for k, (decline, risk) in enumerate(ahead):
        criteria = {"A2": _past_decline(view, k, three), "A3": decline, **_ranges(view, k)}
        rows |= {(view.species[k], name): row for name, row in (criteria | {"E": risk}).items()}
    index = pd.MultiIndex.from_tuples(rows, names=["species", "criterion"])
    table = pd.DataFrame(list(rows.values()), index, pd.Index(_COLUMNS))
    table = table.droplevel("species") if view.species == [None] else table
    table.attrs = {"generation_years": float(generation_years), "seed": seed}
    return table


def require_generation(years: object) -> None:
    if not isinstance(years, Real) or isinstance(years, bool) or not 0 < float(years) <= 1000:
        raise InputError(
            f"generation_years={years!r} must be a number of years above 0, such as 3."
        )


def _row(value: float, draws: np.ndarray, meets: np.ndarray, met: np.ndarray) -> Row:
    """Return a criterion's row, from the thresholds that the value has `met` and draws meet."""
    categories = np.vstack([meets, np.ones(len(draws), bool)]).argmax(axis=0)
    shares = np.bincount(categories, minlength=len(CATEGORIES)) / len(categories)
    lower, upper = np.quantile(draws, LIMITS, method="nearest")
    row: Row = {"value": value, "lower": min(lower, value), "upper": max(upper, value)}
    row["category"] = CATEGORIES[np.append(met, True).argmax()]
    return row | dict(zip(_PROBABILITIES, shares, strict=True))


def _decline(value: float, draws: np.ndarray, years: int, note: str) -> Row:
    limits = np.array(DECLINES) - 1e-12
    row = _row(value, draws, draws >= limits[:, None], value >= limits)
    return row | {"unit": "share", "years": years, "note": note}


def _past_decline(view: FitView, species: int, years: int) -> Row:
    try:
        start, last = period(view, None)
    except InputError as error:
        return {"note": str(error)}
    first = max(start, last - years)
    counts = view.state_draws[:, species].sel(year=slice(first, last)).sum("site").values
    if not np.median(counts.sum(axis=1)):
        return {"note": f"No site was occupied from {first} to {last}."}
    slope, draws = slope_draws(counts)
    note = f"From the trend of {first} to {last}"
    note += f", extended from {last - first} years to {years}" * (last - first < years)
    note += ". If the causes are understood, reversible and have ceased, A1 applies instead. "
    note += _CAVEATS[view.units]
    with np.errstate(over="ignore"):
        return _decline(-math.expm1(years * slope), -np.expm1(years * draws), years, note)


def _ranges(view: FitView, species: int) -> dict[str, Row]:
    try:
        positions = positions_km(view.survey)
    except InputError:
        return {name: {"note": "A range needs every site's coordinates."} for name in RANGES_KM2}
    occupied = view.state_draws.values[:RANGE_DRAWS, species, :, -1] > 0
    patterns, back = np.unique(occupied, axis=0, return_inverse=True)
    cells = area_of_occupancy(positions, patterns)
    sizes = {"B1": np.maximum(extent_of_occurrence(positions, patterns), cells), "B2": cells}
    rows, note = {}, f"From the sites' centers in {int(view.survey['year'][-1])}. {_OF_RANGES}"
    for name, limits in RANGES_KM2.items():
        draws, most = sizes[name][back.ravel()], np.array(limits)
        value = float(np.quantile(draws, 0.5, method="nearest"))
        rows[name] = _row(value, draws, draws < most[:, None], value < most)
        rows[name] |= {"unit": "km2", "note": note}
    return rows


def _future_rows(
    view: FitView,
    spans: list[int],
    replicates: int,
    seed: int,
    workers: Scheduler,
    progress: bool | None,
) -> Iterator[tuple[Row, Row]]:
    """Yield each species' A3 and E."""
    bound, draws, pool = view.bound, replicates // FUTURES_A_DRAW, Replicates.of(view, seed)
    pool, years = pool.cycling(draws), horizon(view, MOST_YEARS)

    def occupied(closed: bool) -> np.ndarray:
        """Count the animals, or else the occupied sites, (species, future, draw, year)."""
        run = Run(*laid_out(Periods(bound, None, closed=closed), years), draws * FUTURES_A_DRAW)
        counts = run.complete(pool, workers, progress, {})[
            ABUNDANCE if bound.counts_animals else "occupied"
        ].values
        return np.moveaxis(counts.reshape(FUTURES_A_DRAW, draws, -1, years + 1), 2, 0)

    as_fitted, closes = occupied(False), bound.has_inflow and bound.can_close
    for opened, judged in zip(as_fitted, occupied(True) if closes else as_fitted, strict=True):
        risk = _extinction(judged, spans)
        if closes:
            inflow = extinct_by(opened)[:, int(str(risk["years"]))].mean()
            assumes = f"That is for the closed network; with inflow, the value is {inflow:.0%}."
        elif bound.can_close:
            assumes = "The network is closed."
        else:
            assumes = "The model has constant inflow, so it understates a closed network's risk."
        risk["note"] = f"{risk['note']} {assumes} Dormant stages are unknown to the model."
        yield _projected_decline(opened, spans[0], _CAVEATS[view.units]), risk


def _projected_decline(sizes: np.ndarray, years: int, caveat: str) -> Row:
    today, then = sizes[..., 0].ravel(), sizes[..., years].ravel()
    if not today.any():
        return {"note": "No site is occupied today."}
    declines = 1 - then[today > 0] / today[today > 0]
    note = "From today to the period's end, if the habitat stays as it is; it knows no new threat."
    return _decline(float(np.median(declines)), declines, years, f"{note} {caveat}")


def _extinction(occupied: np.ndarray, spans: list[int]) -> Row:
    """Return criterion E, whose value is the risk over the span of the highest category met."""
    risks, least = extinct_by(occupied).T[spans], np.array(RISKS)
    means = risks.mean(axis=1)
    shown = int((means >= least).argmax()) if (means >= least).any() else len(spans) - 1
    row = _row(float(means[shown]), risks[shown], risks >= least[:, None], means >= least)
    each = ", ".join(f"{risk:.0%} in {span} years" for risk, span in zip(means, spans, strict=True))
    return row | {"unit": "probability", "years": spans[shown], "note": f"The risk is {each}."}


def extent_of_occurrence(positions: np.ndarray, occupied: np.ndarray) -> np.ndarray:
    """Return the km2 of each draw's convex hull, from flags (draw, site) and positions in km."""
    points = shapely.points(positions)
    return np.array([shapely.multipoints(points[row]).convex_hull.area for row in occupied])


def area_of_occupancy(positions: np.ndarray, occupied: np.ndarray) -> np.ndarray:
    """Return the km2 of each draw's occupied cells, the least over the grid's origins."""
    states, sites = np.ascontiguousarray(occupied.T, np.float32), np.arange(len(positions))
    shifts = np.linspace(0, 1, ORIGINS if len(sites) < MANY_SITES else ORIGINS_OF_MANY, False)
    fewest = occupied.sum(axis=1)
    for shift in product(shifts, repeat=2):
        column, row = np.floor(positions / CELL_KM + shift).T
        cells = np.unique(column + 1j * row, return_inverse=True)[1]
        members = sparse.csr_array((np.ones(len(sites), np.float32), (cells, sites)))
        fewest = np.minimum(fewest, np.count_nonzero(members @ states, axis=0))
    return CELL_KM**2 * fewest
