"""Sites from tables and GIS files, measured against geodesic areas and distances."""

import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

import metapop as mp
from metapop.examples import example_files
from metapop.space.distances import distance_matrix
from tests.io.helpers import NO_IDS, warns

EARTH = pyproj.Geod(ellps="WGS84")
X, Y = 500_000, 4_000_000


@pytest.fixture(scope="module")
def patches():
    return gpd.read_file(example_files()[0]).iloc[::15].reset_index(drop=True)


def survey_of(sites):
    sites = mp.read_sites(sites)
    return mp.read_survey(
        pd.DataFrame({"site": sites.index, "year": 1, "detected": 0}), sites=sites
    )


def assert_geodesic(sites, degrees):
    survey = survey_of(sites)
    areas = [abs(EARTH.geometry_area_perimeter(shape)[0]) / 1e4 for shape in degrees]
    lon, lat = shapely.get_coordinates(shapely.centroid(degrees)).T
    km = EARTH.inv(*np.broadcast_arrays(lon[:, None], lat[:, None], lon, lat))[2] / 1000
    np.testing.assert_allclose(survey["area_ha"], areas, rtol=2e-4)
    np.testing.assert_allclose(distance_matrix(survey), km, rtol=2e-4)


def layer(shapes, ids="ABCDEFG", crs=32610, **columns):
    return gpd.GeoDataFrame({"site": list(ids[: len(shapes)]), **columns}, geometry=shapes, crs=crs)


def square(east=0, side=100):
    return shapely.box(X + east, Y, X + east + side, Y + side)


@pytest.mark.parametrize(
    "crs",
    [4326, 32610, 32611, 2226, 3857],
    ids=["degrees", "UTM", "next zone", "US feet", "Web Mercator"],
)
def test_areas_and_distances_are_geodesic_in_any_crs(patches, crs):
    assert_geodesic(patches.to_crs(crs), patches.to_crs(4326).geometry.to_numpy())


def test_a_network_over_continents():
    corners = [(-150, 65), (-120, 39), (-111, 39), (-70, -40), (20, 60), (140, -30)]
    shapes = [shapely.box(x, y, x + 0.01, y + 0.01) for x, y in corners]
    assert_geodesic(layer(shapes, crs=4326), shapes)


def test_a_network_across_the_antimeridian():
    true = [shapely.box(x, -17, x + 0.02, -16.99) for x in (179.9, 179.99, 180.1)]
    wrapped = shapely.transform(true, lambda points: points - (points[:, :1] > 180) * [360, 0])
    assert_geodesic(layer(wrapped, crs=4326), true)
    cut = shapely.MultiPolygon(
        [shapely.box(179.99, -17, 180, -16.99), shapely.box(-180, -17, -179.99, -16.99)]
    )
    assert_geodesic(layer([wrapped[0], cut, wrapped[2]], crs=4326), true)


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson", "kml", "parquet", "zip", "csv"])
def test_file_formats(tmp_path, patches, suffix):
    path = tmp_path / f"patches.{suffix}"
    if suffix == "parquet":
        patches.to_parquet(path)
    elif suffix == "csv":
        mp.write(patches, path)
    elif suffix == "zip":
        patches.to_file(tmp_path / "wet.shp")
        with zipfile.ZipFile(path, "w") as archive:
            for part in tmp_path.glob("wet.*"):
                archive.write(part, f"a folder/{part.name}")
                archive.writestr(f"__MACOSX/a folder/._{part.name}", "")
    elif suffix == "kml":
        patches.rename(columns={"site": "Name"}).to_crs(4326).to_file(path, driver="LIBKML")
    else:
        patches.to_file(path)
    sites, expected = mp.read_sites(path), mp.read_sites(patches)
    assert list(sites.columns) == ["area_ha", "elevation", "water", "geometry"]
    pd.testing.assert_frame_equal(
        pd.DataFrame(sites.iloc[:, :3]), pd.DataFrame(expected.iloc[:, :3]), rtol=1e-6
    )


