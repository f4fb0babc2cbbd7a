"""Forecasts in plain words."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from metapop.analysis.futures.persistence import group_table, milestones, risk_by_year, threshold_of
from metapop.forecasting.results import ABUNDANCE, BY_STATE, RICHNESS
from metapop.narrative import community
from metapop.narrative.wording import duration, percent, series, year

WIDTH = 100
_HIGH = 0.1  # the Red List's lowest threshold of risk


def _sentences(forecast: xr.Dataset, paired: bool = False) -> list[str]:
    """Describe each species' forecast or, if `paired`, its difference from the baseline."""
    if "species" not in forecast.dims:
        return _difference_sentences(forecast) if paired else _risk_sentences(forecast)
    if RICHNESS in forecast.data_vars:
        describe = community.difference_sentences if paired else community.forecast_sentences
        return describe(forecast)
    return [
        f"{name}: {' '.join(_sentences(forecast.sel(species=name, drop=True), paired))}"
        for name in forecast["species"].values
    ]


def _within(risks: np.ndarray, steps: Sequence[int]) -> str:
    return series([f"{percent(risks[step])} within {duration(step)}" for step in steps])


def risk_bound(replicates: int) -> str:
    """Return the 95% upper limit of a risk that none of so many futures showed."""
    return percent(max(1 - 0.05 ** (1 / replicates), 0.001))


def _extinction_sentences(forecast: xr.Dataset) -> list[str]:
    """State the risk of having been empty: by the forecast's end first, and then on the way."""
    end, replicates = year(int(forecast["year"][-1])), forecast.sizes["replicate"]
    risks, (*earlier, last) = risk_by_year(forecast["occupied"]).values, milestones(forecast)
    if not risks[-1]:
        bound = risk_bound(replicates)
        return [
            f"The risk of extinction is under {bound} within {duration(last)}: in all "
            f"{replicates:,} simulated futures, some site is occupied in every year up to {end}."
        ]
    return [
        f"The risk of extinction is {_within(risks, [last])}: {round(risks[-1] * replicates):,} of "
        f"{replicates:,} simulated futures have a year with no occupied site by {end}.",
        *[f"It is {_within(risks, earlier)}."] * bool(earlier),
    ]


def _threshold_sentence(forecast: xr.Dataset) -> str:
    threshold = threshold_of(forecast)
    risks = _within(risk_by_year(forecast["occupied"], threshold).values, milestones(forecast))
    return f"The risk of falling under {threshold:,} occupied sites (quasi-extinction) is {risks}."


def _risk_sentences(forecast: xr.Dataset) -> list[str]:
    """State the risks and the expected occupancy."""
    years, occupied = forecast["year"].values, forecast["occupied"].transpose(..., "year").values
    low, middle, high = np.quantile(occupied[:, -1], [0.025, 0.5, 0.975], method="nearest")
    sentences = [*_extinction_sentences(forecast), _threshold_sentence(forecast)]
    if (empty := np.mean(occupied[:, -1] == 0)) < np.mean((occupied == 0).any(axis=1)):
        sentences.append(
            f"Some of the extinct are colonized again, so that {percent(empty)} of the futures "
            f"are empty in {year(years[-1])} itself."
        )
    sentences.append(
        f"The median number of occupied sites in {year(years[-1])} is {middle:,} (95% of futures: "
        f"{low:,} to {high:,}), against {np.median(occupied[:, 0]):,.0f} in {year(years[0])}."
    )
    if ABUNDANCE in forecast.data_vars:
        animals = forecast[ABUNDANCE].transpose("replicate", "year").values
        low, middle, high = np.quantile(animals[:, -1], [0.025, 0.5, 0.975], method="nearest")
        sentences.append(
            f"They hold {middle:,} animals ({low:,} to {high:,}), against "
            f"{np.median(animals[:, 0]):,.0f}."
        )
    if BY_STATE in forecast:
        sites = forecast[BY_STATE].isel(state=-1).transpose("replicate", "year")
        low, middle, high = np.quantile(sites[:, -1], [0.025, 0.5, 0.975], method="nearest")
        sentences.append(
            f"Of them, {middle:,} have {sites['state'].item()} ({low:,} to {high:,}), against "
            f"{np.median(sites[:, 0]):,.0f}."
        )
    return sentences


def _caveat(forecast: xr.Dataset) -> str:
    changed = forecast.attrs.get("scenario", "[]") != "[]"
    but = ", apart from the scenario's changes," * changed
    return (
        f"This assumes that{but} the habitat stays as it was in the survey, and the rates follow "
        "the same model. The model knows no seed bank or resting stage, from which a species could "
        "return."
    )


def closed_paragraph(closed: xr.Dataset) -> str:
    """Say what inflow assumes, and give the risks of the same futures without it."""
    risks = _within(risk_by_year(closed["occupied"]).values, milestones(closed))
    return (
        "The forecast assumes that colonists keep coming from outside, however empty the network "
        f"gets. If the network is closed, the risk of extinction is {risks}. That assumes that "
        "those colonists really come from within, so that they dwindle with the network, and "
        "extinction is final. Quote this risk unless you know of populations outside."
    )


def group_paragraph(forecast: xr.Dataset) -> str:
    risks = group_table(forecast).iloc[:, -1]
    return (
        f"The risk of having been empty by {year(int(forecast['year'][-1]))} is {_HIGH:.0%} or "
        f"more in {(risks >= _HIGH).sum():,} of the {len(risks):,} groups by "
        f"{forecast.attrs['group']}. An empty one can be colonized again from the others."
    )


def wrapped(paragraph: str) -> str:
    return textwrap.fill(paragraph, WIDTH)


def forecast_text(forecast: xr.Dataset, limits: Sequence[str] = ()) -> str:
    return wrapped(" ".join([*_sentences(forecast), _caveat(forecast), *limits]))


def findings(forecasts: Mapping[str, xr.Dataset]) -> dict[str, str]:
    """Return a paragraph for each forecast, by its heading. The first is the baseline."""
    paragraphs = {}
    for k, (name, future) in enumerate(forecasts.items()):
        paired = k > 0 and "extinct_by_difference" in future
        sentences = _sentences(future, paired)
        heading = f"Scenario: {name}" if paired else f"Forecast: {name}"
        caveat = [] if paired else [_caveat(future)]
        gap = "\n" if "species" in future.dims and RICHNESS not in future.data_vars else " "
        paragraphs[heading if len(forecasts) > 1 else "Forecast"] = gap.join([*sentences, *caveat])
    return paragraphs


def _difference_sentences(scenario: xr.Dataset) -> list[str]:
    """Compare one scenario with its baseline."""
    last = scenario.isel(year=-1)

    def change(name: str, factor: float, unit: str) -> str:
        center, lower, upper = (
            f"{factor * float(last[f'{name}_difference{suffix}']):+,.1f}"
            for suffix in ("", "_lower", "_upper")
        )
        return f"{center} {unit} ({lower} to {upper})"

    return [
        _extinction_sentences(scenario)[0],
        f"Against the baseline, that is {change('extinct_by', 100, 'percentage points')}, and the "
        f"mean occupancy in {year(int(last['year']))} changes by "
        f"{change('mean_occupied', 1, 'sites')}. These ranges are simulation error.",
        *_extinction_sentences(scenario)[1:],
        _threshold_sentence(scenario),
    ]
