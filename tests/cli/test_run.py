"""`run`, `demo` and `report`, as a user types them."""

import shlex
from pathlib import Path

import geopandas as gpd
import numba.core.event
import numpy as np
import pandas as pd
import pytest

import metapop as mp
from metapop.cli import compiling, main
from metapop.cli.results import OUTPUTS
from metapop.examples import example_files

SITES, SURVEY = map(str, example_files("rail"))
SEASON = "site,visit,found\n" + "".join(
    f"{site},{visit},{int(site % 3 > 0 and (site + visit) % 2 == 0)}\n"
    for site in range(20)
    for visit in (1, 2, 3)
)
ONE_SEASON = "run --survey season.csv --column detected=found --out out --no-check"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("season.csv").write_text(SEASON)


@pytest.fixture
def command(capsys):
    def run(text, code=0):
        assert main(shlex.split(text)) == code
        return "".join(capsys.readouterr())

    return run


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_the_demo_copies_its_files_and_replaces_none(command):
    command("demo --files")
    assert mp.read_survey("visits.csv", sites="wetlands.gpkg").equals(mp.example())
    Path("visits.csv").write_text("mine")
    assert "--overwrite" in command("demo --files", code=2)
    assert Path("visits.csv").read_text() == "mine"


def test_compiling_is_announced_once(capsys):
    def kernel(x):
        return x

    kernel.__module__ = "metapop.kernels"
    with numba.core.event.install_listener("numba:compile", compiling.CompileNotice()):
        numba.njit(lambda x: x)(1)
        assert not capsys.readouterr().err
        for value in 1, 1.0:
            numba.njit(kernel)(value)
    assert capsys.readouterr().err == compiling.NOTICE + "\n"


def test_the_demo_runs_the_recommended_model(command, monkeypatch):
    monkeypatch.setattr("metapop.cli.commands.run.run", lambda args: print("ran", args.model))
    printed = command("demo")
    assert "--model auto" in printed and "ran auto" in printed


@pytest.mark.slow
def test_the_demo_writes_results_that_agree(command):
    Path("metapop-demo").mkdir()
    printed = command("demo")
    out = Path("metapop-demo-2")
    assert {path.name for path in out.iterdir()} == set(OUTPUTS) - {"scenarios.csv"}
    assert "metapop run --sites" in printed and "draws converged" in printed
    fit, future = mp.open(out / "fit.zarr"), mp.open(out / "forecast.zarr")
    alpha = pd.read_csv(out / "summary.csv", index_col=0).loc["ifm.alpha", "median"]
    assert alpha == pytest.approx(float(fit.posterior["ifm.alpha"].median()))
    sites = gpd.read_file(out / "sites.gpkg")
    assert sites.crs == gpd.read_file(SITES).crs
    np.testing.assert_allclose(sites["occupancy_now"], fit.latent["z"][..., -1].mean(axis=(0, 1)))
    np.testing.assert_allclose(sites["occupancy_future"], future["occupancy"].sel(year=2124))
    risk = f"risk of extinction is {float(future['extinct_by'][-1]):.0%} within 100 years"
    for text in (" ".join(printed.split()), (out / "report.html").read_text(encoding="utf-8")):
        assert text.index("better than the site average") < text.index(risk)
        assert "reaches 95 years beyond" in text


@pytest.mark.slow
def test_a_later_report_has_the_runs_track_record(command, monkeypatch):
    start = f"run --survey {shlex.quote(SURVEY)} --model dynamic --estimate --out out --no-check"
    printed = command(f"{start} --phi gamma --gamma '~ 1' --p '~ 1' --years 3 --replicates 20")
    assert printed.index("WORSE") < printed.index("--model auto") < printed.index("risk of")
    monkeypatch.delattr("metapop.report.document.make_record")
    command("report out --out again.html --no-check")
    assert Path("again.html").read_bytes() == Path("out/report.html").read_bytes()


