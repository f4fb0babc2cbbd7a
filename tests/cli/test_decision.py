"""The yearly routine, as a user types it: one run for the decision, and its update."""

import html
import re
import shlex
import sqlite3
from pathlib import Path
from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import metapop as mp
from metapop.cli import main
from metapop.examples import example_files

SITES, SURVEY = map(str, example_files("rail"))
MODEL = "--model dynamic --phi '~ log(area_ha)' --gamma '~ 1' --p '~ 1' --estimate"
QUICK = "--years 12 --replicates 200 --no-check --no-track-record --seed 1"


def command(text, code=0):
    assert main(shlex.split(text)) == code


def page(path):
    return html.unescape(Path(path).read_text(encoding="utf-8")).partition("<script")[0]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, visits = tmp_path_factory.mktemp("routine"), pd.read_csv(SURVEY)
    visits.query("year < 2024").to_csv(folder / "early.csv", index=False)
    visits.loc[visits.year == 2024, "detected"] *= visits.site < "W020"
    visits.to_csv(folder / "crash.csv", index=False)
    (folder / "plans.toml").write_text("[shrunk]\narea_factor = 0.5\n")
    (folder / "prices.csv").write_text("site,cost\nW091,6\nW105,7\n")
    asked = "--scenarios plans.toml --budget 7 --protect prices.csv --visit-budget 99 --title Rail"
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        command(
            f"run --sites {shlex.quote(SITES)} --survey early.csv {MODEL} {QUICK} {asked} --out old"
        )
    return folder


@pytest.fixture(autouse=True)
def inside(folder, monkeypatch):
    monkeypatch.chdir(folder)


def test_the_report_opens_with_the_decision_and_holds_the_folders_results():
    chosen = gpd.read_file("old/choice.gpkg", layer=0).query("chosen")["site"].item()
    text = re.sub("<nav>.*</nav>", "", page("old/report.html"), flags=re.DOTALL)
    headings = [
        "<h1>Rail<",
        ">Status<",
        ">Trend<",
        ">Risk<",
        ">What to do<",
        ">How sure<",
        "in detail",
    ]
    assert sorted(map(text.index, headings)) == list(map(text.index, headings))
    for phrase in "under 'shrunk'", f"protect {chosen}", "make 99 visits", "From plan.gpkg":
        assert phrase in text
    command("red-list old --generation-years 3 --replicates 80 --out old/iucn.csv")
    command("power old --decline 0 0.5 --simulations 50 --out old/power.csv")
    command("rank old --only W001 W091 --years 3 --replicates 20 --out old/worth.csv")
    command("compare old --c-hat 1.5 --out old/table.csv")
    Path("old/mine.csv").write_bytes(b"\xff\xfe my own notes")
    command("report old --out again.html --no-check --no-track-record")
    for phrase in "iucn.csv", "Dormant stages", "power.csv", "would cost most", "c-hat</button>":
        assert phrase in page("again.html")


def test_an_update_repeats_the_settings_and_flags_a_crash(capsys, monkeypatch):
    monkeypatch.chdir("old")
    command("update . --survey ../crash.csv --out ../new --years 11")
    assert "Alert: in 2024" in capsys.readouterr().out
    text = page("../new/report.html")
    assert text.index("What changed") < text.index("Alert: in 2024") < text.index(">Status<")
    assert "chance of dying out was" in text and "under 'shrunk'" in text
    assert mp.open("../new/fit.zarr").attrs["model"] == mp.open("fit.zarr").attrs["model"]
    assert mp.open("../new/forecast.zarr").sizes["year"] == 12
    command("update . --survey ../early.csv --out ../same", code=2)
    assert "later ones too" in capsys.readouterr().err and not Path("../same").exists()


def test_a_fit_without_a_record_of_its_flags_is_updated_from_what_it_holds(capsys):
    fit = mp.open("old/fit.zarr")
    del fit.attrs["run_settings"]
    mp.write(fit, "lone.zarr")
    command(f"update lone.zarr --survey crash.csv --out from-lone {QUICK}")
    assert "no record of its flags" in capsys.readouterr().err
    assert mp.open("from-lone/fit.zarr").attrs["model"] == fit.attrs["model"]


def test_the_sites_have_limits_and_a_style():
    sites = gpd.read_file("old/sites.gpkg", layer="sites")
    for name in "occupancy_now", "occupancy_future":
        assert sites[name].between(sites[f"{name}_lower"], sites[f"{name}_upper"]).all()
        assert (sites[f"{name}_upper"] - sites[f"{name}_lower"]).max() > 0.02
    query = "select f_table_name, f_geometry_column, useAsDefault, styleQML from layer_styles"
    *keys, qml = sqlite3.connect("old/sites.gpkg").execute(query).fetchone()
    assert keys == ["sites", "geom", 1] and len(mp.read_sites("old/sites.gpkg")) == len(sites)
    assert ElementTree.fromstring(qml).find("renderer-v2").get("attr") == "occupancy_now"


def test_each_verb_is_a_command(capsys):
    fit = mp.open("old/fit.zarr")
    command("trend old --years 2016 2022 --group water --out t.csv --figure t.png")
    expected = mp.trend(fit, (2016, 2022), "water")["change"]
    np.testing.assert_allclose(pd.read_csv("t.csv")["change"], expected)
    command("indicator old --base-year 2016 --out i.csv --figure i.svg")
    assert pd.read_csv("i.csv")["index"][1] == 100
    command("plan-visits old --budget 5 --budget 40 --out p.csv")
    assert pd.read_csv("p.csv")["visits"].sum() == 40
    assert "--budget is given twice. The last, 40.0, is used" in capsys.readouterr().err
    command("surprise old --survey crash.csv --out s.csv")
    assert pd.read_csv("s.csv")["flagged"].tolist() == [True]


def test_predict_takes_tables_and_rasters():
    fit, areas = mp.open("old/fit.zarr"), [0.5, 2, 4, 8]
    expected = mp.predict(fit, {"area_ha": areas}, variables="phi")["phi"].values
    Path("rows.csv").write_text("site;area_ha\n01;0,5\n02;2\n03;4\n04;8\n")
    command("predict old --newdata rows.csv --variables phi --out rows-out.csv")
    table = pd.read_csv("rows-out.csv", dtype={"site": str})
    np.testing.assert_allclose(table["phi"], expected)
    assert table["site"][0] == "01"
    pytest.importorskip("rasterio")
    cells = xr.DataArray(np.reshape(areas, (2, 2)), {"y": [45.0, 15], "x": [15.0, 45]})
    mp.write(cells.to_dataset(name="area_ha").assign_attrs(crs="EPSG:32610"), "areas.tif")
    command("predict old --raster area_ha=areas.tif --variables phi --out map.nc --figure map.png")
    np.testing.assert_allclose(xr.load_dataset("map.nc")["phi"].values.ravel(), expected, 1e-6)
    command("predict old --newdata areas.tif --variables phi", code=2)
