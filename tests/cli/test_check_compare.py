import pandas as pd
import pytest
import xarray as xr

import metapop as mp
from metapop.cli import main
from validation.check_rates import dynamic_bayesian, single_season


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, fit = tmp_path_factory.mktemp("fits"), single_season(1)
    mp.write(fit, folder / "plain.nc")
    mp.write(mp.estimate(mp.Occupancy(p="~ visit"), fit["detected"]), folder / "visit.nc")
    mp.write(dynamic_bayesian(1), folder / "dynamic.zarr")
    return folder


def test_check_prints_and_saves_its_tests(folder, capsys, monkeypatch):
    monkeypatch.chdir(folder)
    command = ["check", "plain.nc", "--replicates", "200", "--seed", "1", "--out", "tests.csv"]
    assert main(command) == 0
    assert "c-hat is" in capsys.readouterr().out
    assert "MacKenzie-Bailey" in pd.read_csv("tests.csv")["test"].tolist()
    assert main(command) == 2 and "--overwrite" in capsys.readouterr().err


def test_check_reads_a_store_and_reports_on_its_chains(folder, capsys, monkeypatch):
    monkeypatch.chdir(folder)
    assert main(["check", "dynamic.zarr", "--replicates", "200", "--chains", "--out", "c.nc"]) == 0
    assert "geweke_z" in capsys.readouterr().out
    assert xr.load_dataset("c.nc")["by_year"].sizes["year"] == 8


def test_compare_ranks_stores_and_refuses_a_mix(folder, capsys, monkeypatch):
    monkeypatch.chdir(folder)
    assert main(["compare", "plain.nc", "visit.nc", "--c-hat", "1.5", "--out", "ranks.csv"]) == 0
    assert "QAIC" in capsys.readouterr().out
    expected = mp.compare({name: mp.open(name) for name in ("plain.nc", "visit.nc")}, c_hat=1.5)
    assert pd.read_csv("ranks.csv")["weight"].tolist() == pytest.approx(expected["weight"].tolist())
    assert main(["compare", "plain.nc", "visit.nc", "--by", "term"]) == 0
    printed = capsys.readouterr().out
    assert "visit" in printed and "visit.nc" not in printed
    assert main(["compare", "plain.nc", "dynamic.zarr"]) == 2


def test_an_estimate_has_no_chains_to_check(folder, capsys):
    assert main(["check", str(folder / "plain.nc"), "--chains"]) == 2
    assert "Drop --chains" in capsys.readouterr().err
