"""Plain tables of records and of effort."""

import datetime
import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import metapop as mp
from metapop.cli import main
from metapop.io import limits
from metapop.survey import ACCOUNT, counted
from tests.io.helpers import histories, lines, made, warns

EFFORT = lines("site,start,end", "A,2021-05-13,2021-05-17", "B,2021-05-15,2021-05-16")
RECORDS = lines(
    "site,date,species",
    "A,2021-05-13,fox",
    "A,2021-05-13,fox",
    "A,2021-05-17,fox",
    "B,2021-05-16,hare",
)
FOX = {"A": "10001", "B": "00..."}


@pytest.fixture
def read(file):
    def call(records=RECORDS, effort=EFFORT, **options):
        options.setdefault("species", "fox")
        return mp.read_survey(
            file(records, "records.csv"), effort=file(effort, "effort.csv"), **options
        )

    return call


SPANS = st.lists(
    st.tuples(st.sampled_from("AB"), st.integers(0, 50), st.integers(0, 25)), min_size=1, max_size=4
)
SEEN = st.lists(
    st.tuples(st.sampled_from("AB"), st.integers(-2, 80), st.integers(0, 86_399)), max_size=12
)


@pytest.mark.filterwarnings("ignore::metapop.MetapopWarning")
@given(SPANS, SEEN, st.integers(1, 9), st.sampled_from(["01-01", "12-20"]))
def test_against_a_plain_count_of_days(spans, seen, length, season_start):
    def day(number):
        return datetime.datetime(2020, 12, 1) + datetime.timedelta(number)

    def season(date):
        return date.year - (date.strftime("%m-%d") < season_start)

    seen = [*seen, (*spans[0][:2], 0)]
    active = {(site, day(k)) for site, start, days in spans for k in range(start, start + days + 1)}
    expected = {}
    for site, date in active:
        first = min(d for s, d in active if s == site and season(d) == season(date))
        key = (site, season(date), (date - first).days // length + 1)
        found, days = expected.get(key, (False, 0))
        expected[key] = (found or any((s, day(k)) == (site, date) for s, k, _ in seen), days + 1)
    effort = pd.DataFrame(
        [(s, day(k), day(k + n)) for s, k, n in spans], columns=["site", "start", "end"]
    )
    records = pd.DataFrame(
        [(s, day(k) + datetime.timedelta(seconds=t), "fox") for s, k, t in seen],
        columns=["site", "timestamp", "species"],
    )
    survey = mp.read_survey(records, effort=effort, occasion=length, season_start=season_start)
    table = survey.to_dataframe().dropna(subset="detected")
    assert (
        dict(zip(table.index, zip(table["detected"], table["effort"], strict=True), strict=True))
        == expected
    )
    assert sum(n for n, what in counted(survey, ACCOUNT) if what.startswith("records")) == len(seen)


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.250Z", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p"),
        *("%Y:%m:%d %H:%M:%S", "%d %b %Y %H:%M", "%Y%m%d_%H%M%S", "%d.%m.%Y"),
    ],
)
def test_times_in_any_form(read, form):
    moments = pd.to_datetime(["2021-05-13 00:10", "2021-05-17 23:50"])
    records = lines(
        "Camera;Date Time;Species", *(f"A;{when.strftime(form)};Fox" for when in moments)
    )
    assert histories(read(records, EFFORT.replace("site", "Camera"))) == FOX


@pytest.mark.parametrize(
    "header",
    [
        "Station,Setup date,Retrieval date",
        "site,date_set,date_pulled",
        "Location,From,To",
        "pond,deployed,retrieved",
    ],
)
def test_headings_of_deployments(read, header):
    site = header.split(",")[0]
    survey = read(RECORDS.replace("site", site), EFFORT.replace("site,start,end", header))
    assert histories(survey) == FOX


def test_headings_and_sheets_can_be_named(tmp_path, file):
    with pd.ExcelWriter(path := tmp_path / "study.xlsx") as book:
        pd.read_csv(file(RECORDS)).rename(columns={"site": "at"}).to_excel(
            book, sheet_name="a", index=False
        )
        pd.read_csv(file(EFFORT)).set_axis(["post", "out", "in"], axis=1).to_excel(
            book, sheet_name="b", index=False
        )
    options = {"layer": "a", "effort_layer": "b", "columns": {"site": "at"}, "species": "fox"}
    with pytest.raises(mp.InputError, match=r"sheet 'b' has no column of sites.*effort_columns="):
        mp.read_survey(path, **options)
    named = {"site": "post", "start": "out", "end": "in"}
    assert histories(mp.read_survey(path, effort_columns=named, **options)) == FOX


