"""A model's probabilities against area, connectivity, distance, year or any covariate."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from metapop.analysis.estimates.curves import Curves
from metapop.analysis.estimates.fit_view import SUFFIXES, FitView
from metapop.analysis.selection.average import AveragedCurves
from metapop.models.fitted import Fit
from metapop.plot import style

_MOST_RUG_MARKS = 300


def effect(
    fit: Fit | Mapping[str, Fit] | Sequence[Fit],
    variables: str | Sequence[str],
    against: str | None = None,
    *,
    at: Mapping[str, ArrayLike] | None = None,
    species: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A model's quantities as curves along one covariate. Random effects are zero.

    Parameters
    ----------
    fit
        What `sample` or `estimate` returned; or a dict of fits, which are averaged as by `average`.
    variables
        Any that `predict` gives, such as "kernel", "colonization", "psi" or "SIF".
    against
        A covariate, "area_ha", "connectivity", "distance" or "year"; by default the first that the
        quantity depends on. Against "year", and without `at`, the values are the fit's own yearly
        means over its sites.
    at
        Values of the other covariates, by default their median or commonest; or the values to draw
        along.
    species
        One of a community. By default each has a thin line, without a band.
    ax
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import metapop as mp
    >>> fit = mp.estimate(mp.Occupancy(psi="~ log(area_ha)"), mp.example().sel(year=[2024]))
    >>> mp.plot.effect(fit, "psi").get_xlabel()
    'Area (ha)'
    """
    several = isinstance(fit, Mapping | list | tuple) and not isinstance(fit, Fit)
    curves = AveragedCurves(fit) if several else Curves(FitView.of(fit))  # type: ignore[arg-type]
    return draw_effect(curves, variables, against, at or {}, ax, species)


def draw_effect(
    curves: Curves,
    variables: str | Sequence[str],
    against: str | None,
    at: Mapping[str, ArrayLike],
    ax: Axes | None,
    species: str | None = None,
) -> Axes:
    names = [variables] if isinstance(variables, str) else list(variables)
    curves.require(names)
    column = against or curves.default_column(names)
    curve = curves.along(names, column, at)
    curve = curve if species is None else style.one_species(curve, species)
    ax, scale, entries = style.axes(ax), curve.attrs["scale"], style.Keys()
    x = np.arange(curve.sizes["x"]) if scale == "levels" else curve["x"].values
    for k, name in enumerate(names):
        center, lower, upper = (curve[name + suffix].values for suffix in SUFFIXES)
        if center.ndim > 1:
            line = ax.plot(x, center.T, linewidth=0.8, alpha=0.6, **style.pen(k))[0]
        elif scale in ("levels", "years"):
            shift = 0.12 * (k - (len(names) - 1) / 2)
            line = style.bars(ax, x + shift, (center, lower, upper), k, scale == "years")
        else:
            (line,) = ax.plot(x, center, **style.pen(k))
            style.band(ax, x, lower, upper, style.pen(k)["color"])
        entries[name.replace("_", " ") if name not in curves.view.parameters else name] = line
    _lay_out_x(ax, curve, curves.observed.get(column) if column != "distance" else None)
    units = {curve[name].attrs.get("units", "") for name in names}
    if units == {"probability"}:
        # The whole scale, unless that would flatten rare events against the axis.
        highest = float(curve.to_dataarray().max())
        top = 1.2 * highest if 0 < highest < 0.3 else 1.02
        ax.set_ylim(-0.02 * top, top)
    elif units == {"ratio"}:
        ax.axhline(1, color=style.GRAY, linewidth=0.8, zorder=0)
    if len(names) > 1:
        style.legend(ax, entries, above=True)
    meaning = curve[names[0]].attrs["long_name"] if len(names) == 1 else " or ".join(sorted(units))
    meaning = style.with_units(meaning, units.pop()) if len(names) == 1 else meaning
    heading = style.COLUMNS.get(column, column)
    if scale == "years" and all("transition" in curves.view.parameters[n].dims for n in names):
        heading = "Year in which the transition starts"
    held = ", ".join(_held(name, value) for name, value in curve.attrs["held"].items())
    return style.label(
        ax,
        heading + (f"\n(at {held})" if held else ""),
        style.of_species(style.sentence_case(meaning), species),
    )


def _held(name: str, value: object) -> str:
    text = f"{float(f'{value:.3g}'):g}" if isinstance(value, float) else str(value)
    return f"area = {text} ha" if name == "area_ha" else f"{name} = {text}"


def _lay_out_x(ax: Axes, curve: xr.Dataset, observed: np.ndarray | None) -> None:
    x, scale = curve["x"].values, curve.attrs["scale"]
    if scale == "years":
        ax.set_xlim(x[0] - 0.5, x[-1] + 0.5)
        style.whole_ticks(ax.xaxis)
    elif scale == "levels":
        names = [f"{level:g}" if isinstance(level, float) else str(level) for level in x]
        tilt, align = (45, "right") if sum(len(n) + 2 for n in names) > 48 else (0, "center")
        ax.set_xticks(range(len(x)), names, parse_math=False, rotation=tilt, ha=align)
        ax.set_xlim(-0.5, len(x) - 0.5)
    else:
        ax.set_xscale(scale)
        if observed is not None:
            # A rug shows where the curve rests on data.
            marks = np.sort(observed)[:: max(1, len(observed) // _MOST_RUG_MARKS)]
            where = ax.get_xaxis_transform()
            ax.vlines(marks, 0, 0.025, transform=where, color=style.INK, alpha=0.3, linewidth=0.5)
        if x.min() < x.max():
            ax.set_xlim(x.min(), x.max())
        if scale == "log":
            style.plain_ticks(ax.xaxis)
