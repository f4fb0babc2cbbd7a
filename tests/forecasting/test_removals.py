"""Simulating only the sites that remain gives the futures of the whole network without the rest."""

import numpy as np
import pandas as pd
import pytest

import metapop as mp
from metapop.forecasting.periods import Periods
from metapop.forecasting.replicates import Replicates, occupied_sites
from metapop.forecasting.timeline import Timeline
from metapop.models.fitted import Fitted
from tests.forecasting.fits import example, ponds
from tests.models.marks import SHORT_CHAINS, WEAK_DATA

pytestmark = [SHORT_CHAINS, WEAK_DATA]


def with_history():
    return mp.Metapopulation(), example(), None


def with_new_sites():
    return mp.IFM(extinction="~ water"), example(), mp.Scenario(add=ponds())


def with_one_way_barriers():
    survey = example()
    passage = np.random.default_rng(0).uniform(size=(len(survey), len(survey)))
    ids = survey["site"].values
    return mp.IFM(barriers=pd.DataFrame(passage, ids, ids)), survey, None


def with_dry_patches():
    survey = example()
    wet = (survey == 1).any("visit") | (np.random.default_rng(0).random(survey.shape[:2]) < 0.5)
    return mp.IFM(available="wet"), survey.assign_coords(wet=wet), None


@pytest.mark.parametrize(
    "case", [with_history, with_new_sites, with_one_way_barriers, with_dry_patches]
)
def test_subsets_against_the_whole_network(case):
    model, survey, scenario = case()
    fitted = Fitted(mp.sample(model, survey, chains=1, draws=10, warmup=20, seed=1))
    timeline = Timeline.of(Periods(fitted.bound, scenario), 6)
    inputs, order = Replicates.of(fitted, 1).take(0, 10), np.random.default_rng(0).permutation
    removals = [order(timeline.sites)[:count] for count in (0, 1, 40, -10, -1, None)]
    runs = list(timeline.runs_without(removals, *inputs))
    assert [z.shape[-1] for z in runs[3:]] == [10, 1, 0]
    for sites, z in zip(removals, runs, strict=True):
        whole = timeline.without(sites).run(*inputs)
        np.testing.assert_array_equal(occupied_sites(z)[:, 1:], occupied_sites(whole)[:, 1:])
