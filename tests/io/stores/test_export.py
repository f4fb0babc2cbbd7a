"""What is written is read back the same, and nothing is overwritten or left half done."""

import csv

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import metapop as mp
from metapop.examples import example_files
from metapop.io.stores import export
from tests.io.helpers import assert_same, warns

SUFFIXES = [".csv", ".nc", ".zarr"]
STAMP = {"metapop_kind": "fit", "format_version": 1, "complete": 1, "model": '{"a": "=1"}'}


@pytest.fixture(scope="module")
def survey():
    return mp.example("two_rails").isel(site=slice(12), year=slice(2))


@pytest.fixture(scope="module")
def fit(survey):
    rng = np.random.default_rng(1)
    draws = {"chain": [0, 1], "draw": [0, 1, 2]}
    posterior = xr.Dataset(
        {
            "alpha": (tuple(draws), rng.random((2, 3)), {"units": "per km"}),
            "p_coef": ((*draws, "p_term"), [[[np.nan, -np.inf]] * 3] * 2),
        },
        {**draws, "p_term": np.array(["=cmd", "a,b"], dtype=object)},
    )
    z = rng.integers(2, size=(2, 1, 12), dtype=np.int8)
    latent = xr.Dataset(
        {"z": ((*draws, "site"), z)}, {"chain": [0, 1], "draw": [2], "site": survey["site"].values}
    )
    groups = {"posterior": posterior, "latent": latent, "observed_data": survey.to_dataset()}
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=STAMP), **groups})


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_survey_with_its_shapes(tmp_path, survey, suffix):
    states = survey.max("visit").fillna(0).astype(np.int8).drop_attrs().variable
    simulated = survey.assign_coords(z=states)
    assert_same(mp.read_survey(mp.write(simulated, tmp_path / f"survey{suffix}")), simulated)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_fit(tmp_path, fit, suffix):
    read = mp.open(mp.write(fit, tmp_path / f"fit{suffix}"))
    xr.testing.assert_identical(read.compute(), fit)
    assert read["latent"]["z"].dtype == np.int8


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_dataset(tmp_path, suffix):
    forecast = xr.Dataset(
        {
            "occupied": (("replicate", "year"), [[3, 2], [3, 0]]),
            "risk": 0.5,
            "label": ("year", np.array(["a", "b"], object)),
        },
        {"year": [2024, 2025]},
        STAMP | {"metapop_kind": "forecast"},
    )
    xr.testing.assert_identical(
        mp.open(mp.write(forecast, tmp_path / f"out{suffix}")).compute(), forecast
    )


def test_a_fit_is_a_plain_long_table_in_any_order(tmp_path, fit):
    path = mp.write(fit, tmp_path / "fit.csv")
    table = pd.read_csv(path)
    alpha = table.query("variable == 'alpha'").set_index(["chain", "draw"])["value"]
    assert alpha[1, 2] == pytest.approx(fit["posterior"]["alpha"].sel(chain=1, draw=2).item())
    header, *rows = path.read_text().splitlines(keepends=True)
    path.write_text("".join([header, *reversed(rows)]))
    xr.testing.assert_identical(mp.open(path), fit)
    for damaged in (rows[:-1], rows[1:]):
        path.write_text("".join([header, *damaged]))
        with pytest.raises(mp.InputError, match="cut short or was edited"):
            mp.open(path)


def test_no_cell_is_a_formula(tmp_path, fit):
    ids = ["+1", "-2", "=SUM(A1)", "@x"]
    table = pd.DataFrame({"site": ids, "year": 1, "detected": 0, "=note": ids, "depth": -1.5})
    with warns("'=note' was read as categories"):
        survey = mp.read_survey(table)
    for name, obj in {"table": table, "survey": survey, "fit": fit}.items():
        with mp.write(obj, tmp_path / f"{name}.csv").open() as file:
            cells = {cell for row in csv.reader(file) for cell in row}
        signed = {cell for cell in cells if cell.startswith(tuple("=+-@"))}
        assert signed == {"-inf" if name == "fit" else "-1.5"}
    for name in ("survey", "table"):
        with warns("'=note' was read as categories"):
            assert_same(mp.read_survey(tmp_path / f"{name}.csv"), survey)


def test_tables_keep_a_meaningful_index(tmp_path):
    table = pd.DataFrame({"mean": [1.5, 2.5]}, pd.Index(["alpha", "é"], name="parameter"))
    assert pd.read_csv(mp.write(table, tmp_path / "a.csv"), index_col=0).equals(table)
    with xr.open_dataset(mp.write(table, tmp_path / "a.nc")) as stored:
        assert stored["parameter"].values.tolist() == ["alpha", "é"]


def test_a_small_local_grid_stays_in_meters(tmp_path):
    sites = mp.read_sites(pd.DataFrame({"site": ["a"], "x": 3, "y": 4}), coordinate_unit="m")
    pd.testing.assert_frame_equal(mp.read_sites(mp.write(sites, tmp_path / "sites.gpkg")), sites)


def test_sites_keep_their_own_areas(tmp_path):
    sites = mp.read_sites(example_files()[0]).head(3).assign(area_ha=[1.0, 2.0, 3.0])
    pd.testing.assert_frame_equal(mp.read_sites(mp.write(sites, tmp_path / "sites.gpkg")), sites)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_nothing_is_replaced_unasked(tmp_path, survey, suffix):
    small = survey.reset_coords(drop=True)
    path = mp.write(small, tmp_path / f"survey{suffix}")
    with pytest.raises(mp.InputError, match="overwrite=True"):
        mp.write(small.isel(site=[0]), path)
    mp.write(small.isel(site=[0]), path, overwrite=True)
    assert mp.read_survey(path).sizes["site"] == 1
    assert list(tmp_path.iterdir()) == [path]


def test_a_failure_leaves_the_old_file_and_no_other(tmp_path, survey, monkeypatch):
    def fill_the_disk(frame, path):
        path.write_text("site,ye")
        raise OSError(28, "No space left on device")

    path = tmp_path / "survey.csv"
    path.write_text("old")
    monkeypatch.setattr(export, "_write_table", fill_the_disk)
    with pytest.raises(mp.InputError, match="No space left"):
        mp.write(survey, path, overwrite=True)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


def test_refusals(tmp_path, survey):
    (tmp_path / "mine.zarr").mkdir()
    with pytest.raises(mp.InputError, match="left alone"):
        mp.write(survey, tmp_path / "mine.zarr", overwrite=True)
    with pytest.raises(mp.InputError, match=r"\.csv, \.nc or"):
        mp.write(survey, tmp_path / "survey.xlsx")
    with pytest.raises(mp.InputError, match="holds no fit"):
        mp.open(mp.write(survey, tmp_path / "survey.csv"))


def test_a_geopackage_holds_fields_of_any_name(tmp_path):
    fields = ["fid", "FID", "feature_id", "geom", "Depth", "depth"]
    sites = mp.read_sites(example_files()[0]).head(2).assign(**{name: name for name in fields})
    with pytest.warns(mp.MetapopWarning, match="'FID' as 'FID_', 'depth' as 'depth_'"):
        stored = mp.read_sites(mp.write(sites, tmp_path / "sites.gpkg"))
    assert {*fields} <= {*stored.iloc[0]}
    assert stored.geometry.geom_equals(sites.geometry).all()
