import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import metapop as mp
from metapop.examples import example_files
from metapop.space import distances
from metapop.space.distances import distance_matrix
from metapop.space.positions import positions_km, sites_of, to_survey_km


@pytest.fixture(scope="module")
def survey():
    return mp.example().isel(site=slice(None, None, 3))


def test_the_sites_come_back_from_the_survey(survey):
    expected = mp.read_sites(example_files()[0]).iloc[::3]
    pd.testing.assert_frame_equal(sites_of(survey), expected)
    assert sites_of(survey).crs == expected.crs
    assert sites_of(survey.reset_coords(drop=True)).geometry.isna().all()


@pytest.mark.parametrize("few_sites", [0, 300], ids=["far pairs approximated", "exact"])
def test_distances_between_edges(survey, monkeypatch, few_sites):
    monkeypatch.setattr(distances, "_FEW_SITES", few_sites)
    shapes = to_survey_km(survey, sites_of(survey).geometry)
    exact = [shapely.distance(shape, shapes) for shape in shapes]
    edges = distance_matrix(survey, "edges")
    np.testing.assert_allclose(edges, exact, rtol=6e-4)
    np.testing.assert_array_equal(edges, edges.T)


def test_other_shapes_land_on_the_same_plane(survey):
    centers = to_survey_km(survey, sites_of(survey).centroid.to_crs(4326))
    np.testing.assert_allclose(shapely.get_coordinates(centers), positions_km(survey), atol=1e-5)
    with pytest.raises(mp.InputError, match="no CRS"):
        to_survey_km(survey, gpd.GeoSeries([shapely.Point(0, 0)]))


def test_a_hand_built_plane(survey):
    flat = survey.reset_coords(drop=True).isel(site=[0, 1, 2])
    with pytest.raises(mp.InputError, match="no locations"):
        positions_km(flat)
    flat = flat.assign_coords(x_km=("site", [0, 0, 3000]), y_km=("site", [0, 0, 4000]))
    assert distance_matrix(flat)[0].tolist() == [0, 0, 5000]
    assert to_survey_km(flat, gpd.GeoSeries([shapely.Point(500, 0)]))[0].x == 0.5
    with pytest.raises(mp.InputError, match="polygons"):
        distance_matrix(flat, "edges")
    with pytest.raises(mp.InputError, match="'W004' has no location"):
        positions_km(flat.assign_coords(x_km=("site", [0, np.nan, 1])))
