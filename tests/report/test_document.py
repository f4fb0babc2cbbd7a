import html
import re
from contextlib import nullcontext

import pandas as pd
import pytest

import metapop as mp
from tests.forecasting.fits import MOSTLY_PRIOR, UNCONVERGED, tolerating, warns_of_misses

SHORT = {"chains": 1, "draws": 60, "warmup": 60, "seed": 7}
STEADY = mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ 1")
RAILS = {"dominant": "virginia", "subordinate": "black", "rA": "pA", "rBa": "rBA"}
# Each model, with a finding that it must report and a paper that it must cite.
MODELS = {
    "ifm": (mp.IFM("missing"), "The dispersal distance", "Risk, B. B."),
    "dynamic": (mp.DynamicOccupancy(phi="~ log(area_ha)"), "stays occupied", "Royle, J. A."),
    "occupancy": (
        mp.Occupancy(psi="~ log(area_ha)"),
        "occupancy rises with patch area",
        "MacKenzie",
    ),
    "two": (mp.TwoSpecies(**RAILS), "interaction factor", "Richmond, O."),
    "dynamic two": (mp.DynamicTwoSpecies(**RAILS), "black persists", "Richmond, O."),
}


def written(fit, folder, **options):
    """The report's text by section."""
    options = {"track_record": False} | options
    page = mp.write_report(fit, folder / "report.html", **options).read_text(encoding="utf-8")
    assert not re.search(r"""(src|href)="(?!data:|#)""", page)
    sections = re.findall(r'<section id="(\w+)">(.*?)</section>', page, re.DOTALL)
    return {name: html.unescape(re.sub("<[^>]*>", " ", text)) for name, text in sections}


def ifm_estimate(model, survey):
    with warns_of_misses(), pytest.warns(mp.MetapopWarning, match="'beta' is on the boundary"):
        return mp.estimate(model, survey, seed=7)


@pytest.fixture(scope="module")
def survey(rail):
    return rail.isel(year=slice(4))


@pytest.fixture(scope="module")
def estimate(survey):
    return mp.estimate(STEADY, survey)


SLOW = [("dynamic", True), ("ifm", False), ("two", False), ("two", True)]


@pytest.mark.parametrize(
    ("name", "bayesian"),
    [
        pytest.param(name, bayesian, marks=[pytest.mark.slow] * ((name, bayesian) in SLOW))
        for name in MODELS
        for bayesian in (True, False)
    ],
)
def test_every_model_and_kind_of_fit(name, bayesian, survey, tmp_path):
    model, finding, paper = MODELS[name]
    data = mp.example("two_rails")[:, :80, :2] if "two" in name else survey
    data = data.isel(year=[0]) if name == "two" else data
    if bayesian:
        with tolerating(MOSTLY_PRIOR), pytest.warns(mp.ConvergenceWarning, match=UNCONVERGED):
            fit = mp.sample(model, data, **SHORT)
    else:
        fit = ifm_estimate(model, data) if name == "ifm" else mp.estimate(model, data, seed=7)
    ahead = model.has_dynamics and not bayesian
    future = mp.forecast(fit, years=5, replicates=20, seed=1) if ahead else None
    check = name == "two" and not bayesian  # its occupancy ignores area, which the check finds
    with pytest.warns(mp.MetapopWarning, match="occupancy by area") if check else nullcontext():
        text = written(fit, tmp_path, forecast=future, check=check)
    assert next(iter(text)) == "summary" and finding in text["findings"]
    assert not re.search(r"\b(nan|None)\b", " ".join(text.values()))
    assert ("forecast" in text, "chains" in text) == (ahead, bayesian)
    assert ("The priors were" in text["methods"]) == bayesian
    assert all(part in text["methods"] for part in (paper, "seed 7", f"metapop {mp.__version__}"))
    if bayesian:  # such short chains have not converged
        assert "warnings" in text and "has not converged" in text["summary"]


def test_findings_have_the_fits_numbers_and_warnings_its_flaws(rail, tmp_path):
    estimate = mp.estimate(STEADY, rail)
    future = mp.forecast(estimate, years=5, replicates=100, seed=1)
    with pytest.warns(mp.MetapopWarning, match="does not reproduce"):
        text = written(estimate, tmp_path, forecast=future)
    assert "its forecast may mislead" in text["summary"]
    last = rail.sel(year=2024).max("visit")
    assert f"at {int(last.sum())} of the {int(last.count())} sites" in text["summary"]
    assert f"next with a chance of {float(estimate['phi'][0]):.0%}" in text["findings"]
    assert "under 3.0% within 5 years" in text["findings"]  # none of 100 replicates died out
    assert "by connectivity" in text["warnings"]  # the survey is spatial and the model is not
    assert "understates the risk" in text["warnings"]


