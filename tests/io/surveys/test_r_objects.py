"""Files that R itself wrote, by r/make.R."""

from pathlib import Path

import numpy as np
import pytest

import metapop as mp
from tests.io.helpers import histories, warns

FOLDER = Path(__file__).parents[1] / "r"
NEWTS = {"Ash": "10 .0", "Elm": "00 11", "Oak": "01 00"}
WIND, RAIN = np.arange(1, 13).reshape(3, 2, 2), [[10, 20], [30, 40], [50, 60]]


def read(layer, **options):
    return mp.read_survey(FOLDER / "objects.rda", layer=layer, **options)


@pytest.mark.parametrize(
    ("layer", "options"),
    [
        *[(layer, {}) for layer in ("array_", "by_year", "dynamic", "long")],
        *[(layer, {"visits_per_year": 2}) for layer in ("matrix_", "single")],
        ("two", {"visits_per_year": 2, "species": "newt"}),
        ("trend", {"species": "Newt"}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*there is no header")
def test_every_object_gives_the_same_histories(layer, options):
    survey = read(layer, **options)
    assert histories(survey) == NEWTS
    assert survey["year"].values.tolist() == (
        [1, 2] if "visits_per_year" in options else [2011, 2012]
    )


@pytest.mark.parametrize("layer", ["dynamic", "trend"])
def test_covariates_stay_with_their_visits(layer):
    survey = read(layer)
    np.testing.assert_array_equal(survey["wind"], WIND)
    np.testing.assert_array_equal(survey["rain"], RAIN)
    assert survey["elev"].values.tolist() == [1.5, 2.5, 3.5]


def test_factors_and_places():
    survey = read("community")
    assert survey.sizes == {"species": 2, "site": 3, "year": 1, "visit": 2}
    assert histories(survey.sel(species="TOAD")) == {"Ash": "01", "Elm": "11", "Oak": "10"}
    assert survey["soil"].values.tolist() == ["peat", "l\u00f6ss", ""]
    assert np.hypot(*(survey[name].diff("site")[0] for name in ("x_km", "y_km"))) == pytest.approx(
        5
    )


def test_an_array_without_names_says_how_it_was_read():
    with warns("read as site by year by visit.*dims="):
        read("bare")
    assert list(histories(read("bare", dims=["site", "visit", "year"])).values()) == [
        *NEWTS.values()
    ]


def test_an_older_file_of_text():
    assert histories(mp.read_survey(FOLDER / "long.rds")) == NEWTS


def test_records_and_effort_in_one_list_keep_their_zone():
    options = {"layer": "records", "effort_layer": "effort", "columns": {"date": "when"}}
    assert histories(mp.read_survey(FOLDER / "study.rds", **options)) == {"Ash": "010"}


@pytest.mark.parametrize(
    ("name", "layer", "message"),
    [
        ("objects.rda", None, "'matrix_', 'array_'.*Choose one with layer="),
        ("objects.rda", "helper", "holds no 'helper'"),
        ("objects.rda", "distances", "unmarkedFrameDS, whose columns are no repeat visits"),
        ("function.rds", None, "holds no data frame"),
    ],
)
def test_what_is_no_survey_is_refused_and_never_run(name, layer, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(mp.InputError, match=message):
        mp.read_survey(FOLDER / name, layer=layer)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["long.rds", "objects.rda"])
def test_a_file_cut_short(file, name):
    with pytest.raises(mp.InputError, match=f"{name} cannot be read"):
        mp.read_survey(file((FOLDER / name).read_bytes()[:200], name))


def test_a_row_of_na_is_a_site():
    assert histories(read("gappy", visits_per_year=2)) == {"1": "10", "2": "..", "3": "00"}


def meaning(layer, **options):
    return mp.read_survey(FOLDER / "meanings.rda", layer=layer, **options)


def test_digits_as_row_names_are_ids_unless_a_subset_left_them():
    assert histories(meaning("named")) == {"10": "0011", "20": "0100", "30": "10.0"}
    assert meaning("repeated")["site"].values.tolist() == ["1", "2", "3"]


def test_a_first_level_that_formulas_would_pass_over():
    with warns(r"relevel\(cover, ref='low'\)"):
        meaning("ordered")


def test_the_sessions_of_one_season_are_no_years():
    with warns("2 primary periods were read as one season.*visits_per_year=2"):
        survey = meaning("sessions")
    assert histories(survey)["Elm"] == "0011"
    assert survey["rain"].sel(site="Elm").values.ravel().tolist() == [30, 30, 40, 40]
    assert histories(meaning("sessions", visits_per_year=2)) == NEWTS


def test_a_slot_or_a_unit_that_would_be_lost():
    with warns("slot 'type' was left out"):
        meaning("typed")
    with warns("coords were read as meters"):
        meaning("in_km")
    sites = mp.read_sites(FOLDER / "meanings.rda", layer="ponds")
    assert sites["area_ha"].tolist() == pytest.approx([0.25, 4, 0.01])
