"""What R's generic functions, such as `coef` and `print`, need of our results."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from statistics import mode
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from scipy.special import ndtri

import metapop as mp
from metapop.analysis.checks.replication import at_estimate
from metapop.common.arguments import fraction, seed_or_random, whole_number
from metapop.errors import InputError, listing
from metapop.io.rasters.read import axes_of, crs_of, edge_and_step
from metapop.models.fitted import Fit, Fitted, is_bayesian
from metapop.narrative.findings import estimates_text
from metapop.narrative.outlook import forecast_text
from metapop.r.wording import as_code, in_r

MOST_ROWS = 10_000_000  # of a long table
Labeled = xr.DataTree | xr.Dataset | xr.DataArray


def text(value: Any) -> str:
    """Return what `print` shows."""
    kind = getattr(value, "attrs", {}).get("metapop_kind")
    if kind in ("fit", "estimate"):
        return estimates_text(value)
    if isinstance(value, xr.DataArray):
        sizes = ", ".join(f"{size:,} by {dim}" for dim, size in value.sizes.items())
        found = f"{int(value.sum()):,} detections in {int(value.count()):,} visits"
        covariates = [str(name) for name in value.coords if name not in (*value.dims, "geometry")]
        return f"A survey of {sizes}: {found}.\nCovariates: {', '.join(covariates) or 'none'}"
    if isinstance(value, xr.Dataset | xr.DataTree):
        lines = [f"${name}[{', '.join(map(str, part.dims))}]" for name, part in value.items()]
        if isinstance(value, xr.Dataset) and kind == "forecast":
            lines.insert(0, f"{forecast_text(value)}\n")
        return "\n".join(lines)
    with suppress(SyntaxError, ValueError):
        return as_code(repr(value))
    return in_r(repr(value))


def _variables(value: Labeled) -> dict[str, Any]:
    """Return what `$` reaches: a fit's draws and states, then coordinates, then attributes."""
    groups = [value]
    if isinstance(value, xr.DataTree):
        groups = [value[name].to_dataset() for name in value.children]
    reached: dict[Any, Any] = {}
    for group in groups:
        reached |= {name: group for name in getattr(group, "data_vars", ()) if name not in reached}
    for group in groups:
        reached |= {name: group for name in group.coords if name not in reached}
    reached |= {name: value.attrs for name in value.attrs if name not in reached}
    return reached


def names(value: Labeled) -> list[str]:
    return list(_variables(value))


def variable(value: Labeled, name: str) -> Any:
    if name not in (reached := _variables(value)):
        raise InputError(f"There is no {name!r}. Choose from {listing(reached, 40)}.")
    part = reached[name][name]
    return part.item() if isinstance(part, np.generic) else part


def part(survey: xr.DataArray, positions: Sequence[Sequence[int]]) -> xr.DataArray:
    """Return a survey's part, with all of its dimensions. R counts positions from 1."""
    return survey[tuple(np.array(each, int) - 1 for each in positions)]


def added(first: mp.Scenario, second: mp.Scenario) -> mp.Scenario:
    return first + second


def table(value: Labeled, variables: Sequence[str] | str | None = None) -> pd.DataFrame:
    """Return a long table. By default, a forecast's is of what varies by year alone."""
    if isinstance(value, xr.DataArray):
        return value.drop_vars("geometry", errors="ignore").to_dataframe()
    if variables is None and value.attrs.get("metapop_kind") == "forecast":
        variables = [str(n) for n, v in value.items() if not {"site", "replicate"} & set(v.dims)]
    chosen = [variables] if isinstance(variables, str) else variables or list(map(str, value))
    data = xr.Dataset({name: variable(value, name) for name in chosen}).reset_coords(drop=True)
    if (rows := math.prod(data.sizes.values())) > MOST_ROWS:
        raise InputError(f"That table would have {rows:,} rows. Choose fewer with variables=.")
    return data.to_dataframe() if data.dims else data.expand_dims("row").to_dataframe()


def main_table(value: xr.Dataset) -> pd.DataFrame:
    """Return a table of the variables that have the most usual dimensions."""
    if value.attrs.get("metapop_kind") == "forecast":
        return table(value)
    usual = mode(values.dims for values in value.values())
    return table(value, [str(name) for name in value if value[name].dims == usual])


def prediction(fit: Fit, newdata: Any = None, **options: Any) -> pd.DataFrame | dict[str, Any]:
    """Return a row for each row of `newdata`, or a map's layers. Other dimensions make columns."""
    result = mp.predict(fit, newdata, **options)
    if newdata is None:
        return table(result)
    axes = axes_of(result) or ("row",)
    layers = {}
    for name, values in result.items():
        whole = values.broadcast_like(result[list(axes)].coords.to_dataset()).transpose(..., *axes)
        cells = whole.values
        for index in np.ndindex(cells.shape[: -len(axes)]):
            labels = (whole[dim].values[k] for dim, k in zip(whole.dims, index, strict=False))
            layers["_".join(map(str, (name, *labels)))] = cells[index]
    if len(axes) == 1:
        return pd.DataFrame(layers)
    (top, down), (left, across) = (edge_and_step(result, dim) for dim in axes)
    stack = np.stack(list(layers.values()), axis=-1)
    bottom, right = top + down * stack.shape[0], left + across * stack.shape[1]
    return {
        "values": stack[:: -1 if down > 0 else 1, :: -1 if across < 0 else 1],
        "names": list(layers),
        "extent": np.array([*sorted([left, right]), *sorted([bottom, top])]),
        "crs": crs_of(result) or "",
    }


