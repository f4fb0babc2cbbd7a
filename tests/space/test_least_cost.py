import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import metapop as mp
from metapop.analysis import least_cost
from metapop.space.routes import tiles


@pytest.fixture(params=["one graph", "tiles"])
def method(request, monkeypatch):
    if request.param == "tiles":
        monkeypatch.setattr(least_cost, "MOST_CELLS_IN_ONE_GRAPH", 0)
        monkeypatch.setattr(tiles, "TILE", 64)


def ground(size=160):
    """Cells of 10 m."""
    meters = 5 + 10 * np.arange(size)
    return xr.DataArray(np.ones((size, size)), {"y": meters[::-1], "x": meters})


def sites(*points):
    x, y = np.transpose(points)
    return pd.DataFrame({"site": [f"S{k}" for k in range(len(x))], "x_m": x, "y_m": y})


def straight(points):
    points = np.asarray(points, float)
    return np.linalg.norm(points[:, None] - points, axis=2) / 1000


def save(path, values, transform, crs, **more):
    profile = {"height": values.shape[0], "width": values.shape[1], "dtype": values.dtype}
    with rasterio.open(path, "w", count=1, crs=crs, transform=transform, **profile, **more) as file:
        file.write(values, 1)
    return path


def test_open_ground_at_every_angle_and_distance(method):
    rng = np.random.default_rng(1)
    points = 800 + np.vstack([rng.uniform(-reach, reach, (12, 2)) for reach in (8, 100, 790)])
    found = mp.least_cost(sites(*points), ground())
    np.testing.assert_allclose(found, straight(points), rtol=0.02, atol=1e-9)
    assert found.dims == ("site", "source") and (found == found.values.T).all()


def test_around_a_wall_one_cell_thick(method):
    land = ground()
    land.loc[{"x": 805, "y": slice(1200, 0)}] = np.nan
    rng = np.random.default_rng(2)
    west, east = (rng.uniform([low, 50], [low + 700, 1190], (8, 2)) for low in (95, 815))
    found = mp.least_cost(sites(*west, *east), land).values[:8, 8:]
    legs = [np.hypot(*(side - [x, 1200]).T) for side, x in ((west, 800), (east, 810))]
    np.testing.assert_allclose(found, (legs[0][:, None] + 10 + legs[1]) / 1000, rtol=0.02)


def test_no_move_leaps_a_road_or_slips_through_a_diagonal_wall(method):
    road, wall, ends = ground(), ground(), sites((205, 405), (1405, 405))
    road[:, 80] = 101
    assert mp.least_cost(ends, road)[0, 1] == pytest.approx(1.2 + 1.0, rel=0.005)
    wall.values[np.arange(160), np.arange(160)] = np.nan
    with pytest.warns(mp.MetapopWarning, match="No route leads from site 'S0'"):
        assert mp.least_cost(ends, wall)[0, 1] == np.inf


def test_a_route_bends_at_a_boundary_as_light_does(method):
    land = ground()
    land[:, 80:] = 3
    crossings = np.linspace(0, 1600, 5000)
    exact = (np.hypot(700, crossings - 100) + 3 * np.hypot(600, crossings - 1400)).min() / 1000
    assert mp.least_cost(sites((100, 100), (1400, 1400)), land)[0, 1] == pytest.approx(exact, 0.02)


def test_tiles_agree_with_one_graph_on_rough_ground(monkeypatch):
    from scipy.ndimage import gaussian_filter

    rng = np.random.default_rng(3)
    noise = gaussian_filter(rng.normal(size=(300, 300)), 3)
    land = ground(300).copy(data=np.where(noise > 0.03, 8, 1.0))
    points = sites(*rng.uniform(0, 3000, (12, 2)))
    whole = mp.least_cost(points, land)
    monkeypatch.setattr(least_cost, "MOST_CELLS_IN_ONE_GRAPH", 0)
    np.testing.assert_allclose(mp.least_cost(points, land), whole, rtol=0.015)


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857", "EPSG:3067", "EPSG:2227"])
def test_any_crs_gives_true_km(crs, tmp_path):
    center = np.array([-122, 37.5] if crs == "EPSG:2227" else [24, 64])
    lon, lat = (center + np.random.default_rng(4).uniform(-0.05, 0.05, (10, 2))).T
    x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat)
    step = 1.1 * max(np.ptp(x), np.ptp(y)) / 120
    grid = rasterio.Affine(step, 0, x.min() - 5 * step, 0, -step, y.max() + 5 * step)
    path = save(tmp_path / "open.tif", np.ones((120, 120), np.uint8), grid, crs)
    found = mp.least_cost(pd.DataFrame({"site": list("abcdefghij"), "lon": lon, "lat": lat}), path)
    pairs = np.broadcast_arrays(lon[:, None], lat[:, None], lon, lat)
    np.testing.assert_allclose(found, pyproj.Geod(ellps="WGS84").inv(*pairs)[2] / 1000, rtol=0.02)


