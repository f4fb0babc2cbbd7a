"""An ensemble against its members' own fits, through every kind of verb."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import metapop as mp
from metapop.forecasting.replicates import Replicates
from metapop.models.fitted import Fitted
from metapop.narrative.findings import estimates_text

pytestmark = pytest.mark.filterwarnings(
    "ignore:Member .* (have not converged|is mostly prior):metapop.MetapopWarning"
)
STEADY = mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ 1")
# Far from the data, so that no mixture can pass for another.
DOOMED = mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ day", priors={"phi": 0.3, "gamma": 0.01})
WEIGHTS = {"plain IFM": 0.5, "doomed": 0.3, "steady": 0.2}
SHORT = {"chains": 2, "draws": 200, "warmup": 200, "seed": 1}


@pytest.fixture(scope="module")
def survey(rail):
    return rail.isel(site=slice(60), year=slice(5))


@pytest.fixture(scope="module")
def model():
    members = {"plain IFM": mp.IFM(p="~ 1"), "doomed": DOOMED, "steady": STEADY}
    return mp.Ensemble(members, {"steady": 2, "doomed": 3, "plain IFM": 5})


@pytest.fixture(scope="module")
def fit(model, survey):
    return mp.sample(model, survey, **SHORT)


@pytest.fixture(scope="module")
def members(fit):
    return {name: mp.Ensemble.member(fit, name) for name in WEIGHTS}


def mixture(values):
    return sum(WEIGHTS[name] * value for name, value in values.items())


def test_members_take_turns_by_weight(fit, members):
    drawn = fit.posterior["drawn_member"]
    for place, (name, weight) in enumerate(WEIGHTS.items()):
        own = drawn == place
        assert abs(own.sum("draw") - 200 * weight).max() <= 3  # chance would stray by 7
        assert (
            (fit.latent["z"] == members[name].latent["z"]).all(["site", "year"]).values[own].all()
        )
        same = fit.posterior["psi_fs"] == members[name].posterior["psi_fs"]
        assert same.values[own].all()
    shown = mp.summary(fit, variables="weight")["median"]
    assert shown.to_dict() == {f"weight[{name}]": share for name, share in WEIGHTS.items()}


def test_a_member_is_the_fit_that_it_would_have_had_alone(survey, members):
    alone = mp.sample(STEADY, survey, **SHORT)
    own = members["steady"]
    assert own.attrs.keys() == alone.attrs.keys()
    assert all(own.attrs[key] == alone.attrs[key] for key in ("model", "encodings", "converged"))
    assert own.attrs["warnings"][:29] == alone.attrs["warnings"][:29]
    assert "steady" not in own.attrs["warnings"]
    for group in alone.children:
        assert own[group].to_dataset().coords.to_dataset().equals(alone[group].coords.to_dataset())
        assert {n: v.dims for n, v in own[group].items()} == {
            n: v.dims for n, v in alone[group].items()
        }
    ours, theirs = mp.summary(own), mp.summary(alone)
    assert list(ours.index) == list(theirs.index)
    assert (abs(ours["mean"] - theirs["mean"]) <= 0.5 * theirs["sd"] + 1e-9).all()


def test_a_forecast_is_the_weighted_mixture_of_the_members(fit, members):
    def future(one):
        return mp.forecast(one, years=6, replicates=4000, seed=2)

    own, together = {name: future(one) for name, one in members.items()}, future(fit)
    expected = mixture({name: one["occupancy"] for name, one in own.items()})
    assert abs(together["occupancy"] - expected).mean() < 0.015
    risks = {name: one["extinction_probability"][-1] for name, one in own.items()}
    assert risks["doomed"] > 0.3  # which no blend of the rates would pass on
    assert abs(together["extinction_probability"][-1] - mixture(risks)) < 0.025


def test_detection_and_predictions_mix_what_the_members_share(fit, members):
    days = {"day": [150, 220]}
    found = mp.predict(fit, days)
    assert {name for name in found if "_" not in name} == {"p", "psi1"}
    expected = mixture({n: mp.predict(one, days, variables="p")["p"] for n, one in members.items()})
    np.testing.assert_allclose(found["p"], expected, atol=0.01)
    at_sites = mixture({n: mp.predict(one, variables="p")["p"] for n, one in members.items()})
    assert abs(mp.predict(fit)["p"] - at_sites).max() < 0.01
    with pytest.raises(mp.InputError, match="newdata lacks 'day'"):
        mp.predict(fit, {"elevation": [100]}, variables="p")


def test_a_hindcast_is_the_mixture_of_the_members(rail, fit, members):
    longer = rail.isel(site=slice(60), year=slice(7))
    scores = mp.hindcast({"all": fit, **members}, longer, replicates=2000, seed=1)
    chances = scores["probability"]
    expected = mixture({name: chances.sel(model=name) for name in WEIGHTS})
    assert abs(chances.sel(model="all") - expected).mean() < 0.015


def test_a_scenario_acts_on_the_members_that_read_it(fit):
    def futures(scenario):
        found = mp.forecast(
            fit, years=4, replicates=400, scenario=scenario, seed=1, keep_states=True
        )
        return found["z"]

    before, sites = futures(None), fit.observed_data["site"].values
    drawn = Replicates.of(Fitted(fit), seed=1).take(0, 400)[0]["drawn_member"]
    closed = xr.DataArray(np.zeros((60, 60)), {"site": sites, "source": sites})
    for scenario in mp.Scenario(area_factor=0.1), mp.Scenario(barriers=closed):
        changed = (futures(scenario) != before).any(["site", "year"])
        assert changed[drawn == 0].mean() > 0.5 and not changed[drawn > 0].any()
    with pytest.raises(mp.InputError, match="'elevation', on which"):
        futures(mp.Scenario(covariates={"elevation": 0}))


@pytest.mark.slow
def test_a_store_keeps_members_in_order_with_their_own_matrices(survey, tmp_path):
    sites = survey["site"].values
    x, y = survey["x_km"].values, survey["y_km"].values
    km = xr.DataArray(np.hypot(x - x[:, None], y - y[:, None]), {"site": sites, "source": sites})
    members = {
        "walled/in": mp.IFM(p="~ 1", barriers=xr.full_like(km, 0.05)),
        "far": mp.IFM(p="~ 1", distances=2 * km),
    }
    model, store = mp.Ensemble(members, "equal"), tmp_path / "fit.zarr"
    options = {"chains": 1, "warmup": 50, "seed": 1}
    whole = mp.sample(model, survey, draws=60, **options)
    mp.sample(model, survey, draws=30, store=store, **options)
    resumed = mp.resume(store, draws=60)
    for stored in resumed, mp.open(mp.write(resumed, tmp_path / "fit.nc")):
        assert list(Fitted(stored).model.members.items()) == list(members.items())
        for group in "posterior", "latent":
            xr.testing.assert_equal(stored[group].to_dataset(), whole[group].to_dataset())
    own = mp.open(mp.write(mp.Ensemble.member(resumed, "far"), tmp_path / "far.nc"))
    assert Fitted(own).model == members["far"]

    def futures(scenario):
        return mp.forecast(resumed, years=5, replicates=60, scenario=scenario, seed=1)["occupied"]

    # A barrier that stops nothing leaves each member its own, and only one has any to lift.
    assert futures(mp.Scenario(barriers=xr.ones_like(km))).equals(futures(None))
    lifted = (futures(mp.Scenario(lift_barriers=True)) != futures(None)).any("year")
    assert lifted.mean() == pytest.approx(0.5, abs=0.05)


def test_a_simulation_follows_the_member_of_its_draw(model, survey, fit):
    drawn = fit.posterior["drawn_member"].values[0]

    def last_share(draw):
        truth = fit.posterior.sel(chain=0, draw=draw)
        return mp.simulate(model, survey, truth, seed=int(draw))["z"][:, -1].mean()

    last = [np.mean([*map(last_share, np.flatnonzero(drawn == k)[:5])]) for k in range(3)]
    assert last[1] < 0.1 < min(last[0], last[2])
    given = {"steady.psi1": 0.5, "steady.phi": 0.999999, "steady.gamma": 1e-6, "steady.p": 0.5}
    z = mp.simulate(model, survey, given, seed=1)["z"]
    assert z.any() and (z == z[:, 0]).all()
    with pytest.raises(mp.InputError, match="start with their member"):
        mp.simulate(model, survey, {"phi": 0.5})


def test_the_other_verbs_take_it(fit):
    ranking = mp.rank_sites(fit, years=3, replicates=40, seed=1)
    assert "capacity_loss" not in ranking and ranking["occupancy_loss"].mean() > 0
    split = mp.split_variance(fit, years=6, draws=40, replicates=4, seed=1)
    # Which member is right counts among the parameters, and here that matters most.
    assert split["occupied_share"].isel(year=-1).idxmax("source") == "parameters"


@pytest.mark.slow
def test_the_report_says_whose_estimates_it_shows(fit, tmp_path):
    future = mp.forecast(fit, years=3, replicates=50, seed=1)
    checked = mp.check(fit, replicates=200, seed=1)
    assert "deviance" in checked["test"]
    page = mp.write_report(fit, tmp_path / "r.html", forecast=future, check=checked).read_text()
    page = page.replace("&#39;", "'")
    shares = "'plain IFM' (50%), 'doomed' (30%) and 'steady' (20%)"
    for words in shares, "those of 'plain IFM' alone":
        assert words in page and words in estimates_text(fit)
    assert "futures that follow 'doomed' and 'steady'" in page
    assert "Member 'steady' was the dynamic occupancy" in page


def test_warnings_name_their_member(survey):
    model = mp.Ensemble({"a": STEADY, "b": DOOMED}, "equal")
    with pytest.warns(mp.ConvergenceWarning) as caught:
        fit = mp.sample(model, survey, draws=20, warmup=20, seed=1)
    ours = [item for item in caught if issubclass(item.category, mp.MetapopWarning)]
    assert [str(item.message)[:11] for item in ours] == ["Member 'a':", "Member 'b':"]
    assert (fit.attrs["converged"], json.loads(fit.attrs["weights"])) == (0, {"a": 0.5, "b": 0.5})
    with pytest.raises(mp.InputError, match=r"Member 'b': .*absent"):
        mp.sample(mp.Ensemble({"a": STEADY, "b": mp.DynamicOccupancy(phi="~ absent")}), survey)


def test_verbs_without_a_meaning_say_how_to_get_a_member(model, survey, fit, members):
    for verb in (mp.capacity, mp.connectivity, mp.survey_precision):
        with pytest.raises(mp.InputError, match=r"mp.Ensemble.member\(fit, 'plain IFM'\)"):
            verb(fit)
    with pytest.raises(mp.InputError, match=r"use mp.sample.*model.members"):
        mp.estimate(model, survey)
    with pytest.raises(mp.InputError, match="Choose from 'plain IFM', 'doomed', 'steady'"):
        mp.Ensemble.member(fit, "ifm")
    with pytest.raises(mp.InputError, match="fit of an ensemble"):
        mp.Ensemble.member(members["steady"], "steady")
    assert mp.connectivity(members["plain IFM"]).sizes["draw"] == 200


@pytest.mark.parametrize(
    ("members", "weights", "message"),
    [
        ([STEADY, DOOMED], "equal", "must be a dict"),
        ({"a": STEADY}, "equal", "two members or more"),
        ({"a": STEADY, "b": mp.IFM}, "equal", "not the class IFM"),
        ({"a": STEADY, "b": mp.Occupancy()}, "equal", "does not link years"),
        ({"a": STEADY, "?": DOOMED}, "equal", "with a letter"),
        ({"a b": STEADY, "A-b": DOOMED}, "equal", "only in case or punctuation"),
        ({"a": STEADY, "b": mp.Ensemble({"a": STEADY, "b": DOOMED})}, "equal", "itself"),
        ({"a": STEADY, "b": DOOMED}, "best", "'stacking' or 'equal'"),
        ({"a": STEADY, "b": DOOMED}, {"a": 1}, "a number to each of 'a', 'b'"),
        ({"a": STEADY, "b": DOOMED}, {"a": 0, "b": 0}, "not 0 to all"),
        ({"a": STEADY, "b": DOOMED}, {"a": 2, "b": -1}, "0 or more"),
        ({"a": STEADY, "b": DOOMED}, {"a": 2, "b": np.nan}, "0 or more"),
    ],
)
def test_bad_descriptions_are_refused(members, weights, message):
    with pytest.raises(mp.InputError, match=message):
        mp.Ensemble(members, weights)


def test_two_species_need_the_same_roles(survey):
    pair = xr.concat([survey, survey], pd.Index(["A", "B"], name="species"))
    one, other = (mp.DynamicTwoSpecies(dominant=a, subordinate=b) for a, b in ("AB", "BA"))
    with pytest.raises(mp.InputError, match="same species, in the same roles"):
        mp.sample(mp.Ensemble({"one": one, "other": other}), pair)


def test_it_prints_its_members(model):
    assert (
        eval(
            repr(model),
            {name: getattr(mp, name) for name in ("Ensemble", "IFM", "DynamicOccupancy")},
        )
        == model
    )
    assert hash(model) == hash(mp.Ensemble(model.members, model.weights))
    html = model._repr_html_()
    assert "Incidence function model (robust)" in html and "doomed: prior of phi" in html