def test_several_layers(tmp_path):
    path = tmp_path / "map.gpkg"
    layer([square()]).to_file(path, layer="ponds")
    layer([square(), square(500)]).to_file(path, layer="marshes")
    with pytest.raises(mp.InputError, match=r"'ponds', 'marshes'.*layer="):
        mp.read_sites(path)
    assert len(mp.read_sites(path, layer="marshes")) == 2


def test_parts_holes_heights_and_crossed_rings():
    bow_tie = shapely.Polygon([(X, Y), (X + 100, Y + 100), (X + 100, Y), (X, Y + 100)])
    holed = square(side=200).difference(shapely.box(X + 50, Y + 50, X + 150, Y + 150))
    shapes = [
        shapely.MultiPolygon([square(), square(200)]),
        holed,
        shapely.force_3d(square(), 900),
        bow_tie,
    ]
    with pytest.warns(mp.MetapopWarning, match="outline of site 'D' was repaired"):
        sites = mp.read_sites(layer(shapes))
    np.testing.assert_allclose(sites["area_ha"], [2, 3, 1, 0.5], rtol=1e-3)
    assert sites.is_valid.all() and not sites.has_z.any()


def test_one_site_in_several_features():
    shapes = [square(), square(1000), square(50, side=200)]
    features = layer(
        shapes,
        "ABA",
        soil=["peat", "clay", "peat"],
        depth=[1, 2, 3],
        whole=[9, 1, 9],
        part=[2, 1, 5],
    )
    joined, added = "'A' has several features", "areas of a site's features were added"
    with warns(joined, "'depth', 'part' differs"):
        sites = mp.read_sites(features)
    np.testing.assert_allclose(sites["area_ha"], [4.5, 1], rtol=1e-3)  # the overlap counts once
    assert sites.loc["A", "soil"] == "peat" and np.isnan(sites.loc["A", "depth"])
    for column, area in {"whole": 9, "part": 7}.items():
        with warns(joined, added, "'depth'.* differs"):
            assert mp.read_sites(features, area=column).loc["A", "area_ha"] == area


def test_given_areas_and_their_units(file):
    sites = mp.read_sites(layer([square()], size=[5000]), area="size", area_unit="m2")
    assert sites["area_ha"].item() == survey_of(sites.reset_index())["area_ha"].item() == 0.5
    assert mp.read_sites(file("site,Area (km²)\nA,2\n"))["area_ha"].item() == 200
    crowded = pd.DataFrame({"x": X + 100 * np.arange(6), "y": Y, "area": 2_000})
    with warns(NO_IDS, "add up to 12,000 ha.*area_unit="):
        mp.read_sites(crowded)


def test_units_of_coordinates(file):
    path = file("site,x,y\nA,0,0\nB,3,4\n")
    assert distance_matrix(survey_of(mp.read_sites(path, coordinate_unit="km")))[0, 1] == 5
    assert distance_matrix(survey_of(mp.read_sites(path, coordinate_unit="m")))[0, 1] == 0.005
    assert distance_matrix(survey_of(mp.read_sites(path, crs=4326)))[0, 1] == pytest.approx(
        554.1, abs=0.5
    )


def test_a_table_in_two_utm_zones(file):
    rows = "A,750000,4300000,{}\nB,250000,4300000,{}\n"
    with pytest.raises(mp.InputError, match="UTM zones '10', '11'"):
        mp.read_sites(file("site,x,y,zone\n" + rows.format("10N", "11N")))
    survey = survey_of(file("site,x,y,epsg\n" + rows.format(32610, 32611)))
    assert distance_matrix(survey)[0, 1] == pytest.approx(21, abs=0.5)


