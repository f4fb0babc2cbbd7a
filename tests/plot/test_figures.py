"""Each figure draws the numbers that the fit holds, under labels with units."""

import io
from functools import partial

import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import metapop as mp
from metapop.plot import style
from tests.forecasting.fits import MOSTLY_PRIOR, UNCONVERGED, tolerating

STEADY = mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ 1")
NAMES = ["<script>alert(1)</script>", "$x_1$", r"$\nonsense{$", "_hidden"]


@pytest.fixture(scope="module")
def survey(rail):
    return rail.isel(site=slice(40, 110), year=slice(5))


@pytest.fixture(scope="module")
@tolerating(UNCONVERGED, MOSTLY_PRIOR)
def fit(survey):
    return mp.sample(mp.IFM(priors={"beta": 0.4}), survey, chains=2, draws=100, warmup=100, seed=1)


@pytest.fixture(scope="module")
def future(fit):
    return mp.forecast(fit, years=30, replicates=100, seed=1)


@pytest.fixture(scope="module")
def checked(fit):
    return mp.check(fit, replicates=200, seed=1)


@pytest.fixture(scope="module")
def two():
    model = mp.TwoSpecies("virginia", "black", psiBa="~ log(area_ha) + water", rBa="rBA")
    return mp.estimate(model, mp.example("two_rails").sel(year=[2020]))


def as_svg(ax):
    """Text that is set as mathematics comes out in pieces here, and plain text whole."""
    with matplotlib.rc_context({"svg.fonttype": "none"}), io.StringIO() as text:
        ax.figure.savefig(text, format="svg")
        return text.getvalue().replace("&lt;", "<").replace("&gt;", ">")


def test_every_figure_takes_and_returns_labeled_axes(survey, fit, future, checked):
    plot, settings = mp.plot, dict(matplotlib.rcParams)
    past = mp.hindcast(mp.estimate(STEADY, survey), replicates=20, seed=1)
    several = mp.sample(mp.Community(), mp.example("two_rails")[:, :30, :1], chains=1, draws=20)
    heights = xr.DataArray([[100, 200], [300, 400]], {"y": [0, 30], "x": [0, 30]})
    season = mp.estimate(mp.Occupancy(psi="~ elevation"), mp.example()[:, -1:])
    figures = [
        (partial(plot.raster, mp.predict(season, {"elevation": heights})), "x", "y"),
        (partial(plot.trend, fit, group="water"), "Year", "Occupied sites"),
        (partial(plot.indicator, mp.indicator(fit)), "Year", "Index"),
        (partial(plot.community, several, "p_coef[Intercept]"), "p_coef", "Species"),
        (partial(plot.hindcast, past), "Year", "Sites with a detection"),
        (partial(plot.network, fit, "connectivity"), "East (km)", "North (km)"),
        (partial(plot.detections, survey), "Year", "Sites"),
        (partial(plot.effort, mp.example("cameras")), "Date", "Sites"),
        (partial(plot.occupancy, fit), "Year", "Share of sites"),
        (partial(plot.effect, fit, "kernel"), "Distance (km)", "dispersal"),
        (partial(plot.effect, fit, "extinction", "area_ha"), "Area (ha)", "Extinction"),
        (partial(plot.effect, fit, "colonization"), "Connectivity", "Colonization"),
        (partial(plot.prior_posterior, fit, "alpha"), "alpha (1/km)", "Density"),
        (partial(plot.trace, fit, "p[2016]"), "Draw", "p[2016]"),
        (partial(plot.quantiles, fit, "mu"), "Draws so far", "mu (1/year)"),
        (partial(plot.forecast, future), "Year", "Occupied sites"),
        (partial(plot.extinction, future, threshold=5), "Year", "fewer than"),
        (partial(plot.check, checked, "extinction", "area"), "Area (ha)", "extinction"),
        (partial(plot.check, checked, "deviance"), "survey", "replicate"),
    ]
    assert {draw.func.__name__ for draw, *_ in figures} == set(plot.__all__)
    for draw, x, y in figures:
        ax = Figure().subplots()
        assert draw(ax=ax) is ax
        assert x in ax.get_xlabel() and y in ax.get_ylabel()
    assert dict(matplotlib.rcParams) == settings


