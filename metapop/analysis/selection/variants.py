"""Versions of the incidence function model, side by side."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from metapop.analysis.checks.check import LEVEL, check
from metapop.analysis.checks.visits import plan_of
from metapop.analysis.estimates.summary import summary
from metapop.arguments import seed_or_random, whole_number
from metapop.errors import InputError, warn
from metapop.forecasting.forecast import forecast
from metapop.inference.sample import sample
from metapop.io.stores.writer import Source
from metapop.models.fitted import Fitted
from metapop.models.protocol import Model, bind

REPLICATES = 1000
_COLUMNS = ["mean", "sd", "median", "lower", "upper", "r_hat", "ess_bulk"]


def compare_variants(
    model: Model,
    survey: xr.DataArray,
    *,
    years: int = 100,
    chains: int = 4,
    draws: int | None = None,
    seed: int | None = None,
    store: Source | None = None,
    client: Any = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Fit the model as "naive", "missing" and "robust", and tabulate by (quantity, variant).

    Below the parameters come the sites `occupied` and the `extinction_probability` after `years`,
    and from `check` the `deviance_p` and the number of `tests_flagged`. `store` is a folder in
    which to keep the three fits. The other arguments are as for `sample`.
    """
    years, variants = whole_number("years", years), _model(model).variants()
    cases = {name: (_changed(model, survey, these), survey) for name, these in variants.items()}
    common: dict[str, Any] = {"seed": seed, "client": client, "progress": progress}
    fits = _sample_each(
        cases, store, chains=chains, draws=draws, resume=resume, overwrite=overwrite, **common
    )
    tables, verdicts = {}, []
    for name, fit in fits.items():
        common["seed"] = fit.attrs["seed"]
        checked = check(fit, **common)
        figures = {
            "deviance_p": float(checked["p_value"].sel(test="deviance")),
            "tests_flagged": float(checked["flagged"].sum()),
        }
        tables[name] = pd.concat([_table(fit, years, common), pd.DataFrame({"mean": figures})])
        verdicts.append(f"{name}: {checked.attrs['verdict']}")
    return _side_by_side(
        tables, "variant", {"verdict": "\n".join(verdicts), "seed": common["seed"]}
    )