@pytest.mark.usefixtures("either_way")
def test_frames_parquet_and_gzip(file, tmp_path):
    records = pd.read_csv(file(RECORDS), parse_dates=["date"]).astype({"species": "category"})
    records.to_parquet(tmp_path / "a.parquet")
    for source in (
        records,
        tmp_path / "a.parquet",
        file(gzip.compress(RECORDS.encode()), "a.csv.gz"),
    ):
        assert histories(mp.read_survey(source, effort=file(EFFORT), species="fox")) == FOX


@pytest.mark.usefixtures("either_way")
def test_a_day_is_the_deployments_own(read):
    effort = lines("site,start,end", "A,2021-05-13T08:00:00-07:00,2021-05-15T00:00:00-07:00")
    records = lines(
        "site,timestamp,species", "A,2021-05-14T05:00:00Z,fox", "A,2021-05-16T08:59:00+02:00,fox"
    )
    assert histories(read(records, effort)) == {"A": "101"}


def test_deployments_of_a_site_overlap_pause_and_have_problems(read):
    effort = lines(
        "site,start,end,problem1_from,problem1_to,height",
        "A,2021-05-13,2021-05-18,2021-05-14 10:00,2021-05-17 09:00,1",
        "A,2021-05-18,2021-05-19,,,2",
        "A,2021-05-22,2021-05-23,2021-05-22,2021-05-22,2",
    )
    survey = read(RECORDS.replace("B,", "A,"), effort)
    assert histories(survey) == {"A": "10..100...0"}
    np.testing.assert_array_equal(survey["height"].values.ravel()[4:7], [1, 1.5, 2])


def test_a_camera_that_moves_takes_its_records_along(read):
    effort = lines(
        "site,camera,start,end", "A,7,2021-05-13,2021-05-14", "B,7,2021-05-15,2021-05-16"
    )
    records = lines("camera,date,species", "7,2021-05-14,fox", "7,2021-05-15,fox")
    assert histories(read(records, effort)) == {"A": "01", "B": "10"}


def test_a_site_without_an_id_is_its_place(read):
    effort = lines(
        "lat,lon,start,end", "50.10,4.2,2021-05-13,2021-05-14", "50.2,4.2,2021-05-13,2021-05-14"
    )
    survey = read(lines("lat,lon,date,species", "50.1,4.20,2021-05-14,fox"), effort)
    assert histories(survey) == {"50.1_4.2": "01", "50.2_4.2": "00"}
    assert np.ptp(survey["y_km"].values) == pytest.approx(11.12, abs=0.01)


def test_a_matrix_of_sites_by_days(read):
    days = ",".join(f"2021-05-{day}" for day in range(13, 18))
    assert histories(read(effort=lines(f"site,{days}", "A,0.5,1,1,1,1", "B,NA,0,1,2,"))) == FOX


VISITS = lines(
    "site,survey_id,date,time,visit,wind,status",
    "A,s1,2021-05-13,06:00,1,3,done",
    "A,s2,2021-05-13,19:00,2,5,done",
    "A,s3,2021-05-20,06:00,3,1,cancelled",
    "B,s4,2021-05-14,06:00,1,2,done",
)


@pytest.mark.parametrize(
    "records",
    [
        ("survey_id,species", "s2,fox"),
        ("site,year,visit,species", "A,2021,2,fox"),
        ("site,date,visit,species", "A,2021-05-13,2,fox"),
        ("site,date,time,species", "A,2021-05-13,7:12 PM,fox"),
        ("survey_id,fox,hare", "s2,3,0", "s4,0,1"),
    ],
)
def test_a_table_of_visits(read, records):
    survey = read(lines(*records), VISITS)
    assert made(survey) == {"A": "01", "B": "0"}
    assert survey["wind"].sel(site="A").values.ravel().tolist() == [3, 5]
    assert (1, "visits left out: not made, by 'status'") in counted(survey, ACCOUNT)


def test_a_record_that_fits_two_visits_is_not_guessed(read):
    records = lines("site,date,species", "A,2021-05-13,fox")
    with pytest.raises(mp.InputError, match=r"row 2.*several visits.*occasion='1D'"):
        read(records, VISITS)
    assert made(read(records, VISITS, occasion="1D")) == {"A": "1", "B": "0"}


