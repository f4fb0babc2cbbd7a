"""On sites without areas the model drops beta and chi, says so, and serves every verb."""

import numpy as np
import pytest

import metapop as mp
from metapop.cli import main
from tests.models.ifm import plain
from tests.models.marks import SHORT_CHAINS, WEAK_DATA

pytestmark = [SHORT_CHAINS, WEAK_DATA]


def says_so():
    return pytest.warns(mp.MetapopWarning, match="no areas, so the model leaves out beta and chi")


@pytest.fixture(scope="module")
def bare(survey):
    return survey.drop_vars(["area_ha", "z"])


@pytest.fixture(scope="module")
def fits(bare):
    """Without areas, and with areas of 1 ha."""
    options = {"chains": 1, "draws": 100, "warmup": 100, "seed": 1}
    with says_so():
        fit = mp.sample(mp.IFM(), bare, **options)
    equal = bare.assign_coords(area_ha=bare.x_km * 0 + 1)
    return fit, mp.sample(mp.IFM(priors={"beta": 0, "chi": 0}), equal, **options)


def test_the_fit_is_that_of_equal_areas(fits):
    fit, equal = fits
    assert set(equal.posterior) - set(fit.posterior) == {"beta", "chi", "min_area"}
    for name, values in fit.posterior.items():
        np.testing.assert_allclose(values, equal.posterior[name], err_msg=name)


VERBS = {
    "forecast": lambda fit: mp.forecast(fit, years=5, replicates=20, seed=1)["occupied"],
    "predict": lambda fit: mp.predict(fit)["intrinsic_extinction"].mean(),
    "connectivity": mp.connectivity,
    "capacity": lambda fit: mp.capacity(fit, draws=4, seed=1),
    "rank_sites": lambda fit: (
        mp.rank_sites(fit, draws=4, seed=1).select_dtypes("number").drop(columns="area_ha")
    ),
    "removal": lambda fit: mp.forecast(
        fit, years=5, replicates=20, scenario=mp.Scenario(remove="S001"), seed=1
    )["occupied"],
}


@pytest.mark.parametrize("verb", VERBS)
def test_so_are_the_verbs_results(fits, verb):
    np.testing.assert_allclose(*map(VERBS[verb], fits), rtol=1e-6)


def test_simulate_and_estimate(bare):
    truth = {"alpha": 0.8, "delta": 3.5, "mu": 0.4, "psi1": 0.6}
    survey = mp.simulate(mp.IFM("missing"), bare.fillna(0), truth, seed=1)
    with says_so():
        fit = mp.estimate(mp.IFM(), survey)
    theta = {name: fit[name].item() for name in ("alpha", "delta", "mu")} | {"beta": 0, "chi": 0}
    sized = survey.assign_coords(area_ha=survey.x_km)
    expected = plain.transition_loglik(sized, survey.z.values, theta)
    assert fit.attrs["loglik"] == pytest.approx(expected, abs=2e-3)


def test_what_needs_areas_is_refused(bare, fits):
    for arguments in {"target_area": True}, {"priors": {"min_area": 0.1}}:
        with pytest.raises(mp.InputError, match="needs the sites' areas"):
            mp.IFM(**arguments).bind(bare)
    for change in {"area_factor": 2}, {"area": {"S001": 3}}:
        with pytest.raises(mp.InputError, match="area"):
            mp.forecast(fits[0], years=2, replicates=5, scenario=mp.Scenario(**change))


@pytest.mark.slow
def test_the_command_runs_to_its_report(bare, tmp_path, capsys, monkeypatch):
    table = bare.to_dataframe("detected").reset_index()
    table[["site", "year", "visit", "detected"]].to_csv(tmp_path / "visits.csv", index=False)
    sites = table.drop_duplicates("site").eval("x = x_km * 1000").eval("y = y_km * 1000")
    sites[["site", "x", "y"]].to_csv(tmp_path / "sites.csv", index=False)
    files = ["--survey", "visits.csv", "--sites", "sites.csv", "--out", "out"]
    monkeypatch.chdir(tmp_path)
    assert main(["run", *files, "--seed", "1", "--years", "10"]) == 0
    assert "leaves out beta and chi" in "".join(capsys.readouterr())
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "leaves out beta and chi" in report and "on 1 ha" not in report