def test_sites_without_ids_are_numbered():
    with pytest.warns(mp.MetapopWarning, match="numbered from 1.*'pond'.*id="):
        sites = mp.read_sites(layer([square(), square(500)], Id=0).rename(columns={"site": "pond"}))
    assert sites.index.tolist() == ["1", "2"]


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("site,area\nA,1\nB,2\nA,3\n", {}, r"row 4 \(site 'A'\).*repeated from row 2"),
        ("site,area\nA,-1\n", {}, "'-1'.*negative"),
        ("site,area\nA,1 rod\n", {}, "'1 rod'.*not a number"),
        ("site,area\nA,1\n", {"area_unit": "rods"}, "area_unit='rods'"),
        ("site,area_ha\nA,1\n", {"area_unit": "m2"}, "is in ha"),
        ("site,area\nA,1\n", {"id": "pond"}, "no column 'pond'"),
        ("site,x,y\nA,-121,39\n", {}, "degrees or meters.*crs=.*coordinate_unit="),
        ("site,x,y\nA,-121,39\n", {"crs": 32610}, "look like degrees"),
        ("site,x,y\nA,5000,\n", {}, "row 2.*only one of"),
        ("site,x,y\nA,5000,0\n", {"crs": "nowhere"}, "not a known CRS"),
        ("site,lon,lat\nA,39,-121\n", {}, "row 2.*swapped"),
        ("site,lon,lat\nA,-121,39\nB,0,0\n", {}, r"row 3.*\(0, 0\)"),
        ("site,x,y,lon,lat\nA,100,6700,19,60\nB,100,6811,19,61\n", {}, "about 1004 m"),
        (layer([square()], crs=None), {}, "polygons but no CRS"),
        (layer([square()]), {"crs": 4326}, "is in WGS 84 / UTM zone 10N, but crs="),
        (layer([square(), square()], "AA"), {}, "repeated"),
    ],
)
def test_bad_sites_name_their_culprit(file, source, options, message):
    with pytest.raises(mp.InputError, match=message):
        mp.read_sites(file(source) if isinstance(source, str) else source, **options)


def test_points_are_matched_to_patches():
    sites = layer([square(), square(500)])
    table = pd.DataFrame(
        {"x": X + np.array([550, 50, 120]), "y": Y + 50, "year": [1, 1, 2], "detected": [1, 0, 1]}
    )
    with pytest.raises(mp.InputError, match=r"row 2.*no site.*'A', is 0.02 km.*snap_km="):
        mp.read_survey(table, sites=sites)
    points = gpd.GeoDataFrame(
        table.iloc[:, 2:], geometry=gpd.points_from_xy(table["x"], table["y"]), crs=32610
    ).to_crs(4326)
    degrees = table.iloc[:, 2:].assign(lon=points.geometry.x, lat=points.geometry.y)
    for source in (table, points, degrees):
        with warns(r"1 row\(s\) were matched to a site up to 0.02 km away"):
            survey = mp.read_survey(source, sites=sites, snap_km=0.05)
        np.testing.assert_array_equal(survey.squeeze("visit"), [[0, 1], [1, np.nan]])
    with pytest.raises(mp.InputError, match="as close to each of the sites"):
        mp.read_survey(table.iloc[1:2], sites=layer([square(), square(20)]))


def test_covariates_from_a_raster(tmp_path):
    rasterio = pytest.importorskip("rasterio")
    cells = np.tile(np.arange(100, dtype="float32"), (20, 1))  # each cell holds its column
    cells[:, 90:] = -9999
    grid = {"width": 100, "height": 20, "count": 1, "dtype": "float32", "nodata": -9999}
    transform = rasterio.Affine(10, 0, X, 0, -10, Y + 200)
    with rasterio.open(
        tmp_path / "dem.tif", "w", crs="EPSG:32610", transform=transform, **grid
    ) as raster:
        raster.write(cells, 1)
    shapes = [
        square(),
        square(501, side=3),
        shapely.Point(X + 255, Y + 5),
        square(900),
        square(5000),
    ]
    with warns("no value at site 'D', 'E'", "no area above zero for site 'C'"):
        sites = mp.read_sites(layer(shapes).to_crs(4326), rasters={"height": tmp_path / "dem.tif"})
    np.testing.assert_array_equal(sites["height"], [4.5, 50, 25, np.nan, np.nan])
