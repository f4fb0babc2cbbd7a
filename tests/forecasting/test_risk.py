"""What a stated risk counts: every future that went empty, in closed networks and in groups."""

import re
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import metapop as mp
from metapop.analysis.estimates.fit_view import FitView
from metapop.cli import main
from metapop.examples import example_files
from tests.models.marks import SHORT_CHAINS, WEAK_DATA

pytestmark = [SHORT_CHAINS, WEAK_DATA]
SHORT = {"chains": 1, "draws": 10, "warmup": 20, "seed": 1}
SURVEY = mp.example()[:20, :4].assign_coords(part=("site", np.resize([10, 2, 2], 20)))
MODELS = {
    "ready-made": mp.Metapopulation(priors={"inflow": 0}),
    "cloglog": mp.Metapopulation(priors={"inflow": 0}, link={"colonization": "cloglog"}),
    "logistic": mp.IFM(transitions="logistic", kernel="fat_tailed"),
    "incidence": mp.IFM(),
    "inflow": mp.Metapopulation(group="part"),
    "background": mp.IFM(background=True),
}
OPEN = "inflow", "background"


@cache
def fitted(name):
    return mp.sample(MODELS[name], SURVEY, **SHORT)


def doomed(name, **values):
    """The fit with most populations lost each year, and with these values where it has them."""
    fit = fitted(name).copy(deep=True)
    values = {"mu": 50, "delta": 50, "inflow": 0.5 * (name in OPEN), "background": 0.05} | values
    for key in values.keys() & set(fit.posterior):
        fit.posterior[key].values[:] = values[key]
    for key, intercept in {"extinction_coef": 6, "colonization_coef": -3}.items():
        if key in fit.posterior:
            fit.posterior[key].values[..., 0] = intercept
    return fit


def returns(future):
    empty = future["occupied"].values == 0
    assert empty[:, :-1].any()
    return (empty[:, :-1] & ~empty[:, 1:]).any()


@given(
    st.sampled_from(list(MODELS)),
    st.sampled_from([-0.3, 0, 0.01]) | st.floats(-0.3, 2),
    st.floats(0.05, 200),
    st.integers(0, 99),
)
def test_a_closed_network_that_is_empty_stays_empty(name, slope, alpha, seed):
    fit = doomed(name, colonization_slope=slope, extinction_slope=0, alpha=alpha)
    # With a negative slope the remotest sites are always colonized, so empty the network by force.
    emptied = mp.Scenario(remove=SURVEY["site"].values[1:], year=2020)
    future = mp.forecast(
        fit, years=40, replicates=30, scenario=emptied, closed=name in OPEN, seed=seed
    )
    assert not returns(future)


def test_a_simulated_survey_of_a_closed_network_stays_empty_too():
    draw = fitted("ready-made").posterior.to_dataset().isel(chain=0, draw=0)
    draw = draw.assign(colonization_slope=0, psi1_coef=draw["psi1_coef"] * 0 + [-60, 0])
    assert not mp.simulate(MODELS["ready-made"], SURVEY, draw, seed=1)["z"].any()


@pytest.mark.parametrize("name", OPEN)
def test_closing_changes_only_what_follows_a_fall(name):
    fit, size = doomed(name), {"years": 30, "replicates": 200, "seed": 1}
    opened, closed = (mp.forecast(fit, closed=closed, **size) for closed in (False, True))
    assert returns(opened) and not returns(closed)
    assert closed["extinct_by"][-1] >= opened["extinct_by"][-1]
    usual = SURVEY.max("visit").mean().item() * len(SURVEY)
    full = opened["occupied"].values[:, 0] >= usual
    assert full.any()
    np.testing.assert_array_equal(opened["occupied"][full, 1], closed["occupied"][full, 1])


