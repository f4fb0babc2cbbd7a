"""Parameters are recovered under every option, and the calibration command can tell."""

import numpy as np
import pandas as pd
import pytest

import metapop as mp
from validation.calibration import least_uniform
from validation.cases import cases, design
from validation.ranks import from_prior, ranks, simulated_survey

WEAKLY_IDENTIFIED = {"beta", "chi", "delta"}  # in a network that is small or dies out


@pytest.mark.parametrize(("a", "b", "passes"), [(1, 1, True), (1.3, 1, False), (0.6, 0.6, False)])
def test_biased_and_overconfident_ranks_fail(a, b, passes):
    table = pd.DataFrame(np.random.default_rng(0).beta([1, a], [1, b], (500, 2)))
    assert (least_uniform(table)[1] > 0.002) == passes


@pytest.mark.slow
@pytest.mark.parametrize("name", ["IFM, robust", "Dynamic two species"])
def test_ranks_are_uniform_only_for_the_truth_behind_the_survey(name, monkeypatch):
    def table():
        return pd.DataFrame([ranks(name, number) for number in range(20)])

    def from_another_truth(bound, truth, rng):
        other = bound.as_draw(from_prior(cases()[name], bound, rng), rng)
        return simulated_survey(bound, other, rng)

    right = table()
    assert {"occupancy", "log-likelihood"} < set(right)
    assert least_uniform(right)[1] > 0.001
    monkeypatch.setattr("validation.ranks.simulated_survey", from_another_truth)
    assert least_uniform(table())[1] < 0.001


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*is mostly prior:metapop.MetapopWarning")
@pytest.mark.parametrize("name", [n for n in cases() if n.startswith("IFM") and "tree" not in n])
def test_a_larger_survey_recovers_the_parameters(name):
    case, rng = cases()[name], np.random.default_rng(1)
    same_sites = case.model.barriers is not None
    gaps, visits = float(case.survey.isnull().mean()), case.survey.sizes["visit"]
    # Where a background colonizes, few events tell of distance.
    years = 24 if "background" in case.model.priors else 12
    blank = design(40, 60) if same_sites else design(250, years, visits, gaps)
    truth = from_prior(case, case.model.bind(blank), rng)
    if "background" in truth:  # it shows only where neighbors seldom colonize
        truth |= {"background": 0.1, "delta": 4.0, "alpha": 1.5}
    posterior = mp.sample(
        case.model, mp.simulate(case.model, blank, truth, seed=1), seed=2
    ).posterior
    for key in set(truth) - set(case.start):
        draws = posterior[key].stack(sample=["chain", "draw"]).values
        assert (abs(draws.mean(axis=-1) - truth[key]) < 4 * draws.std(axis=-1)).all(), key
        # The prior alone would pass that, so the survey must also have narrowed it.
        narrowed = draws.std(axis=-1).min() / case.model.priors[key].distribution.std()
        assert key in WEAKLY_IDENTIFIED or narrowed < (0.7 if key == "alpha" else 0.85), key
