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
_MOST_SHARP_ROWS = 400  # more are thinner than a pixel, so their colors are blended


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
    survey = _survey_of(source, species)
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
        detected, visited = grid >= 2, (grid > 0).sum(axis=1)
        when = (detected * np.arange(grid.shape[1])).sum(axis=1)
        grid = grid[np.lexsort((when, -visited, -detected.sum(axis=1)))]
    first = int(survey["year"][0]) if across == "year" else 1
    span = first - 0.5, first + grid.shape[1] - 0.5
    if len(grid) > _MOST_SHARP_ROWS:  # repeated columns stay sharp where the rows blend
        grid = np.repeat(grid, 400 // grid.shape[1] + 1, axis=1).astype(np.int8)
    ax = _draw_grid(ax, grid, colors, span, survey["site"].values)
    style.whole_ticks(ax.xaxis)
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
    survey = _survey_of(source, species)
    grid, first, step = timeline(survey, _MOST_STEPS)
    start = float(dates.date2num(first))
    span = start, start + step * grid.shape[1]
    ax = _draw_grid(ax, grid, style.STATES, span, survey["site"].values)
    ax.xaxis.set_major_locator(ticks := dates.AutoDateLocator(minticks=2, maxticks=7))
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks))
    rows = "Site" if len(grid) <= style.MOST_NAMED_ROWS else "Sites"
    return style.label(ax, "Date", style.of_species(rows, species))


def _survey_of(source: xr.DataArray | Fit, species: str | None) -> xr.DataArray:
    survey = check_survey(source) if isinstance(source, xr.DataArray) else FitView.of(source).survey
    return style.one_species(survey, species)


def _draw_grid(
    ax: Axes | None,
    grid: np.ndarray,
    colors: dict[str, str],
    span: tuple[float, float],
    sites: np.ndarray,
) -> Axes:
    """Draw a row for each site, whose cells are indices into `colors`, over a span of x."""
    named = len(grid) <= style.MOST_NAMED_ROWS
    ax = style.axes(ax, (style.SIZE[0], max(4.2, 1 + 0.14 * len(grid) * named)))
    ax.imshow(
        grid,
        cmap=ListedColormap(list(colors.values())),
        vmin=0,
        vmax=len(colors) - 1,
        aspect="auto",
        interpolation="hanning" if len(grid) > _MOST_SHARP_ROWS else "nearest",
        interpolation_stage="rgba",
        extent=(*span, len(grid) + 0.5, 0.5),
    )
    if named:
        style.name_rows(ax, sites)
    keys = {name: Patch(fc=color, ec=style.GRAY, lw=0.5) for name, color in colors.items()}
    style.legend(ax, dict(reversed(keys.items())), above=True)
    return ax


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
    ax, years, entries = style.axes(ax), shares["year"].values, style.Keys()
    names = {"naive": "Naive", "surveyed": "Estimated"}
    if "all" in shares:
        names |= {"surveyed": "Estimated, surveyed sites", "all": "All sites"}
    # One season's shares stand side by side.
    xs = [years + shift for shift in (0, 0, 0.12)] if len(years) > 1 else np.c_[:3]
    (entries["Naive"],) = ax.plot(
        xs[0], shares["naive"], "x:", color=style.INK, linewidth=1, markersize=5, zorder=3
    )
    for k, key in enumerate(list(names)[1:]):
        values = [shares[key + suffix].values for suffix in SUFFIXES]
        entries[names[key]] = style.bars(ax, xs[k + 1], values, k, joined=True)
    for state, probabilities in view.further_states.items():
        share = probabilities.where(view.visits > 0).mean("site")
        (entries[f"Estimated, {state}"],) = ax.plot(xs[1], share, "D", ms=4, color=style.GREEN)
        if len(years) == 1:
            style.legend(ax, {f"With {state}": entries[f"Estimated, {state}"]}, above=True)
    ax.set_xlim(xs[0][0] - 0.5, xs[len(names) - 1][-1] + 0.5)
    ax.set_ylim(0, min(1.02, 1.1 * ax.get_ylim()[1]))
    if len(years) > 1:
        return style.by_year(ax, entries, "Share of sites occupied", species)
    ax.set_xticks(range(len(names)), list(names.values()))
    return style.label(ax, "", style.of_species("Share of sites occupied", species))
