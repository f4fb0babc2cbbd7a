"""A survey's plan of visits, by which its replicates are made.

In a removal design, which visits were made depends on what was detected. A replicate must then
stop at its own first detection, and so may need visits that the real survey never made.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from metapop.models.parts.observation.marks import Mark, results_of, with_results
from metapop.survey import is_gap

_EVIDENCE = 1e-3  # the level of the test for a removal design
_MIXED_HISTORIES = 20  # this many with their detections first show that the order is made up


@dataclass(frozen=True)
class Plan:
    """The visits that a replicate may make. Arrays are (layer, site, year, visit)."""

    survey: xr.DataArray  # 0 at every planned visit, with covariates for each
    observed: np.ndarray
    stops: np.ndarray  # (layer, site, year): whether visits end when the trigger fires
    triggers: tuple[int, ...]  # each layer's index in `_fired`
    reordered: bool  # whether `observed` has the survey's counts in another order
    notes: tuple[str, ...]
    mark: Mark | None = None

    @property
    def planned(self) -> np.ndarray:
        planned = ~np.isnan(self.survey.values).reshape(-1, *self.observed.shape[1:])
        return planned.repeat(len(self.observed) // len(planned), axis=0)

    def carry_out(self, detected: np.ndarray) -> np.ndarray:
        """Return what the survey would have recorded, given a result at every possible visit."""
        made = self.planned
        detected = np.reshape(detected, made.shape)
        if self.stops.any():
            made &= ~(_fired((detected == 1) & made)[list(self.triggers)] & self.stops[..., None])
        return np.where(made, detected, np.nan).astype(np.float32)

    def events(self, results: np.ndarray) -> np.ndarray:
        """Return the layers that are 0 or 1, without that of a measured mark."""
        return results[:1] if self.mark and self.mark.is_measured else results

    def extended(self) -> xr.DataArray:
        """Return the real survey, with a miss at each planned visit that was never made."""
        return self.as_survey(np.where(self.planned, np.nan_to_num(self.observed), np.nan))

    def as_survey(self, recorded: np.ndarray) -> xr.DataArray:
        return with_results(self.survey, recorded.astype(np.float32, copy=False), self.mark)


def plan_of(survey: xr.DataArray, rng: np.random.Generator, mark: Mark | None = None) -> Plan:
    """Work out the plan from the visits that were made."""
    survey = survey.drop_vars("z", errors="ignore").compute()
    observed, notes = results_of(survey, mark), []
    if reordered := mark is None and _from_counts(observed):
        observed = _reordered(observed, rng)
        notes.append("The survey holds counts, so the order of its visits was drawn afresh.")
    # Only a detection can end the visits, and no count or time.
    hits = observed[[0, 0]] if mark and mark.is_measured else observed
    made, fired = ~np.isnan(observed), _fired(hits == 1)
    planned, stops, triggers = made.copy(), np.zeros(made.shape[:3], bool), []
    donors, uniforms = rng.random((2, *made.shape[1:3]))  # alike for species surveyed together
    for species, visited in enumerate(made):
        tried = range(len(fired)) if len(made) <= 2 else [species]
        evidence = [_evidence_of_stopping(visited, fired[k]) for k in tried]
        triggers.append(tried[int(np.argmin(evidence))])
        if min(evidence) * len(fired) < _EVIDENCE:
            stops[species] = _stopping(visited, fired[triggers[-1]], uniforms)
            planned[species] = _extended(visited, fired[triggers[-1]], stops[species], donors)
    if stops.any():
        share = stops[made.any(axis=3)].sum() / made.any(axis=3)[stops.any(axis=(1, 2))].sum()
        notes.append(
            f"A detection ends the visits (a removal design) in about {share:.0%} of site-years, "
            "and so it does in the replicates."
        )
    blank = np.where(planned, 0, np.nan).astype(np.float32)
    filled = _filled(survey, made.any(axis=0), planned.any(axis=0), rng)
    blanked = with_results(survey.assign_coords(filled), blank, mark)
    return Plan(blanked, observed, stops, tuple(triggers), reordered, tuple(notes), mark)


def _from_counts(observed: np.ndarray) -> bool:
    """Return whether detections always precede misses, as they do when read from counts."""
    hits, misses = observed == 1, observed == 0
    mixed = hits.any(axis=-1) & misses.any(axis=-1)
    late_hit = hits & np.logical_or.accumulate(misses, axis=-1)
    return bool(mixed.sum() >= _MIXED_HISTORIES and not late_hit.any())


def _reordered(observed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Shuffle the visits; or, where no count exceeds one, put the detection last."""
    removal = (observed == 1).sum(axis=-1).max() == 1
    keys = observed if removal else np.where(np.isnan(observed), np.nan, rng.random(observed.shape))
    ordered = np.take_along_axis(observed, np.argsort(keys, axis=-1), axis=-1)
    result = observed.copy()
    result[~np.isnan(observed)] = ordered[~np.isnan(ordered)]
    return result


