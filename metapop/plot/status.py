"""Trends of one species, and indicators of many."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from metapop.analysis.estimates.fit_view import FitView
from metapop.analysis.status.slopes import Slopes
from metapop.analysis.status.trend import Grouping, groups_of, period
from metapop.errors import InputError
from metapop.models.fitted import Fit
from metapop.plot import style

_MOST_GROUPS = 12


def trend(
    fit: Fit,
    years: Sequence[int] | None = None,
    group: Grouping = None,
    *,
    species: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The estimated number of occupied sites in each year, and the line of `mp.trend`.

    Parameters
    ----------
    fit, years, group
        As for `mp.trend`.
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
    >>> mp.plot.trend(fit, group="water").get_ylabel()
    'Occupied sites'
    """
    view = FitView.of(fit)
    style.one_species(view.survey, species)
    z = view.state_draws[:, view.species.index(species) if len(view.species) > 1 else 0]
    z, groups = z.sel(year=slice(*period(view, years))), groups_of(view, group)
    if len(groups.categories) > _MOST_GROUPS:
        raise InputError(f"One figure shows {_MOST_GROUPS} groups at most. Name fewer in group=.")
    ax, x, entries = style.axes(ax), z["year"].values, style.Keys()
    for k, name in enumerate(groups.categories):
        counts = z.values[:, groups == name].sum(axis=1)
        points = style.bars(ax, x, [*np.quantile(counts, [0.5, 0.025, 0.975], 0)], k, False)
        shape = np.exp(np.median(Slopes.of(counts).slope) * (x - x.mean()))
        (line,) = ax.plot(x, shape * counts.mean() / shape.mean(), **style.pen(k))
        named = {str(name): (points, line)}
        entries |= {"Estimate": points, "Trend": line} if group is None else named
    ax.set_ylim(bottom=0)
    return style.by_year(ax, entries, view.units.capitalize(), species)


def indicator(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """A multi-species index by year, and its smoothed course.

    Parameters
    ----------
    result
        What `mp.indicator` returned.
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
    >>> mp.plot.indicator(mp.indicator({"rail": fit})).get_ylabel()
    'Index (2015 = 100)'
    """
    if not isinstance(result, xr.Dataset) or "smoothed" not in result:
        raise InputError("Expected an indicator. Pass what mp.indicator returned.")
    ax, x = style.axes(ax), result["year"].values
    yearly = [result[f"index{end}"].values for end in ("", "_lower", "_upper")]
    entries: style.Keys = {"Index": style.bars(ax, x, yearly, 0, False)}
    (entries["Smoothed"],) = ax.plot(x, result["smoothed"], color=style.VERMILION)
    style.band(ax, x, result["smoothed_lower"], result["smoothed_upper"], style.VERMILION)
    ax.axhline(100, color=style.GRAY, linewidth=0.8, zorder=0)
    return style.by_year(ax, entries, f"Index ({result.attrs['base_year']} = 100)")