@pytest.mark.slow
def test_results_are_replaced_only_on_request(command):
    dynamic = f"run --survey {shlex.quote(SURVEY)} --model dynamic --estimate --out out --no-check"
    dynamic += " --no-track-record"
    printed = command(f"{dynamic} --phi '~ 1' --years 3 --replicates 20")
    assert "phi[2015 to 2023]" in printed and "_coef" not in printed
    assert "Track record: The test was skipped" in printed and "site average" not in printed
    before = contents("out")
    for again in (dynamic, "demo --out out", "report out"):
        assert "--overwrite" in command(again, 2)
    assert "--model occupancy" in command(f"{ONE_SEASON} --overwrite", 2)
    assert contents("out") == before

    Path("loss.toml").write_text('[drained]\nremove = ["W003"]\n')
    command("forecast out/fit.zarr --scenarios loss.toml --years 3 --replicates 9 --out loss.zarr")
    assert "by itself" in command(
        "report out --forecast loss.zarr --forecast out/forecast.zarr --out b.html", 2
    )
    command("report out --forecast loss.zarr --out again.html --no-check --no-track-record")
    assert "Scenario: drained" in Path("again.html").read_text(encoding="utf-8")
    command("report out --overwrite --no-check")
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "Risk of extinction" in page and "better than the site average" in page
    command(f"{ONE_SEASON} --overwrite --model occupancy --estimate")
    assert not Path("out/forecast.zarr").exists()  # it would pass for the new fit's
    assert "In this season" in Path("out/report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_resuming_extends_the_fit_and_renews_the_rest(command):
    start = f"run --survey {shlex.quote(SURVEY)} --model dynamic --out out --no-check --chains 1"
    start += " --warmup 50 --seed 1 --years 3 --replicates 20"
    assert "draws= is --draws" in command(f"{start} --draws 30 --no-track-record")
    command(f"{start} --draws 60 --resume --no-track-record")
    assert "1 chain of 60 draws" in Path("out/report.html").read_text(encoding="utf-8")


def test_repeated_ids_can_be_numbered(command):
    Path("wide.csv").write_text("id,y.1,y.2\n7,0,1\n7,1,1\n8,0,0\n")
    assert "--column site=COLUMN, with no COLUMN for None" in command(
        "inspect --survey wide.csv", 2
    )
    assert "Sites 3:" in " ".join(command("inspect --survey wide.csv --column site=").split())


def test_an_input_is_never_replaced(command):
    Path("summary.csv").write_text(SEASON)
    assert "replace the input" in command("run --survey summary.csv --out . --overwrite", 2)
    assert Path("summary.csv").read_text() == SEASON


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("run --survey season.csv --out out", "--column detected=COLUMN"),
        (f"run --survey {shlex.quote(SURVEY)} --out out", "--model dynamic"),
        (f"{ONE_SEASON} --years 0", "--years"),
        ("run --survey season.csv --out season.csv", "Name a folder"),
        ("report", "metapop report results/"),
        ("report nothing.zarr", "nothing.zarr"),
    ],
)
def test_a_mistake_gets_advice_and_leaves_nothing(command, text, advice):
    assert advice in command(text, 2)
    assert [path.name for path in Path().iterdir()] == ["season.csv"]


def test_a_refused_run_replaces_nothing(command):
    command(f"{ONE_SEASON} --model occupancy --estimate")
    before = contents("out")
    for slip in ("--psi '~ typo'", "--chains 100000", "--column site=pond"):
        command(f"{ONE_SEASON} --model occupancy --overwrite {slip}", 2)
    assert contents("out") == before


def test_resuming_leaves_a_file_that_the_user_changed(command):
    command(run := f"{ONE_SEASON} --model occupancy --seed 1 --draws 1000")
    Path("out/summary.csv").write_text("my notes")
    assert "--overwrite" in command(f"{run} --resume", 2)
    assert Path("out/summary.csv").read_text() == "my notes"


def test_a_list_without_non_detections_gives_no_bare_risk(command):
    rows = (f"P{k},{year},1\n" for k in range(9) for year in range(2001, 2005) if (k + year) % 4)
    Path("list.csv").write_text("site,year,detected\n" + "".join(rows))
    command("run --survey list.csv --out out --model dynamic --estimate --no-check --years 3")
    assert "non-detection" in Path("out/report.html").read_text("utf-8")
