"""Scenarios side by side, on common random numbers."""

import json
import os
import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from metapop.analysis.futures.persistence import QUANTILES, Z_95, risks, standard_error
from metapop.analysis.noise import shrinkage
from metapop.common.arguments import seed_or_random, whole_number
from metapop.errors import InputError, MetapopWarning
from metapop.forecasting.forecast import Run, forecast, horizon, laid_out
from metapop.forecasting.periods import Periods, added_ids
from metapop.forecasting.replicates import Replicates
from metapop.forecasting.results import ABUNDANCE, BY_STATE, RICHNESS
from metapop.forecasting.scenario import Scenario, as_json, changes_of
from metapop.forecasting.scenario_file import read_scenarios
from metapop.forecasting.timeline import Timeline
from metapop.inference.resources import require_memory
from metapop.inference.scheduler import ClientLike, Scheduler, scheduler
from metapop.io.stores.version import stamp
from metapop.models.fitted import Fit, Fitted
from metapop.models.interface.protocol import BoundModel

BASELINE = "baseline"
FUTURES_A_DRAW = 200
_KEPT = "occupied", "occupancy", BY_STATE, RICHNESS, ABUNDANCE


def compare_scenarios(
    fit: Fit,
    scenarios: Mapping[str, Scenario] | Sequence[Scenario] | Scenario | str | os.PathLike[str],
    *,
    years: int = 100,
    replicates: int = 5000,
    threshold: int | None = None,
    draws: int | None = None,
    seed: int | None = None,
    client: ClientLike = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Forecast each scenario on the same draws and random numbers, and subtract the baseline.

    Parameters
    ----------
    fit
        What `sample` or `estimate` returned.
    scenarios
        One, a list, a dict by name or a TOML file. The baseline changes nothing, unless one of them
        is named "baseline".
    years, replicates
        The length and the number of the futures.
    threshold
        As for `persistence`.
    draws
        So many posterior draws get 200 further futures each, and `_difference_posterior` has the
        quantiles of each expected difference over the parameters and today's states.
    seed, client, progress
        As for `sample`.

    Returns
    -------
    xarray.Dataset
        Along `scenario`: `mean_occupied` and the risks of `persistence`, from `extinct_by` on, each
        with a `_difference` and its Monte Carlo `_se` and 95% `_lower` and `_upper`.
        `occupied_difference` has the quantiles of the difference over paired futures.

    Examples
    --------
    >>> import metapop as mp
    >>> fit = mp.estimate(mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ 1"), mp.example())
    >>> plans = {"drained": mp.Scenario(remove=["W091", "W105"])}
    >>> result = mp.compare_scenarios(fit, plans, years=10, replicates=100, seed=1)
    >>> result["mean_occupied_difference"].sel(scenario="drained", year=2034).item() < 0
    True
    """
    fitted, by_name = Fitted(fit), _named(scenarios)
    years, replicates = horizon(fitted, years), whole_number("replicates", replicates, least=2)
    threshold = None if threshold is None else whole_number("threshold", threshold)
    draws = None if draws is None else whole_number("draws", draws, least=2)
    futures = len(by_name) * max(replicates, (draws or 0) * FUTURES_A_DRAW)
    require_memory(32 * futures * (years + 1), "Ask for fewer replicates, draws or years.")
    seed, timelines = seed_or_random(seed), checked_timelines(fitted.bound, by_name, years)
    pool = Replicates.of(fitted, seed)
    with scheduler(client) as workers:
        result = _forecasts(timelines, pool, replicates, workers, progress)
        if draws:
            few = pool.cycling(draws)
            nested = _forecasts(timelines, few, draws * FUTURES_A_DRAW, workers, progress)
            for name, (values, _) in _outcomes(nested["occupied"], threshold).items():
                result[f"{name}_difference_posterior"] = _over_draws(values, draws)
    result = result.assign_coords(scenario=np.array(list(by_name), dtype=object))
    occupied = result["occupied"].drop_attrs(deep=False)
    change = occupied - occupied.isel(scenario=0, drop=True)
    result.update(_contrasts(occupied, threshold))
    if ABUNDANCE in result:
        animals = result[ABUNDANCE].drop_attrs(deep=False)
        result.update(_contrast("mean_abundance", animals, "mean number of animals"))
    if BY_STATE in result:
        last = str(result["state"].values[-1])
        sites = result[BY_STATE].sel(state=last, drop=True).drop_attrs(deep=False)
        result.update(_contrast(f"mean_{last}", sites, f"mean number of {last} sites"))
    result["occupied_difference"] = change.quantile(
        list(QUANTILES), "replicate", method="nearest"
    ).assign_attrs(long_name="occupied sites, less the baseline's in the same future")
    record = {name: json.loads(as_json(scenario)) for name, scenario in by_name.items()}
    result.attrs = stamp("forecast") | fitted.origin
    result.attrs |= {"seed": seed, "scenarios": json.dumps(record)}
    if doubts := [doubt for timeline, _ in timelines for doubt in timeline.doubts]:
        result.attrs["warnings"] = "\n".join(dict.fromkeys(doubts))
    return result if threshold is None else result.assign_attrs(threshold=threshold)


def by_scenario(forecasts: object) -> dict[str, xr.Dataset]:
    """Return a forecast, a dict of them, or a comparison of scenarios as forecasts by name."""
    if isinstance(forecasts, xr.Dataset) and "scenario" in forecasts.dims:
        if "occupied" in forecasts and "extinct_by" not in forecasts:  # an earlier release's
            forecasts = forecasts.assign(_contrasts(forecasts["occupied"].compute(), None))
        forecasts = {k: forecasts.sel(scenario=k, drop=True) for k in forecasts["scenario"].values}
    elif isinstance(forecasts, xr.Dataset | xr.DataTree) or not isinstance(forecasts, Mapping):
        forecasts = {BASELINE: forecasts}
    return {str(name): _forecast(future) for name, future in forecasts.items() or [("", None)]}


def _forecast(given: object) -> xr.Dataset:
    if not isinstance(given, xr.Dataset) or "extinction_probability" not in given:
        kind = getattr(given, "attrs", {}).get("metapop_kind", type(given).__name__)
        raise InputError(
            f"Expected a forecast or a dict of forecasts, but got {kind!r}. "
            "Pass what mp.forecast returned."
        )
    if "scenario" in given.dims:
        raise InputError("Pass a comparison of scenarios by itself, not among other forecasts.")
    return given


def _forecasts(
    timelines: list[tuple[Timeline, xr.Dataset]],
    pool: Replicates,
    replicates: int,
    workers: Scheduler,
    progress: bool | None,
) -> xr.Dataset:
    forecasts = []
    for timeline, frame in timelines:
        future = Run(timeline, frame, replicates).complete(pool, workers, progress, {})
        forecasts.append(future[[name for name in _KEPT if name in future.data_vars]])
    return xr.concat([one.reset_coords(drop=True) for one in forecasts], "scenario")


def _outcomes(occupied: xr.DataArray, threshold: int | None) -> dict[str, tuple[xr.DataArray, str]]:
    """Return each outcome that is compared, by replicate, and the meaning of its mean."""
    events = {k: (v.astype(np.int8), text) for k, (v, text) in risks(occupied, threshold).items()}
    return {"mean_occupied": (occupied, "mean number of occupied sites")} | events


def _over_draws(values: xr.DataArray, draws: int) -> xr.DataArray:
    """Return quantiles of the draws' mean differences, without the spread that simulation adds."""
    change = values - values.isel(scenario=0, drop=True)
    rounds = change.drop_vars("replicate").coarsen(replicate=draws)
    nested = rounds.construct(replicate=("future", "draw")).transpose("future", "draw", ...)
    means = nested.mean("future")
    center = means.mean("draw")
    shrunk = (means.quantile(list(QUANTILES), "draw") - center) * shrinkage(nested.values) + center
    return shrunk.drop_attrs().assign_attrs(long_name="expected difference, over the posterior")


def _named(scenarios: object) -> dict[str, Scenario]:
    if isinstance(scenarios, str | os.PathLike):
        scenarios = read_scenarios(scenarios)
    elif isinstance(scenarios, Scenario):
        scenarios = {"scenario": scenarios}
    elif isinstance(scenarios, Sequence):
        scenarios = {f"scenario {k + 1}": scenario for k, scenario in enumerate(scenarios)}
    if not isinstance(scenarios, Mapping) or not scenarios.keys() - {BASELINE}:
        raise InputError(
            "There is no scenario to compare with the baseline. Give a dict, such as "
            "{'drained': mp.Scenario(remove=['W001'])}."
        )
    return {BASELINE: Scenario()} | {str(name): scenario for name, scenario in scenarios.items()}


def checked_timelines(
    bound: BoundModel, by_name: Mapping[str, Scenario], years: int
) -> list[tuple[Timeline, xr.Dataset]]:
    """Lay out each scenario's forecast, so that all are checked before any is run."""
    known = set(bound.survey["site"].values)
    added = [site for site in added_ids(*by_name.values()) if site not in known]
    timelines = []
    for name, scenario in by_name.items():
        try:
            timelines.append(laid_out(Periods(bound, scenario, added), years))
        except InputError as error:
            if not changes_of(scenario):
                raise
            raise InputError(f"Scenario {name!r}: {error}") from error
    return timelines


def _contrasts(occupied: xr.DataArray, threshold: int | None) -> dict[str, xr.DataArray]:
    differs = (occupied != occupied.isel(scenario=0, drop=True)).any("replicate").cumsum("year") > 0
    variables: dict[str, xr.DataArray] = {}
    for name, (values, meaning) in _outcomes(occupied, threshold).items():
        variables |= _contrast(name, values, meaning, None if values is occupied else differs)
    return variables


def _contrast(
    name: str, values: xr.DataArray, meaning: str, differs: xr.DataArray | None = None
) -> dict[str, xr.DataArray]:
    """Return a mean and its difference from the baseline's, with their Monte Carlo errors.

    For an event, `differs` flags the years by which any replicate has left the baseline's course.
    """
    change = values - values.isel(scenario=0, drop=True)
    difference, error = change.mean("replicate"), standard_error(change)
    center, half = difference, Z_95 * error
    if differs is not None:
        # One more replicate each way gives the interval a width where no event was changed.
        count = values.sizes["replicate"] + 2
        center = change.sum("replicate") / count
        discordant = (abs(change).sum("replicate") + 2) / count
        half = Z_95 * ((discordant - center**2) / count) ** 0.5 * differs
    limit = np.inf if differs is None else 1
    return {
        name: values.mean("replicate").assign_attrs(long_name=meaning),
        f"{name}_se": standard_error(values),
        f"{name}_difference": difference.assign_attrs(long_name=f"{meaning}, less the baseline's"),
        f"{name}_difference_se": error,
        f"{name}_difference_lower": (center - half).clip(min=-limit),
        f"{name}_difference_upper": (center + half).clip(max=limit),
    }


def closed_like(
    future: xr.Dataset,
    fitted: Fitted,
    scenario: Scenario | None = None,
    client: ClientLike = None,
    progress: bool | None = False,
) -> xr.Dataset | None:
    """Repeat a forecast with the network closed, or return None where that has no meaning."""
    if future.attrs.get("closed") or not (fitted.bound.has_inflow and fitted.bound.can_close):
        return None
    with warnings.catch_warnings(action="ignore", category=MetapopWarning):  # given the first time
        return forecast(
            fitted.fit,
            years=future.sizes["year"] - 1,
            replicates=future.sizes["replicate"],
            scenario=scenario,
            closed=True,
            seed=int(future.attrs["seed"]),
            client=client,
            progress=progress,
        )
