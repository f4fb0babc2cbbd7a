"""A fit's forecast of what the visits of later years will detect."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from metapop.analysis.tasks import in_waves
from metapop.analysis.visit_table import Visits, surveyed_years, visit_table
from metapop.forecasting.forecast import block_size
from metapop.forecasting.periods import Periods
from metapop.forecasting.replicates import Inputs, Replicates
from metapop.forecasting.scenario import Scenario
from metapop.forecasting.timeline import Timeline
from metapop.inference.convergence import MAX_R_HAT, MIN_ESS, diagnose
from metapop.inference.scheduler import ClientLike
from metapop.models.fitted import Fitted
from metapop.models.interface.protocol import BoundModel
from metapop.survey import is_gap

WATCHED = 30  # site-years, whose probabilities show whether a forecast has converged


class Detections(NamedTuple):
    probability: np.ndarray  # of a detection, (species, site, year)
    totals: np.ndarray  # of the sites with one, (replicate, species, year)
    # By (chain, replicate, ...): each year's expected total, and some site-years' probabilities.
    watched: list[np.ndarray]

    def has_converged(self) -> bool:
        """Judge every year's total, and the median site-year, as a fit's parameters are."""
        yearly, by_site = self.watched
        if yearly[..., 0].size < MIN_ESS:
            return False
        r_hats, sizes = [1.0], [np.inf]
        for values, share in (yearly, 1.0), (by_site, 0.5):
            stats = diagnose(values)
            if (varies := np.isfinite(stats["ess_bulk"])).any():
                r_hats.append(np.quantile(stats["r_hat"][varies], share))
                sizes.append(np.quantile(stats["ess_bulk"][varies], 1 - share))
        return bool(max(r_hats) < MAX_R_HAT and min(sizes) >= MIN_ESS)


@dataclass(frozen=True)
class _Job:
    bound: BoundModel
    timeline: Timeline
    visits: pd.DataFrame  # in the order of `cells`
    cells: tuple[np.ndarray, ...]  # site, year and visit
    made: np.ndarray  # (species, visit)
    years: np.ndarray  # the surveyed ones, whose detection rates the later years borrow


def forecast_detections(
    fitted: Fitted,
    planned: xr.DataArray,
    replicates: int,
    seed: int,
    client: ClientLike,
    progress: bool | None,
) -> Detections:
    bound, order = fitted.bound, np.zeros(1, int)
    if "species" in planned.dims:
        order = bound.survey.get_index("species").get_indexer(planned["species"].values)
        planned = planned.sel(species=bound.survey["species"].values)
    made = planned.notnull().values.reshape(-1, *planned.shape[-3:])
    cells = np.nonzero(made.any(axis=0))
    visits, years = visit_table(planned, cells), bound.survey["year"].values
    if "trend" not in visits:
        visits["trend"] = float(years[-1] - years[0])
    if bound.availability or bound.allows_gaps:
        visits = _filled(visits, bound.survey, np.random.default_rng([seed, 3]))
    drying = Scenario(drying=bool(bound.availability and len(bound.availability.drying.seen)))
    timeline = Timeline.of(Periods(bound, drying), planned.sizes["year"])
    by_species = made[:, cells[0], cells[1], cells[2]]
    job = _Job(bound, timeline, visits, cells, by_species, surveyed_years(bound.survey))
    pool = Replicates.of(fitted, seed)
    # Small blocks, since the replicates of one borrow the same years' detection.
    block = min(block_size(timeline, 32 * made.size), 50)
    firsts = range(0, replicates, block)
    rows = ((pool.take(f, min(f + block, replicates)), seed, k) for k, f in enumerate(firsts))
    parts = in_waves(client, _detections, job, rows, len(firsts), "Forecasting", progress)
    # Half a replicate each way, as no finite simulation can show a probability of 0 or 1.
    probability = (sum(part[0] for part in parts) + 0.5) / (replicates + 1)
    totals, *watched = (np.concatenate([part[k] for part in parts]) for k in (1, 2, 3))
    chains = fitted.fit["posterior"].sizes["chain"] if fitted.bayesian else 1
    watched = [pool.by_chain(values, chains) for values in watched]
    return Detections(np.asarray(probability)[order], totals[:, order], watched)


def _filled(visits: pd.DataFrame, survey: xr.DataArray, rng: np.random.Generator) -> pd.DataFrame:
    """Fill the gaps in later visits' covariates with random values from the fitted years."""
    for name in visits.columns.intersection(list(survey.coords)):
        values, known = np.array(visits[name]), np.ravel(survey[name].values)
        if (gaps := is_gap(values)).any() and len(known := known[~is_gap(known)]):
            values[gaps] = rng.choice(known, gaps.sum())
            visits[name] = values
    return visits


def _detections(job: _Job, inputs: Inputs, seed: int, number: int) -> tuple[np.ndarray, ...]:
    """Return a block's summed probabilities of a detection, and its simulated yearly totals.

    After those come each replicate's expected totals, and its probabilities at some site-years.
    """
    rng, (site, year, _) = np.random.default_rng([seed, number, 1]), job.cells
    z = job.timeline.run(*inputs)[:, 1:]
    z = np.moveaxis(z.reshape(*z.shape[:2], -1, z.shape[-1]), 1, -1)
    # Every later year takes each fitted one once in a round of blocks.
    turn, index = divmod(number, len(job.years))
    rounds = np.random.default_rng([seed, turn, 2]).permuted(
        np.tile(job.years, (z.shape[-1], 1)), axis=1
    )
    visits = Visits(job.visits.assign(year=rounds[year, index]))
    p = job.bound.detection(inputs[0], visits, rng)
    p = job.bound.detection_in(p, z[:, :, site, year]) * job.made
    firsts = np.flatnonzero(np.diff(site * z.shape[-1] + year, prepend=-1))
    detected = np.zeros(z.shape)
    detected[..., site[firsts], year[firsts]] = 1 - np.multiply.reduceat(1 - p, firsts, axis=-1)
    some = firsts[:: -(-len(firsts) // WATCHED)]
    return (
        detected.sum(axis=0),
        (rng.random(detected.shape) < detected).sum(axis=2),
        detected.sum(axis=(1, 2)),
        detected[..., site[some], year[some]].mean(axis=1),
    )
