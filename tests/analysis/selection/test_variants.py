from contextlib import nullcontext

import numpy as np
import pytest

import metapop as mp
from tests.forecasting.fits import MOSTLY_PRIOR, UNCONVERGED, tolerating
from validation import risk_study
from validation.check_rates import IFM_VALUES, design

QUICK = {"chains": 1, "draws": 200, "seed": 1, "years": 10}
KERNEL = {"alpha": 0.5, "beta": 0.4}


@tolerating(UNCONVERGED, MOSTLY_PRIOR)
@pytest.mark.slow
def test_variants_stand_side_by_side_and_their_fits_are_kept(tmp_path):
    survey = mp.simulate(
        mp.IFM(), design(np.random.default_rng(1)), IFM_VALUES | {"p": 0.4}, seed=1
    )
    model = mp.IFM(priors=KERNEL | {"p": mp.priors.Beta(2, 2)})
    table = mp.compare_variants(model, survey, store=tmp_path, **QUICK)
    mu, flags = table.loc["mu", "median"], table.loc["tests_flagged", "mean"]
    assert list(mu.index) == ["naive", "missing", "robust"]
    assert abs(mu["robust"] - IFM_VALUES["mu"]) < abs(mu["missing"] - IFM_VALUES["mu"])
    assert flags["robust"] == 0 < flags["naive"]
    assert list(table.loc["p[1]"].index) == ["robust"]
    kept = mp.open(tmp_path / "robust.zarr")
    assert float(kept.posterior["mu"].mean()) == pytest.approx(table.loc[("mu", "robust"), "mean"])
    with pytest.raises(mp.InputError, match=r"Fitting naive.*overwrite"):
        mp.compare_variants(model, survey, store=tmp_path, **QUICK)


@pytest.mark.slow
@pytest.mark.parametrize(("first_year", "credible"), [("stationary", 1), ("bernoulli", 0)])
@tolerating(UNCONVERGED, MOSTLY_PRIOR)
def test_quasi_stationarity_is_told_from_a_network_still_filling(first_year, credible):
    values = {k: v for k, v in IFM_VALUES.items() if k != "p"} | {"psi1": 0.15}
    blank = design(np.random.default_rng(2), years=6)
    truth = mp.IFM("missing", first_year=first_year)
    surveys = [mp.simulate(truth, blank, values, seed=seed) for seed in range(9)]
    # The middle one, since one first year in twenty is rightly flagged by chance.
    survey = sorted(surveys, key=lambda one: int(one.isel(year=0).sum()))[4]
    model = mp.IFM("missing", first_year="stationary", pre_years=12, priors=KERNEL)
    with nullcontext() if credible else pytest.warns(mp.MetapopWarning, match="not credible"):
        table = mp.compare_first_years(model, survey, **QUICK)
    assert table.attrs["credible"] == credible
    assert ("not credible" in table.attrs["verdict"]) != credible
    assert list(table.loc["occupied"].index) == ["QS1", "QS6", "TO"]


def test_what_cannot_be_compared_is_refused():
    for model, survey, message in [
        (mp.Occupancy(), mp.example(), "must be an mp.IFM"),
        (mp.IFM("naive"), mp.example(), "Use 'missing'"),
        (mp.IFM(), mp.example().isel(year=[0]), "two or more years"),
    ]:
        with pytest.raises(mp.InputError, match=message):
            mp.compare_first_years(model, survey)


def test_the_simulation_study_prints_its_table(capsys):
    risk_study.main(["--surveys", "1", "--draws", "200"])
    rows = {
        line.split()[1]: line.split("|")[2:-1] for line in capsys.readouterr().out.splitlines()[2:9]
    }
    assert list(rows) == [*risk_study.TRUTH, "occupancy", "turnover"]
    bias = [float(cell.strip(" %")) for cell in rows["mu"][::2]]
    assert abs(bias[2]) < bias[1]  # missed detections pass for extinctions