def compare_first_years(
    model: Model,
    survey: xr.DataArray,
    *,
    years: int = 100,
    chains: int = 4,
    draws: int | None = None,
    seed: int | None = None,
    store: Source | None = None,
    client: Any = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Ask whether the first year was quasi-stationary; tabulate by (quantity, treatment).

    "QS1" fits the first year alone as stationary, "QS6" all the years with a stationary first
    one, and "TO" the turnover only. TO takes the first year as given, so its stationary state is
    a fair prediction of that year: the attributes `p_value`, `credible` and `verdict` say how the
    observed occupancy compares. The arguments are as for `compare_variants`.
    """
    years, versions = whole_number("years", years), _model(model).first_years()
    survey = bind(model, survey).survey
    surveyed = np.flatnonzero(survey.notnull().any(["site", "visit"]).values)
    if len(surveyed) < 2:
        raise InputError("Quasi-stationarity is judged by turnover, which needs two or more years.")
    survey = survey.isel(year=slice(surveyed[0], None))
    snapshot = survey.isel(year=slice(1))
    stationary = _changed(model, survey, versions.stationary)
    turnover = _changed(model, survey, versions.turnover)
    cases = {"QS1": (stationary, snapshot), "QS6": (stationary, survey), "TO": (turnover, survey)}
    common: dict[str, Any] = {"seed": seed, "client": client, "progress": progress}
    fits = _sample_each(
        cases, store, chains=chains, draws=draws, resume=resume, overwrite=overwrite, **common
    )
    common["seed"] = fits["TO"].attrs["seed"]
    # All three forecasts end in one year.
    tables = {
        name: _table(fit, years + survey.sizes["year"] - cases[name][1].sizes["year"], common)
        for name, fit in fits.items()
    }
    attrs = _judge_first_year(stationary, versions.unseen_years, Fitted(fits["TO"]), common["seed"])
    if not attrs["credible"]:
        warn(attrs["verdict"])
    return _side_by_side(tables, "treatment", attrs | {"seed": common["seed"]})


def _model(model: object) -> Model:
    if not isinstance(model, Model):
        raise InputError(f"The first argument must be an mp.IFM(), not a {type(model).__name__}.")
    return model


def _changed(model: Model, survey: xr.DataArray, changes: Mapping[str, object]) -> Model:
    """Another version of the model, without the priors of parameters that only the first has."""
    arguments = {**vars(model), **changes}
    other = type(model)(**arguments | {"priors": None})
    lost = set(bind(model, survey).priors()) - set(bind(other, survey).priors())
    priors = {k: v for k, v in arguments["priors"].items() if k.partition("[")[0] not in lost}
    return type(model)(**arguments | {"priors": priors})


def _sample_each(
    cases: Mapping[str, tuple[Model, xr.DataArray]], folder: Source | None, **options: Any
) -> dict[str, xr.DataTree]:
    fits = {}
    if not options["resume"]:  # a resumed store has its own
        options["seed"] = seed_or_random(options["seed"])
    for name, (model, survey) in cases.items():
        store = None if folder is None else f"{os.fspath(folder).rstrip('/')}/{name}.zarr"
        try:
            fits[name] = sample(model, survey, store=store, **options)
        except InputError as error:
            raise InputError(f"Fitting {name}: {error}") from None
        options["seed"] = fits[name].attrs["seed"]
    return fits


def _table(fit: xr.DataTree, years: int, options: Mapping[str, Any]) -> pd.DataFrame:
    posterior = fit["posterior"].to_dataset()
    names = [
        str(name)
        for name, values in posterior.items()
        if values.attrs["role"] == "parameter"
        or (values.ndim == 2 and values.attrs["role"] == "derived")
    ]
    future = forecast(fit, years=years, replicates=REPLICATES, **options)
    occupied = future["occupied"].isel(year=-1).values
    spread = [occupied.mean(), occupied.std(), *np.quantile(occupied, [0.5, 0.025, 0.975])]
    ahead = {
        "occupied": dict(zip(_COLUMNS, spread, strict=False)),
        "extinction_probability": {"mean": float(future["extinction_probability"][-1])},
    }
    estimates = [summary(fit, variables=names)[_COLUMNS]] if names else []
    return pd.concat([*estimates, pd.DataFrame.from_dict(ahead, orient="index")])


def _side_by_side(tables: Mapping[str, pd.DataFrame], level: str, attrs: dict) -> pd.DataFrame:
    longest_first = sorted(tables.values(), key=len, reverse=True)
    quantities = dict.fromkeys(name for table in longest_first for name in table.index)
    order = [(name, key) for name in quantities for key in tables if name in tables[key].index]
    table = pd.concat(tables).swaplevel().loc[order].rename_axis(["quantity", level])
    table.attrs = attrs
    return table


def _judge_first_year(
    stationary: Model, unseen_years: int, turnover: Fitted, seed: int
) -> dict[str, Any]:
    """Set the first year's detections against the stationary state that turnover implies."""
    rng = np.random.default_rng(seed)
    plan = plan_of(turnover.bound.survey, rng)
    bound = stationary.bind(plan.extended(), turnover.bound.encodings)
    draws, counts = turnover.draws(REPLICATES, rng).compute(), []
    for number in range(REPLICATES):
        z, detected = bound.simulate(draws.isel(sample=number), rng)
        if z[:, 0].any():  # the quasi-stationary state is conditional on survival
            counts.append((plan.carry_out(detected)[0, :, 0] == 1).any(axis=1).sum())
    observed = int((plan.observed[0, :, 0] == 1).any(axis=1).sum())
    survival, year = len(counts) / REPLICATES, int(bound.survey["year"][0])
    if survival < LEVEL:
        p_value, reason = (
            survival,
            (
                f"at this turnover the network dies out within {unseen_years} years "
                f"in {1 - survival:.0%} of replicates"
            ),
        )
    else:
        tail = min(np.sum(np.array(counts) <= observed), np.sum(np.array(counts) >= observed))
        p_value = min(1.0, 2 * float(tail + 1) / (len(counts) + 1))
        low, high = np.quantile(counts, [0.025, 0.975])
        reason = (
            f"{observed} sites had a detection in {year}, and the turnover since implies "
            f"{low:.0f} to {high:.0f} in the stationary state (p = {p_value:.3f})"
        )
    credible = p_value >= LEVEL
    verdict = (
        f"Quasi-stationarity is credible: {reason}."
        if credible
        else f"Quasi-stationarity is not credible: {reason}. Use first_year='conditional'."
    )
    return {"verdict": verdict, "credible": int(credible), "p_value": p_value, "survival": survival}
