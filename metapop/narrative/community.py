"""A community's fit and forecast in plain words."""

import numpy as np
import pandas as pd
import xarray as xr

from metapop.analysis.estimates.fit_view import FitView
from metapop.analysis.estimates.species_table import species_table
from metapop.analysis.futures.persistence import risk_by_year
from metapop.narrative.wording import number, percent, series, year

_NAMED = 3
_RISK = 0.05


def occupancy_sentences(view: FitView) -> list[str]:
    table, surveyed = species_table(view), view.visits > 0
    last = int(surveyed["year"][surveyed.any("site")][-1])
    there, when = surveyed.sel(year=last), f"In {year(last)}" if surveyed.shape[1] > 1 else ""
    richness = view.parameters["richness"].sel(year=last).isel(site=there.values).mean("site")
    lower, middle, upper = map(number, np.quantile(richness.values, [0.025, 0.5, 0.975]))
    detected = (view.tallies["detections"].sel(year=last) > 0).sum("species")[there].mean()
    ordered = table["occupancy"].sort_values(ascending=False)
    count = min(_NAMED, len(table) // 2)
    sentences = [
        f"{when or 'In this season'}, an average surveyed site held {middle} of the {len(table):,} "
        f"listed species ({lower} to {upper}), and {number(float(detected))} were found there.",
        f"Most widespread: {_with_shares(ordered[:count])}.",
        f"Least: {_with_shares(ordered[::-1][:count])}.",
    ]
    if undetected := int((table["sites_detected"] == 0).sum()):
        sentences.append(
            f"For {undetected:,} never detected, the other species decide the estimates."
        )
    return sentences


def detection_sentences(view: FitView) -> list[str]:
    p = species_table(view)["p"].sort_values()
    return [
        "One visit to an occupied site finds a species with a chance from "
        f"{percent(p.iloc[0])} ({p.index[0]}) to {percent(p.iloc[-1])} ({p.index[-1]})."
    ]


def forecast_sentences(forecast: xr.Dataset) -> list[str]:
    years = forecast["year"].values
    richness = forecast["occupied"].sum("species") / forecast.sizes["site"]
    low, middle, high = map(number, np.quantile(richness.isel(year=-1), [0.025, 0.5, 0.975]))
    risks = risk_by_year(forecast["occupied"]).isel(year=-1).to_series()
    risks = risks[risks >= _RISK].sort_values(ascending=False)
    most = f", most of all {_with_shares(risks[:_NAMED])}" if len(risks) else ""
    return [
        f"An average site holds {middle} species in {year(years[-1])} (95% of futures: {low} to "
        f"{high}), against {number(float(richness.isel(year=0).median()))} in {year(years[0])}.",
        f"The risk of extinction by then is {_RISK:.0%} or more for {len(risks):,} of "
        f"{forecast.sizes['species']:,} species{most}.",
    ]


def difference_sentences(scenario: xr.Dataset) -> list[str]:
    """Compare one scenario of a community with its baseline."""
    last = scenario.isel(year=-1)
    change = last["mean_occupied_difference"].to_series()
    most = change.abs().sort_values(ascending=False).index[:_NAMED]
    return [
        f"Against the baseline, an average site has {change.sum() / last.sizes['site']:+.2f} "
        f"species in {year(int(last['year']))}. The mean occupancy changes most for "
        f"{series([f'{name} ({change[name]:+,.1f} sites)' for name in most])}."
    ]


def _with_shares(shares: pd.Series) -> str:
    return series([f"{name} ({percent(share)})" for name, share in shares.items()])
