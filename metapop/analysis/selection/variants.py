"""Versions of one model, side by side."""

import os
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from metapop.analysis.checks.goodness import LEVEL, goodness_of_fit, tail_share
from metapop.analysis.checks.visits import plan_of
from metapop.analysis.estimates.summary import summary
from metapop.analysis.fitting.sample import sample
from metapop.analysis.visit_table import surveyed_years
from metapop.common.arguments import whole_number
from metapop.errors import InputError
from metapop.forecasting.forecast import forecast
from metapop.inference.scheduler import ClientLike
from metapop.io.location import Source
from metapop.models.fitted import Fitted
from metapop.models.interface.protocol import Model, bind

REPLICATES, _CHECKS = 1000, 500
_COLUMNS = ["mean", "sd", "median", "lower", "upper", "r_hat", "ess_bulk"]


@dataclass(frozen=True)
class Options:
    """How each version is sampled, and for how many `years` it is forecast."""

    years: int
    chains: int
    draws: int | None
    seed: int | None
    folder: Source | None
    client: ClientLike
    resume: bool
    overwrite: bool
    progress: bool | None

    def __post_init__(self) -> None:
        whole_number("years", self.years)


@dataclass(frozen=True)
class FirstYear:
    """The first year's sites with a detection, against the stationary state of the turnover."""

    year: int
    observed: int
    unseen_years: int
    survival: float  # through the unseen years
    p_value: float
    limits: np.ndarray | None  # 95%; None where hardly any replicate survives

    @property
    def credible(self) -> bool:
        return self.p_value >= LEVEL


def variant_table(
    model: Model, survey: xr.DataArray, options: Options
) -> tuple[pd.DataFrame, dict[str, xr.Dataset]]:
    """Return the variants' estimates and forecasts, and each one's tests of fit."""
    variants = _model(model).variants()
    cases = {name: (_changed(model, survey, these), survey) for name, these in variants.items()}
    fits, seed = _sample_each(cases, options)
    tables, checks = {}, {}
    for name, fit in fits.items():
        tests = goodness_of_fit(fit, _CHECKS, False, seed, options.client, options.progress)
        checks[name] = tests.dataset()
        figures = {
            "deviance_p": float(checks[name]["p_value"].sel(test="deviance")),
            "tests_flagged": float(checks[name]["flagged"].sum()),
        }
        estimates = _table(fit, options.years, options)
        tables[name] = pd.concat([estimates, pd.DataFrame({"mean": figures})])
    return _side_by_side(tables, "variant", {"seed": seed}), checks


def first_year_table(
    model: Model, survey: xr.DataArray, options: Options
) -> tuple[pd.DataFrame, FirstYear]:
    """Return estimates and forecasts under each treatment of the first year, and its test."""
    versions, survey = _model(model).first_years(), bind(model, survey).survey
    if len(surveyed := surveyed_years(survey)) < 2:
        raise InputError("Quasi-stationarity is judged by turnover, which needs two or more years.")
    survey = survey.sel(year=slice(surveyed[0], None))
    snapshot = survey.isel(year=slice(1))
    stationary = _changed(model, survey, versions.stationary)
    turnover = _changed(model, survey, versions.turnover)
    cases = {"QS1": (stationary, snapshot), "QS6": (stationary, survey), "TO": (turnover, survey)}
    fits, seed = _sample_each(cases, options)
    end = options.years + survey.sizes["year"]  # of all three forecasts
    tables = {k: _table(fit, end - cases[k][1].sizes["year"], options) for k, fit in fits.items()}
    test = _test_first_year(stationary, versions.unseen_years, Fitted(fits["TO"]), seed)
    attrs = {"credible": int(test.credible), "p_value": test.p_value, "survival": test.survival}
    return _side_by_side(tables, "treatment", attrs | {"seed": seed}), test


def _model(model: object) -> Model:
    if not isinstance(model, Model):
        raise InputError(f"The first argument must be an mp.IFM(), not a {type(model).__name__}.")
    return model


def _changed(model: Model, survey: xr.DataArray, changes: Mapping[str, object]) -> Model:
    """Return another version of the model, without the priors of the parameters that it lacks."""
    arguments = {**model.arguments, **changes}
    other = type(model)(**arguments | {"priors": None})
    before, after = (
        {k.partition("[")[0] for k in bind(m, survey).priors()} for m in (model, other)
    )
    lost = before - after
    priors = {k: v for k, v in arguments["priors"].items() if k.partition("[")[0] not in lost}
    return type(model)(**arguments | {"priors": priors})


def _sample_each(
    cases: Mapping[str, tuple[Model, xr.DataArray]], options: Options
) -> tuple[dict[str, xr.DataTree], int]:
    """Return the fits, and the seed that they share. A resumed store has its own."""
    given, fits = dict(vars(options)), {}
    folder, _ = given.pop("folder"), given.pop("years")
    for name, (model, survey) in cases.items():
        store = None if folder is None else f"{os.fspath(folder).rstrip('/')}/{name}.zarr"
        try:
            fits[name] = sample(model, survey, store=store, **given)
        except InputError as error:
            raise InputError(f"Fitting {name}: {error}") from None
        given["seed"] = fits[name].attrs["seed"]
    return fits, given["seed"]


def _table(fit: xr.DataTree, years: int, options: Options) -> pd.DataFrame:
    posterior = fit["posterior"].to_dataset()
    names = [
        str(name)
        for name, values in posterior.items()
        if values.attrs["role"] == "parameter"
        or (values.ndim == 2 and values.attrs["role"] == "derived")
    ]
    how = {"seed": fit.attrs["seed"], "client": options.client, "progress": options.progress}
    future = forecast(fit, years=years, replicates=REPLICATES, **how)
    occupied = future["occupied"].isel(year=-1).values
    spread = [occupied.mean(), occupied.std(), *np.quantile(occupied, [0.5, 0.025, 0.975])]
    ahead = {
        "occupied": dict(zip(_COLUMNS, spread, strict=False)),
        **{k: {"mean": float(future[k][-1])} for k in ("extinct_by", "extinction_probability")},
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


def _test_first_year(
    stationary: Model, unseen_years: int, turnover: Fitted, seed: int
) -> FirstYear:
    rng = np.random.default_rng(seed)
    plan = plan_of(turnover.bound.survey, rng, turnover.bound.mark)
    bound = stationary.bind(plan.extended(), turnover.bound.encodings)
    draws, counts = turnover.draws(REPLICATES, rng).compute(), []
    for number in range(REPLICATES):
        z, detected = bound.simulate(draws.isel(sample=number), rng)
        if z[:, 0].any():  # the quasi-stationary state is conditional on survival
            counts.append((plan.carry_out(detected)[0, :, 0] == 1).any(axis=1).sum())
    observed = int((plan.observed[0, :, 0] == 1).any(axis=1).sum())
    survival, year = len(counts) / REPLICATES, int(bound.survey["year"][0])
    if survival < LEVEL:
        return FirstYear(year, observed, unseen_years, survival, survival, None)
    tail = min(tail_share(np.array(counts) <= observed), tail_share(np.array(counts) >= observed))
    limits = np.quantile(counts, [0.025, 0.975])
    return FirstYear(year, observed, unseen_years, survival, min(1.0, 2 * tail), limits)
