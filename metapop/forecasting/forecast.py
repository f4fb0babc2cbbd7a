"""Forecasts of a fitted network."""

import math
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from metapop.common.arguments import seed_or_random, warn_of_idle, whole_number
from metapop.errors import InputError, warn
from metapop.forecasting.periods import Periods
from metapop.forecasting.replicates import COUNTS, OF_ANIMALS, Replicates, Tally, run_blocks
from metapop.forecasting.results import frame_of, names_of, variables_of
from metapop.forecasting.scenario import Scenario, as_json
from metapop.forecasting.timeline import Timeline
from metapop.inference import resources
from metapop.inference.digest import digest
from metapop.inference.layout import STATE_ATTRS
from metapop.inference.scheduler import ClientLike, Scheduler, progress_bar, resumable, scheduler
from metapop.io.location import Source
from metapop.io.stores import read as stores
from metapop.io.stores.names import names_in
from metapop.io.stores.version import stamp
from metapop.io.stores.writer import StoreWriter, state_chunks
from metapop.models.fitted import Fit, Fitted
from metapop.models.interface.protocol import BoundModel
from metapop.survey import lacks_zeros

if TYPE_CHECKING:
    import zarr

States: TypeAlias = "np.ndarray | zarr.Array | None"
Attrs: TypeAlias = dict[str, str | float]
SECONDS_A_BLOCK = 0.5
BYTES_A_BLOCK = 16e6
MOST_WAVES = 25
ONLY_DETECTIONS = (
    "Every visit is a detection. With no non-detections, the survey cannot show a site empty, so a "
    "risk of extinction from it means nothing. Add a 0 for each visit that found nothing."
)
SAME_RUN = {
    "model": "another model",
    "seed": "another seed",
    "input_digest": "another fit",
    "years": "another number of years",
    "scenario": "another scenario",
    "group": "another group",
    "closed": "another closed",
    "keep_states": "another keep_states",
    "metapop_version": "another version of metapop",
}


def forecast(
    fit: Fit,
    *,
    years: int = 100,
    replicates: int = 5000,
    scenario: Scenario | None = None,
    group: str | None = None,
    closed: bool = False,
    seed: int | None = None,
    store: Source | None = None,
    client: ClientLike = None,
    keep_states: bool = False,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
) -> xr.Dataset:
    """Simulate the network onward from the last survey year, which is the result's first.

    Parameters
    ----------
    fit
        What `sample` or `estimate` returned.
    years, replicates
        The length and the number of the futures. Each takes a joint draw of the parameters and of
        the last year's states.
    scenario
        Changes to the network on the way.
    group
        A site covariate, such as the network. Each of its groups is tallied too.
    closed
        Let the colonists that the model credits to outside come from the network itself: they
        dwindle as it falls below its usual occupancy, and an empty network stays empty.
    keep_states
        Whether to keep every replicate's states as `z`.
    resume
        Continue a stored forecast, or extend it to more replicates.
    seed, store, client, overwrite, progress
        As for `sample`.

    Returns
    -------
    xarray.Dataset
        `occupied`, `colonizations` and `extinctions` by replicate and year, `occupancy` by site and
        year, and by year the risk of having been empty, `extinct_by`, and of being empty then,
        `extinction_probability`. With several states, also `sites_by_state` and
        `state_probability`; for a community, `richness`; with a `group`, `group_occupied`; for a
        model of abundance, the total `abundance` and the mean `site_abundance`. With a `store`,
        `z` and any map of over 50 MB are read from it lazily, as `open` does.

    Examples
    --------
    >>> import metapop as mp
    >>> fit = mp.estimate(mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ 1"), mp.example())
    >>> future = mp.forecast(fit, years=10, replicates=100, seed=1)
    >>> dict(future["occupied"].sizes)
    {'replicate': 100, 'year': 11}
    """
    fitted = Fitted(fit)
    years, replicates = horizon(fitted, years), whole_number("replicates", replicates)
    writer = StoreWriter.at(store, "forecast", resume=resume, overwrite=overwrite)
    previous = writer.previous if writer else {}
    seed = seed_or_random(previous.get("seed") if seed is None else seed)
    if closed and not fitted.bound.can_close:
        raise InputError(
            "closed=True needs dispersal between the sites, which this model lacks. Fit "
            "mp.Metapopulation or mp.IFM to sites with locations."
        )
    if not fitted.bound.has_inflow:
        warn_of_idle(forecast, "on a model without colonists from outside", closed=closed)
    periods = Periods(fitted.bound, scenario, closed=closed)
    timeline, frame = laid_out(periods, years, group)
    pool = Replicates.of(fitted, seed, lazy=True)
    attrs: Attrs = {
        **stamp("forecast"),
        **fitted.origin,
        "input_digest": digest(pool.draws),
        "seed": seed,
        "years": years,
        "scenario": as_json(scenario),
        "keep_states": int(keep_states),
    }
    optional = {"group": group, "closed": int(closed), "warnings": "\n".join(timeline.doubts)}
    attrs |= {name: value for name, value in optional.items() if value}  # type: ignore[misc]
    if writer:
        writer.require_same(attrs, SAME_RUN)
    run = Run(timeline, frame, replicates, keep_states, writer)
    url = writer.location.url if writer else None
    # In this order, the last tasks have ended before the store is freed.
    with writer or nullcontext(), scheduler(client) as workers, resumable(url):
        return run.complete(pool, workers, progress, attrs)


