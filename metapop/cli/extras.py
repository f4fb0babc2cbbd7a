"""The further tables that `run` makes when asked: Red List figures, plans, and compared models."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

import metapop as mp
from metapop.analysis.design.next_visits import require_budget, visit_costs
from metapop.analysis.estimates.fit_view import FitView
from metapop.analysis.status.red_list import require_generation
from metapop.cli import options
from metapop.cli.usage import CANDIDATES
from metapop.errors import InputError
from metapop.models.interface.protocol import Model
from metapop.space.positions import sites_of

RED_LIST, MODELS = "red_list.csv", "models.csv"
RANKING, CHOICE, PLAN = "ranking.gpkg", "choice.gpkg", "plan.gpkg"
_MOST_PLANNED_YEARS = 50


def wanted(args: argparse.Namespace) -> list[str]:
    """Return the files that the flags ask for."""
    flags = {RED_LIST: args.generation_years, RANKING: args.rank or None, CHOICE: args.budget}
    flags |= {PLAN: args.visit_budget, MODELS: args.compare}
    return [name for name, value in flags.items() if value is not None]


def require_possible(args: argparse.Namespace, model: Model, survey: xr.DataArray) -> None:
    """Refuse before the fit what would be refused after it."""
    if (args.budget is None) == bool(options.given(args, *CANDIDATES)):
        raise InputError("--budget goes with --protect, --restore or --enlarge. Give both.")
    if args.visit_cost and args.visit_budget is None:
        raise InputError("--visit-cost goes with --visit-budget. Give both.")
    if {RANKING, CHOICE, PLAN} & {*wanted(args)} and not model.has_dynamics:
        raise InputError("--rank, --budget and --visit-budget need a model that links years.")
    if args.generation_years is not None:
        require_generation(args.generation_years)
    if args.visit_budget is not None:
        require_budget(args.visit_budget)
        visit_costs(sites_of(survey), args.visit_cost)
    _candidates(args)
    for path in args.compare or ():
        options.open_fit(path)


def makers(view: FitView, args: argparse.Namespace) -> dict[str, Callable[[], pd.DataFrame]]:
    """Return, for each file that is asked for, what makes its table."""
    seed = int(view.fit.attrs["seed"])
    settings = options.running(args, seed=seed)
    planning: dict[str, Any] = settings | {"years": min(args.years, _MOST_PLANNED_YEARS)}
    # Capacity, the default goal where the model has one, takes no years.
    choosing = _candidates(args) | (settings if view.bound.has_capacity else planning)
    every = {
        RED_LIST: partial(mp.red_list, view.fit, args.generation_years, **settings),
        RANKING: partial(mp.rank_sites, view.fit, **planning),
        CHOICE: partial(mp.choose_sites, view.fit, budget=args.budget, **choosing),
        PLAN: partial(mp.plan_visits, view.fit, args.visit_budget, args.visit_cost, seed),
        MODELS: partial(_models, view, args.compare, seed),
    }
    return {name: every[name] for name in wanted(args)}


def _candidates(args: argparse.Namespace) -> dict[str, Any]:
    return {name: mp.read_sites(path) for name, path in options.given(args, *CANDIDATES).items()}


def _models(view: FitView, others: list[str], seed: int) -> pd.DataFrame:
    """Rank likelihood fits with the largest one's c-hat, and any others by cross-validation."""
    fits = {"this run": view.fit} | {path: options.open_fit(path) for path in others}
    if not all("aic" in fit.attrs for fit in fits.values()):
        return mp.compare(fits, criterion="kfold", seed=seed)
    largest = max(fits.values(), key=lambda fit: fit.attrs["k"])
    c_hat = mp.check(largest, seed=seed).attrs.get("c_hat")
    table = mp.compare(fits, c_hat=c_hat if c_hat and c_hat > 1 else None)
    return table.assign(c_hat=c_hat) if c_hat else table
