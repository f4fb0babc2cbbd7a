import numpy as np
import pytest
import xarray as xr
from scipy.special import expit, logit

import metapop as mp
from metapop.models.interface.protocol import Landscape
from tests.models.hmm import oracle
from validation import coverage


def design(kind, sites, years=3, visits=3):
    survey = oracle.random_survey(kind, np.random.default_rng(0), sites, years, visits, missing=0)
    return survey * 0


@pytest.mark.parametrize("kind", oracle.PARAMETERS)
def test_estimates_recover_what_was_simulated(kind):
    truth, model = (
        oracle.random_draw(kind, np.random.default_rng(1), 0.5),
        oracle.covariate_model(kind),
    )
    template = design(kind, 6000)
    survey = mp.simulate(
        model, template.where(np.random.default_rng(2).random(template.shape) > 0.15), truth, seed=3
    )
    fit = mp.estimate(model, survey)
    for name, values in truth.items():
        assert (abs(fit[name] - values) < 4 * fit[f"{name}_se"]).all() and (
            fit[f"{name}_se"] < 0.4
        ).all()
    occupancy = survey["z"].mean("site").values.reshape(-1, 3)
    for name, share in zip(["psiA", "psiB"] if "Two" in kind else ["psi"], occupancy, strict=True):
        np.testing.assert_allclose(fit[name], share, atol=0.025)
    if "Two" in kind:
        np.testing.assert_allclose(
            fit["psi_both"], survey["z"].prod("species").mean("site"), atol=0.025
        )


@pytest.mark.parametrize("kind", oracle.PARAMETERS)
def test_conditionals_multiply_to_the_joint_chance(kind):
    rng = np.random.default_rng(4)
    truth, model = oracle.random_draw(kind, rng), oracle.covariate_model(kind)
    survey = mp.simulate(model, oracle.random_survey(kind, rng, sites=12), truth, seed=5)
    bound, z, y = model.bind(survey), survey["z"].values, survey.values
    states, detections = bound.conditionals(bound.as_draw(truth, rng), z, bound.results())
    ours = np.where(z, states, 1 - states).prod() * np.nanprod(
        np.where(y == 1, detections, 1 - detections)
    )
    rate, theirs = oracle.covariate_rates(kind, survey, truth), 1.0
    for site, true in enumerate(z.reshape(-1, 12, 3).transpose(1, 2, 0)):
        theirs *= sum(p for h, p in oracle.histories(kind, survey, rate, site) if (h == true).all())
    assert np.log(ours) == pytest.approx(np.log(theirs))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"psi": 0.5}, r"lacks 'p_coef\[Intercept\]'"),
        ({"psi": 0.5, "p": 0.5}, "Give 'p_coef'"),
        ({"psi": 2, "p_coef": [0, 1]}, "from 0 to 1"),
        ({"psi": 0.5, "p_coef": [0]}, "one finite number for each of 'Intercept', 'day'"),
        ({"psi": 0.5, "p_coef": [0, 1]}, "sd_p_site"),
        ({"psy": 0.5}, "'psy', which this model lacks"),
    ],
)
def test_mistakes_in_parameters_are_named(parameters, message):
    with pytest.raises(mp.InputError, match=message):
        mp.simulate(mp.Occupancy(p="~ day + (1|site)"), design("Occupancy", 5), parameters)


@pytest.mark.parametrize(
    ("case", "verb", "surveys"),
    [
        (coverage.two_species, "estimate", 100),
        pytest.param(coverage.dynamic_two_species, "estimate", 100, marks=pytest.mark.slow),
        pytest.param(coverage.along_area, "estimate", 300, marks=pytest.mark.slow),
        pytest.param(coverage.dynamic, "sample", 100, marks=pytest.mark.slow),
    ],
)
def test_intervals_cover_the_truth(case, verb, surveys):
    covered = coverage.coverage(case(), verb, surveys)
    assert (abs(covered - 0.95) < 4 * np.sqrt(0.95 * 0.05 / surveys)).all()
    assert abs(covered.mean() - 0.95) < 0.02


def future(model, survey, parameters, landscape=None, replicates=400, years=6):
    """States (replicate, year, [species], site) from a full network."""
    bound, landscape = model.bind(survey), survey if landscape is None else landscape
    draw = bound.as_draw(parameters, np.random.default_rng(0))
    draws = {name: np.repeat(values.values[None], replicates, 0) for name, values in draw.items()}
    z = np.ones((replicates, years + 1, *landscape.shape[:-2]), np.int8)
    until = np.full((replicates, z.shape[-1]), years + 1, np.int32)
    until[:, 0] = 3
    keys = np.arange(replicates, dtype=np.uint64) * np.uint64(2**32)
    bound.dynamics(Landscape(landscape)).advance(draws, keys, 0, until, z)
    assert not z[:, 3:, ..., 0].any()
    return z[..., 1:]


