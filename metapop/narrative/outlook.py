"""Forecasts in plain words."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from metapop.errors import InputError
from metapop.narrative.wording import percent, series, year

WIDTH = 100


def by_scenario(forecasts: Any) -> dict[str, xr.Dataset]:
    """One forecast or several, by name."""
    if isinstance(forecasts, xr.Dataset) and "scenario" in forecasts.dims:
        forecasts = {k: forecasts.sel(scenario=k, drop=True) for k in forecasts["scenario"].values}
    elif isinstance(forecasts, xr.Dataset | xr.DataTree) or not isinstance(forecasts, Mapping):
        forecasts = {"baseline": forecasts}
    for future in forecasts.values() or [None]:
        if not isinstance(future, xr.Dataset) or "extinction_probability" not in future:
            kind = getattr(future, "attrs", {}).get("metapop_kind", type(future).__name__)
            raise InputError(
                f"Expected a forecast or a dict of forecasts, but got {kind!r}. "
                "Pass what mp.forecast returned."
            )
        if "scenario" in future.dims:
            raise InputError("Pass a comparison of scenarios by itself, not among other forecasts.")
    return {str(name): future for name, future in forecasts.items()}


def forecast_sentences(forecast: xr.Dataset) -> list[str]:
    """The risk of extinction and the expected occupancy, for each species."""
    if "species" in forecast.dims:
        return [
            f"{name}: {' '.join(forecast_sentences(forecast.sel(species=name, drop=True)))}"
            for name in forecast["species"].values
        ]
    years, replicates = forecast["year"].values, forecast.sizes["replicate"]
    risk = forecast["extinction_probability"].values
    occupied = forecast["occupied"].transpose("replicate", "year").values
    low, middle, high = np.quantile(occupied[:, -1], [0.025, 0.5, 0.975], method="nearest")
    today = np.median(occupied[:, 0])
    horizon, gone = len(years) - 1, round(risk[-1] * replicates)
    within = f"{horizon} years" if horizon > 1 else "one year"
    # That no replicate died out only bounds the risk, here with 95% confidence.
    bound = percent(max(1 - 0.05 ** (1 / replicates), 0.001))
    sentences = [
        f"The risk of extinction is {percent(risk[-1])} in {within}: in {gone:,} of "
        f"{replicates:,} simulated futures, no site is occupied in {year(years[-1])}."
        if gone
        else f"The risk of extinction is under {bound} in {within}: in all {replicates:,} "
        f"simulated futures, some site is occupied in {year(years[-1])}.",
        f"The median number of occupied sites in {year(years[-1])} is {middle:,} (95% of "
        f"futures: {low:,} to {high:,}), against {today:,.0f} in {year(years[0])}.",
    ]
    if gone and (earlier := [step for step in (10, 25, 50) if step < horizon]):
        risks = series([f"{percent(risk[step])} in {step} years" for step in earlier])
        sentences.insert(1, f"It is {risks}.")
    return sentences


def _caveat(forecast: xr.Dataset) -> str:
    changed = forecast.attrs.get("scenario", "[]") != "[]"
    but = ", apart from the scenario's changes," * changed
    return f"This assumes that{but} the habitat and the rates stay as they were in the survey."


def forecast_text(forecast: xr.Dataset, limits: Sequence[str] = ()) -> str:
    sentences = [*forecast_sentences(forecast), _caveat(forecast), *limits]
    return textwrap.fill(" ".join(sentences), WIDTH)


def findings(forecasts: Mapping[str, xr.Dataset]) -> dict[str, str]:
    """A paragraph for each forecast, by its heading. The first is the one to compare with."""
    found = {}
    for k, (name, future) in enumerate(forecasts.items()):
        paired = k > 0 and "extinction_probability_difference" in future
        sentences = difference_sentences(future) if paired else forecast_sentences(future)
        heading = f"Scenario: {name}" if paired else f"Forecast: {name}"
        caveat = [] if paired else [_caveat(future)]
        gap = "\n" if "species" in future.dims else " "
        found[heading if len(forecasts) > 1 else "Forecast"] = gap.join([*sentences, *caveat])
    return found


def difference_sentences(scenario: xr.Dataset) -> list[str]:
    """One scenario of a comparison, against its baseline."""
    if "species" in scenario.dims:
        return [
            f"{name}: {' '.join(difference_sentences(scenario.sel(species=name, drop=True)))}"
            for name in scenario["species"].values
        ]
    last = scenario.isel(year=-1)

    def change(name: str, factor: float, unit: str) -> str:
        center, lower, upper = (
            f"{factor * float(last[f'{name}_difference{suffix}']):+,.1f}"
            for suffix in ("", "_lower", "_upper")
        )
        return f"{center} {unit} ({lower} to {upper})"

    return [
        f"The risk of extinction in {year(int(last['year']))} is "
        f"{percent(float(last['extinction_probability']))}. Against the baseline, that is "
        f"{change('extinction_probability', 100, 'percentage points')}, and the mean occupancy "
        f"changes by {change('mean_occupied', 1, 'sites')}. These ranges are simulation error."
    ]
