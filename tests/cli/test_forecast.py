from pathlib import Path

import pandas as pd
import pytest

import metapop as mp
from metapop.cli import main
from tests.forecasting.fits import fit_of, ponds

SHORT = "--years 12 --replicates 40 --seed 1"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    mp.write(fit_of("ifm"), folder / "fit.nc")
    mp.write(fit_of("two species"), folder / "two.nc")
    mp.write(ponds().assign(cost=[40, 60]), folder / "ponds.gpkg")
    (folder / "prices.csv").write_text("site,cost\nW091,50\nW002,45\n")
    (folder / "s.toml").write_text('[drain]\nremove = ["W091"]\n[dig]\nadd = "ponds.gpkg"\n')
    (folder / "bad.toml").write_text('[drain]\nremove = ["W999"]\n')
    return folder


@pytest.fixture
def run(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)

    def run(line, code=0):
        assert main(line.split()) == code
        return "".join(capsys.readouterr())

    return run


def test_scenarios_from_toml(run):
    text = run(f"forecast fit.nc --scenarios s.toml --threshold 30 --out s.nc {SHORT}")
    assert all(words in text for words in ("drain", "dig", "fewer than 30"))
    expected = mp.compare_scenarios(fit_of("ifm"), "s.toml", years=12, replicates=40, seed=1)
    assert (mp.open("s.nc").occupied == expected.occupied).all()
    run(f"forecast two.nc --scenarios s.toml --draws 2 --out s.csv {SHORT}")
    assert len(pd.read_csv("s.csv").groupby(["scenario", "species", "year"])) == 3 * 2 * 13


@pytest.mark.slow
@pytest.mark.parametrize("fit", ["fit.nc", "two.nc"])
def test_one_scenario_with_risks_and_variance(run, fit):
    text = run(
        f"forecast {fit} --scenarios s.toml --only dig --threshold 9 --split-variance {SHORT}"
    )
    assert all(words in text for words in ("under 9 sites", "median time", "parameters"))


@pytest.mark.slow
def test_a_stored_comparison_goes_into_the_report(run):
    run(f"forecast fit.nc --scenarios s.toml --out s.zarr {SHORT}")
    run("report fit.nc --forecast s.zarr --no-check --no-track-record --out s.html")
    assert "Scenario: drain" in Path("s.html").read_text(encoding="utf-8")


def test_rank_and_choose(run):
    assert "capacity rank" in run(f"rank fit.nc --draws 4 --out rank.gpkg {SHORT}")
    expected = mp.rank_sites(fit_of("ifm"), by="capacity", draws=4, seed=1)["capacity_loss"]
    written = mp.read_sites("rank.gpkg")
    assert written["capacity_loss"].to_dict() == pytest.approx(expected.to_dict())
    assert written["removal_rank"].between(1, 150).all()
    text = run("choose fit.nc --protect prices.csv --restore ponds.gpkg --budget 95 --out c.csv")
    assert "2 of 4 candidates, for 90 of 95" in text
    assert sorted(pd.read_csv("c.csv").query("chosen").site) == ["P1", "W091"]


def test_hindcast_and_design(run):
    assert "last survey" in run("hindcast two.nc --replicates 100 --out h.csv")
    assert len(pd.read_csv("h.csv")) == 3
    text = run("hindcast --last-year 2021,2022 --horizon 2 two.nc --replicates 50 --out h.zarr")
    assert "Fitted up to 2021 and 2022" in text and "By years ahead" in text
    assert mp.open("h.zarr")["lead"].values.tolist() == [1, 2]
    assert "achieved" in run("design fit.nc --occupancy 0.3")
    assert "gammaA" in run("design two.nc --visits 2 3 --simulations 1 --seed 1")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("forecast fit.nc --scenarios bad.toml", "Scenario 'drain': remove= names the unknown"),
        ("forecast fit.nc --scenarios absent.toml", "absent.toml"),
        ("forecast fit.nc --scenarios s.toml --only x", "'drain', 'dig'"),
        ("forecast fit.nc --scenarios s.toml --keep-states", "--only NAME"),
        ("rank fit.nc --out prices.csv", "already exists"),
        ("rank fit.nc --out ranks.xlsx", ".gpkg or .csv"),
        ("choose fit.nc --budget 3", "--protect"),
        ("design fit.nc --confidence 0.9 --years 3", "one at a time"),
    ],
)
def test_bad_input_exits_2(run, line, message):
    assert message in run(line, 2)
