"""A forecast's variables, from its tallies."""

import numpy as np
import xarray as xr

from metapop.errors import warn
from metapop.forecasting.replicates import COUNTS
from metapop.forecasting.timeline import Timeline
from metapop.kernels.process.abundance.layout import MOST_ANIMALS

RESULTS = (*COUNTS, "extinct_by", "extinction_probability", "occupancy", "replicate", "z")
BY_STATE, BY_GROUP, RICHNESS = "sites_by_state", "group_occupied", "richness"
ABUNDANCE, SITE_ABUNDANCE = "abundance", "site_abundance"
EXTINCT_BY = "probability of having gone extinct"


def frame_of(survey: xr.DataArray, timeline: Timeline) -> xr.Dataset:
    """Return the forecast's labels, with the sites' geometry, areas and covariates."""
    coords = survey.coords.to_dataset().drop_dims(["year", "visit"])
    taken = [name for name in names_of(timeline) if name in coords]
    coords = coords.rename({name: f"covariate_{name}" for name in taken})
    if len(timeline.states) > 2:
        coords = coords.assign_coords(state=np.array(timeline.states, object))
    if timeline.group_names:
        coords = coords.assign_coords(group=np.array(timeline.group_names, object))
    last = int(survey["year"][-1])
    return coords.assign_coords(year=np.arange(last, last + timeline.years + 1)).compute()


def names_of(timeline: Timeline) -> list[str]:
    by_state = ["state", BY_STATE, "state_probability"] * (len(timeline.states) > 2)
    by_group = ["group", BY_GROUP] * bool(timeline.group_names)
    of_animals = [ABUNDANCE, SITE_ABUNDANCE] * timeline.counts_animals
    return [*RESULTS, *by_state, *by_group, *of_animals, *[RICHNESS] * timeline.is_community]


def variables_of(timeline: Timeline, counts: np.ndarray, occupancy: np.ndarray) -> dict[str, tuple]:
    """Return the forecast's variables, from the counts and occupancy of the whole `Tally`."""
    dims = ("species", "year")[-(counts.ndim - 2) :]
    counts, by_group = np.split(counts, [len(counts) - len(timeline.group_names)])
    cells, shares = (*dims[:-1], "site", "year"), occupancy / counts.shape[1]
    variables = {
        name: (("replicate", *dims), values, meaning)
        for (name, meaning), values in zip(COUNTS.items(), counts, strict=False)
    }
    empty = counts[0] == 0
    variables["extinct_by"] = dims, extinct_by(counts[0]), EXTINCT_BY
    variables["extinction_probability"] = (
        dims,
        empty.mean(0),
        "probability that no site is occupied",
    )
    if len(by_group):
        meaning = "occupied sites in each group"
        variables[BY_GROUP] = ("replicate", "group", *dims), by_group.swapaxes(0, 1), meaning
    variables["occupancy"] = cells, shares[0], "probability that the site is occupied"
    if timeline.counts_animals:
        animals, at_the_limit = counts[len(COUNTS) :]
        variables[ABUNDANCE] = ("replicate", *dims), animals, "animals at all sites"
        variables[SITE_ABUNDANCE] = cells, shares[1], "mean number of animals at the site"
        if (share := at_the_limit.any(axis=-1).mean()) > 0.01:
            warn(
                f"In {share:.0%} of the futures, a site grows to the limit of {MOST_ANIMALS:,} "
                "animals, and is held there. Ask for fewer years, or fit dynamics='ricker'."
            )
    elif len(shares) > 1:
        sites = _apart(counts[:: len(COUNTS)], timeline.sites).swapaxes(0, 1)
        variables[BY_STATE] = ("replicate", "state", *dims), sites, "sites in each state"
        variables["state_probability"] = (
            ("state", *cells),
            _apart(shares, 1),
            "chance of each state",
        )
    if timeline.is_community:
        variables[RICHNESS] = cells[1:], shares[0].sum(axis=0), "expected number of the species"
    return {
        name: (axes, values, {"long_name": text})
        for name, (axes, values, text) in variables.items()
    }


def _apart(at_least: np.ndarray, whole: int) -> np.ndarray:
    """Convert amounts in at least each nonempty state to amounts in exactly each state."""
    ends = [np.full_like(at_least[:1], value) for value in (whole, 0)]
    return np.concatenate([ends[0], at_least]) - np.concatenate([at_least, ends[1]])


def extinct_by(occupied: np.ndarray) -> np.ndarray:
    """Return the share of futures (first axis) that have been empty by each year (last axis)."""
    return np.logical_or.accumulate(occupied == 0, axis=-1).mean(axis=0)
