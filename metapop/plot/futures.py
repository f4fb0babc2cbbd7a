"""Forecasts, one or several side by side."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from metapop.analysis.futures.persistence import persistence
from metapop.narrative.outlook import by_scenario
from metapop.plot import style

Forecasts = xr.Dataset | Mapping[str, xr.Dataset]


def forecast(forecasts: Forecasts, *, species: str | None = None, ax: Axes | None = None) -> Axes:
    """The number of occupied sites by year: the median, and the middle 50% and 95% of futures.

    Given the result of `compare_scenarios`, or a dict of forecasts by name, it draws each one's
    median and middle 50%.
    """
    named, entries = by_scenario(forecasts), {}
    ax = style.axes(ax)
    for k, (name, future) in enumerate(named.items()):
        occupied = style.one_species(future["occupied"], species).transpose("replicate", "year")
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
    style.whole_ticks(ax.yaxis)
    what = "Occupied sites" + (": median and middle 50%" if len(named) > 1 else "")
    return _finish(ax, entries, what, species)


def extinction(
    forecasts: Forecasts,
    *,
    threshold: int | None = None,
    species: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The probability that no site is occupied, by year, for one forecast or several.

    With a `threshold`, it is that of having had fewer occupied sites than that. The band is the
    Monte Carlo error, which more replicates narrow; the parameters' uncertainty is part of the
    probability itself.
    """
    named, entries, highest = by_scenario(forecasts), {}, 0.0
    key = "extinction_probability" if threshold is None else "threshold_probability"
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


def _finish(ax: Axes, entries: dict, what: str, species: str | None) -> Axes:
    ax.margins(x=0)
    ax.set_ylim(bottom=-0.015 * ax.get_ylim()[1])
    style.whole_ticks(ax.xaxis)
    style.legend(ax, entries, above=True)
    return style.label(ax, "Year", what + (f" ({species})" if species else ""))
