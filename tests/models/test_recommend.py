"""Which model `recommend` chooses, what it says, and `--model auto`."""

import numpy as np
import pytest
import xarray as xr

import metapop as mp
from metapop.cli import main
from metapop.models.fitted import Fitted
from tests.models.ifm.plain import blank_survey

BLANK = blank_survey(80, 10, extent=12)
TRUTH = {"alpha": 1, "beta": 0.5, "delta": 2, "mu": 0.4, "chi": 0.4, "psi1": 0.5, "p": 0.7}


def simulated(effect=None):
    """From the plain IFM, or from one in which every other site or year is a poor one."""
    if effect is None:
        return mp.simulate(mp.IFM(), BLANK, TRUTH, seed=2)
    blank = blank_survey(200, 10, extent=19)
    good = (effect, np.resize([1.0, -1.0], blank.sizes[effect]))
    model = mp.IFM(colonization="~ good", extinction="~ good")
    truth = TRUTH | {"colonization_coef": [1], "extinction_coef": [-1]}
    return mp.simulate(model, blank.assign_coords(good=good), truth, seed=1).drop_vars("good")


def short_run_on(survey):
    """Write the survey's files, and return the start of a command that runs on them."""
    survey.to_series().rename("detected").to_csv("visits.csv")
    sites = survey.site.to_dataframe()[["x_km", "y_km", "area_ha"]]
    sites.set_axis(["x", "y", "area"], axis=1).to_csv("sites.csv")
    return (
        "run --sites sites.csv --survey visits.csv --coordinate-unit km --area-unit ha "
        "--model auto --chains 1 --warmup 20 --seed 1"
    )


def words(model):
    return " ".join(str(model).replace("#", " ").split())


def test_the_plain_ifm_joins_where_it_is_true():
    survey = simulated()
    model, again = mp.recommend(survey), mp.recommend(survey)
    assert model.members == {"ifm": mp.IFM(), "metapopulation": mp.Metapopulation()}
    assert model.weights == {"ifm": 0.5, "metapopulation": 0.5}
    assert "little more than the plain IFM allows" in words(model) and "50% of" in words(model)
    assert (model, str(model)) == (again, str(again))


@pytest.mark.parametrize("effect", ["site", "year"])
def test_it_is_left_out_where_sites_or_years_differ(effect):
    model = mp.recommend(simulated(effect))
    assert model == mp.Metapopulation()
    assert f"left out: {effect}s' occupancy varies" in words(model)


def test_it_is_left_out_where_good_and_poor_sites_hardly_turn_over():
    blank = BLANK[..., :1].assign_coords(good=("site", np.resize([3.0, -3], len(BLANK))))
    model = mp.DynamicOccupancy(psi1="~ good", phi="~ good", gamma="~ good", p="~ 1")
    truth = {"psi1_coef": [0, 1], "phi_coef": [1, 1], "gamma_coef": [-1.5, 1], "p": 1}
    assert mp.recommend(mp.simulate(model, blank, truth, seed=1)) == mp.Metapopulation()


def test_one_season_gets_an_occupancy_model(rail):
    season = rail[:, :1]
    assert mp.recommend(season) == mp.Occupancy(psi="~ log(area_ha) + spatial(site)")
    bare = mp.recommend(season[..., :1].reset_coords(drop=True))
    assert bare == mp.Occupancy(priors={"p": 1})
    assert "cannot forecast. The survey has no areas, no locations and no repeat" in words(bare)


def test_one_season_claims_only_what_its_formula_has(rail):
    assert "uses the survey's areas, locations and" in words(mp.recommend(rail[:, :1]))
    small = mp.recommend(rail[:29, :1])
    assert small.psi == "~ log(area_ha)"
    assert "locations" not in words(small) and "spatial term needs 30 sites" in words(small)
    alike = mp.recommend(rail[:, :1].assign_coords(area_ha=rail["area_ha"] * 0 + 1))
    assert "uses the survey's locations and" in words(alike)


def test_it_says_what_the_survey_lacks():
    unplaced = mp.recommend(simulated().drop_vars(["x_km", "y_km"]))
    assert unplaced == mp.Metapopulation()
    assert "areas and repeat visits. The survey has no locations." in words(unplaced)
    assert "IFM is left out" in words(empty := mp.recommend(BLANK))
    assert "too few repeat visits with a detection" in words(empty)


@pytest.mark.parametrize(
    ("effect", "years", "chosen"),
    [
        (None, 1, mp.Occupancy),
        (None, 10, mp.Ensemble),
        ("site", 10, mp.Metapopulation),
    ],
)
@pytest.mark.slow
def test_run_chooses_and_resumes(effect, years, chosen, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    survey = simulated(effect)[:, :years]
    rest = "--out out --years 5 --replicates 50 --no-check"
    command = f"{short_run_on(survey)} {rest}"
    assert main(f"{command} --draws 10".split()) == 0
    printed = capsys.readouterr().out
    assert printed.startswith(f"Model: {chosen.__name__}(") and "\n# " in printed
    assert ("Chosen and fitted again" in printed) == ("risk of ext" in printed) == (years > 1)
    first = mp.open("out/fit.zarr").load()
    assert type(Fitted(first).model) is chosen
    assert main(f"{command} --draws 15 --resume".split()) == 0
    longer = mp.open("out/fit.zarr").posterior.to_dataset()
    assert longer.sizes["draw"] == 15
    assert longer.isel(draw=slice(10)).equals(first.posterior.to_dataset())


@pytest.mark.parametrize(
    ("flags", "message"), [("--estimate", "Bayesian"), ("--p ~1", "--model metapopulation")]
)
def test_auto_takes_no_other_description(flags, message, tmp_path, capsys):
    command = ["fit", "--survey", "visits.csv", "--out", str(tmp_path / "fit.zarr")]
    assert main([*command, "--model", "auto", *flags.split()]) == 2
    assert message in capsys.readouterr().err


def test_sites_that_were_each_surveyed_once_have_no_dynamics(rail):
    turns = xr.DataArray(np.arange(rail.sizes["site"]) % 3 + 2020, dims="site")
    model = mp.recommend(rail.where(rail["year"] == turns))
    assert isinstance(model, mp.Occupancy) and "No site was surveyed in two years" in repr(model)


def test_little_turnover_leaves_the_plain_ifm_out(rail):
    assert "too few sites were gained or lost" in repr(mp.recommend(rail[:12, -3:]))


def test_many_visits_to_few_sites_show_detection():
    survey = mp.example("cameras")
    few = survey.isel(site=np.argsort(-survey.sum(["year", "visit"]).values)[:4])
    assert not mp.recommend(few).priors


def test_run_goes_from_a_small_network_to_its_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    survey = simulated("site")[:25, :4]
    command = f"{short_run_on(survey)} --draws 10 --out out --replicates 20"
    assert main(command.split()) == 0
    fit, future = mp.open("out/fit.zarr"), mp.open("out/forecast.zarr")
    assert Fitted(fit).model == mp.recommend(Fitted(fit).survey.compute())
    report = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "Metapopulation" in report and "not converged" in report
    assert future.sizes["replicate"] == 20 and all(site in report for site in survey.site.values)