def draws(fit: Fit, variables: Sequence[str] | str | None = None) -> xr.DataArray:
    """Return the draws (draw, chain, variable), by default of the rows of `summary`."""
    if not is_bayesian(fit):
        raise InputError("A point estimate has no draws. Fit the model with mp.sample.")
    labels = mp.summary(fit, variables=variables).index
    posterior, columns = fit["posterior"], dict[str, np.ndarray]()
    for name in dict.fromkeys(label.partition("[")[0] for label in labels):
        values = posterior[name].transpose("draw", "chain", ...)
        own = [label for label in labels if label.partition("[")[0] == name]
        flat = values.values.reshape(*values.shape[:2], -1)
        columns |= dict(zip(own, np.moveaxis(flat, -1, 0), strict=True))
    cells = np.stack(list(columns.values()), axis=-1)
    return xr.DataArray(cells, {"variable": list(columns)}, ("iteration", "chain", "variable"))


def _free_draws(fit: Fit) -> pd.DataFrame:
    posterior = fit["posterior"].data_vars
    free = [str(name) for name in posterior if posterior[name].attrs["role"] == "parameter"]
    values = draws(fit, free)
    every = pd.DataFrame(values.values.reshape(-1, values.shape[-1]), columns=values["variable"])
    return every.loc[:, every.nunique() > 1]


def _by_parameter(values: Any, labels: Sequence[Any], **more: Sequence[str]) -> xr.DataArray:
    coords = {"parameter": list(labels), **more}
    return xr.DataArray(np.asarray(values, float), coords, list(coords))


def coefficients(fit: Fit) -> xr.DataArray:
    if not is_bayesian(fit):
        return fit["estimate"]  # type: ignore[return-value]
    return _by_parameter(medians := _free_draws(fit).median(), list(medians.index))


def covariance(fit: Fit) -> xr.DataArray:
    if not is_bayesian(fit):
        return fit["covariance"]  # type: ignore[return-value]
    return _by_parameter(matrix := _free_draws(fit).cov(), list(matrix), other=list(matrix))


def limits(fit: Fit, level: float) -> xr.DataArray:
    shares = 0.5 + fraction("level", level) * np.array([-0.5, 0.5])
    labels = [f"{100 * share:.3g} %" for share in shares]
    if is_bayesian(fit):
        ends = _free_draws(fit).quantile(shares.tolist())
        return _by_parameter(ends.T, list(ends), limit=labels)
    estimate, se, parameters = (np.asarray(fit[name]) for name in ("estimate", "se", "parameter"))
    wald = estimate[:, None] + se[:, None] * ndtri(shares)
    return _by_parameter(wald, parameters.tolist(), limit=labels)


def likelihood(fit: Fit) -> Mapping[str, float]:
    if is_bayesian(fit):
        raise InputError("A Bayesian fit has no maximum likelihood or AIC. Use mp.compare.")
    if not np.isfinite(fit.attrs.get("aic", np.nan)):
        raise InputError(f"method={fit.attrs['method']!r} gives no likelihood to compare by AIC.")
    return {name: float(fit.attrs[name]) for name in ("loglik", "k", "n")}


def sample_size(fit: Fit) -> int:
    """Return the surveyed sites, or for a model of one season the surveyed site-years."""
    if "n" in fit.attrs:
        return int(fit.attrs["n"])
    fitted = Fitted(fit)
    units = ["site"] if fitted.model.has_dynamics else ["site", "year"]
    return int(fitted.survey.notnull().any([d for d in fitted.survey.dims if d not in units]).sum())


def simulations(fit: Fit, nsim: int, seed: int | None) -> list[xr.DataArray]:
    """Return surveys, each from one of the posterior's draws or from the point estimate."""
    fitted, rng = Fitted(fit), np.random.default_rng(seed_or_random(seed))
    count = whole_number("nsim", nsim)
    each: list[Any]
    if fitted.bayesian:
        pool = fitted.draws(count, rng)
        each = [pool.isel(sample=k) for k in rng.permutation(count)]
    else:
        each = [at_estimate(fitted.bound, fitted.fit)] * count
    seeds = rng.integers(2**32, size=count).tolist()
    pairs = zip(each, seeds, strict=True)
    return [mp.simulate(fitted.model, fitted.survey, draw, seed=own) for draw, own in pairs]


def pixels(figure: Figure, inches: Sequence[float], dpi: float) -> np.ndarray:
    """Draw a figure at a device's size, as red, green and blue from 0 to 1, and close it."""
    pyplot.close(figure)
    figure.set_size_inches(inches[0], inches[1])
    figure.set_dpi(dpi)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3] / 255


def same(value: Any) -> Any:
    """Return an argument of a function in R, for R to convert as it does any result."""
    return value
