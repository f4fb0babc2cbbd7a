"""Choosing 10 of 137 sites by occupancy, beside a forecast of the whole network for each set.

The peer is timed on a sample of the sets that the search tried, and credited with them all. Our
time is that of the whole of `mp.choose_sites`.
"""

import warnings
from collections.abc import Iterator
from unittest import mock

import xarray as xr

import metapop as mp
from benchmarks.harness import SECONDS, SHARED, Row, cpu_seconds
from metapop.analysis.planning import budget
from metapop.forecasting.replicates import occupied_sites

NETWORK, CHOSEN, TIMED_SETS = 2, 10, 50
MODELS = {'IFM("missing")': mp.IFM("missing"), "Metapopulation()": mp.Metapopulation()}


def compare(name: str, fit: xr.DataTree) -> Row:
    costs = dict.fromkeys(fit["observed_data"]["site"].values, 1)
    options = {"budget": CHOSEN, "protect": costs, "by": "occupancy", "seed": 1, "progress": False}
    mp.forecast(fit, years=1, replicates=1)  # compiles
    with mock.patch.object(budget, "outcomes_without", wraps=budget.outcomes_without) as spy:
        ours = cpu_seconds(lambda: mp.choose_sites(fit, **options))[1]
    calls = [call.args for call in spy.call_args_list]
    futures = sum(len(removals) * len(numbers) for _, _, removals, numbers, *_ in calls)
    timeline, pool, _, numbers, *_ = calls[0]
    tried = [sites for call in calls for sites in call[2]]
    sample, inputs = tried[:: len(tried) // TIMED_SETS], pool.take(0, len(numbers))
    counts = (occupied_sites(timeline.without(sites).run(*inputs)) for sites in sample)
    timed = cpu_seconds(lambda: list(counts))[1]
    theirs = timed * futures / (len(sample) * len(numbers))
    case = f"`choose_sites`, {CHOSEN} of {len(costs)}, `{name}`"
    peer = "whole forecasts"
    return Row(case, SECONDS, ours, peer, theirs, ours / theirs, at_most=0.25)


def measure() -> Iterator[Row]:
    if not (folder := SHARED / "aland").is_dir():
        return
    with warnings.catch_warnings(action="ignore", category=mp.MetapopWarning):
        survey = mp.read_survey(folder / "visits.csv", sites=folder / "sites.csv")
        survey = survey.isel(site=survey["network"].values == NETWORK)
        for name, model in MODELS.items():
            fit = mp.sample(model, survey, chains=2, draws=200, seed=1, progress=False)
            yield compare(name, fit)