def require_feasible(
    bound: BoundModel,
    writer: StoreWriter,
    client: ClientLike,
    *,
    years: int,
    replicates: int,
    keep_states: bool,
) -> None:
    """Refuse what `forecast` would, before the model is fitted."""
    run = Run(*laid_out(Periods(bound, None), years), replicates, keep_states, writer)
    with scheduler(client) as workers:
        run.require_room(workers)


def laid_out(periods: Periods, years: int, group: str | None = None) -> tuple[Timeline, xr.Dataset]:
    """Return a forecast's timeline and its labels."""
    timeline = Timeline.of(periods, years, group)
    return timeline, frame_of(periods.whole, timeline)


def is_of(result: xr.Dataset | pd.DataFrame, fitted: Fitted) -> bool:
    """Return whether a forecast, check or ranking came from this fit, or does not record that."""
    attrs = result.attrs
    if "fit_id" in attrs:
        return bool(attrs["fit_id"] == fitted.origin["fit_id"])
    if "input_digest" in attrs and fitted.bayesian:  # all that version 0.1 recorded
        return bool(attrs["input_digest"] == digest(Replicates.of(fitted, attrs["seed"]).draws))
    return True


def rests_on_detections_alone(fitted: Fitted) -> bool:
    """Return whether any parameter was estimated from a survey that has no non-detection."""
    if not lacks_zeros(fitted.survey) or (fitted.bound.counts_animals and fitted.bound.mark):
        return False
    return not all(isinstance(setting, float | int) for setting in fitted.bound.priors().values())


def horizon(fitted: Fitted, years: int) -> int:
    """Return the checked length of a forecast, and warn where the forecast is likely a mistake."""
    if rests_on_detections_alone(fitted):
        warn(ONLY_DETECTIONS)
    years, last = whole_number("years", years), int(fitted.survey["year"][-1])
    if last >= 1900 and last < years <= last + 200:
        warn(
            f"years={years} is the number of years to forecast, so this one ends in "
            f"{last + years}. To end in {years}, use years={years - last}."
        )
    return years


def block_size(timeline: Timeline, cells: int) -> int:
    """Return how many replicates, each of `cells` states, one task should take."""
    return int(np.clip(min(SECONDS_A_BLOCK / timeline.cost, BYTES_A_BLOCK / cells), 1, 250))


