import numpy as np
import pytest
import xarray as xr

import metapop as mp
from metapop.analysis.checks.goodness import verdict
from metapop.narrative import cautions, wording
from tests.forecasting.fits import UNCONVERGED, tolerating


def outcome(**p_adjusted):
    p = xr.DataArray(list(p_adjusted.values()), {"test": list(p_adjusted)})
    return xr.Dataset({"p_adjusted": p, "flagged": p < 0.05})


def test_a_verdict_names_the_flagged_tests_worst_first():
    assert verdict(outcome(a=0.04, b=0.5, c=0.01)).endswith("survey: 'c', 'a' flagged.")
    assert verdict(outcome(a=0.05, b=0.5)) == "None of 2 tests finds a lack of fit."


def test_each_reason_to_skip_a_test_has_its_own_sentence(rail):
    bare = rail.sel(year=[2024]).reset_coords(drop=True)
    checked = mp.check(mp.estimate(mp.Occupancy(), bare), replicates=200, bootstrap=False, seed=1)
    assert checked.attrs["skipped"].splitlines() == [
        "Checks by area: not every site has an area.",
        "Checks by connectivity: not every site has a location.",
        "Colonization and extinction: the survey has one year.",
        "MacKenzie-Bailey and c-hat: the bootstrap was turned off.",
    ]


def test_a_check_says_what_it_assumed_and_left_out(rail):
    with pytest.warns(mp.ConvergenceWarning):
        fit = mp.sample(mp.Occupancy(), rail.sel(year=[2024]), chains=1, draws=20, seed=1)
    outcome, *remarks = cautions.check_remarks(mp.check(fit, replicates=200, seed=1))
    expected = ["removal design", "no dispersal kernel", "not converged", "as the survey has one"]
    assert "tests" in outcome
    assert [part for part, line in zip(expected, remarks, strict=True) if part not in line] == []


@tolerating(UNCONVERGED)
@pytest.mark.slow
def test_a_turnover_that_empties_the_network_is_not_stationary(rail):
    doomed = {"alpha": 1, "beta": 0.4, "delta": 1e4, "mu": 0.9, "chi": 0.1}
    model = mp.IFM("missing", first_year="stationary", pre_years=30, priors=doomed)
    with pytest.warns(mp.MetapopWarning, match="not credible: .* dies out within 30 years"):
        table = mp.compare_first_years(model, rail[:30, -2:], years=1, chains=1, draws=8, seed=1)
    assert table.attrs["p_value"] == table.attrs["survival"] < 0.05


@pytest.mark.parametrize(
    ("share", "text"),
    [(0, "0%"), (0.0004, "under 0.1%"), (0.004, "0.4%"), (0.996, "99.6%"), (np.nan, "-")],
)
def test_a_share_is_never_rounded_to_certainty(share, text):
    assert wording.percent(share) == text
