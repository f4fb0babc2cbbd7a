"""The IFM's sampler and forecast on 228 sites, beside the dense sampler, JAGS and a NumPy SPOM."""

import shutil
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import dask
import numpy as np
import xarray as xr

import metapop as mp
from benchmarks.harness import HERE, RATE, SECONDS, Row, cpu_seconds, worst_rate
from benchmarks.jags import jags_rate

RAIL, STEADY = HERE / "data" / "rail228", HERE / "data" / "steady228"
SIX = ("alpha", "beta", "delta", "mu", "chi", "psi1")
ITERATIONS, WARMUP = 10_000, 1000  # a chain's, of which the peer also discards a tenth
STEADY_TRUTH = {"alpha": 0.4, "beta": 0.4, "delta": 7.5, "mu": 0.35, "chi": 0.45, "psi1": 0.6}
RAIL_TRUTH = {"alpha": 1 / 8.1, "beta": 0.3, "delta": 55.0, "mu": 0.22, "chi": 0.45}
FLOPS_A_PAIR = 20 + 2 * 8  # the kernel, then a multiplication and an addition for each of 8 rows
YEARS, REPLICATES = 100, 5000
SEEDS = range(3)


def read(folder: Path) -> xr.DataArray:
    with warnings.catch_warnings(action="ignore", category=mp.MetapopWarning):
        return mp.read_survey(folder / "visits.csv", sites=mp.read_sites(folder / "sites.csv"))


def our_rate(model: mp.IFM, survey: xr.DataArray) -> float:
    """The median over seeds, of the whole of `mp.sample` and of every free scalar parameter."""

    def fit(seed: int, draws: int = ITERATIONS - WARMUP) -> Any:
        return mp.sample(model, survey, draws=draws, warmup=WARMUP, seed=seed, progress=False)

    fit(0, draws=10)  # compiles
    rates = []
    for seed in SEEDS:
        result, seconds = cpu_seconds(lambda seed=seed: fit(seed))
        names = [*SIX, *(name for name in result.posterior if name.startswith("sd_"))]
        rates.append(worst_rate({name: result.posterior[name].values for name in names}, seconds))
    return float(np.median(rates))


def dense_rate() -> float:
    import dense_sampler

    runs = [dense_sampler.run(RAIL, ITERATIONS) for _ in SEEDS]
    return worst_rate({"six": runs[0][0][..., :6]}, float(np.median([run[1] for run in runs])))


def rate_of_jags() -> float:
    from simulate import load

    distances, areas, visits, hits = load(RAIL)
    sites, years = visits.shape
    data = {"n": sites, "T": years, "d": distances, "A": areas, "q": visits, "s": hits}
    start = {"log_alpha": -2, "log_beta": -1, "log_delta": 4, "log_mu": -1.5, "log_chi": -1}
    return jags_rate(
        "ifm_robust.jags",
        data | {"other": 1 - np.eye(sites)},
        start | {"z": (hits > 0).astype(int)},
        " ".join(SIX),
        warmup=100,
        draws=200,
        at_best=True,
    )


def sampler_rows() -> Iterator[Row]:
    case, survey = "IFM, `rail228`", read(RAIL)
    ours, dense = our_rate(mp.IFM(), survey), dense_rate()
    yield Row(case, RATE, ours, "dense sampler", dense, ours / dense, at_least=3)
    if shutil.which("jags"):
        theirs = rate_of_jags()
        yield Row(case, RATE, ours, "JAGS at best", theirs, ours / theirs)
    yearly = our_rate(mp.IFM(colonization="~ (1|year)", extinction="~ (1|year)"), survey)
    yield Row(f"{case}, year effects", RATE, yearly, "without", ours, yearly / ours, 0.2)


def limit_rows() -> Iterator[Row]:
    """What bounds an iteration: the pass over all pairs, and the sweep over the unknown states."""
    from metapop.kernels.basics.memory import aligned
    from metapop.kernels.ifm.connectivity import connectivity

    def fastest(work: Any, repeats: int) -> float:
        return (
            min(cpu_seconds(lambda: [work() for _ in range(repeats)])[1] for _ in range(9))
            / repeats
        )

    survey = read(RAIL)
    bound: Any = mp.IFM().bind(survey)
    net, z = bound.geography, bound.geography.arrange(bound.observations.last_seen.T[:-1])
    theta, out = bound.parameters.join(RAIL_TRUTH, 1)[0], aligned(8, net.padded)
    seconds = fastest(partial(connectivity, net.network(6), theta, z, len(z), out), 500)
    ours = FLOPS_A_PAIR * z.any(axis=0).sum() * net.padded / seconds / 1e9
    square = np.ones((768, 768), np.float32)
    peak = 2 * len(square) ** 3 / fastest(lambda: square @ square, 3) / 1e9
    yield Row("IFM, `rail228`, connectivity", "GFLOP/s", ours, "BLAS", peak, ours / peak)
    times = []
    for priors in (RAIL_TRUTH, None):
        sampler, rng = mp.IFM(priors=priors).bind(survey).sampler(), np.random.default_rng(1)
        state = sampler.warm(sampler.start(rng), rng, 0, WARMUP, WARMUP)
        times.append(1e3 * fastest(partial(sampler.draw, state, rng, np.zeros(1000, bool)), 1))
    case = "IFM, `rail228`, states alone"
    yield Row(case, "microseconds", times[0], "an iteration", times[1], times[0] / times[1])


def forecast_row() -> Row:
    from simulate import occupancy

    survey, rng = read(STEADY), np.random.default_rng(1)
    fit = mp.sample(mp.IFM(), survey, seed=1, progress=False)
    mp.forecast(fit, years=1, replicates=1)  # compiles
    ours = min(
        cpu_seconds(lambda: mp.forecast(fit, years=YEARS, replicates=REPLICATES, progress=False))[1]
        for _ in SEEDS
    )
    xy, areas = np.column_stack([survey["x_km"], survey["y_km"]]), survey["area_ha"].values
    _, theirs = cpu_seconds(
        lambda: sum(
            occupancy(xy, areas, STEADY_TRUTH, YEARS + 1, rng).sum() for _ in range(REPLICATES)
        )
    )
    case = "IFM, `steady228`, 5,000 futures"
    return Row(case, SECONDS, ours, "NumPy SPOM", theirs, theirs / ours, at_least=10)


def measure() -> Iterator[Row]:
    with (
        dask.config.set(num_workers=1),
        warnings.catch_warnings(action="ignore", category=mp.MetapopWarning),
    ):
        yield forecast_row()
        yield from sampler_rows()
        yield from limit_rows()