def test_a_future_year_borrows_one_surveyed_transition_for_all_rates():
    survey = design("DynamicOccupancy", 50, years=5)
    survey[:, 4] = np.nan
    rates = {"psi1": 0.5, "p": 0.5, "phi": [1, 0, 0, 0.5], "gamma": [1, 0, 0, 0.5]}
    z = future(mp.DynamicOccupancy(), survey, rates)[:, 1:].mean(axis=-1)
    assert set(np.unique(z)) == {0, 1}
    assert z.mean() == pytest.approx(1 / 3, abs=0.03)


def test_a_trend_is_held_and_year_effects_are_drawn_afresh():
    model = mp.DynamicOccupancy(phi="~ trend + (1|year)", gamma="phi")
    parameters = {"psi1": 0.5, "p": 0.5, "phi_coef": [-1, 0.5], "sd_phi_year": 0.7}
    parameters["phi_effect_year"] = [9, 9, 9, 9]
    logits = logit(
        future(model, design("DynamicOccupancy", 3000, 5), parameters)[:, 1:].mean(axis=-1)
    )
    np.testing.assert_allclose(logits.mean(axis=0), 0.5, atol=0.12)
    assert logits.std() == pytest.approx(0.7, abs=0.04)


def test_an_added_site_gets_a_lasting_effect_of_its_own():
    model, survey = (
        mp.DynamicOccupancy(phi="~ (1|site)", gamma="phi"),
        design("DynamicOccupancy", 3),
    )
    parameters = {"psi1": 0.5, "p": 0.5, "phi": 0.5, "sd_phi_site": 2, "phi_effect_site": [0, 1]}
    shares = future(model, survey[:2], parameters, survey, years=300).mean(axis=1)
    assert shares[:, 0].mean() == pytest.approx(expit(1), abs=0.01)
    assert shares[:, 1].std() == pytest.approx(
        expit(np.random.default_rng(0).normal(0, 2, 10**5)).std(), abs=0.03
    )


def test_the_subordinate_follows_last_years_dominant():
    rates = {"phiA": 0.8, "gammaA": 0.2, "phiBA": 0.3, "phiBa": 0.9, "gammaBA": 0.1, "gammaBa": 0.6}
    given = dict.fromkeys(oracle.PARAMETERS["DynamicTwoSpecies"], 0.5) | rates
    z = future(oracle.model("DynamicTwoSpecies"), design("DynamicTwoSpecies", 100), given).astype(
        bool
    )
    a, b, next_a, next_b = z[:, :-1, 0], z[:, :-1, 1], z[:, 1:, 0], z[:, 1:, 1]
    found = [next_a[a], next_a[~a], next_b[a & b], next_b[~a & b], next_b[a & ~b], next_b[~a & ~b]]
    np.testing.assert_allclose([events.mean() for events in found], list(rates.values()), atol=0.01)


@pytest.mark.parametrize("verb", ["estimate", "sample"])
def test_both_kinds_of_fit_forecast_toward_their_equilibrium(verb):
    model = mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ 1")
    truth = {"psi1": 0.9, "phi": 0.7, "gamma": 0.2, "p": 0.6}
    fit = getattr(mp, verb)(
        model, mp.simulate(model, design("DynamicOccupancy", 400, 4), truth, seed=1), seed=2
    )
    occupied = mp.forecast(fit, years=20, replicates=1000, seed=3)["occupied"] / 400
    table = mp.summary(fit)
    assert occupied[:, -1].mean() == pytest.approx(table.iloc[:, 0]["psi_eq[2001]"], abs=0.01)
    assert occupied[:, -1].std() > 1.2 * np.sqrt(0.4 * 0.6 / 400)  # the rates are uncertain too


def test_a_rate_estimated_on_the_boundary_stays_there_in_a_forecast():
    model = mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ 1", priors={"p": 1})
    survey = mp.simulate(
        model, design("DynamicOccupancy", 80), {"psi1": 0.5, "phi": 1, "gamma": 0.1}, seed=1
    )
    with pytest.warns(mp.MetapopWarning, match="'phi_coef.Intercept.' is on the boundary"):
        fit = mp.estimate(model, survey)
    future = mp.forecast(fit, years=5, replicates=200, seed=1)
    assert future["extinctions"].sum() == 0


def test_two_species_forecast_and_single_seasons_do_not():
    survey = mp.example("two_rails")
    fit = mp.estimate(mp.DynamicTwoSpecies("virginia", "black"), survey)
    start = mp.forecast(fit, years=2, replicates=1000, seed=1)["occupancy"].isel(year=0)
    xr.testing.assert_allclose(
        start.reset_coords(drop=True), fit["z"].isel(year=-1).reset_coords(drop=True), atol=0.07
    )
    with pytest.raises(mp.InputError, match="multi-season"):
        mp.forecast(mp.estimate(mp.TwoSpecies("virginia", "black"), survey))
