"""Several sources or samples, in one table or in a table each."""

import numpy as np
import pandas as pd
import pytest

import metapop as mp
from metapop.cli import build_parser
from tests.io.helpers import assert_same, histories, lines, warns

HEAD = "site,year,visit,detected"
SITES = pd.DataFrame({"site": [*"ABC"], "lon": [10, 10.1, 10.2], "lat": 50, "elev": [1, 2, 3]})
CAMERA = pd.DataFrame(
    {"site": [*"AABB"], "year": 2020, "visit": [1, 2] * 2, "detected": [1, 0, 0, 0]}
).assign(wind=[1, 2, 3, 4], lure=[*"xyyx"])
EDNA = pd.DataFrame({"site": [*"BC"], "year": [2020, 2021], "visit": 1, "detected": [1, 0]})
BOTH = {"A": "10. ...", "B": "001 ...", "C": "... ..0"}


def test_sources_and_samples_tell_visits_apart(file):
    rows = ["A,1,2,0,edna,b7", "A,1,1,1,edna,b10", "A,1,1,0,edna,b7", "A,1,1,1,camera,"]
    survey = mp.read_survey(file(lines(f"{HEAD},method,bottle", *rows, "B,1,2,1,edna,b8")))
    assert histories(survey) == {"A": "1001", "B": "..1."}
    assert survey["method"].values.tolist() == ["camera", "edna", "edna", "edna"]
    assert survey["bottle"].values[0, 0].tolist() == ["", "b7", "b7", "b10"]
    assert survey["visit_given"].values.tolist() == [1, 1, 2, 1]
    assert "told apart by 'method'" in survey.attrs["notes"]


def test_passes_stay_within_their_visit(file):
    rows = [f"A,1,{v},{int(v == p == 1)},{p}" for p in (10, 2, 1) for v in (2, 1)]
    survey = mp.read_survey(file(lines(f"{HEAD},pass", *rows)))
    assert survey["pass"].values.tolist() == [1, 2, 10] * 2


def test_zeros_are_filled_in_for_each_sample(file):
    rows = ["A,1,1,1,fox,1", "A,1,1,1,fox,2", "A,1,1,1,cat,2"]
    with warns("are a 0 for 'cat'"):
        survey = mp.read_survey(file(lines(f"{HEAD},species,sample", *rows)))
    assert survey.values.reshape(2, 2).tolist() == [[0, 1], [1, 1]]


@pytest.mark.parametrize("label", ["edna", "eDNA", ""])
def test_true_repeats_are_refused(file, label):
    with pytest.raises(mp.InputError, match="is repeated"):
        mp.read_survey(file(lines(f"{HEAD},source", "A,1,1,0,edna", f"A,1,1,1,{label}")))


@pytest.mark.parametrize("sites", [None, SITES])
def test_every_way_to_give_a_source(sites, tmp_path):
    survey = mp.read_survey({"camera": CAMERA, "edna": EDNA}, sites=sites)
    assert histories(survey) == BOTH
    assert survey["source"].values.tolist() == ["camera", "camera", "edna"]
    np.testing.assert_array_equal(survey["wind"].sel(site="B", year=2020), [3, 4, np.nan])
    assert survey["lure"].sel(site="B", year=2020).values.tolist() == ["y", "x", ""]
    assert "Survey (edna): each row" in survey.attrs["notes"]
    assert "Survey (camera)\t4 row(s)" in survey.attrs["ledger"]
    other, options = EDNA.rename(columns={"site": "pond"}), {"columns": {"site": "pond"}}
    read = mp.read_survey(EDNA)
    entries = [(other, options), {"source": other, **options}, {"path": other, **options}]
    for entry in (*entries, read, mp.write(read, tmp_path / "edna.nc")):
        assert_same(mp.read_survey({"camera": CAMERA, "edna": entry}, sites=sites), survey)
    for name in ("all.nc", "all.csv"):
        assert histories(mp.read_survey(mp.write(survey, tmp_path / name))) == BOTH