def test_a_model_without_dispersal_cannot_be_closed():
    fit = mp.estimate(mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ 1"), mp.example())
    with pytest.raises(mp.InputError, match="closed=True needs dispersal"):
        mp.forecast(fit, closed=True)


def test_every_verb_counts_the_futures_that_went_empty():
    fit, size = doomed("background"), {"years": 4, "replicates": 300, "seed": 1}
    loss = mp.Scenario(remove=["W001"])
    futures = [mp.forecast(fit, scenario=scenario, **size) for scenario in (None, loss)]
    before, after = ((own["occupied"] == 0).any("year").mean().item() for own in futures)
    assert futures[0]["extinct_by"][-1] == before > futures[0]["extinction_probability"][-1]
    compared = mp.compare_scenarios(fit, loss, **size)
    assert compared["extinct_by_difference"][1, -1] == pytest.approx(after - before)
    ranked = mp.rank_sites(fit, by="removal", sites=["W001"], **size)
    assert ranked["extinct_by_increase"].item() == pytest.approx(after - before) and after > before
    plan = mp.choose_sites(fit, budget=1, protect={"W001": 1}, by="survival", **size)
    assert plan.attrs["value"] == pytest.approx(1 - before, abs=0.08)
    np.testing.assert_array_equal(
        mp.plot.extinction(futures[0]).lines[0].get_ydata(), futures[0]["extinct_by"]
    )


def test_groups_are_tallied_as_their_states_are(tmp_path):
    fit, size = doomed("inflow"), {"years": 5, "group": "part", "seed": 1}
    future = mp.forecast(fit, replicates=60, keep_states=True, **size)
    assert future["group"].values.tolist() == ["2", "10"]
    sums = future["z"].groupby("part").sum().transpose("replicate", "part", "year")
    np.testing.assert_array_equal(future["group_occupied"], sums)
    risks = mp.persistence(future)["group_extinct_by"].isel(year=-1)
    np.testing.assert_array_equal(risks, (sums == 0).any("year").mean("replicate"))
    mp.forecast(fit, replicates=20, store=tmp_path / "future.zarr", **size)
    mp.forecast(fit, replicates=60, store=tmp_path / "future.zarr", resume=True, **size)
    stored = mp.open(tmp_path / "future.zarr")
    np.testing.assert_array_equal(stored["group_occupied"], sums)
    with pytest.raises(mp.InputError, match="another group"):
        mp.forecast(fit, years=5, store=tmp_path / "future.zarr", resume=True)


def test_each_group_has_its_own_level_and_years():
    posterior = fitted("inflow").posterior
    assert posterior["colonization_effect_part"].shape[2:] == (2,)
    assert posterior["colonization_effect_part_year"].shape[2:] == (2, 3)


@pytest.mark.parametrize(
    ("group", "message"),
    [("absent", "not a column.*'part'"), ("area_ha", "measurements"), ("some", "'W001' has no")],
)
def test_a_bad_group_is_refused(group, message):
    survey = SURVEY.assign_coords(some=SURVEY["part"].where(SURVEY["site"] != "W001"))
    with pytest.raises(mp.InputError, match=message):
        mp.Metapopulation(group=group).bind(survey)


def test_a_scenario_far_outside_the_surveyed_range_draws_a_warning():
    model = mp.DynamicOccupancy(phi="~ elevation", gamma="~ 1", p="~ 1")
    fit, top = mp.estimate(model, mp.example()), mp.example()["elevation"].max().item()

    def future(last):
        rising = pd.DataFrame({"year": [2024, 2026], "elevation": [top, last]})
        return mp.forecast(fit, years=3, replicates=5, scenario=mp.Scenario(covariates=rising))

    assert "warnings" not in future(1.1 * top).attrs
    with pytest.warns(mp.MetapopWarning, match="'elevation' to 5000, far outside"):
        assert "far outside" in future(5000).attrs["warnings"]


def test_run_and_forecast_state_the_risks_and_their_doubts(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sites, visits = example_files("rail")
    flags = "--group water --chains 1 --draws 10 --warmup 20 --no-check --no-track-record"
    size = "--years 25 --replicates 200 --threshold 30 --seed 1"
    files = ["--sites", str(sites), "--survey", str(visits), "--out", "out"]
    assert main(["run", *files, *f"--model auto {flags} {size}".split()]) == 0
    printed, page = capsys.readouterr().out, Path("out/report.html").read_text(encoding="utf-8")
    assert main(f"forecast out --no-track-record {size}".split()) == 0
    risks = mp.persistence(mp.open("out/forecast.zarr"), threshold=30)
    for text in (" ".join(own.split()) for own in (printed, page, capsys.readouterr().out)):
        first = re.search(r"risk of extinction is (?:under )?([\d.]+)% within 25 years", text)
        assert float(first[1]) == pytest.approx(100 * risks["extinct_by"].values[-1], abs=1.6)
        assert re.search("under 30 occupied sites .*? within 10 years, .*? within 20 years", text)
        for phrase in "is closed, the risk", "seed bank", "Track record", "groups by water":
            assert phrase in text
        assert "xtinct by 2049" in text and "irrigation" in text
    notes = pd.read_csv("out/summary.csv", index_col=0)["note"]
    weak = mp.open("out/fit.zarr").attrs["mostly_prior"].split()
    assert set(notes[weak]) <= {"mostly prior"} and notes[["alpha"]].notna().all()
    assert "cannot tell how far" in page and notes["alpha"] in page


def test_the_default_model_points_to_auto(tmp_path, capsys):
    sites, visits = map(str, example_files("rail"))
    command = ["run", "--sites", sites, "--survey", visits, "--out", str(tmp_path)]
    for named in [], ["--model", "ifm"]:
        assert main([*command, *named, "--group", "absent"]) == 2
        assert ("--model auto" in capsys.readouterr().out) == (not named)


def test_a_label_with_spaces_is_marked_as_mostly_prior():
    model = mp.IFM(extinction="~ I(elevation / 1000)")
    fit, label = mp.sample(model, SURVEY, **SHORT), "extinction_coef[I(elevation / 1000)]"
    fit.attrs["mostly_prior"] = f"alpha {label}"
    notes = FitView(fit).notes
    assert set(notes.index[notes == "mostly prior"]) == {"alpha", "dispersal_index", label}


def test_a_released_ready_made_fit_keeps_its_model_and_gets_the_new_risks(tmp_path):
    """Release 18eebf4 wrote the fit, and compared one scenario with the arguments below."""
    shutil.unpack_archive(Path(__file__).parents[1] / "io/released/ready-made.tar.xz", tmp_path)
    fit, then = mp.open(tmp_path / "fit.zarr"), mp.open(tmp_path / "plans.zarr")
    assert "trend" not in FitView(fit).bound.written_out.colonization
    now = mp.compare_scenarios(fit, mp.Scenario(remove=["W001"]), years=8, replicates=50, seed=1)
    same = xr.DataArray(now["occupied"].values == then["occupied"].values)
    assert same.mean() > 0.98  # rounding may tip a rare state
    page = mp.write_report(fit, tmp_path / "a.html", forecast=then, check=False, track_record=False)
    assert "Against the baseline" in page.read_text(encoding="utf-8")
