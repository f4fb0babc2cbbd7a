"""The long layout: its columns, its defaults and its errors."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import metapop as mp
from metapop.examples import example_files
from metapop.io import limits
from tests.io.helpers import NO_VISITS, NO_YEARS, histories, warns

LONG = "site,year,visit,detected\n"
COUNTS = "site,year,detections,visits\n"


def test_shuffled_rows_give_the_identical_survey():
    sites, visits = example_files("two_rails")
    shapes = mp.read_sites(sites).reset_index().drop(columns="area_ha")
    shapes.attrs = {}
    table = pd.read_csv(visits)
    shuffled = mp.read_survey(
        table.sample(frac=1, random_state=1), sites=shapes.sample(frac=1, random_state=2)
    )
    xr.testing.assert_identical(shuffled, mp.read_survey(table, sites=shapes))


def test_sites_are_joined_by_id_and_unsurveyed_ones_stay(file):
    sites = pd.DataFrame({"site": ["W10", "W2", "W1"], "area": [10, 2, 1]})
    survey = mp.read_survey(file(LONG + "W10,2001,1,1\nW1,2001,1,0\n"), sites=sites)
    assert list(histories(survey).items()) == [("W1", "0"), ("W2", "."), ("W10", "1")]
    assert survey["area_ha"].values.tolist() == [1, 2, 10]


def test_an_id_stored_as_a_number_joins_its_text(file):
    path = file(LONG + "007,2001,1,1\n1.10,2001,1,0\n12,2001,1,0\n")
    sites = mp.read_sites(pd.DataFrame({"site": [7.0, 1.1, 12.0], "area": [7, 1, 12]}))
    assert mp.read_survey(path, sites=sites)["area_ha"].to_series().to_dict() == {
        "1.10": 1,
        "007": 7,
        "12": 12,
    }
    table = pd.DataFrame({"site": [7], "year": 2001, "detected": 0})
    assert histories(mp.read_survey(table, sites=file("site\n007\n008\n"))) == {
        "007": "0",
        "008": ".",
    }
    with pytest.raises(mp.InputError, match=r"'1\.10' is not among"):  # 1.1 is the other site's
        mp.read_survey(file(LONG + "1.1,2001,1,1\n1.10,2001,1,0\n"), sites=sites)


@pytest.mark.parametrize("gap", ["", "NA", "-", ".", "n/a"])
def test_marks_for_no_visit(file, gap):
    assert histories(mp.read_survey(file(LONG + f"A,1,1,0\nA,1,2,{gap}\nA,1,3,1\n"))) == {
        "A": "0.1"
    }


@pytest.mark.parametrize(
    ("text", "expected", "report"),
    [
        (LONG + "A,1,1,3\nA,1,2,0\n", "10", "counts in 'detected', up to 3, were reduced"),
        ("site,visit,detected\nA,2,1\nA,1,0\n", "01", "one season"),
        ("site,year,detected\nA,1,1\nA,2,0\nA,1,0\n", "10 0.", "rows in a year are its visits"),
        (LONG + "A,1,b,1\nA,1,a,0\n", "01", "'a', 'b' are numbered in that order"),
        (LONG + "A,1,1,1\n", "1", "every visit is a detection"),
    ],
)
def test_defaults_are_warned_and_noted(file, text, expected, report):
    with pytest.warns(mp.MetapopWarning, match=report):
        survey = mp.read_survey(file(text))
    assert histories(survey) == {"A": expected}
    assert report in survey.attrs["notes"]


def test_detections_out_of_visits(file):
    survey = mp.read_survey(
        file(COUNTS.strip() + ",rain\nA,1,2,3,5\nA,3,0,1,6\nB,1,0,0,7\nB,2,1,1,8\n")
    )
    assert histories(survey) == {"A": "110 ... 0..", "B": "... 1.. ..."}
    assert survey["rain"].dims == ("site", "year")


def test_covariates_lie_on_the_dimensions_over_which_they_vary():
    table = pd.MultiIndex.from_product(
        [["A", "B"], [1, 2], [1, 2]], names=["site", "year", "visit"]
    ).to_frame(index=False)
    table = table.assign(
        detected=[0, 1] * 4,
        soil=table["site"].map({"A": "peat", "B": "clay"}),
        rain=table["year"] * 10,
        depth=np.arange(8) // 2,
        wind=np.arange(8.0),
        patchy=[1, 1, 1, np.nan, 2, 2, 2, 2],
        block=pd.Categorical([1] * 4 + [2] * 4),
        z=[5] * 4 + [6] * 4,
    )
    with warns("'z' is the covariate 'z_value'"):
        survey = mp.read_survey(table)
    assert [survey[name].dims for name in ("soil", "rain", "depth")] == [
        ("site",),
        ("year",),
        ("site", "year"),
    ]
    assert survey["wind"].values.ravel().tolist() == list(range(8))
    assert survey["patchy"].isnull().sum() == 1  # a gap at a visit is never filled in
    assert survey["block"].values.tolist() == ["1", "2"]
    assert "z" not in survey.coords and survey["z_value"].values.tolist() == [5, 6]
    assert set(mp.read_survey(table, covariates=["rain"]).coords) == {
        "site",
        "year",
        "visit",
        "rain",
    }


def test_a_word_among_numbers_is_reported(file):
    with pytest.warns(mp.MetapopWarning, match="'wind' was read as categories.*'calm'"):
        mp.read_survey(file("site,year,detected,wind\nA,1,0,2\nB,1,1,calm\nC,1,1,3\n"))


def test_species_in_rows_or_in_columns(file):
    rows = file("site,year,species,detected\nA,1,vira,1\nA,1,blra,0\nA,1,sora,1\n")
    assert mp.read_survey(rows)["species"].values.tolist() == ["blra", "sora", "vira"]
    pair = mp.read_survey(rows, species=["vira", "blra"])
    assert pair.dims[0] == "species" and pair.values.ravel().tolist() == [1, 0]
    assert mp.read_survey(rows, species="blra").dims == ("site", "year", "visit")
    columns = file("site,year,blra,vira\nA,1,0,1\n", "columns.csv")
    xr.testing.assert_equal(mp.read_survey(columns, species=["vira", "blra"]), pair)


def test_areas_and_locations_in_the_survey_itself(file):
    survey = mp.read_survey(
        file("site,year,detected,x,y,area\nA,1,0,1000,0,2\nA,2,1,1000,0,2\nB,1,1,4000,0,3\n")
    )
    assert survey["x_km"].values.tolist() == [1, 4]
    assert survey["area_ha"].values.tolist() == [2, 3]


@pytest.mark.parametrize(
    "dates",
    [
        ("2001-06-03", "2001-05-20", "2002-05-04"),
        ("3/6/2001", "20/5/2001", "4/5/2002"),
        ("6/3/2001 7:30 AM", "5/20/2001 9:00 PM", "5/4/2002 6:00 AM"),
        ("3 June 2001", "20 May 2001", "4 May 2002"),
        ("20010603", "20010520", "20020504"),
    ],
)
def test_dates_give_years_visits_and_days(file, dates):
    survey = mp.read_survey(file("site,date,detected\nA,{},1\nA,{},0\nA,{},0\n".format(*dates)))
    assert histories(survey) == {"A": "01 0."}
    assert survey["day"].sel(year=2001).values.ravel().tolist() == [140, 154]


def test_a_season_across_the_new_year_and_two_visits_in_a_day(file):
    rows = "A,2001,2002-01-02,6:00,1\nA,2001,2001-12-31,21:00,0\nA,2001,2002-01-02,5:00,0\n"
    survey = mp.read_survey(file("site,year,date,time,detected\n" + rows))
    assert histories(survey) == {"A": "001"}
    assert survey["day"].values.ravel().tolist() == [365, 367, 367]


def test_loose_headings_count_only_where_their_values_fit(file):
    survey = mp.read_survey(file("ID,Season,Survey,Presence\nA,2,1,0\nA,1,2,1\n"))
    assert histories(survey) == {"A": ".1 0."}
    with warns("'season' does not give the years", NO_YEARS, NO_VISITS):
        survey = mp.read_survey(file("site,season,detected\nA,wet,0\nA,dry,1\n"))
    assert survey["season"].values.tolist() == ["wet", "dry"]


def test_day_and_month_are_never_guessed(file):
    path = file("site,date,detected\nA,03/06/2001,1\nA,05/04/2001,0\n")
    with pytest.raises(mp.InputError, match=r"row 2.*'03/06/2001'.*date_format="):
        mp.read_survey(path)
    assert histories(mp.read_survey(path, date_format="%d/%m/%Y")) == {"A": "01"}
    assert histories(mp.read_survey(path, date_format="%m/%d/%Y")) == {"A": "10"}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (
            LONG + "A,1,1,0\nb,1,1,1\n",
            {"sites": pd.DataFrame({"site": ["A", "B"]})},
            r"row 3.*'b' is not among.*Is it 'B'",
        ),
        (
            LONG + "A,1,1,0\nB,1,1,1\nA,1,1,0\n",
            {},
            r"row 4 \(site 'A'\): year 1, visit 1 is repeated from row 2",
        ),
        (LONG + "A,1,1,maybe\n", {}, r"row 2 \(site 'A'\): 'maybe'.*not a detection"),
        (LONG + "A,1,1,-1\n", {}, "'-1'.*not a detection"),
        (LONG + "A,1,1,0.5\n", {}, "'0.5'.*not a detection"),
        (LONG + "A,1,1,0\n,1,2,1\n", {}, "row 3.*without a site"),
        (LONG + "A,,1,1\n", {}, "a blank in column 'year'"),
        (LONG + "A,2004/07,1,1\n", {}, "'2004/07'.*not a year"),
        (LONG + "A,2019,1,1\nA,20019,1,1\n", {}, "row 3.*'20019'"),
        (LONG + "A,2018,1,1\nA,219,1,1\nA,2020,1,0\n", {}, "row 3.*'219'.*limit"),
        (LONG + "A,99,1,1\nA,00,1,1\n", {}, "four digits"),
        (LONG + "A,1,1,1\nA,1,1000000000000,1\n", {}, "row 3.*limit of 5,000"),
        (COUNTS + "A,1,4,3\n", {}, "row 2.*'4' detections in '3' visits"),
        (COUNTS + "A,1,1,3\nA,1,0,3\n", {}, "row 3.*repeated"),
        (COUNTS + "A,1,1,1e12\n", {}, "row 2.*limit"),
        ("site,year,detected,visits\nA,1,2,3\n", {}, "columns={'detections': 'detected'}"),
        ("site,Jahr,detected\nA,2001,1\nA,2002,0\n", {}, "columns={'year': 'Jahr'}"),
        ("site,date,detected\nA,2001-05-01,1\nA,2001-05-01,1\n", {}, "row 3.*repeated"),
        ("site,date,detected\nA,13/5/2001,1\nA,5/13/2001,0\n", {}, "not written like the others"),
        ("site,date,detected\nA,37014,1\n", {}, "count of days"),
        ("site,year,frog\nA,1,1\n", {}, "no column of detections among 'frog'"),
        (LONG + "A,1,1,1\n", {"columns": {"detected": "frog"}}, "no column 'frog'"),
        (LONG + "A,1,1,1\n", {"columns": {"frog": "detected"}}, "role comes first"),
        (LONG + "A,1,1,1\n", {"species": ["A", "B"]}, "no columns for the species"),
        (LONG + "A,1,1,1\n", {"visits_per_year": 0}, "positive whole number"),
    ],
)
def test_bad_input_names_its_culprit(file, text, options, message):
    with pytest.raises(mp.InputError, match=message):
        mp.read_survey(file(text), **options)


def test_an_array_past_the_limit_is_refused_before_it_is_made():
    table = pd.DataFrame({"site": range(1_000), "year": 2000, "visit": 1, "detected": 0})
    table.loc[17, ["year", "visit"]] = [2400, limits.MAX_VISITS]
    with (
        warns("Is 2400 mistyped"),
        pytest.raises(mp.InputError, match=r"row 17.*1,000 sites by 401 years by 5,000 visits"),
    ):
        mp.read_survey(table)
