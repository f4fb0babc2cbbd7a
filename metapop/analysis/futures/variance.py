"""Why a forecast is uncertain: the parameters, today's states, or chance."""

import numpy as np
import xarray as xr

from metapop.analysis.tasks import in_waves
from metapop.common.arguments import seed_or_random, whole_number
from metapop.forecasting.forecast import block_size, horizon
from metapop.forecasting.periods import Periods
from metapop.forecasting.replicates import occupied_sites, parameters_of
from metapop.forecasting.scenario import Scenario, as_json
from metapop.forecasting.timeline import Timeline
from metapop.inference.resources import require_memory
from metapop.inference.scheduler import ClientLike
from metapop.models.fitted import Fit, Fitted
from metapop.models.interface.protocol import Arrays, BoundModel

SOURCES = ("parameters", "states", "chance")
OUTCOMES = {"occupied": "the number of occupied sites", "extinction": "whether none is occupied"}
_STATES_IN_MEMORY = 200_000_000


def split_variance(
    fit: Fit,
    *,
    years: int = 100,
    draws: int = 500,
    replicates: int = 10,
    scenario: Scenario | None = None,
    seed: int | None = None,
    client: ClientLike = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Split a forecast's variance by `source`: "parameters", today's "states" and "chance".

    More years of survey shrink the first, more visits this year the second, and nothing the third.

    Parameters
    ----------
    fit
        What `sample` or `estimate` returned.
    years, scenario
        As for `forecast`.
    draws, replicates
        Each of the `draws` gets two sets of today's states, and each of those `replicates` futures.
    seed, client, progress
        As for `sample`.

    Returns
    -------
    xarray.Dataset
        `occupied_variance` is that of the number of occupied sites, and `extinction_variance` that
        of whether none is. Each has a Monte Carlo `_se`, and a `_share` that is NaN where nothing
        varies.

    Examples
    --------
    >>> import metapop as mp
    >>> fit = mp.estimate(mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ 1"), mp.example())
    >>> split = mp.split_variance(fit, years=5, draws=100, seed=1)
    >>> split["occupied_share"].sel(year=2029).idxmax("source").item()
    'chance'
    """
    fitted, seed = Fitted(fit), seed_or_random(seed)
    years, draws = horizon(fitted, years), whole_number("draws", draws, least=2)
    replicates = whole_number("replicates", replicates, least=2)
    sites, last = fitted.survey.sizes["site"], fitted.survey.sizes["year"]
    require_memory(
        (years + 1) * replicates * (64 * draws + sites) + draws * sites * last,
        "Ask for fewer draws, replicates or years.",
    )
    periods = Periods(fitted.bound, scenario)
    timeline = Timeline.of(periods, years)
    pool = fitted.draws(draws, np.random.default_rng(seed), states=True)
    values, z = parameters_of(pool), pool["z"].transpose("sample", ..., "site", "year")
    z = z.compute() if z.size < _STATES_IN_MEMORY else z  # a store is slow to read in pieces
    step = max(block_size(timeline, 2 * timeline.sites * (years + 1)) // replicates, 1)
    blocks = [slice(first, first + step) for first in range(0, draws, step)]
    rows = (
        ({name: v[these] for name, v in values.items()}, z[these].values, [seed, these.start])
        for these in blocks
    )
    common = fitted.bound, timeline, replicates, fitted.bayesian
    parts = in_waves(client, _futures, common, rows, len(blocks), "Forecasting", progress)
    occupied = np.concatenate(parts, axis=2)
    species = {"species": fitted.bound.survey["species"].values} if "species" in z.dims else {}
    labels = species | {"year": periods.last_year + np.arange(years + 1)}
    result = xr.Dataset(coords={"source": list(SOURCES)} | labels)
    for (name, meaning), outcome in zip(OUTCOMES.items(), (occupied, occupied == 0), strict=True):
        terms = _components(outcome.astype(float))
        variance = xr.DataArray(terms.mean(axis=1).clip(min=0), dims=("source", *labels))
        total = variance.sum("source")
        result[f"{name}_variance"] = variance.assign_attrs(long_name=f"variance of {meaning}")
        result[f"{name}_variance_se"] = variance.dims, terms.std(axis=1) / np.sqrt(draws - 1)
        result[f"{name}_share"] = (variance / total.where(total > 1e-12)).assign_attrs(
            long_name=f"share of the variance of {meaning}"
        )
    return result.assign_attrs(
        seed=seed, draws=draws, replicates=replicates, scenario=as_json(scenario)
    )


def _futures(
    common: tuple[BoundModel, Timeline, int, bool], draws: Arrays, z: np.ndarray, seed: list[int]
) -> np.ndarray:
    """Count occupied sites (start, replicate, draw, [species], year); starts share streams."""
    bound, timeline, replicates, joint = common
    rng = np.random.default_rng([*seed, 1])
    z = z if joint else bound.redraw_states(draws, z, rng)
    keys = rng.integers(2**64, size=replicates * len(z), dtype="u8")
    rows = np.tile(np.arange(len(z)), replicates)
    repeated = {name: values[rows] for name, values in draws.items()}
    counts = [
        occupied_sites(timeline.run(repeated, keys, start[..., -1][rows]))
        for start in (z, bound.redraw_states(draws, z, rng))
    ]
    return np.reshape(counts, (2, replicates, len(z), *counts[0].shape[1:]))


def _components(outcomes: np.ndarray) -> np.ndarray:
    """Return terms (source, draw, ...) whose means over draws estimate the three variances."""
    replicates, draws = outcomes.shape[1:3]
    first, second = outcomes - outcomes.mean(axis=(0, 1, 2))

    def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Estimate a product of two expectations, from futures that share no random stream."""
        pairs = left.sum(axis=0) * right.sum(axis=0) - (left * right).sum(axis=0)
        return pairs / (replicates * (replicates - 1))

    # The grand mean stands in for the true one, and its own variance is put back.
    centering = (first + second).mean(axis=0) ** 2 / (4 * (draws - 1))
    return np.array(
        [
            product(first, second) + centering,
            product(first - second, first - second) / 2,
            outcomes.var(axis=1, ddof=1).mean(axis=0),
        ]
    )
