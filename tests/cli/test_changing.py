import numpy as np
import pandas as pd
import pytest
import rasterio

import metapop as mp
from metapop.cli import main
from tests.space.test_least_cost import save

FILES = "--sites sites.csv --crs EPSG:32610 --survey visits.csv --yearly yearly.csv --available wet"
SHORT = "--chains 1 --draws 20 --warmup 20 --years 5 --replicates 30 --no-check --no-track-record"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rng, ids = np.random.default_rng(1), [f"{k:02}" for k in range(12)]
    x, y = rng.uniform(0, 900, (2, 12))
    pd.DataFrame({"site": ids, "x": 5e5 + x, "y": 4e6 + y}).to_csv("sites.csv", index=False)
    table = pd.MultiIndex.from_product([ids, range(2001, 2006)], names=["site", "year"]).to_frame()
    wet = rng.random(60) < 0.8
    table.assign(wet=wet, area=wet * rng.lognormal(size=60)).to_csv("yearly.csv", index=False)
    visits = table.assign(visit=1, detected=1 * (wet & (rng.random(60) < 0.6)))
    visits.to_csv("visits.csv", index=False)
    cover = np.ones((20, 20), np.uint8)
    cover[:, 9] = 2
    save("cover.tif", cover, rasterio.Affine(50, 0, 5e5, 0, -50, 4e6 + 1000), "EPSG:32610")

    def run(line, code=0):
        assert main(line.split()) == code
        return "".join(capsys.readouterr())

    return run


def test_from_a_raster_to_compared_scenarios(run, tmp_path):
    for name, ridge in ("now", "1,8"), ("road", "30,"):
        (tmp_path / f"{name}.txt").write_text(f"class,resistance,highest\n1,1,\n2,{ridge}\n")
    measure = "distances --sites sites.csv --crs EPSG:32610 --raster cover.tif --resistance"
    assert "ends in .nc" in run(f"{measure} now.txt --out km.csv", 2)
    run(f"{measure} now.txt --out km.nc")
    (tmp_path / "s.toml").write_text("[ponds]\ndrying = true\n")
    text = run(f"run {FILES} --distances km.nc --scenarios s.toml --out results {SHORT}")
    assert all(words in text for words in ("resistance_2", "keeps those of the last", "ponds"))
    assert set(pd.read_csv("results/scenarios.csv")["scenario"]) == {"baseline", "ponds"}
    run(f"{measure} road.txt --cutoff-km 1 --out road.csv")
    road = mp.IFM(distances="road.csv").distances
    assert road["site"][0] == "00" and np.isinf(road).any() and (road[0, 1:] > 0).all()
    (tmp_path / "s.toml").write_text('[road]\ndistances = "road.csv"\n')
    run(f"run {FILES} --scenarios s.toml --out results --overwrite {SHORT}")
    assert set(pd.read_csv("results/scenarios.csv")["scenario"]) == {"baseline", "road"}
    run(f"run {FILES} --out results --overwrite {SHORT}")
    assert not (tmp_path / "results" / "scenarios.csv").exists()


def test_a_wrong_scenario_is_refused_before_the_fit(run, tmp_path):
    (tmp_path / "s.toml").write_text('[drain]\nremove = ["99"]\n')
    assert "Scenario 'drain'" in run(f"run {FILES} --scenarios s.toml --out results {SHORT}", 2)
    assert not (tmp_path / "results").exists()