def _fired(hits: np.ndarray) -> np.ndarray:
    """Flag the visits after each species' first detection; of several, also after any and all."""
    before = np.zeros_like(hits)
    before[..., 1:] = np.logical_or.accumulate(hits, axis=-1)[..., :-1]
    if len(hits) == 1:
        return before
    return np.array([*before, before.any(axis=0), before.all(axis=0)])


def _returns(made: np.ndarray, fired: np.ndarray) -> tuple[np.ndarray, ...]:
    """Flag the visits that had a successor, that fired the trigger, and that failed to fire it."""
    again = np.logical_or.accumulate(made[..., ::-1], axis=-1)[..., -2::-1]
    waiting = made[..., :-1] & ~fired[..., :-1]
    return again[..., : waiting.shape[-1]], waiting & fired[..., 1:], waiting & ~fired[..., 1:]


def _evidence_of_stopping(made: np.ndarray, fired: np.ndarray) -> float:
    """Return Mantel and Haenszel's p-value for fewer returns once the trigger has fired."""
    from scipy.special import ndtr

    again, firing, missed = _returns(made, fired)
    hits, total = firing.sum(axis=0), (firing | missed).sum(axis=0)
    rate = (again & (firing | missed)).sum(axis=0) / np.maximum(total, 1)
    variance = (rate * (1 - rate) * hits * (total - hits) / np.maximum(total - 1, 1)).sum()
    shortfall = (again & firing).sum() - (hits * rate).sum()
    # Kept apart from 0, so that of two overwhelming triggers the stronger still wins.
    z = shortfall / np.sqrt(variance) if variance else 0.0
    return float(max(ndtr(z), 1e-200 / (1 + z * z)))


def _stopping(made: np.ndarray, fired: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """Flag the site-years that stop. Where the trigger never fired, draw at the year's rate."""
    again, firing, missed = _returns(made, fired)
    usual = (again & missed).sum(axis=0) / np.maximum(missed.sum(axis=0), 1)
    expected = (usual * firing.sum(axis=0)).sum(axis=1)
    share = 1 - (again & firing).sum(axis=(0, 2)) / np.maximum(expected, 1e-9)
    # Of those that ended at a detection, some would have ended there anyway.
    would_return = (usual * firing).sum(axis=2)
    share = np.clip(share, 0, 1)
    probability = share / np.maximum(1 - (1 - share) * would_return, 1e-9)
    return (uniforms < probability) & ~(made & fired).any(axis=2)


def _extended(
    made: np.ndarray, fired: np.ndarray, stops: np.ndarray, uniforms: np.ndarray
) -> np.ndarray:
    """After a stop, plan the visits of a site that got as far that year and never stopped."""
    planned, cut = made.copy(), stops & fired[..., -1] & made.any(axis=2)
    last = fired.argmax(axis=2) - 1
    for year, visit in {(year, last[site, year]) for site, year in np.argwhere(cut)}:
        sites = np.flatnonzero(cut[:, year] & (last[:, year] == visit))
        suitable = made[:, :, visit] & ~cut
        pool = made[suitable[:, year], year] if suitable[:, year].any() else made[suitable]
        if len(pool):
            chosen = pool[(uniforms[sites, year] * len(pool)).astype(int)]
            planned[sites, year, visit + 1 :] = chosen[:, visit + 1 :]
    return planned


def _filled(
    survey: xr.DataArray, made: np.ndarray, planned: np.ndarray, rng: np.random.Generator
) -> dict[str, xr.Variable]:
    """Fill in covariates of unmade visits from that visit to another site, that year if any."""
    sizes = {dim: survey.sizes[dim] for dim in survey.dims[-3:]}
    added, source = planned & ~made, np.arange(made.size).reshape(made.shape)
    for year, visit in np.argwhere(added.any(axis=0)):
        pool = source[made[:, year, visit], year, visit]
        pool = pool if len(pool) else source[made[:, :, visit], visit]
        source[added[:, year, visit], year, visit] = rng.choice(pool, added[:, year, visit].sum())
    filled = {}
    for name, covariate in survey.coords.items():
        if "visit" in covariate.dims and set(covariate.dims) <= set(sizes):
            values = covariate.variable.to_base_variable().set_dims(sizes).values
            if (gaps := added & is_gap(values)).any():
                values = np.where(gaps, values.ravel()[source], values)
                gaps, known = gaps & is_gap(values), made & ~is_gap(values)
                if gaps.any() and known.any():
                    values[gaps] = rng.choice(values[known], gaps.sum())
                filled[str(name)] = xr.Variable(tuple(sizes), values)
    return filled