def test_visits_without_dates(read):
    effort = lines("site,year,visit", "A,2020,1", "A,2020,2", "A,2021,1")
    assert histories(read(lines("site,year,visit,species", "A,2020,2,fox"), effort)) == {
        "A": "01 0."
    }


def test_all_that_is_left_out_is_counted(read):
    records = lines(
        "site,date,species,count,confidence",
        *("A,2021-05-13,fox,1,0.8", "A,2021-05-17,fox,X,", "A,2021-05-14,fox,1,0.79"),
        *("A,2021-05-15,fox,0,1", "A,2021-05-15,hare,1,1", "A,2021-05-16,blank,,"),
        *("A,2021-05-18,fox,1,1", "C,2021-05-15,fox,1,1", "B,,fox,1,1"),
    )
    with warns("1 record.* outside all effort.*row 8", "effort lacks.*'C'", "without a date"):
        survey = read(records, min_confidence=0.8)
    assert histories(survey) == FOX
    assert [count for count, _ in counted(survey, ACCOUNT)] == [2, *[1] * 7, 7]


NAMED = lines(
    "site,date,scientific name,common name,species code",
    "A,2021-05-13,Vulpes vulpes,Red Fox,VUVU",
    "A,2021-05-17,,red fox,",
    "B,2021-05-15,Canis lupus familiaris,Dog,CAFA",
    'B,2021-05-16,"Canis lupus Linnaeus, 1758",Wolf,CALU',
    "B,2021-05-16,Canidae,,",
)


@pytest.mark.parametrize("name", ["VULPES VULPES", "red-fox", "vuvu"])
def test_a_species_by_any_name(read, name, file):
    survey = read(NAMED, species=name)
    assert histories(survey) == FOX and survey["species"] == name
    visits = lines(
        "site,year,species,code,common_name,detected", "A,2021,Vulpes vulpes,x,Red Fox,0"
    )
    assert (
        mp.read_survey(
            file(visits.replace(",code,", ",spp,").replace(",x,", ",VUVU,")), species=name
        )
        == 0
    )


def test_a_dog_is_no_wolf_but_a_subspecies_counts(read):
    assert histories(read(NAMED, species="Canis lupus"))["B"] == "01..."
    with warns("'Canis lupus italicus' count as 'wolf'"):
        survey = read(NAMED.replace("familiaris", "italicus"), species="wolf")
    assert histories(survey)["B"] == "11..."


def test_an_unknown_species_gets_the_nearest_names(read):
    with pytest.raises(mp.InputError, match=r"nearest names are 'Vulpes vulpes \(Red Fox"):
        read(NAMED, species="Vulpus vulpes")


def test_without_a_species_all_are_read_and_inspect_lists_them(read, file, capsys):
    survey = read(NAMED, species=None)
    assert survey["species"].values.tolist() == [
        "Canis lupus",
        "Canis lupus familiaris",
        "Vulpes vulpes",
    ]
    assert (
        main(["inspect", "--survey", str(file(NAMED)), "--effort", str(file(EFFORT, "e.csv"))]) == 0
    )
    shown = capsys.readouterr().out
    assert (
        "2  Vulpes vulpes (Red Fox, VUVU)" in shown
        and "1  records left out: not identified" in shown
    )
    assert "A |#---#|" in shown and "B |  ## |" in shown


def test_a_clock_that_was_never_set(read):
    with warns("site 'B' begins on 2000-01-01, as on a clock that was never set", "Is 2000"):
        read(effort=EFFORT.replace("2021-05-15,2021-05-16", "2000-01-01,2000-01-03"))


def test_a_long_silent_end(read):
    records = lines(
        "site,date,species",
        *(
            f"A,2021-05-{day},{name}"
            for day in range(10, 30)
            for name in ["fox", "hare"][day % 2 :]
        ),
    )
    assert read(records, lines("site,start,end", "A,2021-05-10,2021-06-05")).count() == 27
    with warns("site 'A' ends with a long silence: 32 days .* from 2021-05-30"):
        read(records, lines("site,start,end", "A,2021-05-10,2021-06-30"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"effort": EFFORT.replace("05-17", "05-11")},
            r"effort\.csv, row 2 \(site 'A'\).*ends before",
        ),
        ({"effort": EFFORT.replace("end", "finito")}, "no end among.*effort_columns="),
        (
            {"effort": EFFORT.replace("A,", "a1,").replace("B,", "b1,")},
            "No record.*Write the ids alike",
        ),
        ({"records": lines("site,date,species", "A,03/04/2021,fox")}, "row 2.*date_format="),
        ({"occasion": "12h"}, "occasion='12h' is not 1 to 366 whole days"),
        ({"min_confidence": "high"}, "min_confidence= is a score"),
        (
            {
                "records": lines("site,date,species,score", "A,2021-05-13,fox,93"),
                "min_confidence": 0.8,
            },
            "another scale",
        ),
    ],
)
def test_mistakes_are_named(read, options, message):
    with pytest.raises(mp.InputError, match=message):
        read(**options)


