"""One index for many species: the geometric mean of their numbers of occupied sites."""

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np
import xarray as xr

from metapop.analysis.estimates.fit_view import SUFFIXES, FitView
from metapop.analysis.status.trend import period
from metapop.errors import InputError, warn
from metapop.models.fitted import Fit

DRAWS = 1000
FEWEST_SITES = 0.5  # stands in for none, since one zero would make the mean zero
DEGREES_A_YEAR = 0.3  # of freedom of the smoothed index, as is usual for such indicators


def indicator(
    fits: Mapping[str, Fit] | Sequence[Fit] | Fit, base_year: int | None = None
) -> xr.Dataset:
    """An index of many species: the geometric mean of their occupied sites, draw by draw.

    Parameters
    ----------
    fits
        A dict of fits by species, or the fit of a community. The years that all have are used.
    base_year
        The year in which the index is 100; by default the first.

    Returns
    -------
    xarray.Dataset
        `index` and `smoothed` by year, and `species_index` by species and year, each with 95%
        limits `_lower` and `_upper`.

    Examples
    --------
    >>> import metapop as mp
    >>> fit = mp.estimate(mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ 1"), mp.example())
    >>> mp.indicator({"rail": fit}, base_year=2020)["index"].sel(year=2020).item()
    100.0
    """
    counts, rng = _counts(fits), np.random.default_rng(0)
    years = reduce(np.intersect1d, (count["year"].values for count in counts.values()))
    if len(years) < 2:
        raise InputError("The fits have fewer than two years in common. Leave some species out.")
    if any(count.sizes["year"] > len(years) for count in counts.values()):
        warn(f"The indicator covers only {years[0]} to {years[-1]}, which all the fits have.")
    base_year = int(years[0]) if base_year is None else base_year
    if base_year not in years.tolist():
        raise InputError(f"base_year={base_year!r} must be a year from {years[0]} to {years[-1]}.")
    # Species of one fit keep their joint draws, since all take the same rows.
    rows = rng.integers(2**32, size=DRAWS)
    draws = [count.sel(year=years).values[rows % len(count)] for count in counts.values()]
    each = np.log(np.maximum(np.stack(draws, axis=1), FEWEST_SITES))
    curves = {"index": each.mean(axis=1), "smoothed": each.mean(axis=1) @ _smoother(len(years))}
    variables: dict[str, tuple] = {}
    for name, curve in (curves | {"species_index": each}).items():
        index = 100 * np.exp(curve - curve[..., years == base_year])
        figures = np.quantile(index, [0.5, 0.025, 0.975], axis=0)
        dims = ("species", "year")[1 - curve.ndim :]
        variables |= {name + end: (dims, row) for end, row in zip(SUFFIXES, figures, strict=True)}
    labels = {"species": np.array(list(counts), object), "year": years}
    return xr.Dataset(variables, labels, {"base_year": base_year})


def _counts(fits: Mapping[str, Fit] | Sequence[Fit] | Fit) -> dict[str, xr.DataArray]:
    """Return draws of each species' occupied sites by year."""
    if isinstance(fits, Fit) or not isinstance(fits, Mapping | Sequence):
        fits = [fits]
    named = fits.items() if isinstance(fits, Mapping) else [("", fit) for fit in fits]
    counts: dict[str, xr.DataArray] = {}
    for number, (name, fit) in enumerate(named, 1):
        view = FitView.of(fit)  # type: ignore[arg-type]
        totals = view.state_draws.sum("site").sel(year=slice(*period(view, None)))
        for k, species in enumerate(view.species):
            label = species or str(name) or view.name or f"species {number}"
            if label in counts:
                raise InputError(f"The species {label!r} is in two fits. Give each one once.")
            counts[label] = totals[:, k]
    if not counts:
        raise InputError("There is no fit. Give a dict, such as {'skipper': fit}.")
    return counts


def _smoother(years: int) -> np.ndarray:
    """Return the matrix of Whittaker's smoother, which penalizes second differences."""
    differences = np.diff(np.eye(years), 2, axis=0)
    roughness, axes = np.linalg.eigh(differences.T @ differences)
    kept = 1 / (1 + np.geomspace(1e-2, 1e6, 200)[:, None] * roughness.clip(0))
    nearest = abs(kept.sum(axis=1) - DEGREES_A_YEAR * years).argmin()
    return (axes * kept[nearest]) @ axes.T
