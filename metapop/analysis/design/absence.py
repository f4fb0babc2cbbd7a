"""How many visits without a detection it takes to trust an absence."""

from collections.abc import Iterator
from numbers import Real

import numpy as np
import pandas as pd

from metapop.analysis.estimates.predict import NewData, as_table
from metapop.analysis.visit_table import Visits, surveyed_years, visit_table, visits_made
from metapop.common.arguments import fraction
from metapop.errors import InputError, warn
from metapop.forecasting.replicates import parameters_of
from metapop.models.fitted import Fit, Fitted
from metapop.models.interface.protocol import BoundModel
from metapop.models.parts.formula import Rows

MOST_VISITS = 1024
_DRAWS, _VISITS_A_YEAR = 1000, 100


def visits_needed(
    fit: Fit | float,
    newdata: NewData | None = None,
    *,
    confidence: float = 0.95,
    occupancy: float | None = None,
) -> pd.DataFrame:
    """The visits after which a species that is there has been found with some confidence.

    Parameters
    ----------
    fit
        A fit, or a detection probability.
    newdata
        Covariates of the visits, as for `predict`; by default those of the survey.
    confidence
        The wanted probability of a detection; with `occupancy`, that of absence after visits that
        all fail.
    occupancy
        The probability of presence before any visit.

    Returns
    -------
    pandas.DataFrame
        A row for "any" year and for each surveyed one, or for each row of `newdata`. `visits`
        averages over the uncertainty in `p` and its spread among visits, and `achieved` is the
        confidence that they give. `_lower` and `_upper` are 95% limits over the parameters.

    Examples
    --------
    >>> import metapop as mp
    >>> mp.visits_needed(0.3).round(2).loc["any", ["visits", "achieved"]].to_dict()
    {'visits': 9.0, 'achieved': 0.96}
    """
    confidence = fraction("confidence", confidence)
    occupancy = None if occupancy is None else fraction("occupancy", occupancy)
    if isinstance(fit, Real):
        if newdata is not None:
            raise InputError("newdata= needs a fit. With a detection probability, leave it out.")
        p = np.full((1, 1), 1.0 if fit == 1 else fraction("the detection probability", fit))
        return pd.DataFrame([_row(p, 0 * p, confidence, occupancy)], pd.Index(["any"], name="year"))
    fitted, rng = Fitted(fit), np.random.default_rng(0)  # type: ignore[arg-type]
    bound, draws = fitted.bound, parameters_of(fitted.draws(_DRAWS, rng))
    species = bound.survey["species"].values if "species" in bound.survey.dims else [None]
    table = None if newdata is None else as_table(newdata)
    rows = []
    for label, visits in _fitted_visits(fitted, rng) if table is None else _new(fitted, table):
        p = bound.detection(draws, visits, rng)
        if (p[:, :, 1:] == 1).all() and not bound.detection_rates:
            raise InputError(
                "This fit assumes that no visit misses the species. Fit a model of detection, "
                "such as mp.sample(mp.IFM(), survey), or give a detection probability."
            )
        for j, name in enumerate(species):
            for k, presence in enumerate(bound.presences, 1):
                which = ({"species": name} if len(species) > 1 else {}) | dict(presence)
                rows.append(label | which | _row(p[:, j, k], p[:, j, 0], confidence, occupancy))
    if not measures_detection(bound):
        assumed = "assumes that no visit misses the species"
        warn(
            f"This fit {assumed if bound.misses_nothing else 'has no repeat visits'}, so it cannot "
            "show how many are needed. Give a probability instead."
        )
    result = pd.DataFrame(rows)
    return result.set_index(list(result.columns[: result.columns.get_loc("p")]))


def measures_detection(bound: BoundModel) -> bool:
    """Return whether the model estimates detection, and has repeat visits to do so from."""
    return not bound.misses_nothing and bool(bound.survey.count("visit").max() > 1)


def _fitted_visits(fitted: Fitted, rng: np.random.Generator) -> Iterator[tuple[dict, Rows]]:
    """Yield a label and a sample of the survey's visits, for all years and then for each."""
    survey = fitted.bound.survey.compute()
    made = visits_made(survey)
    # One visit of each site-year, or those that failed and were repeated would count for more.
    sites, years = np.nonzero(made.any(axis=2))
    visits = (made[sites, years] * rng.uniform(1, 2, (len(sites), made.shape[2]))).argmax(axis=1)
    picked = [
        rng.permutation(np.flatnonzero(years == year))[:_VISITS_A_YEAR] for year in np.unique(years)
    ]
    chosen = np.concatenate(picked)
    table = visit_table(survey, (sites[chosen], years[chosen], visits[chosen]))
    yield {"year": "any"}, Visits(table)
    for year, part in table.groupby("year") if len(picked) > 1 else ():
        yield {"year": year}, Visits(part)


def _new(fitted: Fitted, table: pd.DataFrame) -> Iterator[tuple[dict, Rows]]:
    """Yield each new row's label and visits. A row without a year stands for all surveyed ones."""
    years = surveyed_years(fitted.bound.survey)
    dated = Rows(table).has("year")
    for year in Rows(table).column("year", "").ravel() if dated else ():
        if year not in years.tolist():
            raise InputError(
                f"newdata has the year {year}, which was not surveyed. Use a surveyed year from "
                f"{years[0]} to {years[-1]}, or leave the column out for any year."
            )
    for k, label in enumerate(table.index):
        part = table.iloc[[k] * (1 if dated else len(years))]
        year = Rows(part).column("year", "").ravel().astype(int) if dated else years
        yield {"row": label}, Rows(part.assign(year=year))


def _row(
    p: np.ndarray, false: np.ndarray, confidence: float, occupancy: float | None
) -> dict[str, float]:
    """Return a table's row, from p (draw, visit) at an occupied site and at an empty one."""
    allowed, miss, odds = 1 - confidence, 1 - p, None
    if occupancy is not None:
        odds = occupancy / (1 - occupancy)
        # Where empty sites yield detections too, a visit without one says less.
        allowed, miss = allowed / (confidence * odds), np.minimum(miss / (1 - false), 1)
    visits = _fewest(miss.reshape(1, -1), allowed)[0]
    missed = (miss ** min(visits, MOST_VISITS)).mean()
    low, high = np.quantile(p.mean(axis=1), [0.025, 0.975])
    fewest, most = np.quantile(_fewest(miss, allowed), [0.025, 0.975], method="nearest")
    return {
        "p": p.mean(),
        "p_lower": low,
        "p_upper": high,
        "visits": visits,
        "visits_lower": fewest,
        "visits_upper": most,
        "achieved": 1 - missed if odds is None else 1 / (1 + odds * missed),
    }


def _fewest(miss: np.ndarray, allowed: float) -> np.ndarray:
    """Return each row's least n with mean(miss**n) <= allowed, or infinity past `MOST_VISITS`."""

    def enough(visits: np.ndarray) -> np.ndarray:
        return (miss ** visits[:, None]).mean(axis=1) <= allowed * (1 + 1e-12)

    low, high = np.full(len(miss), -1), np.ones(len(miss), int)
    while (short := ~enough(high) & (high < MOST_VISITS)).any():
        low, high = np.where(short, high, low), np.where(short, 2 * high, high)
    while (high - low > 1).any():
        middle = (low + high + 1) // 2
        fine = enough(middle)
        low, high = np.where(fine, low, middle), np.where(fine, middle, high)
    return np.where(enough(high), high, np.inf)
