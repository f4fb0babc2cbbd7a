"""New years of a survey, against what an earlier fit or forecast expected of them."""

import numpy as np
import xarray as xr

from metapop.analysis.checks.visits import plan_of
from metapop.analysis.detections import forecast_detections
from metapop.common.arguments import seed_or_random, whole_number
from metapop.errors import InputError, listing, warn
from metapop.inference.scheduler import ClientLike
from metapop.models.fitted import Fit, Fitted
from metapop.survey import check_survey, counts

UNUSUAL = 0.05  # a probability of so few, or of so many, below which a year is flagged
NAMED_SITES = 10


def surprise(
    earlier: Fit,
    survey: xr.DataArray,
    *,
    replicates: int = 5000,
    seed: int | None = None,
    client: ClientLike = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """How the years after an earlier fit compare with what it expected.

    Parameters
    ----------
    earlier
        A fit, or its forecast. A forecast knows no detection, so that is taken from the survey's
        repeat visits; a fit is better.
    survey
        One with later years. The earlier ones may be there too.
    replicates
        The number of futures, from a fit.
    seed, client, progress
        As for `sample`.

    Returns
    -------
    xarray.Dataset
        By year, the sites with a detection, `observed` and `expected` (with 95% limits), the
        `probability_so_few` and `probability_so_many`, and `flagged` where either is under 5%.
        By site and year, `detected` and its forecast `probability`. `surprising_sites` names those
        whose results were the least likely, by `rank`.

    Examples
    --------
    >>> import metapop as mp
    >>> survey, model = mp.example(), mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ 1")
    >>> fit = mp.estimate(model, survey.sel(year=slice(2023)))
    >>> mp.surprise(fit, survey.where(survey.year < 2024, 0), seed=1)["flagged"].values
    array([ True])
    """
    seed, replicates = seed_or_random(seed), whole_number("replicates", replicates, least=2)
    rng, survey = np.random.default_rng(seed), check_survey(survey).compute()
    if isinstance(earlier, xr.Dataset) and earlier.attrs.get("metapop_kind") == "forecast":
        if "scenario" in earlier.dims:
            raise InputError("Give one forecast, and not a comparison of scenarios.")
        survey = _like(survey, earlier)
        later = _later(survey, *earlier["year"].values[[0, -1]])
        finding = _finding_probabilities(survey, rng).reindex(year=later["year"], fill_value=0)
        probability, totals = _from_forecast(earlier, finding, rng)
    else:
        fitted = Fitted(earlier)
        survey, last = _like(survey, fitted.survey), int(fitted.survey["year"][-1])
        later = _later(survey, last, None)
        planned = plan_of(survey, rng).survey.reindex(year=later["year"])
        probability, totals, _ = forecast_detections(
            fitted, planned, replicates, seed, client, progress
        )
    return _compared(later, probability, totals).assign_attrs(seed=seed)


def _like(survey: xr.DataArray, earlier: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """Return the survey at the earlier sites and species, in their order."""
    if ("species" in survey.dims) != ("species" in earlier.dims):
        raise InputError("Give a survey of the same species as the earlier fit's, with .sel().")
    if "species" in survey.dims:
        if len(lacking := earlier.get_index("species").difference(survey.get_index("species"))):
            raise InputError(f"The survey lacks the earlier fit's species {listing(lacking)}.")
        survey = survey.sel(species=earlier["species"].values)
    new = survey.get_index("site").difference(earlier.get_index("site"))
    if len(new) == survey.sizes["site"]:
        raise InputError(f"The earlier fit has none of the survey's sites, such as {new[0]!r}.")
    if len(new):
        warn(f"Site {listing(new)} is new, so nothing was expected there and it is left out.")
    return survey.reindex(site=earlier["site"].values)


def _later(survey: xr.DataArray, last: int, end: int | None) -> xr.DataArray:
    if survey.sel(year=slice(last + 1, end)).isnull().all():
        raise InputError(f"The survey has no visit after {last}, the earlier fit's last year.")
    if end is not None and survey["year"][-1] > end:
        warn(f"The forecast ends in {end}, so later years are left out.")
    return survey.reindex(year=np.arange(last + 1, min(int(survey["year"][-1]), end or 10**6) + 1))


def _finding_probabilities(survey: xr.DataArray, rng: np.random.Generator) -> xr.DataArray:
    """Return the probability that a site-year's planned visits find a species that is there.

    Each species gets the one detection rate that best explains its site-years with a detection.
    """
    planned = plan_of(survey, rng).survey.count("visit")
    tries = planned.values.reshape(-1, planned.sizes["site"] * planned.sizes["year"])
    made, hits = (tally.reshape(tries.shape) for tally in counts(survey))
    rates, finding = np.linspace(0.999, 0.01, 200), np.empty(tries.shape)
    for k, seen in enumerate(hits > 0):
        lengths, repeats = np.unique(tries[k, seen], return_counts=True)
        misses = made[k, seen].sum() - hits[k].sum()
        log_likelihood = hits[k].sum() * np.log(rates) + misses * np.log1p(-rates)
        log_likelihood -= np.log1p(-((1 - rates[:, None]) ** lengths)) @ repeats
        finding[k] = 1 - (1 - rates[log_likelihood.round(6).argmax()]) ** tries[k]
    return planned.copy(data=finding.reshape(planned.shape))


def _from_forecast(
    forecast: xr.Dataset, probabilities: xr.DataArray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Thin each future's occupied sites to the share that the new visits would find."""
    future = forecast.sel(year=probabilities["year"].values)
    finding = probabilities.values.reshape(-1, *probabilities.shape[-2:])
    occupancy = future["occupancy"].values.reshape(finding.shape)
    occupied = future["occupied"].values.reshape(-1, len(finding), finding.shape[2])
    share = (occupancy * finding).sum(axis=1) / np.maximum(occupancy.sum(axis=1), 1e-12)
    return occupancy * finding, rng.binomial(occupied, np.minimum(share, 1))


def _compared(later: xr.DataArray, probability: np.ndarray, totals: np.ndarray) -> xr.Dataset:
    detected = later.reset_coords(drop=True).max("visit").drop_attrs()
    observed = detected.sum("site").astype(int)
    expected = detected.copy(data=probability.reshape(detected.shape)).where(detected.notnull())
    futures = xr.DataArray(totals.reshape(-1, *observed.shape), dims=("future", *observed.dims))
    limits = futures.quantile([0.025, 0.975], "future", method="nearest")
    lower, upper = limits.drop_vars("quantile")
    # Half a future more, since no finite simulation can show a probability of 0.
    few, many = (
        (as_extreme.sum("future") + 0.5) / (len(futures) + 0.5)
        for as_extreme in (futures <= observed, futures >= observed)
    )
    likelihood = expected.where(detected > 0, 1 - expected).transpose(..., "site")
    order = np.argsort(likelihood.values, kind="stable")[..., :NAMED_SITES]
    unlikely = np.take_along_axis(likelihood.values, order, -1) < 0.5
    names = np.where(unlikely, detected["site"].values[order], "").astype(object)
    result = xr.Dataset(
        {
            "observed": observed,
            "expected": expected.sum("site"),
            "expected_lower": lower,
            "expected_upper": upper,
            "probability_so_few": few,
            "probability_so_many": many,
            "flagged": np.minimum(few, many) < UNUSUAL,
            "surprising_sites": ((*observed.dims, "rank"), names),
            "detected": detected,
            "probability": expected,
        },
        {"rank": 1 + np.arange(names.shape[-1])},
    )
    return result.isel(year=detected.notnull().any(set(detected.dims) - {"year"}).values)
