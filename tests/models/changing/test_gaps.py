import numpy as np
import pytest
import xarray as xr

import metapop as mp
from metapop.models.base.gaps import probabilities
from metapop.models.parts.patches.drying import Drying
from tests.models.changing.ponds import _, ponds

CONSTANT = {"phi": "~ 1", "gamma": "~ 1"}


@pytest.fixture(scope="module")
def whole():
    rng, survey = np.random.default_rng(1), mp.example()[:80, :4]
    return survey.assign_coords(
        wind=(survey.dims, rng.normal(size=survey.shape)),
        depth=("site", rng.lognormal(size=80)),
        soil=(("site", "year"), rng.choice(["clay", "peat", "sand"], (80, 4)).astype(object)),
    )


@pytest.fixture(scope="module")
def gappy(whole):
    rng = np.random.default_rng(2)
    return whole.assign_coords(
        wind=whole["wind"].where(rng.random(whole.shape) > 0.1),
        depth=whole["depth"].where(np.arange(80) % 20 > 0),
        soil=whole["soil"].where(rng.random((80, 4)) > 0.1, ""),
    )


def test_a_gap_is_refused_with_the_remedies(gappy):
    with pytest.raises(mp.InputError, match=r"'wind', which has no value for site .*gaps='impute'"):
        mp.estimate(mp.Occupancy(p="~ wind"), gappy)
    with pytest.raises(mp.InputError, match="cannot impute the gaps in 'wind'"):
        mp.estimate(mp.Occupancy(p="~ wind", gaps="impute"), gappy)
    with pytest.raises(mp.InputError, match=r"cannot impute 'soil' within \(1\|soil\)"):
        mp.sample(mp.Occupancy(psi="~ (1|soil)", gaps="impute"), gappy)
    with pytest.raises(mp.InputError, match="gaps="):
        mp.IFM(gaps="ignore")


def test_dropping_is_the_fit_without_those_records(gappy):
    formulas = {"phi": "~ depth", "gamma": "~ 1", "p": "~ wind"}
    kept = gappy.where(gappy["wind"].notnull()).isel(site=gappy["depth"].notnull())
    visits = int(gappy.isel(site=gappy["depth"].notnull()).count() - kept.count())
    with pytest.warns(
        mp.MetapopWarning, match=f"4 of 80 sites.*'depth'.*; and {visits} of"
    ) as said:
        fit = mp.estimate(mp.DynamicOccupancy(**formulas, gaps="drop"), gappy)
    by_hand = mp.estimate(mp.DynamicOccupancy(**formulas), kept)
    assert fit.attrs["loglik"] == pytest.approx(by_hand.attrs["loglik"])
    assert fit.attrs["dropped"] == str(said[0].message)
    assert mp.forecast(fit, years=1, replicates=2).sizes["site"] == 76
    assert len(mp.compare([fit, by_hand])) == 2
    plain = mp.estimate(mp.DynamicOccupancy(**CONSTANT, p="~ 1", gaps="drop"), gappy)
    with pytest.raises(
        mp.InputError, match=r"dropped different data.*4 of 80.*nothing was dropped"
    ):
        mp.compare({"full": fit, "plain": plain})


def test_a_single_season_loses_only_the_year_with_the_gap(gappy):
    with pytest.warns(mp.MetapopWarning) as said:
        fit = mp.estimate(mp.Occupancy(psi="~ soil", gaps="drop"), gappy)
    assert "for gaps in 'soil'" in str(said[0].message)
    assert fit.attrs["n"] == (gappy.notnull().any("visit") & (gappy["soil"] != "")).sum()


def test_dropping_everything_is_refused(whole):
    survey = whole.assign_coords(rain=("year", [1, np.nan, 2, 3]))
    with pytest.raises(
        mp.InputError, match="would leave nothing, as 'rain' has a gap at every site"
    ):
        mp.estimate(mp.DynamicOccupancy(phi="~ rain", gaps="drop"), survey)


