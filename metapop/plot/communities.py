"""A community's species side by side."""

import numpy as np
from matplotlib.axes import Axes

from metapop.analysis.estimates.fit_view import SUFFIXES, FitView
from metapop.analysis.estimates.species_table import species_table
from metapop.errors import InputError, listing
from metapop.models.base.parameters.labels import squeezed
from metapop.models.fitted import Fit
from metapop.plot import style


def community(fit: Fit, coefficient: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Each species' occupancy in the last surveyed year, or its value of one coefficient.

    Parameters
    ----------
    fit
        What `sample` returned for a community.
    coefficient
        Such as "psi_coef[elevation]". A band then shows the mean of the species.
    ax
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import metapop as mp
    >>> blank = mp.example().sel(year=[2024]).expand_dims(species=["fox", "hare", "mink"])
    >>> truth = {"psi_mean": [0], "psi_sd": [1], "p_mean": [0], "p_sd": [0.5]}
    >>> survey = mp.simulate(mp.Community(), blank, truth, seed=1)
    >>> fit = mp.sample(mp.Community(), survey, chains=1, draws=50, warmup=50, seed=1)
    >>> mp.plot.community(fit).get_xlabel()
    'Share of sites occupied'
    """
    view = FitView.of(fit).leading
    if not view.bound.is_community:
        raise InputError("This figure is for a fit of mp.Community or mp.DynamicCommunity.")
    known = {squeezed(name): name for name in coefficients(view)}
    if coefficient is not None and squeezed(coefficient) not in known:
        raise InputError(
            f"This fit has no coefficient {coefficient!r}. "
            f"Choose from {listing(known.values(), 20)}."
        )
    named = len(view.species) <= style.MOST_NAMED_ROWS
    ax = style.axes(ax, (style.SIZE[0], max(style.SIZE[1], 1 + 0.14 * len(view.species) * named)))
    if coefficient is None:
        values = species_table(view)[[f"occupancy{suffix}" for suffix in SUFFIXES]].to_numpy()
        meaning = "Share of sites occupied"
        ax.set_xlim(-0.02, 1.02)
    else:
        meaning = known[squeezed(coefficient)]
        name, _, term = meaning.partition("[")
        limits = view.summary[["center", "lower", "upper"]]
        values = limits.loc[[f"{name}[{one}, {term}" for one in view.species]].to_numpy()
        _, lower, upper = limits.loc[meaning.replace("_coef[", "_mean[", 1)]
        band = ax.axvspan(lower, upper, color=style.BLUE, alpha=0.15, linewidth=0)
        ax.axvline(0, color=style.GRAY, linewidth=0.8, zorder=0)
        style.legend(ax, {"Mean of the species": band}, above=True)
    order, rows = np.argsort(values[:, 0]), np.arange(len(values)) + 1
    center, lower, upper = values[order].T
    ax.hlines(rows, lower, upper, color=style.BLUE, linewidth=1.2 if named else 0.5, alpha=0.6)
    ax.plot(center, rows, "o", color=style.BLUE, markersize=4 if named else 1.5)
    ax.set_ylim(0.3, len(rows) + 0.7)
    if named:
        style.name_rows(ax, np.array(view.species)[order])
    return style.label(ax, meaning, "Species" if named else "Species, in order")


def coefficients(view: FitView) -> list[str]:
    """Return the labels of a community's coefficients, named as for one species."""
    rows = view.summary.index[view.summary["variable"].str.endswith("_mean")]
    return [row.replace("_mean[", "_coef[", 1) for row in rows]
