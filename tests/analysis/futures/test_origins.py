"""Hindcasts from several last years."""

import runpy
import threading
import time

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import metapop as mp
from metapop.analysis.futures.scores import ratio_error
from metapop.analysis.side_by_side import side_by_side
from tests.forecasting.fits import MOSTLY_PRIOR, UNCONVERGED, tolerating

STEADY = mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ 1")
QUICK = {"chains": 2, "draws": 30, "replicates": 100, "seed": 1}
ORIGINS = {"last_year": [2022, 2018, 2020], "horizon": 3}


@pytest.fixture(scope="module")
def survey(rail):
    return rail[:60]


@pytest.fixture(scope="module")
def models(survey):
    return {"sampled": STEADY, "estimated": mp.estimate(STEADY, survey)}


@pytest.fixture(scope="module")
def result(models):
    with pytest.warns(mp.ConvergenceWarning, match=f"sampled up to 20..: {UNCONVERGED}"):
        return mp.hindcast(models, **ORIGINS, **QUICK)


@tolerating(UNCONVERGED)
def test_an_origin_is_the_hindcast_of_that_year_alone(models, result):
    alone = mp.hindcast(models, last_year=2020, horizon=3, **QUICK)
    assert alone.year.values.tolist() == [2021, 2022, 2023]
    assert not {"origin", "lead"} & set(alone.dims)
    names = ["probability", "observed", "total_lower", "total_upper", "converged"]
    own = result.sel(origin=2020, drop=True)
    xr.testing.assert_equal(own[names].sel(year=alone.year), alone[names])
    assert own.observed.count() == alone.observed.count()
    np.testing.assert_allclose(own.skill_by_origin, alone.skill)
    assert result.converged[:2].values.tolist() == [[0, 0, 0], [1, 1, 1]]


def test_skill_and_coverage_by_lead_by_hand(result):
    one, years = result.sel(model="sampled"), {2018: 2021, 2020: 2023}  # 2022 has no third year
    losses, inside = np.zeros(2), []
    for origin, year in years.items():
        cell = result.sel(origin=origin, year=year, model=["sampled", "site average"])
        chance = np.where(cell.observed == 1, cell.probability, 1 - cell.probability)
        losses -= np.nansum(np.log(chance), axis=1)
        inside.append(bool(cell.total_lower[0] <= cell.total_observed <= cell.total_upper[0]))
    assert one.skill_by_lead.sel(lead=3) == pytest.approx(1 - losses[0] / losses[1])
    assert one.coverage_by_lead.sel(lead=3) == np.mean(inside)
    assert one.coverage == pytest.approx(np.average(one.coverage_by_lead, weights=[3, 3, 2]))


def test_skill_is_that_of_the_independent_script(shared):
    judge = runpy.run_path(str(shared / "peers" / "skill.py"))
    sites, visits = judge["tables"]("lowland_frog")
    cases = [(sites, visits, (2007, 2010, 2013))]
    with tolerating(""):  # how the file was read, and how well it was fitted, are not at issue
        survey = mp.read_survey(visits[["site", "year", "visit", "detected"]])
        fit = mp.estimate(STEADY, survey)
        result = mp.hindcast(fit, last_year=cases[0][2], horizon=5, replicates=100, seed=1)
    loss = np.zeros(2)
    for _, _, last, outcome in judge["splits"](cases):
        own = result.probability.sel(
            origin=last, site=outcome.index.astype(str), year=outcome.columns
        )
        loss += [judge["log_loss"](chance, outcome.to_numpy()) for chance in own.values[:2]]
    np.testing.assert_allclose(result.skill, [*judge["skill"](loss, cases), 0], atol=1e-12)


def test_the_error_of_skill_allows_for_good_and_bad_sites_and_years():
    rng, ratios, errors = np.random.default_rng(1), [], []
    for _ in range(2000):
        base = rng.gamma(2, size=(40, 10)) * (rng.random((40, 10)) < 0.8)
        effects = rng.normal(0, 0.3, (40, 1)) + rng.normal(0, 0.15, 10)
        own = base * rng.lognormal(effects, 0.5)
        ratios.append(own.sum() / base.sum())
        errors.append(ratio_error(own, base))
    # Sites alone, or years alone, would give about 0.75 of it.
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(np.std(ratios), rel=0.06)
    assert np.isnan(ratio_error(own[:, :1], base[:, :1]))


@tolerating(UNCONVERGED)
def test_a_function_chooses_from_each_origins_own_years(survey, result):
    seen = []

    def choose(early):
        seen.append(int(early.year[-1]))
        return STEADY

    chosen = mp.hindcast(choose, survey, **ORIGINS, **QUICK)
    assert seen == [2018, 2020, 2022] and chosen.model[0] == "choose"
    np.testing.assert_array_equal(chosen.probability[0], result.probability[0])


@pytest.mark.parametrize("where", ["one thread", pytest.param("cluster", marks=pytest.mark.slow)])
@tolerating(UNCONVERGED)
def test_any_scheduler_gives_the_same(models, result, where):
    if where == "one thread":
        with dask.config.set(num_workers=1):
            again = mp.hindcast(models, **ORIGINS, **QUICK)
    else:
        options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
        with (
            LocalCluster(n_workers=2, **options) as cluster,
            Client(cluster, set_as_default=False) as client,
        ):
            again = mp.hindcast(models, client=client, **ORIGINS, **QUICK)
    xr.testing.assert_identical(again, result)


def test_jobs_share_the_workers_and_a_failure_stops_them():
    both, threads, rounds = threading.Barrier(2, timeout=30), set(), []

    def meet(_):
        threads.add(threading.get_ident())
        return both.wait()

    def nested(workers):
        inner = [lambda own: own.map(meet, None, [()])] * 2
        return len(side_by_side(inner, workers, False))

    def long(workers):
        for _ in range(1000):
            rounds.extend(workers.map(time.sleep, 0.01, [()]))

    with dask.config.set(num_workers=2):
        assert side_by_side([nested] * 2, None, False) == [2, 2]
        assert len(threads) == 2
        with pytest.raises(ZeroDivisionError):
            side_by_side([lambda own: own.map(divmod, 1, [(0,)]), long], None, False)
    assert len(rounds) < 1000


@pytest.mark.parametrize("suffix", ["nc", "zarr", "csv"])
def test_it_is_written_and_opened_whole(result, suffix, tmp_path):
    opened = mp.open(mp.write(result, tmp_path / f"past.{suffix}"))
    xr.testing.assert_identical(opened.compute(), result)


@pytest.mark.parametrize(
    "model", [mp.IFM, pytest.param(mp.DynamicOccupancy, marks=pytest.mark.slow)]
)
@tolerating(UNCONVERGED, MOSTLY_PRIOR)
def test_later_years_bring_new_sites_visits_and_a_gap(survey, model):
    early, new = survey.year <= 2020, survey.site.isin(survey.site[:10])
    survey = survey.where(~(early & (new | (survey.visit > 2))) & (survey.year != 2022))
    model = model(p="~ day + (1|year) + (1|site)")
    result = mp.hindcast(model, survey, last_year=[2020, 2022], horizon=3, **QUICK)
    assert (result.probability.notnull() == result.observed.notnull()).all()
    assert result.observed.sel(origin=2020)[:10].count() > 0
    assert np.isnan(result.skill_by_origin).sum() == 0 and result.skill[0] > -0.3
    with pytest.raises(mp.InputError, match="within horizon=1 years after 2021"):
        mp.hindcast(model, survey, last_year=[2020, 2021], horizon=1)
