"""Distances stay true, and a place that cannot be right is named."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

import metapop as mp
from metapop.survey import check_survey
from tests.io.helpers import lines, warns

PLACES = pd.DataFrame(
    {
        "site": ["N1", "N2", "S1", "S2"],
        "lon": [-3.20, -3.22, -3.61, -3.60],
        "lat": [57.10, 57.11, 56.80, 56.82],
    }
)


def survey_at(sites):
    sites = mp.read_sites(sites)
    visits = pd.DataFrame({"site": sites.index, "2001": 0, "2002": 1})
    return mp.read_survey(visits, sites=sites)


def km_from_first(survey):
    x, y = survey["x_km"].values, survey["y_km"].values
    return np.hypot(x - x[0], y - y[0])


@pytest.mark.parametrize("crs", [4326, 27700])
def test_surveys_joined_with_xarray_keep_true_distances(crs):
    lon, lat = PLACES["lon"].to_numpy(), PLACES["lat"].to_numpy()
    layer = gpd.GeoDataFrame(PLACES[["site"]], geometry=gpd.points_from_xy(lon, lat), crs=4326)
    joined = xr.concat([survey_at(layer[:2]), survey_at(layer[2:].to_crs(crs))], "site")
    true = pyproj.Geod(ellps="WGS84").inv([lon[0]] * 4, [lat[0]] * 4, lon, lat)[2] / 1000
    with warns("were worked out again"):
        np.testing.assert_allclose(km_from_first(check_survey(joined)), true, rtol=1e-3)


def test_positions_that_the_user_scaled_are_kept():
    survey = survey_at(PLACES)
    halved = survey.assign_coords(x_km=survey["x_km"] / 2, y_km=survey["y_km"] / 2)
    np.testing.assert_allclose(km_from_first(check_survey(halved)), km_from_first(survey) / 2)


def test_a_site_far_from_all_the_rest():
    sites = pd.DataFrame({"site": list("ABCDEF"), "lon": 24 + np.arange(6) / 100, "lat": 60.0})
    sites.loc[3, "lat"] = 66.0
    with warns("site 'D' lies 66. km from the middle"):
        mp.read_sites(sites)


@pytest.mark.parametrize("empty", ["", "0"])
@pytest.mark.parametrize("side", [np.tril, np.triu])
def test_a_matrix_with_one_empty_triangle(file, side, empty):
    full = np.array([[0, 2, 7], [2, 0, 4], [7, 4, 0]])
    cells = np.where(side(np.ones((3, 3))), full.astype(str), empty)
    rows = (",".join([site, *row]) for site, row in zip("ABC", cells, strict=True))
    with warns("triangle"):
        np.testing.assert_array_equal(mp.read_matrix(file(lines("site,A,B,C", *rows))), full)


def test_fixes_that_drift_are_one_place(file):
    rows = ["A,400000,5000000,2001,0", "A,400006,4999992,2002,1", "A,399997,5000004,2003,1"]
    rows += ["B,403000,5004000,2001,0", "B,403004,5003997,2002,0"]
    survey = mp.read_survey(file(lines("site,x,y,year,detected", *rows)))
    assert km_from_first(survey)[1] == pytest.approx(5, abs=0.005)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_shapefile_without_its_code_page(tmp_path, encoding):
    ids = ["\u00c9tang", "K\u00e4rr"]
    shapes = gpd.points_from_xy([4e5, 4.01e5], [5e6, 5e6])
    (folder := tmp_path / "done!").mkdir()
    gpd.GeoDataFrame({"site": ids}, geometry=shapes, crs=32632).to_file(
        tmp_path / "a.shp", encoding=encoding
    )
    for suffix in (".shp", ".shx", ".dbf", ".prj"):
        (tmp_path / f"a{suffix}").rename(folder / f"a{suffix}")
    with warns(*["encoding="] * (encoding != "utf-8")):
        assert set(mp.read_sites(folder / "a.shp").index) == set(ids)
