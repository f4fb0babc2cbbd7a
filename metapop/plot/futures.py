"""Forecasts, one or several side by side, and past ones beside what happened."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from metapop.analysis.futures.origins import REFERENCES
from metapop.analysis.futures.persistence import persistence
from metapop.analysis.futures.scenarios import by_scenario
from metapop.analysis.futures.track_record import with_origin
from metapop.errors import InputError, listing
from metapop.forecasting.results import BY_STATE, RICHNESS
from metapop.plot import style
from metapop.survey import check_survey

Forecasts = xr.Dataset | Mapping[str, xr.Dataset]


def forecast(
    forecasts: Forecasts,
    *,
    species: str | None = None,
    state: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Occupied sites by year: the median, the middle 50% and, of one forecast, 95% of futures.

    Parameters
    ----------
    forecasts
        A forecast, a dict of them by name, or the result of `compare_scenarios`.
    species
        Which one, where there are several. Without one, a community shows its mean richness.
    state
        Count only the sites in this one, such as "breeding".
    ax
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import metapop as mp
    >>> fit = mp.estimate(mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ 1"), mp.example())
    >>> future = mp.forecast(fit, years=10, replicates=100, seed=1)
    >>> mp.plot.forecast(future).get_ylabel()
    'Occupied sites'
    """
    named, ax = by_scenario(forecasts), style.axes(ax)
    entries: style.Keys = {}
    for k, (name, future) in enumerate(named.items()):
        occupied, what = _counted(future, species, state)
        occupied = occupied.transpose("replicate", "year")
        years, pen = future["year"].values, style.pen(k)
        limits = np.quantile(occupied.values, [0.025, 0.25, 0.5, 0.75, 0.975], axis=0)
        (entries[name],) = ax.plot(years, limits[2], **pen)
        if len(named) == 1:
            entries = {
                "Median": entries[name],
                "50% of futures": style.band(ax, years, limits[1], limits[3], style.BLUE, 0.3),
                "95% of futures": style.band(ax, years, limits[0], limits[4], style.BLUE, 0.13),
            }
        else:
            style.band(ax, years, limits[1], limits[3], pen["color"], 0.13)
    if occupied.dtype.kind != "f":
        style.whole_ticks(ax.yaxis)
    return _finish(ax, entries, what + ": median and middle 50%" * (len(named) > 1), species)


def _counted(
    future: xr.Dataset, species: str | None, state: str | None
) -> tuple[xr.DataArray, str]:
    if state is not None:
        states = np.ravel(future["state"] if BY_STATE in future else ())
        if state not in states.tolist():
            choice = f"Choose from {listing(states)}" if len(states) else "Leave it out"
            raise InputError(f"state={state!r} is not in this forecast. {choice}.")
        return future[BY_STATE].sel(state=state), f"Sites in the state {state!r}"
    if species is None and RICHNESS in future.data_vars:
        richness = future["occupied"].sum("species") / future.sizes["site"]
        return richness, "Species at an average site"
    return style.one_species(future["occupied"], species), "Occupied sites"


def extinction(
    forecasts: Forecasts,
    *,
    threshold: int | None = None,
    species: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The probability of having had no occupied site, by each year.

    The band is the Monte Carlo error, which more replicates narrow; the parameters' uncertainty is
    part of the probability itself.

    Parameters
    ----------
    forecasts
        A forecast, a dict of them by name, or the result of `compare_scenarios`.
    threshold
        Draw the probability of having had fewer occupied sites than this.
    species
        Which one, where there are several.
    ax
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import metapop as mp
    >>> fit = mp.estimate(mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ 1"), mp.example())
    >>> future = mp.forecast(fit, years=10, replicates=100, seed=1)
    >>> mp.plot.extinction(future).get_ylabel()
    'Probability of having gone extinct'
    """
    named, highest = by_scenario(forecasts), 0.0
    entries: style.Keys = {}
    key = "extinct_by" if threshold is None else "threshold_probability"
    ax = style.axes(ax)
    for k, (name, future) in enumerate(named.items()):
        risks = persistence(style.one_species(future[["occupied"]], species), threshold=threshold)
        years, pen = future["year"].values, style.pen(k)
        (entries[name],) = ax.plot(years, risks[key], **pen)
        error = style.band(ax, years, risks[f"{key}_lower"], risks[f"{key}_upper"], pen["color"])
        highest = max(highest, float(risks[f"{key}_upper"].max()))
    if len(named) == 1:
        entries = {"Risk": entries[name], "95% Monte Carlo interval": error}
    # A floor keeps a negligible risk from filling the figure.
    ax.set_ylim(top=float(np.clip(1.08 * highest, 0.1, 1.02)))
    return _finish(ax, entries, style.sentence_case(risks[key].attrs["long_name"]), species)


def hindcast(
    result: xr.Dataset,
    model: str | None = None,
    *,
    survey: xr.DataArray | None = None,
    species: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Past forecasts of the sites with a detection, with 95% limits, beside what then happened.

    Parameters
    ----------
    result
        What `mp.hindcast` returned.
    model
        The name of the one to draw; by default the first.
    survey
        The hindcast's survey, to draw the fitted years too.
    species
        Which one, where there are several.
    ax
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import metapop as mp
    >>> fit = mp.estimate(mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ 1"), mp.example())
    >>> scores = mp.hindcast(fit, last_year=[2020, 2022], replicates=200, seed=1)
    >>> [text.get_text() for text in mp.plot.hindcast(scores).get_legend().get_texts()]
    ['Observed', 'From 2020', 'From 2022']
    """
    if not isinstance(result, xr.Dataset) or "total_lower" not in result:
        raise InputError("Expected a hindcast. Pass what mp.hindcast returned.")
    if "model" in result.dims:
        names = [name for name in result["model"].values.tolist() if name not in REFERENCES]
        if model not in (None, *names):
            raise InputError(f"model={model!r} has no forecast here. Use one of {listing(names)}.")
        result = result.sel(model=names[0] if model is None else model)
    result, ax = style.one_species(with_origin(result), species), style.axes(ax)
    observed = result["total_observed"].max("origin")
    if survey is not None:
        survey = check_survey(survey)
        survey = style.one_species(survey, species) if "species" in survey.dims else survey
        observed = survey.max("visit").sum("site", min_count=1)
    observed = observed.dropna("year")
    entries: style.Keys = {}
    (entries["Observed"],) = ax.plot(
        observed["year"], observed, color=style.INK, marker="o", ms=4, linewidth=1.6, zorder=3
    )
    count = result.sizes["origin"]
    for k, origin in enumerate(result["origin"].values):
        totals = result[["total_forecast", "total_lower", "total_upper"]].sel(origin=origin)
        totals = totals.dropna("year")
        # Set apart, so that the bars of one year do not hide each other.
        years = totals["year"].values + (k - (count - 1) / 2) * min(0.18, 0.6 / count)
        line = style.bars(ax, years, [values.values for values in totals.values()], k, joined=True)
        line.set_markerfacecolor("white")
        entries[f"From {origin}"] = line
    style.whole_ticks(ax.yaxis)
    _finish(ax, entries, "Sites with a detection", species).margins(x=0.03)
    return ax


def _finish(ax: Axes, entries: style.Keys, what: str, species: str | None) -> Axes:
    ax.margins(x=0)
    ax.set_ylim(bottom=-0.015 * ax.get_ylim()[1])
    return style.by_year(ax, entries, what, species)
