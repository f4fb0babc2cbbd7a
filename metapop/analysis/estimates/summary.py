"""A table of a fit's estimates."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from metapop.errors import InputError, listing
from metapop.inference.convergence import diagnose
from metapop.io.stores.names import listed_names
from metapop.models.fitted import Fit, is_bayesian


def summary(
    fit: Fit, *, variables: str | Sequence[str] | None = None, stationarity: bool = False
) -> pd.DataFrame:
    """A row for each parameter and derived quantity, named like `alpha` or `p[2003]`.

    Parameters
    ----------
    fit
        What `sample` or `estimate` returned.
    variables
        Which ones. The levels of random effects, and `richness`, are listed only when named here.
    stationarity
        Whether to add Geweke's and Heidelberger and Welch's tests of the chains.

    Returns
    -------
    pandas.DataFrame
        For a Bayesian fit `mean`, `sd`, `median`, the central 95% interval `lower` to `upper`,
        `r_hat`, `ess_bulk` and `ess_tail`. For a point estimate `estimate`, `se`, `lower` and
        `upper`.

    Examples
    --------
    >>> import metapop as mp
    >>> fit = mp.estimate(mp.Occupancy(), mp.example().sel(year=[2024]))
    >>> mp.summary(fit).round(2).loc["psi", ["estimate", "lower", "upper"]].to_dict()
    {'estimate': 0.32, 'lower': 0.24, 'upper': 0.4}
    """
    bayesian = is_bayesian(fit)
    if stationarity and not bayesian:
        raise InputError("stationarity=True tests the chains of mp.sample, and this fit has none.")
    data = fit["posterior"].to_dataset() if isinstance(fit, xr.DataTree) else fit
    describe = _posterior_columns if bayesian else _estimate_columns
    tables = []
    for name in _chosen(data, variables, bayesian):
        columns = describe(data, name) | (_stationarity_columns(data, name) if stationarity else {})
        table = pd.DataFrame(columns, index=list(labels(data[name])))
        tables.append(table.assign(units=data[name].attrs.get("units", "")))
    return pd.concat(tables).rename_axis("parameter")


def labels(variable: xr.DataArray) -> Iterator[str]:
    """Yield a name for each element of a variable, apart from chains and draws."""
    dims = [dim for dim in variable.dims if dim not in ("chain", "draw")]
    for index in itertools.product(*(variable[dim].values for dim in dims)):
        yield f"{variable.name}[{', '.join(map(str, index))}]" if dims else str(variable.name)


def _chosen(data: xr.Dataset, variables: str | Sequence[str] | None, bayesian: bool) -> list[str]:
    order = listed_names(data) or [str(name) for name in data]
    known = [name for name in order if name in data and (bayesian or f"{name}_se" in data)]
    if variables is None:
        return [
            name
            for name in known
            if data[name].attrs.get("role") != "effect" and "site" not in data[name].dims
        ]
    names = [variables] if isinstance(variables, str) else list(variables)
    if not names or not set(names) <= set(known):
        raise InputError(
            f"This fit has no variable {listing(set(names) - set(known))}. "
            f"Choose from {listing(known, most=40)}."
        )
    return names


def _draws(posterior: xr.Dataset, name: str) -> np.ndarray:
    draws = posterior[name].transpose("chain", "draw", ...).values
    return draws.reshape(*draws.shape[:2], -1)


def _stationarity_columns(posterior: xr.Dataset, name: str) -> dict[str, np.ndarray]:
    from metapop.analysis.estimates.stationarity import stationarity

    return stationarity(_draws(posterior, name))


def _posterior_columns(posterior: xr.Dataset, name: str) -> dict[str, np.ndarray]:
    draws = _draws(posterior, name)
    pooled = pd.DataFrame(draws.reshape(-1, draws.shape[-1]), dtype=float)
    # A ratio such as turnover is undefined in a draw with no occupied site; pandas skips those.
    with np.errstate(all="ignore"):
        lower, median, upper = pooled.quantile([0.025, 0.5, 0.975]).to_numpy()
        moments = {"mean": pooled.mean().to_numpy(), "sd": pooled.std().to_numpy()}
    return moments | {"median": median, "lower": lower, "upper": upper} | diagnose(draws)


def _estimate_columns(fit: xr.Dataset, name: str) -> dict[str, np.ndarray]:
    suffixes = {"estimate": "", "se": "_se", "lower": "_lower", "upper": "_upper"}
    return {column: fit[name + suffix].values.ravel() for column, suffix in suffixes.items()}