def test_imputed_values_give_the_design_of_the_filled_survey(gappy):
    model = mp.DynamicOccupancy(
        psi1="~ offset(log(depth))",
        phi="~ log(depth) * soil + trend:depth",
        gamma="~ 0 + soil",
        p="~ poly(wind, 2) + I(wind > 0):depth",
        gaps="impute",
    )
    bound, rng = model.bind(gappy), np.random.default_rng(3)
    values = {
        f"{name}_coef": rng.normal(size=len(own))
        for name, own in bound.parameters.coefficients.items()
    }
    draws, filled = bound.as_arrays(bound.as_draw(values, rng)), gappy.copy(deep=True)
    for gaps in bound.ground.gaps:
        at = tuple(gappy.get_index(dim).get_indexer(own) for dim, own in gaps.labels.items())
        own = filled[gaps.name].values.copy()
        own[at] = gaps.values[gaps.choices(draws[gaps.variable][0])]
        filled = filled.assign_coords({gaps.name: (filled[gaps.name].dims, own)})
    plain = mp.DynamicOccupancy(**model.arguments | {"gaps": "refuse"}).bind(
        filled, bound.encodings
    )
    for name, expected in plain.predictors.probabilities(draws).items():
        found = bound.predictors.probabilities(draws)[name]
        made = gappy.notnull().values[None] if name == "p" else ...
        np.testing.assert_allclose(found[made], expected[made], atol=1e-12)
    imputing, known = (
        own.likelihood.objective()(own.parameters.join(draws)[0]) for own in (bound, plain)
    )
    assert imputing[0] == pytest.approx(known[0])
    np.testing.assert_allclose(
        imputing[1][: plain.parameters.one], known[1][: plain.parameters.one]
    )


def test_the_detections_inform_an_imputed_value_and_its_doubt_widens_the_slope():
    rng = np.random.default_rng(4)
    blank = xr.DataArray(np.zeros((400, 1, 4)), dims=("site", "year", "visit"))
    blank = blank.assign_coords(cover=("site", cover := rng.normal(size=400)))
    model = mp.Occupancy(psi="~ cover", gaps="impute")
    survey = mp.simulate(model, blank, {"psi_coef": [0, 2], "p": 0.6}, seed=1)
    hidden = survey.assign_coords(cover=survey["cover"].where(np.arange(400) % 2 > 0))
    full, half = (mp.sample(model, own, chains=2, seed=1)["posterior"] for own in (survey, hidden))
    slopes = [own["psi_coef"].sel(psi_term="cover") for own in (full, half)]
    assert slopes[1].std() / slopes[1].mean() > 1.15 * slopes[0].std() / slopes[0].mean()
    assert abs(slopes[1].mean() - 2) < 2.5 * slopes[1].std()
    assert np.corrcoef(half["imputed_cover"].mean(["chain", "draw"]), cover[::2])[0, 1] > 0.45


@pytest.mark.filterwarnings("ignore::metapop.MetapopWarning")
@pytest.mark.parametrize(
    "model",
    [
        mp.DynamicOccupancy(phi="~ soil + depth", p="~ wind", gaps="impute"),
        mp.Metapopulation(
            extinction="~ . + soil", emigration="~ log(depth)", p="~ wind", gaps="impute"
        ),
    ],
)
def test_an_imputed_fit_is_stored_and_serves_the_verbs(gappy, model, tmp_path):
    mp.sample(model, gappy[:30], chains=1, draws=25, warmup=25, seed=1, store=tmp_path / "fit.zarr")
    fit = mp.open(tmp_path / "fit.zarr")
    soil = fit["posterior"]["imputed_soil"]
    assert "1 = clay, 2 = peat, 3 = sand" in soil.attrs["long_name"]
    assert set(np.unique(soil)) == {1, 2, 3} and soil["imputed_soil_gap"].values[0].startswith("W0")
    assert not mp.summary(fit).index.astype(str).str.contains("imputed").any()
    assert mp.forecast(fit, years=2, replicates=5)["occupancy"].notnull().all()
    assert mp.predict(fit)["p"].where(gappy[:30].notnull()).count() == gappy[:30].count()
    assert mp.check(fit, replicates=200, seed=1)["p_value"].notnull().all()


def test_a_gap_is_expected_to_be_like_the_same_site_in_other_years():
    rng, sites = np.random.default_rng(5), np.arange(50).repeat(8)
    gaps = np.arange(0, 400, 8)
    for prior, count in (probabilities.of_categories, 3), (probabilities.of_numbers, 40):
        lasting = rng.integers(count, size=50)
        for places, most in (lasting[sites], 0.05), (rng.integers(count, size=400), None):
            places[gaps] = -1
            found = prior(places, count, [sites], gaps)
            np.testing.assert_allclose(found.sum(axis=1), 1)
            if most:
                assert abs(found @ np.arange(count) - lasting).mean() < most * count
            else:
                assert found.max() < 2.5 / count


