"""Bayesian fits, begun anew or continued from a store."""

import json
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import xarray as xr

from metapop.analysis.fitting.groups import Extras, checked_groups
from metapop.analysis.fitting.stacking import WEIGHT_ATTRS, weigh
from metapop.common.arguments import seed_or_random, whole_number
from metapop.errors import InputError, warn
from metapop.inference.chains import check_length
from metapop.inference.layout import Layout
from metapop.inference.run import Run
from metapop.inference.scheduler import ClientLike, resumable, scheduler
from metapop.inference.traces import MemoryTrace, StoreTrace
from metapop.io.location import Location, Source
from metapop.io.stores.names import tree_of
from metapop.io.stores.read import open_groups, root_attrs
from metapop.io.stores.version import require_known_format
from metapop.io.stores.writer import StoreWriter
from metapop.models.fitted import Fitted
from metapop.models.interface.protocol import Model, bind

SAME_RUN = {
    "metapop_version": "another version of metapop, whose priors or draws may differ",
    "model": "another model",
    "data_fingerprint": "other detections",
    "input_digest": "other areas, locations, covariates or matrices",
    "seed": "another seed",
    "chains": "another number of chains",
    "warmup": "another length of warm-up",
}


def sample(
    model: Model,
    survey: xr.DataArray,
    *,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    seed: int | None = None,
    groups: Sequence[str] | None = None,
    store: Source | None = None,
    client: ClientLike = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
) -> xr.DataTree:
    """Draw from a model's posterior.

    Parameters
    ----------
    model
        Any model, such as `IFM()`.
    survey
        The result of `read_survey`, or any selection of it.
    chains, draws, warmup
        `draws` counts a chain's draws after warm-up. By default chains go on until every free
        parameter has R-hat < 1.01 and ESS >= 400, or up to 50,000 draws and a warning.
    seed
        Gives the same draws on any scheduler. Without one, a random seed is used and recorded.
    groups
        ArviZ's optional groups to add: any of "log_likelihood", "prior", "posterior_predictive"
        and "prior_predictive". They do not change the draws. A resumed run keeps its earlier ones
        unless others are given. Where dispersal couples the sites, the log-likelihood is that of
        each site-year given its earlier detections and the other sites' drawn states, so its LOO
        is no test of a forecast.
    store
        A path or fsspec URL of a Zarr store, to which the draws stream.
    client
        A `dask.distributed` client or a scheduler's address; by default, local threads.
    resume, overwrite
        Continue or extend the store's run, or replace it. Otherwise an existing store is refused.
    progress
        Show a progress bar; by default in terminals and notebooks.

    Returns
    -------
    xarray.DataTree
        In ArviZ's schema, with the occupancy states `z` in the group `latent`.

    Examples
    --------
    >>> import metapop as mp
    >>> fit = mp.sample(mp.Occupancy(), mp.example().sel(year=2015), seed=1)
    >>> fit.posterior["psi"].dims, fit.latent["z"].dims
    (('chain', 'draw'), ('chain', 'draw', 'site', 'year'))
    """
    chains = whole_number("chains", chains)
    draws = None if draws is None else whole_number("draws", draws)
    writer = StoreWriter.at(store, "fit", resume=resume, overwrite=overwrite)
    previous = writer.previous if writer else {}
    seed = seed_or_random(previous.get("seed") if seed is None else seed)
    groups = checked_groups(previous.get("groups", "").split() if groups is None else groups)
    if writer and writer.replaces and isinstance(survey, xr.DataArray):
        survey = survey.compute()  # it may be a lazy view of the very store
    bound = bind(model, survey)
    layout = Layout(bound, bound.sampler(), chains)
    if warmup is None:
        warmup = previous.get("warmup", layout.sampler.warmup)
    run = Run(layout, seed, whole_number("warmup", warmup, least=0), draws)
    attrs, location = run.attrs(), writer.location if writer else None
    if groups or "groups" in previous:
        attrs["groups"] = " ".join(groups)
    if writer:
        writer.require_same(attrs, SAME_RUN)
        check_length(draws, json.loads(previous.get("draw_targets", "[]")), writer.location.url)
    # In this order, the last tasks have ended before the store is freed.
    with writer or nullcontext(), scheduler(client) as workers:
        run.require_room(workers, location, Extras(layout, groups, seed).bytes)
        if bound.members:
            stored = {key: previous[key] for key in WEIGHT_ATTRS if key in previous}
            attrs |= stored or weigh(bound, seed, workers, progress)
            bound.weights = json.loads(str(attrs["weights"]))
            run = replace(run, layout=Layout(bound, bound.sampler(), chains))
        trace = StoreTrace(run.layout, writer) if writer else MemoryTrace(run.layout)
        remarks = str(attrs.get("weighting_warning", "")).splitlines()
        extras = partial(Extras(run.layout, groups, seed).of, workers=workers, progress=progress)
        with resumable(location.url if location else None):
            fit, doubts = run.complete(trace, attrs, workers, progress, remarks, extras)
    for message, category in doubts:
        warn(message, category)
    return fit


def resume(
    store: Source,
    *,
    draws: int | None = None,
    groups: Sequence[str] | None = None,
    client: ClientLike = None,
    progress: bool | None = None,
) -> xr.DataTree:
    """Finish or extend a stored fit, with the model, survey and seed that the store holds.

    Parameters
    ----------
    store
        The `store=` of an earlier `sample`.
    draws
        The draws that each chain should have in all; by default, as first asked for.
    groups
        ArviZ's optional groups, as in `sample`; by default, those first asked for. This is how to
        add them to a finished fit.
    client, progress
        As in `sample`.

    Returns
    -------
    xarray.DataTree
        The fit, with the same draws as an unbroken run.

    Examples
    --------
    >>> import metapop as mp
    >>> survey = mp.example().sel(year=2015)
    >>> _ = mp.sample(mp.Occupancy(), survey, draws=1000, seed=1, store="fit.zarr")
    >>> mp.resume("fit.zarr", draws=1200).posterior.sizes["draw"]
    1200
    """
    location = Location(store)
    attrs = root_attrs(location)
    require_known_format(location.url, attrs)
    if attrs.get("metapop_kind") != "fit" or "checkpoint" not in attrs:
        raise InputError(
            f"{location.url} holds no fit with a checkpoint. Repeat the original call to start it."
        )
    fitted = Fitted(tree_of(open_groups(location)))
    return sample(
        fitted.model,
        fitted.survey.compute(),
        chains=attrs["chains"],
        draws=draws or attrs["draws_asked"] or None,
        groups=groups,
        store=store,
        client=client,
        resume=True,
        progress=progress,
    )
