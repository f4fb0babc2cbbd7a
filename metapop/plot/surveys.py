"""What was seen, and what the model makes of it."""

import numpy as np
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from metapop.analysis.estimates.fit_view import SUFFIXES, FitView, tallies
from metapop.common.watched import timeline
from metapop.models.fitted import Fit
from metapop.plot import style
from metapop.survey import STATE, check_survey, has_valid_states

_MOST_STEPS = 300  # so that a lone day stays a pixel wide


def detections(
    source: xr.DataArray | Fit, *, species: str | None = None, ax: Axes | None = None
) -> Axes:
    """The grid of sites by years; of one season, by visits.

    Up to 40 sites are named and keep their order. More are sorted, the most often found on top.

    Parameters
    ----------
    source
        A survey or a fit.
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
    >>> mp.plot.detections(mp.example()).images[0].get_array().shape
    (150, 10)
    """
    survey = check_survey(source) if isinstance(source, xr.DataArray) else FitView.of(source).survey
    survey = style.one_species(survey, species)
    across = "year" if survey.sizes["year"] > 1 else "visit"
    if across == "year":
        seen = tallies(survey)
        grid = (seen["visits"] > 0).values.astype(int) + (seen["detections"] > 0).values
    else:
        grid = np.nan_to_num(survey.values[:, 0] + 1).astype(int)
    colors = style.STATES
    if has_valid_states(survey):
        colors, second = colors | style.SECOND_STATE, survey[STATE].transpose(*survey.dims) == 2
        grid += second.values.any(axis=2) if across == "year" else second.values[:, 0]
    named = len(grid) <= style.MOST_NAMED_ROWS
    if not named:
        found, visited = grid >= 2, (grid > 0).sum(axis=1)
        when = (found * np.arange(grid.shape[1])).sum(axis=1)
        grid = grid[np.lexsort((when, -visited, -found.sum(axis=1)))]
    ax = style.axes(ax, (style.SIZE[0], max(4.2, 1 + 0.14 * len(grid) * named)))
    first = int(survey["year"][0]) if across == "year" else 1
    # Colors blend where rows are thinner than a pixel; columns are repeated to keep them sharp.
    many = len(grid) > 400
    ax.imshow(
        np.repeat(grid, 400 // grid.shape[1] + 1, axis=1).astype(np.int8) if many else grid,
        cmap=ListedColormap(list(colors.values())),
        vmin=0,
        vmax=len(colors) - 1,
        aspect="auto",
        interpolation="hanning" if many else "nearest",
        interpolation_stage="rgba",
        extent=(first - 0.5, first + grid.shape[1] - 0.5, len(grid) + 0.5, 0.5),
    )
    style.whole_ticks(ax.xaxis)
    if named:
        style.name_rows(ax, survey["site"].values)
    _name_states(ax, colors)
    rows = "Site" if named else "Sites, by how often detected"
    return style.label(ax, across.title(), style.of_species(rows, species))


def effort(
    source: xr.DataArray | Fit, *, species: str | None = None, ax: Axes | None = None
) -> Axes:
    """A timeline of when each site was watched, and of the visits that had a detection.

    A visit of several days is drawn from its first active day, for as many days as were active.

    Parameters
    ----------
    source
        A survey with dates, or its fit.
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
    >>> mp.plot.effort(mp.example("cameras")).get_xlabel()
    'Date'
    """
    survey = check_survey(source) if isinstance(source, xr.DataArray) else FitView.of(source).survey
    grid, first, step = timeline(style.one_species(survey, species), _MOST_STEPS)
    named, start = len(grid) <= style.MOST_NAMED_ROWS, float(dates.date2num(first))
    ax = style.axes(ax, (style.SIZE[0], max(4.2, 1 + 0.14 * len(grid) * named)))
    ax.imshow(
        grid,
        cmap=ListedColormap(list(style.STATES.values())),
        vmin=0,
        vmax=2,
        aspect="auto",
        interpolation="hanning" if len(grid) > 400 else "nearest",
        interpolation_stage="rgba",
        extent=(start, start + step * grid.shape[1], len(grid) + 0.5, 0.5),
    )
    ax.xaxis.set_major_locator(ticks := dates.AutoDateLocator(minticks=2, maxticks=7))
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks))
    if named:
        style.name_rows(ax, survey["site"].values)
    _name_states(ax, style.STATES)
    return style.label(ax, "Date", style.of_species("Site" if named else "Sites", species))


def _name_states(ax: Axes, colors: dict[str, str]) -> None:
    keys = {name: Patch(fc=color, ec=style.GRAY, lw=0.5) for name, color in colors.items()}
    style.legend(ax, dict(reversed(keys.items())), above=True)


def occupancy(fit: Fit, *, species: str | None = None, ax: Axes | None = None) -> Axes:
    """The share of sites with a detection in each year, against the share estimated occupied.

    Both are among the sites surveyed that year. Where sites were missed, the estimate for the whole
    network stands beside them.

    Parameters
    ----------
    fit
        What `sample` or `estimate` returned.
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
    >>> mp.plot.occupancy(fit).get_ylabel()
    'Share of sites occupied'
    """
    view = FitView.of(fit)
    shares = style.one_species(view.shares, species)
    ax, years, entries = style.axes(ax), shares["year"].values, {}
    names = {"naive": "Naive", "surveyed": "Estimated"}
    if "all" in shares:
        names |= {"surveyed": "Estimated, surveyed sites", "all": "All sites"}
    # One season's shares stand side by side.
    places = [years + shift for shift in (0, 0, 0.12)] if len(years) > 1 else np.c_[:3]
    (entries["Naive"],) = ax.plot(
        places[0], shares["naive"], "x:", color=style.INK, linewidth=1, markersize=5, zorder=3
    )
    for k, key in enumerate(list(names)[1:]):
        values = [shares[key + suffix].values for suffix in SUFFIXES]
        entries[names[key]] = style.bars(ax, places[k + 1], values, k, joined=True)
    for state, probabilities in view.further_states.items():
        share = probabilities.where(view.visits > 0).mean("site")
        (entries[f"Estimated, {state}"],) = ax.plot(places[1], share, "D", ms=4, color=style.GREEN)
        if len(years) == 1:
            style.legend(ax, {f"With {state}": entries[f"Estimated, {state}"]}, above=True)
    ax.set_xlim(places[0][0] - 0.5, places[len(names) - 1][-1] + 0.5)
    ax.set_ylim(0, min(1.02, 1.1 * ax.get_ylim()[1]))
    if len(years) > 1:
        style.whole_ticks(ax.xaxis)
        style.legend(ax, entries, above=True)
    else:
        ax.set_xticks(range(len(names)), list(names.values()))
    return style.label(
        ax, "Year" if len(years) > 1 else "", style.of_species("Share of sites occupied", species)
    )
