"""One round of calibration: draw from the prior, simulate, fit, and rank the truth."""

import contextlib
import zlib
from typing import Any
from unittest import mock

import numpy as np
import xarray as xr

import metapop as mp
from metapop.forecasting.simulate import simulated_survey
from metapop.models.ifm import geography, tree
from metapop.models.ifm.sampling import large
from metapop.models.interface.protocol import BoundModel
from validation.cases import Case, cases

KEPT, WARMUP = 49, 600


def from_prior(case: Case, bound: BoundModel, rng: np.random.Generator) -> dict[str, Any]:
    """Drawn by SciPy, so that the kernels' own prior densities are tested too."""
    described: Any = bound
    values: dict[str, Any] = dict(case.start)
    for name, prior in case.model.priors.items():  # type: ignore[attr-defined]
        if not isinstance(prior, mp.priors.Prior):  # it is fixed
            continue
        dims = described.variables.get(f"{name}_coef", described.variables[name]).dims
        drawn = prior.distribution.rvs([len(described.coords[dim]) for dim in dims] or 1, rng)
        values[name] = drawn[0] if len(drawn) == 1 and not name.endswith("_coef") else drawn
    return values


def _in_order(bound: Any, truth: xr.Dataset) -> bool:
    """Where the sampler takes p to be above fp, the prior is cut off there too."""
    theta = bound.parameters.join(bound.as_arrays(truth))[0]
    return bool(theta[bound.order[:, 0].astype(int)] @ bound.order[:, 1] >= 0)


def _log_likelihood(bound: BoundModel, draw: xr.Dataset, z: np.ndarray) -> float:
    """Of the states and the detections."""
    total = 0.0
    outcomes = bound.layers(z), bound.results()
    for chance, outcome in zip(bound.conditionals(draw, z, outcomes[1]), outcomes, strict=True):
        with np.errstate(divide="ignore"):
            total += np.nansum(np.log(chance * outcome + (1 - chance) * (1 - outcome)))
    return total


def _quantities(bound: BoundModel, draw: xr.Dataset, z: np.ndarray) -> dict[str, float]:
    values = {
        f"{name}[{k}]" if array.size > 1 else str(name): value
        for name, array in draw.items()
        for k, value in enumerate(array.values.ravel()[:6].astype("f4"))  # as imputed ones are kept
    }
    if not bound.counts_animals:
        return values | {"occupancy": z.mean(), "log-likelihood": _log_likelihood(bound, draw, z)}
    return values | {
        "occupancy": (z > 0).mean(),
        "abundance": z.mean(),
        "spread of abundance": z.var(),
        "log-likelihood": float(bound.log_likelihood(draw.expand_dims("sample")).sum()),
    }


def ranks(name: str, number: int, seed: int = 1) -> dict[str, float]:
    """Where the truth falls among the draws, from 0 to 1. Uniform if the sampler is right."""
    case = cases()[name]
    rng = np.random.default_rng([seed, zlib.crc32(name.encode()), number])
    with contextlib.ExitStack() as stack:
        if case.tree:
            stack.enter_context(mock.patch.object(geography, "MOST_SITES_FOR_ALL_PAIRS", 0))
        if case.large:
            stack.enter_context(mock.patch.object(large, "FEWEST_SITES", 0))
        if case.batches:
            stack.enter_context(mock.patch.object(tree, "PASS_COST", 0))
        blank, sampler = case.model.bind(case.survey), None
        while sampler is None:
            truth = blank.as_draw(from_prior(case, blank, rng), rng)
            survey = simulated_survey(blank, truth, rng)
            bound = case.model.bind(survey.drop_vars("z"))
            # A refusal depends on the data alone, so passing over it keeps the ranks uniform.
            with contextlib.suppress(mp.InputError):
                sampler = bound.sampler() if _in_order(bound, truth) else None
        keep = np.arange(1, KEPT * case.thin + 1) % case.thin == 0
        state = sampler.warm(sampler.start(rng), rng, 0, WARMUP, WARMUP)
        block = sampler.draw(state, rng, keep)[1]
        truth = truth.drop_vars(case.start)
        kept = {key: block.posterior[str(key)][keep] for key in truth}
        draws = [
            _quantities(bound, truth.copy(data={key: kept[key][k] for key in kept}), z)
            for k, z in enumerate(block.z)
        ]
        true = _quantities(bound, truth, survey["z"].values)
    found = {}
    for key, value in true.items():
        values = np.array([draw[key] for draw in draws])
        below, tied = (values < value).sum(), (values == value).sum()
        found[key] = (below + rng.random() * (tied + 1)) / (KEPT + 1)
    return found


def ignore_neighbors() -> None:
    """Break this process's IFM sampler: a state no longer answers for its neighbors' next year."""
    import numba

    from metapop.kernels.basics import jit
    from metapop.kernels.basics.jit import inner
    from metapop.kernels.ifm import chain, states

    spread = states._spread_flip

    @inner
    def unanswerable(markov_chain, s, year, site, runs):
        spread(markov_chain, s, year, site, runs)
        return 1.0

    states._spread_flip = unanswerable
    chain.run = numba.njit(**jit.OPTIONS)(chain.run.py_func)  # and not cached
