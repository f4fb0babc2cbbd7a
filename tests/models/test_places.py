import numpy as np
import pandas as pd
import pytest

import metapop as mp
from metapop.models.base.places import with_positions

GRID = np.array([[500.0, 900.0], [2500.0, 100.0], [4000.0, 3000.0]])


def survey_at(places, headings):
    sites = pd.DataFrame(places, columns=headings).assign(site=["a", "b", "c"])
    visits = pd.DataFrame({"site": ["a", "b", "c"], "year": 2020, "detected": [1, 0, 1]})
    return mp.read_survey(visits, sites=mp.read_sites(sites))


@pytest.mark.parametrize(
    ("headings", "places"),
    [
        (["X", "Y"], GRID),
        (["Easting (m)", "Northing (m)"], GRID),
        (["X (km)", "Y (km)"], GRID / 1000),
        (["Longitude", "Latitude"], GRID / 1e5 + [10, 50]),
        (["decimalLongitude", "decimalLatitude"], GRID / 1e5 + [10, 50]),
    ],
)
def test_rows_headed_as_the_sites_were_lie_at_the_sites(headings, places):
    survey = survey_at(places, headings)
    found = with_positions(pd.DataFrame(places, columns=headings), survey)
    for name in ("x_km", "y_km"):
        np.testing.assert_allclose(found[name], survey[name], atol=1e-6)


def test_kilometers_without_a_unit_draw_a_warning():
    survey = survey_at(GRID, ["x", "y"])
    with pytest.warns(mp.MetapopWarning, match="head them x_km and y_km"):
        with_positions(pd.DataFrame(GRID / 1000, columns=["x", "y"]), survey)