def test_an_option_for_records_is_refused_without_effort(file):
    with pytest.raises(mp.InputError, match=r"occasion= is for a list of records.*effort="):
        mp.read_survey(file(lines("site,date,detected", "A,2021-05-13,0")), occasion="7D")


def test_a_file_that_unpacks_past_the_limit(file, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 50)
    with pytest.raises(mp.InputError, match="unpacks to over the limit"):
        mp.read_survey(file(gzip.compress(RECORDS.encode()), "a.csv.gz"))


def test_uneven_effort_reaches_the_model_the_store_and_the_report(tmp_path):
    survey = mp.read_survey(mp.write(mp.example("cameras"), tmp_path / "survey.nc"))
    assert mp.recommend(survey).p == "~ log(effort)"
    model = mp.Occupancy(psi="~ forest", p="~ offset(log(effort))", link={"p": "cloglog"})
    fit = mp.open(mp.write(mp.estimate(model, survey), tmp_path / "fit.zarr"))
    assert abs(fit["p_coef"].item() - np.log(0.08)) < 2.5 * fit["p_coef_se"].item()
    page = mp.write_report(fit, tmp_path / "report.html", check=False).read_text("utf-8")
    assert "When each site was watched" in page and "records left out: of other species" in page


def community(read, heading, *names, **options):
    rows = (f"A,2021-05-{13 + at},{name}" for at, name in enumerate(names))
    return read(lines(f"site,date,{heading}", *rows), **{"species": None} | options)


def test_a_subspecies_counts_in_a_community_as_it_does_alone(read):
    names = ("Canis lupus", "Canis lupus italicus", "Canis lupus familiaris")
    with warns("'Canis lupus italicus' count"):
        together = community(read, "scientific name", *names)
        alone = community(read, "scientific name", *names, species="Canis lupus")
    assert together["species"].values.tolist() == ["Canis lupus", "Canis lupus familiaris"]
    assert histories(together.sel(species="Canis lupus")) == histories(alone)
    assert histories(alone)["A"] == "11000"


@pytest.mark.parametrize(
    ("heading", "name"), [("common name", "Small copper"), ("species", "Small Copper")]
)
def test_a_longer_common_name_is_another_species(read, heading, name):
    assert histories(community(read, heading, name, f"{name} moth", species=name))["A"] == "10000"


def test_unknowns_and_noises_join_no_community(read):
    survey = community(read, "species", "fox", "Myotis sp", "Unknown", "Heavy rain", "rain frog")
    assert survey["species"].values.tolist() == ["fox", "rain frog"]
    assert "'Myotis sp', 'Unknown', 'Heavy rain'" in survey.attrs["notes"]


def test_a_species_whose_records_all_score_too_low_is_named(read):
    with warns("no record of 'lynx' reaches"):
        community(read, "species,confidence", "fox,0.9", "fox,0.2", "lynx,0.2", min_confidence=0.5)


def test_each_site_may_number_its_own_deployments(read):
    effort = lines(
        "site,deployment,start,end", "A,1,2021-05-13,2021-05-14", "B,1,2021-05-13,2021-05-14"
    )
    records = lines("site,deployment,date,species", "A,1,2021-05-13,fox", "B,1,2021-05-14,fox")
    assert histories(read(records, effort)) == {"A": "10", "B": "01"}


@pytest.mark.parametrize(("heading", "on", "off"), [("Working", "yes", "no"), ("effort", 1, 0)])
def test_a_day_with_a_dead_camera_is_named_and_the_remedy_works(read, heading, on, off):
    days = (f"A,2021-05-{13 + at},{state}" for at, state in enumerate([on, off, on]))
    files = lines("site,date,species", "A,2021-05-13,fox"), lines(f"site,date,{heading}", *days)
    with warns(f"in '{heading}' are no effort"):
        assert histories(read(*files)) == {"A": "10"}
    assert histories(read(*files, effort_columns={"surveyed": heading})) == {"A": "10"}
    assert histories(read(*files, effort_columns={"surveyed": None})) == {"A": "100"}


