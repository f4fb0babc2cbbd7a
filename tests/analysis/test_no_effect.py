"""An argument, a term or a change that does nothing is named."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import metapop as mp
from tests.forecasting.fits import example, fit_of

SHORT = {"years": 3, "replicates": 4, "seed": 1}
FAR_FENCE = gpd.GeoSeries([shapely.LineString([(-120, 39), (-120, 39.1)])], crs=4326)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("draws", lambda: mp.predict(fit_of("dynamic estimate"), draws=10)),
        ("seed", lambda: mp.compare([fit_of("dynamic estimate")], seed=3)),
        ("shape", lambda: mp.connectivity(example("rail"), alpha=1, beta=0, shape=2)),
        ("closed", lambda: mp.forecast(fit_of("ifm"), closed=True, **SHORT)),
        ("years", lambda: mp.rank_sites(fit_of("ifm"), by="capacity", draws=3, years=9)),
        (
            "replicates",
            lambda: mp.choose_sites(
                fit_of("ifm"), budget=1, protect={"W091": 1}, draws=2, replicates=9
            ),
        ),
    ],
)
def test_an_argument(name, call):
    with pytest.warns(mp.MetapopWarning, match=f"{name}=.* has no effect"):
        call()


@pytest.mark.parametrize(
    "change",
    [{"area_factor": 1}, {"habitat_loss": 0}, {"barriers": FAR_FENCE}],
    ids=lambda c: min(c),
)
def test_a_scenarios_change(change):
    with pytest.warns(mp.MetapopWarning, match="has no effect"):
        mp.forecast(fit_of("ifm"), scenario=mp.Scenario(**change), **SHORT)


def test_a_term_to_drop_in_any_model():
    with pytest.warns(mp.MetapopWarning, match="psi cannot drop 'area_ha'"):
        mp.estimate(mp.Occupancy(psi="~ log(area_ha) - area_ha"), example("rail").sel(year=2020))


def test_a_projection_that_breaks_a_formula_is_named_by_its_own_year():
    survey = example("rail")[:40, :4]
    depth = ("site", np.linspace(1, 2, 40))
    model = mp.DynamicOccupancy(phi="~ log(depth)", gamma="~ 1", p="~ 1")
    fit, last = mp.estimate(model, survey.assign_coords(depth=depth)), int(survey["year"][-1])
    drought = pd.DataFrame({"year": last + np.arange(3), "depth": [1, 0, 1]})
    with (
        pytest.warns(mp.MetapopWarning, match="far outside"),
        pytest.raises(mp.InputError, match=rf"step into {last + 2}\. .*site 'W001' \(and"),
    ):
        mp.forecast(fit, scenario=mp.Scenario(covariates=drought), **SHORT)