def test_a_map_puts_each_value_at_its_own_site(survey):
    values = pd.Series(np.linspace(1, 2, 70), survey["site"].values.tolist())
    (dots,) = mp.plot.network(survey, values[::-1]).collections
    order = np.argsort(-survey["area_ha"].values, kind="stable")
    np.testing.assert_allclose(dots.get_facecolors(), style.COLORMAP(values - 1)[order], atol=0.01)
    places = np.c_[survey["x_km"], survey["y_km"]][order]
    drawn = np.asarray(dots.get_offsets())
    np.testing.assert_allclose(drawn - drawn[0], places - places[0], atol=0.01)


def test_a_surveys_map_has_the_grids_colors_and_both_keys(survey):
    ax = mp.plot.network(survey, year=2016)
    colors = [to_hex(color) for color in ax.collections[0].get_facecolors()]
    assert colors.count(style.STATES["Detected"]) == (survey.sel(year=2016).max("visit") == 1).sum()
    assert all(text in as_svg(ax) for text in ("Survey in 2016", "Not surveyed", "1 ha"))


def test_a_stored_forecast_can_be_mapped(fit, tmp_path):
    mp.forecast(fit, years=3, replicates=10, seed=1, store=tmp_path / "future.zarr")
    assert "occupancy in 2022" in as_svg(mp.plot.network(mp.open(tmp_path / "future.zarr")))


def test_the_grid_tells_absence_from_no_visit(survey):
    part = survey[:30]
    expected = (part.max("visit") + 1).fillna(0)
    np.testing.assert_array_equal(mp.plot.detections(part).images[0].get_array(), expected)


def test_occupancy_compares_like_with_like(survey, fit):
    naive, surveyed, whole = (line.get_ydata() for line in mp.plot.occupancy(fit).lines)
    seen, z = survey.max("visit"), fit.latent["z"].mean(["chain", "draw"])
    np.testing.assert_allclose(naive, seen.mean("site"), rtol=1e-6)
    np.testing.assert_allclose(surveyed, z.where(seen.notnull()).mean("site"))
    np.testing.assert_allclose(whole, z.mean("site"))


def test_curves_follow_the_models_equations(fit):
    alpha, mu, chi = (fit.posterior[name].values.reshape(-1, 1) for name in ("alpha", "mu", "chi"))
    distance, kernel = mp.plot.effect(fit, "kernel").lines[0].get_data()
    np.testing.assert_allclose(kernel, np.exp(-alpha * distance).mean(axis=0), rtol=1e-5)
    area, risk = mp.plot.effect(fit, "intrinsic_extinction").lines[0].get_data()
    np.testing.assert_allclose(risk, np.minimum(mu / area**chi, 1).mean(axis=0), rtol=1e-5)


def test_a_curve_says_what_it_holds_fixed(two):
    ax = mp.plot.effect(two, "SIF", "area_ha", at={"water": "spring"})
    area, sif = ax.lines[0].get_data()
    expected = mp.predict(two, {"area_ha": area, "water": "spring"}, variables="SIF")
    np.testing.assert_allclose(sif, expected["SIF"])
    assert "water = spring" in ax.get_xlabel()


def test_prior_and_posterior_are_on_one_scale(fit):
    ax = mp.plot.prior_posterior(fit, "alpha")
    heights, edges, _ = ax.patches[0].get_data()
    assert heights @ np.diff(np.log(edges)) == pytest.approx(1)
    assert ax.lines[0].get_ydata().max() == pytest.approx(1 / 20)  # log(alpha) is in (-10, 10)


def test_quantiles_end_at_each_chains_own(fit):
    ends = [line.get_ydata()[-1] for line in mp.plot.quantiles(fit, "mu").lines]
    expected = fit.posterior["mu"].quantile([0.025, 0.5, 0.975], "draw")
    np.testing.assert_allclose(ends, expected.T.values.ravel())