def test_drying_learns_the_sites_and_the_years():
    rng = np.random.default_rng(6)
    sites, years, wet = rng.normal(0, 1.5, 300), rng.normal(0, 1, 19), [np.ones(300)]
    for year in years:
        wet.append(rng.logistic(size=300) < 2 * wet[-1] - 0.5 + sites + year)
    drying = Drying.of(np.array(wet, float).T)
    assert np.diff(drying.base) == pytest.approx(2, abs=0.3)
    assert np.corrcoef(drying.sites, sites)[0, 1] > 0.85
    assert np.corrcoef(drying.transitions, years)[0, 1] > 0.95
    plowed = Drying.of(np.array([[1, 1, 0, 0], [1, 0, 0, 0], [1, 1, 1, 1.0]]))
    assert plowed.base[0] == -np.inf


@pytest.mark.parametrize(
    ("changed", "available", "message"),
    [
        (
            {"wet": [[0, 1, 0, 1], [1, 1, 1, 1], [0, 1, 1, 0]]},
            "wet",
            "detection at site 'A' in year 2001",
        ),
        (
            {"wet": [[1, 1, 0, 1], [1, 1, _, 1], [0, 1, 1, 0]]},
            "wet",
            "no value for site 'B' in year 2003",
        ),
        (
            {"wet": [[1, 1, 0, 1], [1, 1, -9, 1], [0, 1, 1, 0]]},
            "wet",
            "negative for site 'B' in year 2003",
        ),
        ({}, "damp", "'damp', which is not in the survey"),
        (
            {"area_ha": [[1, 1, 0, 1], [1, 1, 1, 1], [0, 1, 1, 0]]},
            None,
            "area is 0 for site 'A' in year 2003.*available='area_ha'",
        ),
        (
            {"area_ha": [[1, 1, 0, _], [1, 1, 1, 1], [0, 1, 1, 0]]},
            "wet",
            "no area for site 'A' in year 2004",
        ),
    ],
)
def test_refusals_name_the_site_and_the_year(changed, available, message):
    with pytest.raises(mp.InputError, match=message):
        mp.sample(mp.IFM(available=available), ponds(**changed))


def test_availability_from_words_conditions_and_visits():
    survey = ponds()
    wet = survey["wet"] > 0
    water = (survey["wet"] * xr.DataArray([0, 0.3], dims="visit")).variable
    survey = survey.assign_coords(said=wet.copy(data=np.where(wet, "Yes", "no")), water=water)
    for text in "said", "said == 'Yes'", "water", "~ water > 0.1", "wet":
        assert (mp.IFM(available=text).bind(survey).availability.values == wet).all()


def test_two_species_are_both_absent_without_a_patch(whole):
    both = xr.concat([whole, whole.roll(site=1)], "species").assign_coords(species=["a", "b"])
    dry = (both.fillna(0).max(["species", "visit"]) == 0) & (np.arange(4) % 2 == 1)
    both = both.assign_coords(wet=(~dry).variable)
    single = mp.estimate(mp.TwoSpecies("a", "b", available="wet"), both)
    without = mp.estimate(mp.TwoSpecies("a", "b"), both.where(~dry))
    assert single.attrs["loglik"] == pytest.approx(without.attrs["loglik"], abs=1e-5)
    bound = mp.DynamicTwoSpecies("a", "b", available="wet").bind(both)
    draw = bound.as_draw(
        dict.fromkeys(bound.predictors.designs, 0.7), rng := np.random.default_rng(1)
    )
    assert not bound.simulate(draw, rng)[0][:, dry].any()


def test_the_crossbill_without_its_undated_visits(shared):
    survey = mp.read_survey(shared / "data" / "crossbill" / "visits.csv")
    with pytest.warns(mp.MetapopWarning, match="left out 31 of"):
        fit = mp.estimate(mp.DynamicOccupancy(**CONSTANT, p="~ day", gaps="drop"), survey)
    assert fit["detected"].count() == survey.count() - 31
