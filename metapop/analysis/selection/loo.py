"""PSIS-LOO, from ArviZ, on the likelihood with the states summed out."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from metapop.errors import InputError, listing, warn
from metapop.forecasting.replicates import parameter_names
from metapop.models.fitted import Fit, Fitted

MOST_DRAWS = 4000
FEWEST_DRAWS = 100
_NUMBERS_A_BLOCK = 10_000_000


def loo_table(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Return each fit's expected log predictive density, and the error of its gap to the best."""
    fitted = {name: Fitted(fit) for name, fit in fits.items()}
    units = {name: _pointwise(name, one, whole_sites=False) for name, one in fitted.items()}
    if len({table.index.nlevels for table in units.values()}) > 1:
        # Beside a dynamic model, a single-season one must also leave out a whole site at a time.
        units = {
            name: _pointwise(name, fitted[name], True) if table.index.nlevels > 1 else table
            for name, table in units.items()
        }
    best = max(units.values(), key=lambda table: table["elpd"].sum())
    rows = {
        name: {
            "elpd_loo": table["elpd"].sum(),
            "se": _error_of_sum(table["elpd"]),
            "p_loo": table["p"].sum(),
            "unreliable": int(table["unreliable"].sum()),
            "delta_se": 2 * _error_of_sum(table["elpd"] - best["elpd"]),
        }
        for name, table in units.items()
    }
    if doubtful := [name for name, row in rows.items() if row["unreliable"]]:
        warn(
            f"PSIS-LOO is unreliable at some sites for {listing(doubtful)}: their Pareto k is too "
            "high, as is usual with (1|site). The column `unreliable` counts them; where it is "
            "large, use criterion='kfold' or 'blocks' instead."
        )
    return pd.DataFrame.from_dict(rows, orient="index")


def _error_of_sum(values: pd.Series) -> float:
    return math.sqrt(len(values) * values.var(ddof=0))


def _pointwise(name: str, fitted: Fitted, whole_sites: bool) -> pd.DataFrame:
    from arviz_stats.base import array_stats

    posterior = fitted.fit["posterior"].to_dataset()
    chains = posterior.sizes["chain"]
    stride = math.ceil(chains * posterior.sizes["draw"] / MOST_DRAWS)
    draws = posterior[parameter_names(posterior)].isel(draw=slice(None, None, stride)).compute()
    draws = draws.stack(sample=("chain", "draw"), create_index=False).transpose("sample", ...)
    count, tables = draws.sizes["sample"], []
    if count < FEWEST_DRAWS:
        raise InputError(f"{str(name)!r} has {count} draws. PSIS-LOO needs {FEWEST_DRAWS} or more.")
    try:
        for block in _log_likelihoods(fitted, draws):
            keys = [key for key in ("site", "year") if key in block.coords]
            table = pd.DataFrame(block.transpose("unit", "sample").values)
            table = table.set_index([pd.Index(block[key].values) for key in keys])
            table = table.groupby(level=0).sum() if whole_sites else table
            # Units with the same history and covariates need working out only once.
            values = table.to_numpy()
            kinds, _ = pd.factorize(np.array([row.tobytes() for row in values], object))
            distinct = np.unique(kinds, return_index=True)[1]
            values = values[distinct].reshape(-1, chains, count // chains)
            elpd, k, p = values[:, 0, 0].copy(), np.zeros(len(values)), np.zeros(len(values))
            if (varies := np.ptp(values, axis=(1, 2)) > 1e-12).any():
                efficiency = array_stats.ess(values[varies][:50], method="mean").mean() / count
                elpd[varies], k[varies], p[varies] = array_stats.loo(
                    values[varies], r_eff=min(float(efficiency), 1.0)
                )
            unreliable = ~(k <= min(1 - 1 / math.log10(count), 0.7))
            columns = {"elpd": elpd[kinds], "p": p[kinds], "unreliable": unreliable[kinds]}
            tables.append(pd.DataFrame(columns, table.index))
    except InputError as error:
        raise InputError(f"Cannot rank {str(name)!r} by PSIS-LOO. {error}") from None
    return pd.concat(tables)


def _log_likelihoods(fitted: Fitted, draws: xr.Dataset) -> Iterator[xr.DataArray]:
    """Yield the log-likelihood (sample, unit), a block of sites at a time."""
    bound, sizes = fitted.bound, fitted.survey.sizes
    step = max(2, _NUMBERS_A_BLOCK // (draws.sizes["sample"] * sizes["year"]))
    if step >= sizes["site"] or not bound.independent_sites:
        yield bound.log_likelihood(draws)
        return
    for first in range(0, sizes["site"], step):
        part = bound.survey.isel(site=slice(first, first + step))
        if part.notnull().any():
            yield bound.model.bind(part, bound.encodings).log_likelihood(draws)
