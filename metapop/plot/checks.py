"""The survey against the replicates that `check` simulated."""

import re

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from metapop.common.arguments import one_of
from metapop.errors import InputError
from metapop.plot import style

_GROUPS = {
    "year": "Year",
    "area": "Area (ha), by quartile",
    "connectivity": "Connectivity, by quartile",
}


def check(
    result: xr.Dataset,
    quantity: str = "occupancy",
    against: str = "year",
    *,
    species: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """An observed rate, and the range that the model expects.

    Parameters
    ----------
    result
        What `mp.check` returned.
    quantity
        "occupancy", "colonization", "extinction" or "detection"; or "deviance", which sets each
        replicate's against the survey's.
    against
        "year", "area" or "connectivity".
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
    >>> result = mp.check(fit, replicates=200, bootstrap=False, seed=1)
    >>> mp.plot.check(result, "extinction", "area").get_ylabel()
    'Apparent extinction'
    """
    if not isinstance(result, xr.Dataset) or "by_year" not in result:
        raise InputError("mp.plot.check draws the result of mp.check(fit). Pass that.")
    one_of("quantity", quantity, [*result["quantity"].values, "deviance"])
    if quantity == "deviance":
        return _deviance(result, style.axes(ax))
    one_of("against", against, [name for name in _GROUPS if f"by_{name}" in result])
    rates = style.one_species(result[f"by_{against}"], species).sel(quantity=quantity)
    observed, expected, lower, upper = rates.transpose("series", against).values
    ax, groups = style.axes(ax), rates[against].values
    x = groups if against == "year" else np.arange(len(groups))
    ranges = ax.bar(x, upper - lower, 0.6, bottom=lower, color=style.BLUE, alpha=0.25, linewidth=0)
    means = ax.hlines(expected, x - 0.3, x + 0.3, color=style.BLUE, linewidth=1.2)
    (points,) = ax.plot(x, observed, "o", color=style.INK, markersize=4.5 if len(x) < 25 else 2.5)
    if against == "year":
        style.whole_ticks(ax.xaxis)
    else:
        names = [re.sub(r".*: | ha$", "", name) for name in groups]
        names = [re.sub(r".* to ", "up to\n", name) for name in names]
        ax.set_xticks(x, names, fontsize="small")
    top = np.nanmax([*upper, *observed, 0.01])
    ax.set_ylim(-0.02 * top, 1.06 * top)
    style.legend(ax, {"Survey": points, "Replicates: mean and 95%": (ranges, means)}, above=True)
    return style.label(ax, _GROUPS[against], style.of_species(f"Apparent {quantity}", species))


def _deviance(result: xr.Dataset, ax: Axes) -> Axes:
    observed, replicated = result["deviance_observed"], result["deviance_replicated"]
    ax.plot(observed, replicated, ".", color=style.BLUE, alpha=0.5)
    middle = float(observed.median())
    line = ax.axline((middle, middle), slope=1, color=style.GRAY, linewidth=1)
    above = float(result["p_value"].sel(test="deviance"))
    style.legend(ax, {f"Equal; {above:.0%} of the replicates lie above": line}, above=True)
    return style.label(ax, "Deviance of the survey", "Deviance of the replicate")
