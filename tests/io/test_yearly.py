import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import metapop as mp

_ = np.nan
VISITS = pd.DataFrame(
    {"site": ["01", "01", "02"], "year": [2001, 2003, 2003], "visit": 1, "detected": [1, 0, 1]}
)
SITES = pd.DataFrame({"site": ["01", "02"], "x_m": [0, 900], "y_m": [0, 500], "area_ha": [5, 7]})
TEXT = """site;Year;Area m2;wet;cover
01;2001;20000;TRUE;reed
01;2002;0;FALSE;
02;2003;2500,5;TRUE;sedge
"""


def read(yearly, **options):
    return mp.read_survey(VISITS, yearly=yearly, **{"sites": SITES} | options)


def test_a_table_gives_areas_and_covariates_by_year(tmp_path):
    (tmp_path / "yearly.csv").write_text(TEXT)
    survey = read(tmp_path / "yearly.csv")
    assert survey["area_ha"].dims == ("site", "year")
    np.testing.assert_allclose(survey["area_ha"], [[2, 0, _], [_, _, 0.25005]])
    np.testing.assert_equal(survey["wet"].values, [[1, 0, _], [_, _, 1]])
    assert survey["cover"].values.tolist() == [["reed", "", ""], ["", "", "sedge"]]
    assert "3 site-years have no row" in survey.attrs["notes"]


@pytest.mark.parametrize("suffix", [".csv", ".nc", ".zarr"])
@pytest.mark.parametrize("sites", [SITES, None])
def test_a_written_survey_keeps_them(tmp_path, suffix, sites):
    (tmp_path / "yearly.csv").write_text(TEXT)
    survey = read(tmp_path / "yearly.csv", sites=sites)
    assert mp.read_survey(mp.write(survey, tmp_path / f"survey{suffix}")).equals(survey)


def test_polygons_are_measured_joined_and_give_the_sites_their_places(tmp_path):
    boxes = [(0, 0, 100, 100), (0, 0, 100, 200), (300, 0, 400, 100), (900, 0, 1000, 300)]
    shapes = [shapely.box(*np.add(box, [5e5, 4e6] * 2)) for box in boxes]
    layer = {
        "pond": ["01", "01", "01", "02"],
        "mapped": [2001, 2003, 2003, 2003],
        "depth": [1, 2, 2, 4],
    }
    gpd.GeoDataFrame(layer, geometry=shapes, crs=32610).to_file(tmp_path / "ponds.gpkg")
    with pytest.warns(mp.MetapopWarning, match="site '02' in 2001.*available='area_ha'"):
        survey = read(
            tmp_path / "ponds.gpkg", sites=None, yearly_columns={"site": "pond", "year": "mapped"}
        )
    np.testing.assert_allclose(survey["area_ha"], [[1, _, 3], [0, _, 3]], rtol=0.002)
    np.testing.assert_equal(survey["depth"].values, [[1, _, 2], [_, _, 4]])
    assert np.ptp(survey["x_km"].values) == pytest.approx(0.8, rel=0.01)


def test_a_table_of_years_alone():
    survey = read(pd.DataFrame({"year": [2003, 2001], "rain": [30, 10]}))
    np.testing.assert_equal(survey["rain"].values, [10, _, 30])
    assert survey["area_ha"].values.tolist() == [5, 7]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"year": [2003, 2009], "area": 6}, "years '2009' lie outside"),
        ({"area": [60_000, 70_000]}, "times those of the sites"),
        ({"site": "01", "year": [2001, 2002], "area": 4}, "site '02', which keeps its own"),
        ({"visit": 3}, "'visit' is the covariate 'visit_value'"),
    ],
)
def test_doubts(columns, message):
    with pytest.warns(mp.MetapopWarning) as said:
        read(pd.DataFrame({"site": ["01", "02"], "year": 2003} | columns))
    assert any(message in str(warning.message) for warning in said)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("site,year,wet\n01,2001,1\n01,2001,0", "row 3.*repeated from row 2"),
        ("site,year,wet\n03,2001,1", "row 2.*site '03' is not among"),
        ("site,year,area\n01,2001,-4", "row 2.*negative area"),
        ("site,year,wet\n01,,1", "row 2"),
        ("site,wet\n01,1", "a column `year`"),
        ("pond,year,wet\n01,2001,1\n02,2001,1", "Name the sites' column"),
        ("site,year,wet\n01,1,1", "Write them alike"),
    ],
)
def test_refusals_name_the_file(tmp_path, text, message):
    (tmp_path / "yearly.csv").write_text(text)
    with pytest.raises(mp.InputError, match=f"yearly.csv.*{message}"):
        read(tmp_path / "yearly.csv")


@given(st.permutations(range(6)), st.integers(1, 6))
def test_each_value_lands_on_its_own_site_and_year(order, count):
    table = pd.DataFrame(
        {"site": ["01"] * 3 + ["02"] * 3, "year": [2001, 2002, 2003] * 2, "v": range(6)}
    )
    expected = np.where(np.isin(range(6), order[:count]), range(6), _)
    np.testing.assert_equal(read(table.iloc[order[:count]])["v"].values.ravel(), expected)