@dataclass
class Run:
    """One forecast in the making, in memory or in a store."""

    timeline: Timeline
    frame: xr.Dataset
    replicates: int
    keep_states: bool = False
    writer: StoreWriter | None = None

    def __post_init__(self) -> None:
        dims = [dim for dim in ("species", "site", "year") if dim in self.frame.dims]
        self.sizes = {dim: self.frame.sizes[dim] for dim in dims}
        self.count_sizes = {dim: size for dim, size in self.sizes.items() if dim != "site"}
        self.cells = math.prod(self.sizes.values())
        self.block = block_size(self.timeline, self.cells)

    def blocks_a_wave(self, workers: Scheduler) -> int:
        """Return how many blocks to run between checkpoints, at each of which a tally returns."""
        each = np.clip(BYTES_A_BLOCK / self.cells, 2, 10)
        if self.writer or not self.keep_states:  # or else a task holds all of its blocks' states
            each = max(each, np.ceil(self.replicates / self.block / workers.threads / MOST_WAVES))
        return workers.threads * int(each)

    def require_room(self, workers: Scheduler) -> None:
        tasks = math.ceil(self.replicates / self.block)
        cells = self.timeline.layers * self.cells
        tally, maps = self.timeline.tally_type(self.replicates).itemsize * cells, 8 * cells
        states = self.keep_states * self.replicates * self.cells
        kinds = len(COUNTS) + len(self.timeline.group_names)
        counts = 4 * kinds * self.replicates * math.prod(self.count_sizes.values())
        resources.require(
            workers,
            self.writer.location if self.writer else None,
            tasks=tasks,
            task_bytes=self.timeline.memory
            + (2 + self.keep_states) * self.block * self.cells
            + tally,
            held_bytes=2 * counts + 2 * tally + (0 if self.writer else maps + states),
            disk_bytes=2 * counts + 2 * tally + maps + resources.STATE_COMPRESSION * states,
            remedy="Ask for fewer replicates or years"
            + (", or give store=." if not self.writer and (states or maps > counts) else "."),
            announce=self.timeline.cost * self.replicates > 60,
        )

    def complete(
        self, pool: Replicates, workers: Scheduler, progress: bool | None, attrs: Attrs
    ) -> xr.Dataset:
        self.require_room(workers)
        layers, animals = len(self.timeline.states) - 1, self.timeline.counts_animals
        kinds = layers * len(COUNTS) + animals * len(OF_ANIMALS) + len(self.timeline.group_names)
        shape = kinds, self.replicates, *self.count_sizes.values()
        counts = np.zeros(shape, np.int64 if animals else np.int32)
        tally_type = self.timeline.tally_type(self.replicates)
        occupancy = np.zeros([self.timeline.layers, *self.sizes.values()], tally_type)
        done = self._begin(attrs, counts, occupancy)
        z = self._states()
        destination = None if isinstance(z, np.ndarray) else z
        blocks_a_wave = self.blocks_a_wave(workers)
        with progress_bar("Forecasting", self.replicates, done, progress) as bar:
            while done < self.replicates:
                stop = min((done // self.block + blocks_a_wave) * self.block, self.replicates)
                # Blocks end on the store's chunks, so that no two write the same one.
                edges = [done, *range(done - done % self.block + self.block, stop, self.block)]
                blocks = [
                    (first, pool.take(first, last)) for first, last in pairwise([*edges, stop])
                ]
                step = -(-len(blocks) // workers.threads)
                rows = [
                    (blocks[at : at + step], self.keep_states, destination)
                    for at in range(0, len(blocks), step)
                ]
                tally = workers.reduce(run_blocks, self.timeline, rows, Tally.joined)
                counts[:, done:stop] = tally.counts
                occupancy += tally.occupancy
                if z is not None and tally.z is not None:
                    z[done:stop] = tally.z
                del tally  # before the checkpoint and the next wave take their memory
                if self.writer:
                    self.writer.save_checkpoint({"counts": counts[:, :stop], "sum": occupancy})
                bar.update(stop - done)
                done = stop
        return self._finish(attrs, counts, occupancy, z)

    def _begin(self, attrs: Attrs, counts: np.ndarray, occupancy: np.ndarray) -> int:
        """Fill in the replicates that a resumed store has, and return their number."""
        if self.writer is None:
            return 0
        if "checkpoint" not in self.writer.previous:
            self.writer.create(attrs, [*names_of(self.timeline), *names_in({"/": self.frame})])
            self.writer.write("", self.frame)
            return 0
        saved = self.writer.load_checkpoint()
        done = saved["counts"].shape[1]
        if done > self.replicates:
            raise InputError(
                f"{self.writer.location.url} already has {done} replicates, and resuming cannot "
                f"shorten it to {self.replicates}. Ask for {done} or more."
            )
        self.writer.reopen(attrs)
        counts[:, :done], occupancy[:] = saved["counts"], saved["sum"]
        return int(done)

    def _states(self) -> States:
        """Allocate every replicate's states, in memory or in the store, if they are kept."""
        if not self.keep_states:
            return None
        sizes = {"replicate": self.replicates} | self.sizes
        if self.writer is None:
            return np.empty([*sizes.values()], self.timeline.state_type)
        chunks = {"replicate": self.block} | state_chunks(self.block, sizes["site"], sizes["year"])
        return self.writer.array("z", sizes, chunks, self.timeline.state_type, STATE_ATTRS)

    def _finish(
        self, attrs: Attrs, counts: np.ndarray, occupancy: np.ndarray, z: States
    ) -> xr.Dataset:
        chunks = {"replicate": 1000} | state_chunks(8, self.sizes["site"], self.sizes["year"])
        if self.writer and 8 * self.cells > stores.LARGE_BYTES:
            from dask.array import from_array

            # The maps take eight times the room of their tallies, so few sites' are made at once.
            slabs = *occupancy.shape[:-2], chunks["site"], self.sizes["year"]
            occupancy = from_array(occupancy, slabs, name=False)
        variables = variables_of(self.timeline, counts, occupancy)
        result = self.frame.assign(variables).assign_coords(replicate=np.arange(self.replicates))
        if self.writer is None:
            if z is not None:
                result["z"] = ("replicate", *self.sizes), z, STATE_ATTRS
            return result.assign_attrs(attrs)
        lazy = [] if z is None else ["z"]
        for name in variables:
            variable = result[name]
            sizes = {str(dim): size for dim, size in variable.sizes.items()}
            array = self.writer.array(name, sizes, chunks, variable.dtype, variable.attrs)
            if variable.chunks:
                variable.data.store(array, lock=False, scheduler="synchronous")
                lazy.append(name)
            else:
                array[:] = variable.values
        self.writer.labels("replicate", result["replicate"].values)
        self.writer.verify([] if z is None or isinstance(z, np.ndarray) else [z])
        self.writer.finish()
        if lazy:
            stored = stores.open(self.writer.location.url)
            result = result.assign({name: stored[name].variable for name in lazy})
        return result.assign_attrs(attrs)
