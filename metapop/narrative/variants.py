"""Verdicts on the versions of a model."""

import pandas as pd
import xarray as xr

from metapop.analysis.selection.variants import FirstYear, Options, first_year_table, variant_table
from metapop.errors import warn
from metapop.inference.scheduler import ClientLike
from metapop.io.location import Source
from metapop.models.interface.protocol import Model
from metapop.narrative.wording import year


def compare_variants(
    model: Model,
    survey: xr.DataArray,
    *,
    years: int = 100,
    chains: int = 4,
    draws: int | None = None,
    seed: int | None = None,
    store: Source | None = None,
    client: ClientLike = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Fit a model as "naive", "missing" and "robust", and set the results side by side.

    Parameters
    ----------
    model
        An `IFM`.
    survey
        What to fit.
    years
        The length of the forecasts.
    chains, draws, seed, client, resume, overwrite, progress
        As for `sample`.
    store
        A folder in which to keep the three fits.

    Returns
    -------
    pandas.DataFrame
        By (quantity, variant): the parameters, the sites `occupied`, `extinct_by` and the
        `extinction_probability` after `years`, and from `check` the `deviance_p` and the number of
        `tests_flagged`. `attrs` has each one's `verdict`.

    Examples
    --------
    >>> import metapop as mp
    >>> known = {"alpha": 1, "beta": 0.4, "delta": 13.5, "chi": 0.5}
    >>> survey = mp.example()[:60, -3:]
    >>> table = mp.compare_variants(mp.IFM(priors=known), survey, years=5, chains=2, seed=1)
    >>> list(table.loc["mu"].index)
    ['naive', 'missing', 'robust']
    """
    options = Options(years, chains, draws, seed, store, client, resume, overwrite, progress)
    table, checks = variant_table(model, survey, options)
    verdicts = [f"{name}: {checked.attrs['verdict']}" for name, checked in checks.items()]
    table.attrs = {"verdict": "\n".join(verdicts), **table.attrs}
    return table


def compare_first_years(
    model: Model,
    survey: xr.DataArray,
    *,
    years: int = 100,
    chains: int = 4,
    draws: int | None = None,
    seed: int | None = None,
    store: Source | None = None,
    client: ClientLike = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Ask whether the first year was quasi-stationary.

    "QS1" fits the first year alone as stationary, "QS6" all the years with a stationary first one,
    and "TO" the turnover only. TO takes the first year as given, so its stationary state is a fair
    prediction of that year.

    Parameters
    ----------
    model
        An `IFM`.
    survey
        What to fit.
    years
        The length of the forecasts.
    chains, draws, seed, client, resume, overwrite, progress
        As for `sample`.
    store
        A folder in which to keep the three fits.

    Returns
    -------
    pandas.DataFrame
        Estimates and forecasts by (quantity, treatment). In `attrs`, `p_value`, `credible` and
        `verdict` say how the first year's occupancy compares with that prediction.

    Examples
    --------
    >>> import metapop as mp
    >>> known = {"alpha": 1, "beta": 0.4, "delta": 13.5, "mu": 0.25, "chi": 0.5}
    >>> model = mp.IFM("missing", first_year="stationary", pre_years=20, priors=known)
    >>> survey = mp.example()[:60, -3:]
    >>> table = mp.compare_first_years(model, survey, years=5, chains=2, seed=1)
    >>> list(table.loc["occupied"].index)
    ['QS1', 'QS6', 'TO']
    """
    options = Options(years, chains, draws, seed, store, client, resume, overwrite, progress)
    table, test = first_year_table(model, survey, options)
    sentence = f"Quasi-stationarity is credible: {_evidence(test)}."
    if not test.credible:
        sentence = (
            f"Quasi-stationarity is not credible: {_evidence(test)}. Use first_year='conditional'."
        )
        warn(sentence)
    table.attrs = {"verdict": sentence, **table.attrs}
    return table


def _evidence(test: FirstYear) -> str:
    if test.limits is None:
        return (
            f"at this turnover the network dies out within {test.unseen_years} years "
            f"in {1 - test.survival:.0%} of replicates"
        )
    return (
        f"{test.observed} sites had a detection in {year(test.year)}, and the turnover since "
        f"implies {test.limits[0]:.0f} to {test.limits[1]:.0f} in the stationary state "
        f"(p = {test.p_value:.3f})"
    )