def test_forecasts_are_drawn_by_scenario(fit):
    result = mp.compare_scenarios(
        fit, {"half": mp.Scenario(area_factor=0.5)}, years=30, replicates=100, seed=1
    )
    medians = [line.get_ydata() for line in mp.plot.forecast(result).lines]
    np.testing.assert_allclose(medians, result["occupied"].median("replicate"))
    risks = [line.get_ydata() for line in mp.plot.extinction(result).lines]
    np.testing.assert_allclose(risks, result["extinction_probability"])


def test_a_users_text_is_never_mathematics(survey, future):
    named = survey[:4].assign_coords(site=NAMES, **{"$k_1$": ("site", NAMES)})
    for ax in (
        mp.plot.detections(named),
        mp.plot.network(named, "$k_1$"),
        mp.plot.forecast(dict.fromkeys(NAMES, future)),
    ):
        drawn = as_svg(ax)
        assert all(f">{name}</text>" in drawn for name in NAMES)


def test_wrong_requests_name_the_choices(survey, fit, future, two):
    plot, nowhere = mp.plot, survey.drop_vars(["geometry", "x_km", "y_km"])
    for draw, message in [
        (partial(plot.network, survey, "connectivity"), "needs the fit of an IFM"),
        (partial(plot.network, fit, year=1999), "2015 to 2019"),
        (partial(plot.network, fit, pd.Series({"elsewhere": 1})), "'elsewhere'"),
        (partial(plot.network, nowhere), "no locations"),
        (partial(plot.occupancy, two), "species= to one of 'virginia', 'black'"),
        (partial(plot.effect, fit, "SIF"), "Choose from .*'kernel'"),
        (partial(plot.effect, fit, "kernel", "elevation"), "has no effect"),
        (partial(plot.trace, fit, "p"), r"p\[2015\]"),
        (partial(plot.trace, two, "psiA"), "mp.sample"),
        (partial(plot.prior_posterior, fit, "beta"), "fixed"),
        (partial(plot.forecast, fit), "what mp.forecast returned"),
        (partial(plot.check, fit), "mp.check"),
        (partial(plot.forecast, future, ax=Figure()), "one Matplotlib Axes"),
    ]:
        with pytest.raises(mp.InputError, match=message):
            draw()


def test_past_forecasts_stand_beside_what_happened(survey):
    models = {"other": mp.DynamicOccupancy(phi="gamma", gamma="~ 1", p="~ 1"), "steady": STEADY}
    fits = {name: mp.estimate(model, survey) for name, model in models.items()}
    past = mp.hindcast(fits, last_year=[2017, 2018], replicates=50, seed=1)
    ax = mp.plot.hindcast(past, "steady", survey=survey, ax=Figure().subplots())
    observed, _, last = ax.lines
    np.testing.assert_array_equal(observed.get_ydata(), survey.max("visit").sum("site"))
    own = past.sel(model="steady", origin=2018, year=2019)
    assert last.get_xydata().round().tolist() == [[2019, round(float(own.total_forecast))]]
    assert ax.collections[1].get_segments()[0][:, 1].tolist() == [own.total_lower, own.total_upper]
    with pytest.raises(mp.InputError, match="one of 'other', 'steady'"):
        mp.plot.hindcast(past, "site average")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::metapop.MetapopWarning")
def test_an_effect_of_an_ensemble_with_a_ready_made_member():
    model = mp.Ensemble({"a": mp.IFM(), "b": mp.Metapopulation()}, {"a": 0.5, "b": 0.5})
    fit = mp.sample(model, mp.example()[:20, :4], chains=1, draws=30, warmup=50, seed=1)
    # Each member has a connectivity of its own, on which its extinction depends.
    with pytest.raises(mp.InputError, match=r"mp.Ensemble.member\(fit, 'a'\)"):
        mp.plot.effect(fit, "extinction", "area_ha")
    member = mp.Ensemble.member(fit, "a")
    ax = mp.plot.effect(member, "extinction", "area_ha", ax=Figure().subplots())
    risks = ax.lines[0].get_ydata()
    assert 1 > risks[0] > risks[-1] > 0