def test_the_track_record_comes_before_the_risk(survey, estimate, tmp_path):
    future = mp.forecast(estimate, years=5, replicates=20, seed=1)
    options = {"forecast": future, "check": False, "overwrite": True}
    text = written(estimate, tmp_path, track_record=None, **options)
    assert text["findings"].index("site average") < text["findings"].index("risk of extinction")
    assert "reaches 4 years beyond" in text["findings"] and "up to 2017" in text["methods"]
    assert list(text).index("record") < list(text).index("forecast")
    assert "The test was skipped" in written(estimate, tmp_path, **options)["findings"]

    blind = mp.estimate(mp.DynamicOccupancy(phi="gamma", gamma="~ 1", p="~ 1"), survey)
    past = mp.hindcast({"steady": estimate, "blind": blind}, last_year=2016, replicates=50, seed=1)
    text = written(blind, tmp_path, track_record=past, check=False, overwrite=True)
    text = text["summary"] + text["findings"]
    assert f"{-float(past.skill[1]):.0%} larger" in text and "worse than the site average" in text
    for fit, message in [
        (mp.estimate(mp.DynamicOccupancy(), survey), "another model"),
        (mp.estimate(STEADY, survey[:99]), "another survey"),
    ]:
        with pytest.raises(mp.InputError, match=message):
            written(fit, tmp_path, track_record=past, check=False, overwrite=True)


def test_a_readers_doubt_is_a_warning(survey, tmp_path):
    sites = pd.DataFrame({"site": survey["site"], "x": range(1000, 1150), "y": 1000, "area": 500})
    sites.loc[::2, "y"] = 1100
    visits = survey.to_series().dropna().reset_index()
    with pytest.warns(mp.MetapopWarning, match="the areas add up to 75,000 ha"):
        fit = mp.estimate(mp.Occupancy(), mp.read_survey(visits, sites=mp.read_sites(sites)))
    assert "area_unit=" in written(fit, tmp_path, check=False)["warnings"]


def test_a_survey_without_locations_has_no_map(survey, tmp_path):
    fit = mp.estimate(mp.Occupancy(), survey.isel(year=[0]).reset_coords(drop=True))
    assert "there is no map" in written(fit, tmp_path, check=False)["sites"]


def test_scenarios_and_a_ranking(survey, tmp_path):
    fit = ifm_estimate(mp.IFM("naive"), survey)
    loss = {"drought": mp.Scenario(area_factor=0.3)}
    result = mp.compare_scenarios(fit, loss, years=10, replicates=50, seed=1)
    ranking = mp.rank_sites(fit, by="capacity", draws=5, seed=1)
    text = written(fit, tmp_path, forecast=result, ranking=ranking, check=False)
    change = float(result["mean_occupied_difference"][1, -1])
    assert "Scenario: drought" in text["findings"] and f"{change:+.1f} sites" in text["findings"]
    assert "Share of capacity" in text["sites"] and "under 'drought'" in text["summary"]
    assert ranking.index[0] in text["summary"] and "Capacity rank" in text["results"]


def test_the_report_agrees_with_the_other_verbs(survey, tmp_path):
    with tolerating(MOSTLY_PRIOR), pytest.warns(mp.ConvergenceWarning):
        model = mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ (1|site)")
        fit = mp.sample(model, survey[:12].assign_coords(species="black rail"), **SHORT)
    text = written(fit, tmp_path, check=False)
    assert "<h1>black rail</h1>" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"It takes {mp.visits_needed(fit)['visits'].iloc[0]:,.0f} visits" in text["findings"]
    assert f"estimated {mp.summary(fit).loc['psi_fs[2018]', 'median']:.0%}" in text["summary"]
    assert f"sites is {mp.trend(fit)['change'].item():+.0%}" in text["summary"]
    assert "(Royle and Kéry 2007)" in text["methods"] and "HalfNormal(2.5)" in text["methods"]


def test_refusals_leave_no_file(rail, survey, estimate, tmp_path):
    def future(model, data):
        return mp.forecast(mp.estimate(model, data), years=2, replicates=5, seed=1)

    (tmp_path / "mine.html").write_text("mine")
    for name, options, message in [
        ("mine.html", {}, "overwrite=True"),
        ("report.pdf", {}, "ends in .html"),
        ("report.html", {"forecast": future(mp.DynamicOccupancy(), survey)}, "another model"),
        ("report.html", {"forecast": future(STEADY, rail)}, "last year"),
        ("report.html", {"forecast": future(STEADY, survey[:99])}, "this fit's sites"),
        ("report.html", {"ranking": estimate}, "mp.rank_sites"),
        ("report.html", {"track_record": estimate, "check": False}, "mp.hindcast"),
    ]:
        with pytest.raises(mp.InputError, match=message):
            mp.write_report(estimate, tmp_path / name, **options)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