def results(read, header, *cells, **options):
    """What records on successive days at A come to, which differ in these columns."""
    rows = (f"A,2021-05-{13 + at},fox,{own}" for at, own in enumerate(cells))
    survey = read(lines(f"site,date,species,{header}", *rows), **options)
    return histories(survey)["A"][: len(cells)]


def test_a_status_outranks_a_quantity(read):
    cells = ("present,0", "absent,3", ",0", ",2", ",")
    assert results(read, "occurrenceStatus,individualCount", *cells) == "10011"


def test_f_is_frequent_unless_t_is_true(read):
    assert results(read, "abundance", "D", "F", "0", "R") == "1101"
    assert results(read, "count", "T", "F") == "10"


def test_a_word_that_a_status_lacks(read):
    with pytest.raises(mp.InputError, match=r"row 3.*'maybe' in 'present' says neither"):
        results(read, "present", "yes", "maybe")
    assert results(read, "present", "no", "maybe", columns={"detected": None}) == "11"
    with warns("'detection' holds 'lamp', 'trap', and so every record counts"):
        assert results(read, "detection", "lamp", "trap") == "11"


@pytest.mark.parametrize(
    ("heading", "word"),
    [("vitality", "dead"), ("identificationQualifier", "cf."), ("Verified", "no")],
)
def test_a_record_that_its_own_row_doubts(read, heading, word):
    with warns(f"1 record.* by '{heading}'"):
        assert results(read, heading, "", word) == "11"


def test_a_cell_with_two_species_is_named(read):
    records = lines("site,date,species", "A,2021-05-13,fox", "B,2021-05-15,hare & fox")
    for species in ("fox", None):
        with warns("'hare & fox' was read as one name"):
            read(records, species=species)


def test_a_community_has_the_species_that_their_names_give(read):
    names = ["Motacilla alba alba", "Motacilla alba yarrellii", "fox", "Fox.", "Carabus sp. 2"]
    records = lines("site,date,species", *(f"A,2021-05-{13 + k},{n}" for k, n in enumerate(names)))
    with warns("count for their species", "count as"):
        community = read(records, species=None)
        assert community["species"].values.tolist() == ["Carabus sp. 2", "Motacilla alba", "fox"]
        for name in community["species"].values:
            assert histories(community.sel(species=name)) == histories(read(records, species=name))


def test_a_record_whose_keys_disagree_is_named(read):
    effort = lines("visit id,site,date", "1,A,2021-05-13", "2,B,2021-05-13")
    for row, key in (("1,B,2021-05-13", "site"), ("1,A,2021-06-13", "date")):
        with warns(f"another {key} than their visit, such as row 2"):
            survey = read(lines("visit id,site,date,species", f"{row},fox"), effort)
        assert histories(survey) == {"A": "1", "B": "0"}


def test_counts_with_a_start_and_an_end_are_visits(read):
    effort = lines(
        "sample id,site,start,end",
        *(f"{k},A,2021-05-13 0{k}:00,2021-05-13 0{k}:05" for k in (5, 6, 7)),
    )
    assert histories(read(lines("sample id,species", "6,fox"), effort)) == {"A": "010"}


@pytest.mark.parametrize(
    ("row", "hour", "expected"),
    [("7", "", "001"), ("7__SESS_2021__CAM_left", "", "001"), ("7", "+12h", "010")],
)
def test_the_labels_of_camtraprs_matrix(read, row, hour, expected):
    effort = lines("," + ",".join(f"2021-05-{day}{hour}" for day in (13, 14, 15)), f"{row},1,1,1")
    records = lines("Station,Species,DateTimeOriginal", "7,fox,2021-05-15 03:00:00")
    assert histories(read(records, effort)) == {"7": expected}


def test_a_visit_with_neither_a_date_nor_a_year_is_refused(read):
    effort = lines("site,date", "A,2021-05-13", "B,")
    with pytest.raises(mp.InputError, match=r"row 3 \(site 'B'\).*without a year"):
        read(lines("site,date,species", "A,2021-05-13,fox"), effort, effort_columns={"year": None})
