"""Added sites follow the units of the others."""

import pandas as pd
import pytest

import metapop as mp
from metapop.forecasting.new_sites import like_the_others, read_new_sites
from tests.io.helpers import warns

PONDS = pd.DataFrame({"site": list("ABC"), "x": [610, 612, 611], "y": [4410, 4411, 4413]})


def added(new, **options):
    sites = mp.read_sites(PONDS.assign(area=[3, 8, 5]), coordinate_unit="km", **options)
    survey = mp.read_survey(pd.DataFrame({"site": list("ABC"), "2001": 0, "2002": 1}), sites=sites)
    return like_the_others(survey, read_new_sites(pd.DataFrame([{"site": "New"} | new])))


def test_areas_and_coordinates_follow_the_others():
    with warns("'New' were taken to be in acre"):
        layer = added({"x": 611, "y": 4412, "area": 10}, area_unit="acre")
    assert layer["area_ha"].item() == pytest.approx(4.0469, abs=1e-4)
    assert layer.geometry.item().coords[0] == (611_000, 4_412_000)


def test_a_heading_that_names_its_unit_is_obeyed():
    assert added({"x": 611, "y": 4412, "area_ha": 10}, area_unit="acre")["area_ha"].item() == 10


@pytest.mark.parametrize(
    ("slip", "message"),
    [({"y": 4142}, "'New' lies 268 km"), ({"area": 4000}, "'New' has 4,000 ha")],
)
def test_a_site_unlike_all_others_is_named(slip, message):
    with warns(message):
        added({"x": 611, "y": 4412, "area": 4} | slip)
