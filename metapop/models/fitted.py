"""What makes a fit self-contained, and one view of Bayesian fits and point estimates."""

import hashlib
import json
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from metapop.errors import InputError
from metapop.io.stores.version import stamp
from metapop.models.catalog import IFM, MODELS
from metapop.models.catalog.ensemble import Ensemble
from metapop.models.interface.labeled import construct
from metapop.models.interface.protocol import BoundModel, Model
from metapop.models.interface.serialize import model_from_json, model_to_json
from metapop.survey import fingerprint

DRAWS_FROM_AN_ESTIMATE = 1000
_DECIDE_THE_DRAWS = ("input_digest", "seed", "chains", "warmup", "draws_asked")

Fit = xr.DataTree | xr.Dataset


def describe(bound: BoundModel) -> dict[str, Any]:
    """Return the attributes from which a fit's model is rebuilt."""
    return stamp("fit") | {
        "model": model_to_json(bound.model)[0],
        "encodings": json.dumps(dict(bound.encodings)),
        "data_fingerprint": fingerprint(bound.survey),
        **({"marks": _marks(bound)} if bound.mark else {}),
        **({"dropped": bound.dropped} if bound.dropped else {}),
    }


def _marks(bound: BoundModel) -> str:
    """Hash the visits that have the mark, in a way that ignores the order of the sites."""
    marks = bound.results()[-1][np.argsort(bound.survey.coords.variables["site"].values)]
    is_measured = bound.mark and bound.mark.is_measured
    marked = np.nan_to_num(marks).astype(np.float32) if is_measured else marks == 1
    return hashlib.sha256(marked.tobytes()).hexdigest()[:16]


def attach(bound: BoundModel, estimates: xr.Dataset) -> xr.Dataset:
    """Add the survey and the model to point estimates, whose sites and years are the survey's."""
    survey, taken = bound.survey, {*estimates.variables, *estimates.dims}
    coords = {n: v.copy(deep=False) for n, v in survey.coords.variables.items() if n != "z"}
    clashes = {str(n): f"covariate_{n}" for n in coords if n in taken and n not in survey.dims}
    fit = construct(
        {**estimates.variables, "detected": survey.variable.copy(deep=False)},
        {**estimates.coords.variables, **{clashes.get(str(n), n): v for n, v in coords.items()}},
        {**estimates.xindexes, **survey.xindexes},
        estimates.attrs | describe(bound),
    )
    fit.attrs |= {"metapop_kind": "estimate", "renamed_covariates": json.dumps(clashes)}
    has_matrix = any(isinstance(value, xr.DataArray) for value in bound.model.arguments.values())
    return fit.assign(model_to_json(bound.model)[1]) if has_matrix else fit


def default_model() -> Model:
    """Return the model for a verb that needs a dispersal kernel and is given none."""
    return IFM()


def is_bayesian(fit: Fit) -> bool:
    """Return whether `fit` came from `sample` and not `estimate`; anything else is refused."""
    kind = getattr(fit, "attrs", {}).get("metapop_kind")
    if kind not in ("fit", "estimate"):
        got = f"a {kind}" if kind else f"a {type(fit).__name__}"
        raise InputError(
            f"Expected a fit, but got {got}. Pass what mp.sample or mp.estimate returned, or "
            "mp.open(store)."
        )
    return kind == "fit"


class Fitted:
    """A fit's model, survey and draws, whichever verb made it."""

    def __init__(self, fit: Fit) -> None:
        self.bayesian = is_bayesian(fit)
        self.fit: Any = fit

    @cached_property
    def model(self) -> Model:
        arrays = self.fit.children.get("constant_data", {}) if self.bayesian else self.fit
        return model_from_json(self.fit.attrs["model"], arrays, (*MODELS, Ensemble))

    @cached_property
    def survey(self) -> xr.DataArray:
        if self.bayesian:
            return self.fit["observed_data"].to_dataset()["detected"]
        renamed = json.loads(self.fit.attrs["renamed_covariates"])
        return self.fit["detected"].rename({new: old for old, new in renamed.items()})

    @cached_property
    def bound(self) -> BoundModel:
        return self.model.bind(self.survey, json.loads(self.fit.attrs["encodings"]))

    @property
    def origin(self) -> dict[str, str]:
        """Return the attributes by which a result of this fit is told from one of any other."""
        attrs = self.fit.attrs
        origin = {name: attrs[name] for name in ("model", "data_fingerprint")}
        if self.bayesian:
            details = [str(attrs.get(name)) for name in _DECIDE_THE_DRAWS]
        else:
            details = [f"{value:.6g}" for value in self.fit["estimate"].values]
        text = " ".join([*origin.values(), *details])
        return origin | {"fit_id": hashlib.sha256(text.encode()).hexdigest()[:16]}

    @property
    def weights(self) -> dict[str, float]:
        """Return the weights of an ensemble's members by name; any other fit has none."""
        return dict(json.loads(self.fit.attrs.get("weights", "{}")))

    def member(self, name: str) -> xr.DataTree:
        return Ensemble.member(self.fit, name)

    def draws(
        self, count: int | None, rng: np.random.Generator, states: bool = False
    ) -> xr.Dataset:
        """Return parameters along `sample`; with `states`, also `z`, drawn jointly and left lazy.

        `count=None` gives each available draw once. A random draw repeats only when all are used.
        """
        if not self.bayesian:
            draws = self.bound.draws_from_estimate(self.fit, count or DRAWS_FROM_AN_ESTIMATE, rng)
            return draws if states else draws.drop_vars("z", errors="ignore")
        pool = self.fit["posterior"].to_dataset()
        if states:
            z = self.fit["latent"]["z"].reset_coords(drop=True)
            labels = np.intersect1d(z["draw"], pool["draw"])
            pool = pool.sel(draw=labels).assign(z=z.sel(chain=pool["chain"], draw=labels))
        pool = pool.drop_vars(["chain", "draw"])
        chains = [pool.isel(chain=chain) for chain in range(pool.sizes["chain"])]
        pool = xr.concat(chains, "draw").rename_dims(draw="sample")
        if count is None:
            return pool
        return pool.isel(sample=np.sort(np.resize(rng.permutation(pool.sizes["sample"]), count)))
