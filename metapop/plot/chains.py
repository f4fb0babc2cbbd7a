"""One parameter's draws: against its prior, and along the chains."""

import numpy as np
from matplotlib.axes import Axes

from metapop.analysis.estimates.fit_view import FitView
from metapop.analysis.estimates.summary import labels
from metapop.errors import InputError, listing
from metapop.models.base.parameters.entries import is_of_variance
from metapop.models.base.parameters.labels import squeezed
from metapop.models.fitted import Fit
from metapop.plot import style
from metapop.priors import LogNormal, LogUniform, Prior

_MOST_POINTS = 500  # of a chain's trace
_BINS = 40


class _Parameter:
    """The draws and prior of a row of the summary, such as "alpha" or "p[2003]"."""

    def __init__(self, fit: Fit | FitView, name: str) -> None:
        view = FitView.of(fit)
        if not view.bayesian:
            raise InputError("A point estimate has no draws to show. Fit it with mp.sample.")
        self.name, self.root, posterior = name, str(name).partition("[")[0], view.parameters
        if self.root not in posterior:
            raise InputError(
                f"This fit has no parameter {name!r}. Choose from {listing(posterior, 40)}."
            )
        variable = posterior[self.root].transpose("chain", "draw", ...)
        names = list(labels(variable))
        matches = [k for k, label in enumerate(names) if squeezed(label) == squeezed(name)]
        if not matches and not (name == self.root and len(names) == 1):
            raise InputError(f"Name one value of {self.root}: {listing(names, 12)}.")
        self.index = matches[0] if matches else 0
        self.name = names[self.index]
        self.draws = variable.data[(..., *np.unravel_index(self.index, variable.shape[2:]))]
        self.draws = np.asarray(self.draws, float)
        self.label = style.with_units(self.name, variable.attrs.get("units", ""))
        priors = view.priors
        prior = priors.get(self.name, priors.get(self.root))
        self.prior = prior[self.index] if isinstance(prior, list) else prior
        wide = isinstance(self.prior, LogUniform | LogNormal)
        self.logged = wide and bool(self.draws.min() > 0)

    def finish(self, ax: Axes, x_label: str) -> Axes:
        """Scale and label axes that have the draws along x and their values along y."""
        ax.set_yscale("log" if self.logged else "linear")
        style.plain_ticks(ax.yaxis)
        style.whole_ticks(ax.xaxis, 4)
        return style.label(ax, x_label, self.label)


def prior_posterior(fit: Fit, parameter: str, *, ax: Axes | None = None) -> Axes:
    """A parameter's posterior under its prior; the more alike, the less the data have said.

    Under a log-uniform or log-normal prior, the axis is logarithmic and both densities are those of
    the logarithm. An intercept under its default prior is shown at the covariates' means.

    Parameters
    ----------
    fit
        What `sample` returned.
    parameter
        A row of `summary`, such as "alpha" or "p[2003]".
    ax
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import metapop as mp
    >>> fit = mp.sample(mp.Occupancy(), mp.example().sel(year=[2024]), seed=1)
    >>> mp.plot.prior_posterior(fit, "p_coef").get_xlabel()
    'p_coef[Intercept] (logit)'
    """
    view = FitView.of(fit)
    one = _Parameter(view, parameter)
    if means := view.bound.prior_centers().get(one.name):
        one.label += " at the covariates' means"
        for row, mean in means.items():
            one.draws = one.draws + mean * (_Parameter(view, row).draws if row else 1)
    draws = one.draws[np.isfinite(one.draws)]
    if not len(draws) or np.ptp(draws) == 0:
        raise InputError(f"{one.name} is fixed, so it has no distribution to draw.")
    ax, back = style.axes(ax), (np.exp if one.logged else np.asarray)
    heights, edges = np.histogram(np.log(draws) if one.logged else draws, _BINS, density=True)
    entries: style.Keys = {
        "Posterior": ax.stairs(heights, back(edges), fill=True, color=style.BLUE, alpha=0.6)
    }
    margin = 0.25 * np.ptp(edges)
    x = back(np.linspace(edges[0] - margin, edges[-1] + margin, 300))
    if isinstance(one.prior, Prior):
        density = one.prior.distribution.pdf(x)
        if is_of_variance(one.root.rpartition(".")[2], one.prior):
            density = one.prior.distribution.pdf(x**2) * 2 * np.maximum(x, 0)
        density = density * x if one.logged else density
        entries["Prior"] = ax.plot(x, density, color=style.VERMILION, linestyle="--")[0]
    ax.set_xscale("log" if one.logged else "linear")
    ax.set(xlim=(x[0], x[-1]), ylim=(0, 1.3 * heights.max()), yticks=[])
    style.plain_ticks(ax.xaxis)
    style.legend(ax, entries, loc="upper left", ncols=2, borderaxespad=0, columnspacing=1)
    return style.label(ax, one.label, "Density")


def trace(fit: Fit, parameter: str, *, ax: Axes | None = None) -> Axes:
    """Each chain's draws of a parameter, which should look like one band of noise.

    A long chain is thinned to about 500 points. ArviZ's `plot_trace` draws many at once.

    Parameters
    ----------
    fit
        What `sample` returned.
    parameter
        A row of `summary`, such as "alpha" or "p[2003]".
    ax
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import metapop as mp
    >>> fit = mp.sample(mp.Occupancy(), mp.example().sel(year=[2024]), seed=1)
    >>> len(mp.plot.trace(fit, "psi").lines)
    4
    """
    one, ax = _Parameter(fit, parameter), style.axes(ax)
    steps = np.arange(0, one.draws.shape[1], max(1, one.draws.shape[1] // _MOST_POINTS))
    for k, chain in enumerate(one.draws):
        ax.plot(steps + 1, chain[steps], color=style.pen(k)["color"], linewidth=0.5, alpha=0.7)
    return one.finish(ax, "Draw (a color for each chain)")


def quantiles(fit: Fit, parameter: str, *, ax: Axes | None = None) -> Axes:
    """Each chain's 2.5%, 50% and 97.5% quantiles so far, which should level off and agree.

    Parameters
    ----------
    fit
        What `sample` returned.
    parameter
        A row of `summary`, such as "alpha" or "p[2003]".
    ax
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import metapop as mp
    >>> fit = mp.sample(mp.Occupancy(), mp.example().sel(year=[2024]), seed=1)
    >>> mp.plot.quantiles(fit, "psi").get_xlabel()
    'Draws so far (median and 95% limits)'
    """
    one, ax = _Parameter(fit, parameter), style.axes(ax)
    length = one.draws.shape[1]
    stops = np.unique(np.linspace(max(length // 50, 1), length, 50).astype(int))
    running = np.array([np.quantile(one.draws[:, :n], [0.025, 0.5, 0.975], axis=1) for n in stops])
    for k in range(len(one.draws)):
        for level, dashes in enumerate(("--", "-", "--")):
            ax.plot(stops, running[:, level, k], dashes, color=style.pen(k)["color"], linewidth=1)
    return one.finish(ax, "Draws so far (median and 95% limits)")
