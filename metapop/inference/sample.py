"""Bayesian fits."""

import json
import math

import xarray as xr

from metapop.arguments import seed_or_random, whole_number
from metapop.errors import ConvergenceWarning, warn
from metapop.inference import resources
from metapop.inference.chains import Chains, automatic_targets, check_length
from metapop.inference.convergence import Convergence
from metapop.inference.digest import digest
from metapop.inference.layout import Layout
from metapop.inference.scheduler import ClientLike, Scheduler, progress_bar, resumable, scheduler
from metapop.inference.traces import MemoryTrace, StoreTrace, Trace
from metapop.io.stores.writer import Attribute, Location, Source, StoreWriter
from metapop.models.fitted import describe
from metapop.models.protocol import Model, bind
from metapop.models.serialize import model_to_json

SAME_RUN = {
    "model": "another model",
    "data_fingerprint": "other detections",
    "input_digest": "other areas, locations, covariates or matrices",
    "seed": "another seed",
    "chains": "another number of chains",
    "warmup": "another length of warm-up",
    "metapop_version": "another version of metapop",
}


def sample(
    model: Model,
    survey: xr.DataArray,
    *,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    seed: int | None = None,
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
    if writer and writer.replaces and isinstance(survey, xr.DataArray):
        survey = survey.compute()  # it may be a lazy view of the very store
    bound = bind(model, survey)
    layout = Layout(bound, bound.sampler(), chains)
    if warmup is None:
        warmup = previous.get("warmup", layout.sampler.warmup)
    warmup = whole_number("warmup", warmup, least=0)
    covariates = bound.survey.coords.to_dataset()
    attrs: dict[str, Attribute] = describe(bound) | {
        "input_digest": digest(covariates, model_to_json(model)[1]),
        "seed": seed,
        "chains": chains,
        "warmup": warmup,
        "draws_asked": draws or 0,
        "inference_library": "metapop",
    }
    trace: Trace = MemoryTrace(layout)
    location = writer.location if writer else None
    if writer:
        writer.require_same(attrs, SAME_RUN)
        check_length(draws, json.loads(previous.get("draw_targets", "[]")), writer.location.url)
        trace = StoreTrace(layout, writer)
    with scheduler(client) as workers, resumable(location.url if location else None):
        _require_room(layout, draws, workers, location)
        run = Chains(layout, trace, workers, seed, trace.begin(attrs))
        with progress_bar("Warming up", warmup, run.at.warmed, progress) as bar:
            run.warm_up(warmup, bar)
        for target in run.targets(draws):
            with progress_bar("Sampling", target, run.at.drawn, progress) as bar:
                convergence = run.draw_to(target, bar)
            if convergence.converged:
                break
        return _conclude(layout, trace, convergence, target, capped=draws is None)


def _require_room(
    layout: Layout, draws: int | None, workers: Scheduler, location: Location | None
) -> None:
    sampler, chains = layout.sampler, layout.chains
    # A run until convergence is budgeted at its third check.
    targets = [draws] if draws else list(automatic_targets(sampler, chains))[:3]
    per_draw = 8 * sum(math.prod(layout.sizes(name).values()) for name in sampler.variables)
    posterior = chains * targets[-1] * per_draw
    states = chains * layout.state_bytes * layout.kept_count(targets)
    resources.require(
        workers,
        location,
        tasks=chains,
        task_bytes=sampler.memory + sampler.block * per_draw,
        held_bytes=0 if location else posterior + states,
        disk_bytes=posterior + resources.STATE_COMPRESSION * states,
        remedy="Ask for fewer chains or draws" + ("." if location else ", or give store=."),
        announce=sampler.block < 100,
    )


def _conclude(
    layout: Layout, trace: Trace, convergence: Convergence, draws: int, capped: bool
) -> xr.DataTree:
    fit = trace.view()
    review = layout.bound.review(fit["posterior"].to_dataset(), fit["latent"].to_dataset())
    remedy = (
        "That is the cap of a run without draws=; fix or constrain weakly identified parameters "
        "with priors=, or set draws= higher."
        if capped
        else "Leave out draws= to run until convergence, or ask for more."
    )
    doubt = f"The chains have not converged after {draws:,} draws each: {convergence}. {remedy}"
    messages = [doubt] * (not convergence.converged) + list(review.warnings)
    fit = trace.finish(
        {**review.attrs, "converged": int(convergence.converged), "warnings": "\n".join(messages)}
    )
    if not convergence.converged:
        warn(doubt, ConvergenceWarning)
    for message in review.warnings:
        warn(message)
    return fit