def test_classes_take_their_resistances_from_a_table(tmp_path):
    cover = np.full((100, 100), 10, np.uint8)
    cover[:, 40:50], cover[:, 90], cover[0, 0] = 20, 30, 255
    grid = rasterio.Affine(10, 0, 500_000, 0, -10, 4_001_000)
    path = save(tmp_path / "cover.tif", cover, grid, "EPSG:32610", nodata=255)
    (tmp_path / "r.csv").write_text("class,name,resistance\n10,grass,1\n20,wood,4\n30,sea,Inf\n")
    ponds = mp.read_sites(sites((500_100, 4_000_500), (500_700, 4_000_500)), crs=32610)
    found = mp.least_cost(ponds, path, resistance=tmp_path / "r.csv")
    assert found[0, 1] == pytest.approx(0.9, rel=0.002)
    assert found.equals(mp.least_cost(ponds, path, resistance={10: 1, 20: 4, 30: None}))
    with pytest.raises(mp.InputError, match="class '30', which resistance= lacks"):
        mp.least_cost(ponds, path, resistance={10: 1, 20: 4})


def test_a_cutoff_changes_only_what_lies_beyond_it(method):
    points = sites(*np.random.default_rng(5).uniform(0, 1600, (15, 2)))
    whole, near = (mp.least_cost(points, ground(), cutoff_km=km) for km in (None, 0.6))
    np.testing.assert_allclose(near, whole.where(whole <= 0.6, np.inf))


def test_a_range_adds_a_dimension():
    land = ground(60)
    land[:, 20:30] = 0.5
    ends = sites((50, 300), (550, 300))
    by_class = mp.least_cost(ends, land, resistance={1: 1, 0.5: (1, 8)})
    np.testing.assert_allclose(by_class["resistance_0.5"], [1, 2, 4, 8])
    np.testing.assert_allclose(by_class[:, 0, 1], [0.5, 0.6, 0.8, 1.2])
    smooth = mp.least_cost(ends, 1 - land, resistance=(1, 4))
    np.testing.assert_allclose(smooth[:, 0, 1], 0.4 + 0.1 * np.sqrt([1, 2, 4]))


@given(st.integers(0, 2**16))
def test_costs_are_a_metric_within_the_bounds_of_the_ground(seed):
    rng = np.random.default_rng(seed)
    land, points = ground(20).copy(data=rng.uniform(1, 5, (20, 20))), rng.uniform(0, 200, (5, 2))
    found = mp.least_cost(sites(*points), land).values
    assert (found >= straight(points) - 1e-9).all() and (
        found <= 5.1 * straight(points) + 1e-9
    ).all()
    assert (found <= (found[..., None] + found[None]).min(axis=1) + 0.05).all()


@pytest.mark.parametrize(
    ("points", "land", "options", "message"),
    [
        ([(50, 50), (9000, 50)], ground(20), {}, "'S1' lies outside the raster"),
        ([(50, 50), (90, 50)], ground(20).where(lambda g: g.x > 60), {}, "'S0' lies on a cell"),
        ([(50, 50), (90, 50)], ground(20) * 0, {}, "holds 0, but a resistance is above 0"),
        ([(50, 50), (90, 50)], ground(20) * 7, {"resistance": (1, 9)}, "scale it from 0"),
        ([(50, 50), (90, 50)], ground(20), {"resistance": {1: -2}}, "class 1 is -2"),
        ([(50, 50), (90, 50)], ground(20), {"resistance": {1: (1, 9)}}, "Only ratios"),
        ([(50, 50), (90, 50)], ground(20), {"resistance": {"wood": 2}}, "'wood' is no number"),
        ([(50, 50), (90, 50)], ground(20).assign_attrs(crs="EPSG:3067"), {}, "has no CRS"),
        ([(50, 50), (90, 50)], ground(20).values, {}, "A raster is a file"),
        ([(50, 50), (90, 50)], ground(20), {"cutoff_km": 0}, "above 0"),
    ],
)
def test_refusals(points, land, options, message):
    with pytest.raises(mp.InputError, match=message):
        mp.least_cost(sites(*points), land, **options)


@pytest.mark.parametrize("west", [179.9, -180.1])
def test_sites_on_both_sides_of_the_antimeridian(west):
    steps = 0.005 + 0.01 * np.arange(20)
    land = xr.DataArray(np.ones((20, 20)), {"y": steps, "x": west + steps}, attrs={"crs": 4326})
    ponds = pd.DataFrame({"site": ["A", "B"], "lon": [179.95, -179.95], "lat": 0.1})
    assert mp.least_cost(ponds, land).values[0, 1] == pytest.approx(11.13, rel=0.02)
