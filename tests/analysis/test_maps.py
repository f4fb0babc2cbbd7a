import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

import metapop as mp
from metapop.analysis.estimates import maps

GRID = rasterio.Affine(30, 0, 620_000, 0, -30, 4_350_000)
HEIGHTS = np.random.default_rng(1).normal(size=(20, 30)).astype(np.float32)
HEIGHTS[3, 4] = -9999


@pytest.fixture(scope="module")
def survey():
    survey = mp.example()[:, -1:]
    rng = np.random.default_rng(2)
    return survey.assign_coords(
        height=("site", rng.normal(size=len(survey))), day=("visit", np.arange(survey.shape[2]))
    )


@pytest.fixture(scope="module")
def fit(survey):
    return mp.estimate(mp.Occupancy(psi="~ height + log(area_ha)", p="~ day"), survey)


def save(path, bands, names=None, grid=GRID, crs="EPSG:32610"):
    profile = {"height": bands[0].shape[0], "width": bands[0].shape[1], "dtype": bands[0].dtype}
    with rasterio.open(
        path, "w", count=len(bands), crs=crs, transform=grid, nodata=-9999, **profile
    ) as file:
        file.write(np.array(bands))
        file.descriptions = names or [None] * len(bands)
    return path


def test_a_map_is_lazy_agrees_with_a_table_and_is_saved_with_its_crs(fit, tmp_path, monkeypatch):
    monkeypatch.setattr(maps, "CHUNK", 16)
    found = mp.predict(
        fit, {"height": save(tmp_path / "dem.tif", [HEIGHTS]), "area_ha": 2, "day": 1}
    )
    assert found["psi"].chunks and found["psi"].dims == ("y", "x")
    heights = np.where(HEIGHTS == -9999, np.nan, HEIGHTS).ravel()
    expected = mp.predict(fit, pd.DataFrame({"height": heights, "area_ha": 2, "day": 1}))
    with rasterio.open(mp.write(found, tmp_path / "map.tif")) as file:
        assert (file.crs.to_epsg(), file.transform) == (32610, GRID)
        assert file.descriptions == tuple(expected) and np.isnan(file.nodata)
        for band, values in zip(file.read(), expected.values(), strict=True):
            np.testing.assert_allclose(band.ravel(), values, rtol=1e-5)
    assert np.isnan(found["psi"][3, 4])
    with rasterio.open(mp.write(1 - found["psi"][::-1, :1], tmp_path / "part.tif")) as file:
        assert (file.crs.to_epsg(), file.transform) == (32610, GRID)
    assert mp.write(found, tmp_path / "map.nc").exists()


def test_bands_are_named_and_xarray_serves_too(fit, tmp_path):
    path = save(tmp_path / "stack.tif", [HEIGHTS, abs(HEIGHTS)], ["height", "area_ha"])
    with pytest.warns(mp.MetapopWarning, match="Not predicted: p"):
        from_file = mp.predict(fit, path)
    height = xr.DataArray(HEIGHTS, dims=("lat", "lon"), attrs={"_FillValue": -9999})
    data = xr.Dataset({"height": height, "area_ha": abs(height.drop_attrs())})
    np.testing.assert_allclose(mp.predict(fit, data, variables="psi")["psi"], from_file["psi"])
    data["area_ha"] = xr.DataArray([1, 5], {"size": ["small", "large"]})
    assert mp.predict(fit, data, variables="psi")["psi"].compute().dims == ("size", "lat", "lon")


def test_refusals(fit, tmp_path):
    one, shifted = (
        save(tmp_path / "a.tif", [HEIGHTS]),
        save(
            tmp_path / "b.tif", [HEIGHTS], grid=rasterio.Affine(30, 0, 620_030, 0, -30, 4_350_000)
        ),
    )
    with pytest.raises(mp.InputError, match="'height' and 'area_ha' differ in their cells"):
        mp.predict(fit, {"height": one, "area_ha": shifted})
    with pytest.raises(mp.InputError, match="lacks 'area_ha', 'height'"):
        mp.predict(fit, one)
    with pytest.raises(mp.InputError, match="holds a map along y and x"):
        mp.write(fit, tmp_path / "fit.tif")


@pytest.mark.filterwarnings("ignore::metapop.ConvergenceWarning")
def test_a_spatial_effect_reaches_the_cells(survey):
    fit = mp.sample(
        mp.Occupancy(psi="~ height + spatial(site)"), survey, chains=1, draws=20, warmup=20, seed=1
    )
    x, y = survey["x_km"].values[:2], survey["y_km"].values[:2]
    height = xr.DataArray(np.zeros((2, 2)), {"y": y, "x": x}, attrs={"crs": survey["x_km"].crs})
    expected = mp.predict(fit, {"height": [0, 0], "x_km": x, "y_km": y})["psi"]
    np.testing.assert_allclose(np.diag(mp.predict(fit, {"height": height})["psi"]), expected, 1e-4)


@pytest.mark.parametrize("as_dataset", [False, True])
def test_a_packed_raster_is_unpacked_once(fit, as_dataset):
    grid = {"y": [0.0, 30.0], "x": [0.0, 30.0]}
    packing = {"scale_factor": 0.01, "add_offset": -1, "_FillValue": -1}
    height = xr.DataArray(np.array([[50, 100], [300, -1]], np.int16), grid, attrs=packing)
    given = {"height": height, "area_ha": 2}
    found = mp.predict(fit, xr.Dataset(given) if as_dataset else given, variables="psi")["psi"]
    expected = mp.predict(fit, {"height": [-0.5, 0, 2], "area_ha": 2}, variables="psi")["psi"]
    np.testing.assert_allclose(found.values.ravel(), [*expected.values, np.nan], rtol=1e-5)
    assert height.attrs == packing


@pytest.mark.parametrize("mark", [-32768, np.finfo(np.float32).min])
def test_an_undeclared_mark_for_no_data_is_named(tmp_path, mark):
    path = save(tmp_path / "dem.tif", [np.array([[200, mark]], np.float32)])
    sites = pd.DataFrame({"site": ["a", "b"], "x": [620_015, 620_045], "y": 4_349_985})
    with pytest.warns(mp.MetapopWarning, match="at site 'b', 'height' includes .* no data"):
        mp.read_sites(sites, crs="EPSG:32610", rasters={"height": path})