def test_records_beside_a_table_and_a_table_of_years():
    effort = pd.DataFrame({"site": ["A"], "start": "2020-05-01", "end": "2020-05-14"})
    seen = pd.DataFrame({"site": ["A"], "date": "2020-05-09", "species": "fox"})
    sources = {"camera": (seen, {"effort": effort, "occasion": 7}), "edna": EDNA}
    survey = mp.read_survey(sources, yearly=pd.DataFrame({"year": [2020, 2021], "rain": [3, 4]}))
    assert histories(survey)["A"] == "01. ..."
    assert (survey["species"], survey["rain"].dims) == ("fox", ("year",))


def test_a_sites_only_sample_is_not_lent_to_other_sources():
    survey = mp.read_survey({"camera": CAMERA, "edna": EDNA.assign(bottle=["p", "q"], depth=2)})
    assert survey["bottle"].sel(site="B", year=2020).values.tolist() == ["", "", "p"]
    assert survey["depth"].dims == ("site",)


def test_counts_of_all_sources():
    sources = {"a": CAMERA.assign(count=[4, 0, 0, 0]), "b": EDNA.assign(count=[2, 0])}
    assert mp.read_survey(sources, counts=True)["count"].sum() == 6


def test_sites_that_were_read_apart_lie_on_one_plane():
    sources = {"camera": (CAMERA, {"sites": SITES[:2]}), "edna": (EDNA, {"sites": SITES[1:]})}
    survey = mp.read_survey(sources)
    assert survey["elev"].values.tolist() == [1, 2, 3]
    np.testing.assert_allclose(np.diff(survey["x_km"]), 7.17, atol=0.02)
    with pytest.raises(mp.InputError, match=r"'y_km' differs between 'edna'.*site 'B'"):
        mp.read_survey(sources | {"edna": (EDNA, {"sites": SITES[1:].assign(lat=50.001)})})


@pytest.mark.parametrize(
    ("edna", "message", "name"),
    [
        (EDNA.assign(depth=5), "'depth' differs between 'edna'.*site 'B'", "depth"),
        (EDNA.assign(wind="calm"), "another type", "wind_edna"),
        (EDNA.assign(source="lab"), "names the sources", "source_edna"),
        (EDNA.assign(site=[*"bC"]), "'B'.*'b' are different sites", "depth"),
        (EDNA.assign(detected=[3, 0]), r"Survey \(edna\): counts", "depth"),
    ],
)
def test_conflicts_are_warned_of(edna, message, name):
    with warns(message):
        assert name in mp.read_survey({"camera": CAMERA.assign(depth=2), "edna": edna}).coords


def test_a_species_that_a_source_does_not_list():
    camera = pd.concat([CAMERA.assign(species=name) for name in ("cat", "fox")])
    with warns("'edna' does not list 'cat'"):
        survey = mp.read_survey({"camera": camera, "edna": EDNA.assign(species="fox")})
    assert histories(survey.sel(species="fox")) == BOTH
    assert survey.sel(species="cat", visit=3).isnull().all()


@pytest.mark.parametrize(
    ("edna", "message"),
    [
        (EDNA.assign(species="cat"), "shares no species"),
        (EDNA.assign(year=1), "'edna' begins in year 1"),
        (EDNA.assign(area_ha=3), "'area_ha' differs.*site 'B'"),
        (EDNA.assign(detected="?"), "Source 'edna': The table, row 0"),
        ((EDNA, {"occasion_days": 7}), "no option 'occasion_days'. Is it 'occasion'"),
        ({"species": "fox"}, "name its file"),
    ],
)
def test_conflicts_are_refused(edna, message):
    with pytest.raises(mp.InputError, match=message):
        mp.read_survey({"camera": CAMERA.assign(species="fox", area_ha=2), "edna": edna})


def test_the_command_line(file, capsys):
    a = file(CAMERA.assign(count=[4, 0, 0, 0]).to_csv(index=False), "a.csv")
    b = file(EDNA.assign(count=[2, 0]).to_csv(index=False), "b.csv")
    parser, first = build_parser(["inspect"]), ["inspect", "--counts", "--survey", f"camera={a}"]
    args = parser.parse_args([*first, "--survey", f"edna={b}"])
    args.run(args)
    shown = capsys.readouterr().out
    assert "6 in all, up to 4" in shown
    assert "categories 'camera'" in shown
    for second in (str(b), f"camera={b}"):
        with pytest.raises((SystemExit, mp.InputError)):
            parser.parse_args([*first, "--survey", second])
