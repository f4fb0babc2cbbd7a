"""Invented files in each standard. All but the checklists' tell of a fox on days 1 and 3 at A."""

import json
import shutil
import socket
import zipfile

import fsspec
import pytest

import metapop as mp
from metapop.io import limits
from tests.io.helpers import histories, lines, made, warns

pytestmark = pytest.mark.usefixtures("either_way")
FOX = {"A": "101", "B": "00."}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    def write(files):
        for name, text in files.items():
            (path := tmp_path / "export" / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, "utf-8")
        return tmp_path / "export"

    monkeypatch.setattr(socket, "getaddrinfo", lambda *_: pytest.fail("a reader used the network"))
    return write


def zipped(path):
    return shutil.make_archive(str(path), "zip", path.parent, path.name)


PACKAGE = {
    "resources": [
        {
            "name": "deployments",
            "path": "data/deployments.csv",
            "schema": "https://example.invalid/a",
        },
        {"name": "observations", "path": "data/observations.csv"},
    ],
    "taxonomic": [{"scientificName": "Vulpes vulpes", "vernacularNames": {"nld": "vos"}}],
}
CAMTRAP = {
    "datapackage.json": json.dumps(PACKAGE),
    "data/deployments.csv": lines(
        "deploymentID,locationID,latitude,longitude,deploymentStart,deploymentEnd,habitat,setupBy",
        "d1,A,51.1,4.1,2022-06-01T09:00:00+02:00,2022-06-02T09:00:00+02:00,heath,x",
        "d2,NA,51.1,4.1,2022-06-02T09:05:00+02:00,2022-06-03T09:00:00+02:00,heath,x",
        "d3,B,51.2,4.1,2022-06-01T09:00:00+02:00,2022-06-02T09:00:00+02:00,bog,x",
    ),
    "data/observations.csv": lines(
        "observationID,deploymentID,eventID,eventStart,observationLevel,observationType,scientificName",
        "o1,d1,e1,2022-06-01T12:00:00Z,event,animal,Vulpes vulpes",
        "o2,d3,e2,2022-06-01T12:00:00Z,event,animal,Meles meles",
        "o3,d3,e2,2022-06-01T12:00:00Z,media,animal,Vulpes vulpes",
        "o4,d2,e3,2022-06-02T12:00:00Z,event,blank,",
        "o5,d2,e4,2022-06-02T22:30:00Z,media,animal,Vulpes vulpes",
    ),
}


def test_camtrap_dp_in_every_wrapping(folder):
    root = folder(CAMTRAP)
    for source in (root, root / "datapackage.json", zipped(root)):
        assert histories(survey := mp.read_survey(source, species="Vos")) == FOX
    assert survey["habitat"].values.tolist() == ["heath", "bog"] and "setupBy" not in survey.coords
    tables = root / "data"
    for source, effort in [
        (tables, None),
        (tables / "observations.csv", None),
        (tables / "observations.csv", tables / "deployments.csv"),
    ]:
        assert histories(mp.read_survey(source, effort=effort, species="Vulpes vulpes")) == FOX


@pytest.mark.parametrize("path", ["https://example.invalid/d.csv", "../d.csv", "/etc/d.csv"])
def test_a_package_reaches_nothing_outside_itself(folder, path):
    root = folder(
        CAMTRAP | {"datapackage.json": json.dumps(PACKAGE).replace("data/deployments.csv", path)}
    )
    with pytest.raises(mp.InputError, match="outside its own folder"):
        mp.read_survey(root)


def test_an_archive_past_the_limit_or_damaged(folder, monkeypatch, tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as archive:
        for name, text in CAMTRAP.items():
            archive.writestr(name, text)
    path.write_bytes(path.read_bytes().replace(b"Meles", b"Melex"))
    with pytest.raises(mp.InputError, match=r"observations\.csv cannot be read"):
        mp.read_survey(path)
    monkeypatch.setattr(limits, "MAX_STREAMED_BYTES", 100)
    with pytest.raises(mp.InputError, match="unpacks to over the limit"):
        mp.read_survey(path)


def test_wildlife_insights_with_projects_of_both_kinds(folder):
    names = "genus,species,common_name"
    root = folder(
        {
            "deployments.csv": lines(
                "project_id,deployment_id,placename,longitude,latitude,start_date,end_date",
                "1,d,A,4.1,51.1,2022-06-01 00:00:00,2022-06-03 00:00:00",
                "2,d,B,4.1,51.2,2022-06-01 00:00:00,2022-06-02 00:00:00",
            ),
            "sequences.csv": lines(
                f"project_id,deployment_id,sequence_id,{names},start_time",
                "1,d,s1,Vulpes,vulpes,Red Fox,2022-06-01 10:00:00",
                "1,d,s2,Vulpes,vulpes,Red Fox,2022-06-03 23:00:00",
            ),
            "images_2.csv": lines(
                f"project_id,deployment_id,image_id,location,{names},timestamp",
                "2,d,i1,gs://a,Meles,meles,Badger,2022-06-02 10:00:00",
                "2,d,i2,gs://b,Vulpes,,Vulpes Species,2022-06-01 10:00:00",
                "2,d,i3,gs://c,,,Bird,2022-06-01 11:00:00",
            ),
        }
    )
    survey = mp.read_survey(root, species=["red fox", "Meles meles"])
    assert [histories(own) for own in survey] == [FOX, {"A": "000", "B": "01."}]
    assert list(mp.read_survey(root)["species"].values) == ["Meles meles", "Vulpes vulpes"]


def test_camtrapr_with_a_row_for_each_camera(folder):
    root = folder(
        {
            "stations.csv": lines(
                "Station,Camera,utm_x,utm_y,Setup_date,Retrieval_date,Problem1_from,Problem1_to",
                "A,left,500000,600000,11/06/2022,13/06/2022,12/06/2022,13/06/2022",
                "A,right,500000,600000,11/06/2022,13/06/2022,,",
                "B,left,501000,600000,11/06/2022,13/06/2022,13/06/2022,13/06/2022",
            ),
            "records.csv": lines(
                "Station,Camera,Species,DateTimeOriginal,Date,Time",
                "A,left,FOX,2022-06-11 10:00:00,2021-06-11,10:00:00",
                "A,right,FOX,2022-06-13 10:00:00,2021-06-13,10:00:00",
            ),
        }
    )
    assert histories(mp.read_survey(root)) == FOX


CSV = "Start (s),End (s),Scientific name,Common name,Confidence,File"
RAVEN = (
    "Selection\tBegin Time (s)\tCommon Name\tSpecies Code\tConfidence\tBegin Path\tFile Offset (s)"
)
HEARD = {
    "A/20220601": 0.9,
    "A/20220602": None,
    "A/20220603": 0.6,
    "B/20220601": 0.2,
    "B/20220602": None,
}


@pytest.mark.parametrize("suffix", ["results.csv", "selection.table.txt"])
def test_birdnet_with_a_file_for_each_recording(folder, suffix):
    def results(name, score):
        path = "E:\\audio\\" + name.replace("/", "\\") + "_050000.WAV"
        if suffix.endswith("csv"):
            return lines(CSV, *[f"3.0,6.0,Vulpes vulpes,Red Fox,{score},{path}"] * bool(score))
        call = f"Red Fox\tredfox\t{score}" if score else "nocall\tnocall\t1"
        return lines(RAVEN, f"1\t3\t{call}\t{path}\t3")

    root = folder(
        {f"{name}_050000.BirdNET.{suffix}": results(name, score) for name, score in HEARD.items()}
    )
    for source in (root, zipped(root)):
        assert histories(mp.read_survey(source, species="red fox", min_confidence=0.5)) == FOX


def test_a_combined_raven_table_needs_effort_and_uses_each_files_offset(folder):
    rows = [("01_0500", 10, 10), ("02_2359", 500_000, 90)]
    root = folder(
        {
            "all.txt": lines(
                RAVEN,
                *(
                    f"1\t{begin}\tRed Fox\tredfox\t0.9\tx/A/card1/r-2022-06-{at}.wav\t{offset}"
                    for at, begin, offset in rows
                ),
            ),
            "effort.csv": lines(
                "site,start,end", "A,2022-06-01,2022-06-03", "B,2022-06-01,2022-06-02"
            ),
        }
    )
    with pytest.raises(mp.InputError, match=r"zeros are unknown.*effort="):
        mp.read_survey(root / "all.txt")
    for pattern in (None, "{site}/*/r-%Y-%m-%d_%H%M"):
        assert (
            histories(
                mp.read_survey(root / "all.txt", effort=root / "effort.csv", path_pattern=pattern)
            )
            == FOX
        )
    with pytest.raises(mp.InputError, match=r"row 2.*does not fit path_pattern="):
        mp.read_survey(root / "all.txt", effort=root / "effort.csv", path_pattern="{site}_%Y%m%d")


def test_birdnet_with_a_list_of_paths_whose_names_repeat(folder):
    rows = (
        f"0,3,Vulpes vulpes,Red Fox,{score},/a/{name}_050000.wav"
        for name, score in HEARD.items()
        if score
    )
    root = folder(
        {
            "all.csv": lines(CSV, *rows),
            "list.csv": lines("path", *(f"b/{name}_050000.wav" for name in HEARD)),
        }
    )
    assert (
        histories(mp.read_survey(root / "all.csv", effort=root / "list.csv", min_confidence=0.5))
        == FOX
    )


def test_ebird(folder):
    def tabbed(*rows):
        return lines(*(row.replace(",", "\t") + "\t" for row in rows))

    root = folder(
        {
            "ebd_x.txt": tabbed(
                "SCIENTIFIC NAME,COMMON NAME,OBSERVATION COUNT,SAMPLING EVENT IDENTIFIER,NOTE",
                'Pica pica,Magpie,X,S2,"far off',
                "Pica sp.,magpie sp.,1,S3,",
                "Pica pica,Magpie,2,S5,",
            ),
            "ebd_x_sampling.txt": tabbed(
                "LOCALITY ID,OBSERVATION DATE,SAMPLING EVENT IDENTIFIER,PROTOCOL TYPE,"
                "EFFORT DISTANCE KM,ALL SPECIES REPORTED,GROUP IDENTIFIER",
                *("L1,2022-06-01,S1,Traveling,2,1,G1", "L1,2022-06-01,S2,Traveling,2,1,G1"),
                *("L1,2022-06-02,S3,Stationary,,1,", "L1,2022-06-03,S4,Stationary,,1,"),
                "L2,2022-06-03,S5,Incidental,,0,",
            ),
        }
    )
    for source in (root, root / "ebd_x.txt", zipped(root)):
        assert histories(survey := mp.read_survey(source)) == {"L1": "100"}
    assert survey["effort_distance_km"].values.ravel().tolist() == [2, 0, 0]


def test_wildtrax_tasks(folder):
    report = lines(
        "location,location_id,recording_date_time,task_id,aru_task_status,species_code,abundance",
        *(
            "A,1,2022-06-01 05:00:00,11,Transcribed,RFOX,TMTT",
            "A,1,2022-06-01 05:00:00,11,Transcribed,OVEN,1",
        ),
        *(
            "A,1,2022-06-01 06:00:00,12,Transcribed,NONE,1",
            "A,1,2022-06-03 05:00:00,10,Transcribed,RFOX,1",
        ),
        *(
            "B,2,2022-06-01 05:00:00,13,Transcribed,NONE,1",
            "B,2,2022-06-02 05:00:00,14,Transcribed,OVEN,1",
        ),
        "B,2,2022-06-03 05:00:00,15,In Progress,RFOX,1",
    )
    assert histories(mp.read_survey(folder({"x_main_report.csv": report}), species="rfox")) == FOX


@pytest.mark.parametrize("views", [("", "OOR", ""), ("END - Last good", "", "START - First good")])
def test_wildtrax_cameras_out_of_range(folder, views):
    pictures = [
        (1, "", "STAFF/SETUP"),
        (2, views[0], "Red Fox"),
        (4, views[1], "Red Fox"),
        (5, views[2], "NONE"),
        (6, "", "Red Fox"),
    ]
    rows = (f"A,1,2022-06-0{day} 10:00:00,7,{view},{name}" for day, view, name in pictures)
    header = "location,location_id,image_date_time,image_set_id,image_fov,species_common_name"
    assert histories(mp.read_survey(folder({"a.csv": lines(header, *rows)}) / "a.csv")) == {
        "A": "01..01"
    }


def meta(events, occurrences):
    def part(tag, key, kind, terms):
        fields = "".join(
            f'<field index="{at}" term="http://rs.tdwg.org/dwc/terms/{term}"/>'
            for at, term in enumerate(terms, tag != "core")
        )
        return (
            f'<{tag} fieldsTerminatedBy="|" fieldsEnclosedBy="" rowType="http://rs.tdwg.org/dwc/terms/{kind}">'
            f'<files><location>{kind}.txt</location></files><{key} index="0"/>{fields}'
            + '<field term="http://rs.tdwg.org/dwc/terms/scientificName" default="Vulpes vulpes"/>'
            * (tag != "core")
            + f"</{tag}>"
        )

    parts = part("core", "id", "Event", events) + part(
        "extension", "coreid", "Occurrence", occurrences
    )
    return f'<archive xmlns="http://rs.tdwg.org/dwc/text/">{parts}</archive>'


def test_an_archive_whose_children_are_the_visits(folder):
    root = folder(
        {
            "meta.xml": meta(
                ["eventID", "parentEventID", "locationID", "eventDate"], ["occurrenceStatus"]
            ),
            "Event.txt": lines(
                *(
                    "a||A|2022-06-01/03",
                    "a1|a||2022-06-01",
                    "a2|a||2022-06-02",
                    "a3|a||2022-06-03T10:00/11:00",
                ),
                *("b||B|", "b1|b||2022-06-01/2022-06-02", "b2|b||2022-06-05"),
            ),
            "Occurrence.txt": lines("a1|present", "a2|absent", "a3|"),
        }
    )
    for source in (root, zipped(root)):
        assert histories(mp.read_survey(source)) == FOX


def test_two_tables_whose_children_are_sightings(folder):
    root = folder(
        {
            "e.csv": lines(
                "eventID,parentEventID,eventDate,sampleSizeValue,decimalLatitude,decimalLongitude",
                *(
                    "w1,,2022-06-01,900,60.1,9",
                    "w2,,2022-06-02,900,60.1,9",
                    "w3,,2022-06-03,900,60.1,9",
                ),
                *("s1,w1,2022-06-01,,60.11,9.01", "s2,w1,2022-06-01,,60.12,9.01", "s3,w3,,,,"),
            ),
            "o.csv": lines("eventID,scientificName", *(f"s{k},Vulpes vulpes" for k in (1, 2, 3))),
        }
    )
    for source, effort in [(root, None), (root / "o.csv", root / "e.csv")]:
        assert made(mp.read_survey(source, effort=effort)) == {"60.1_9": "101"}


def test_a_flagged_clock_is_named(folder):
    table = (
        CAMTRAP["data/deployments.csv"]
        .replace("setupBy", "timestampIssues")
        .replace("bog,x", "bog,true")
    )
    with warns("site 'B' has a clock that is flagged"):
        mp.read_survey(folder(CAMTRAP | {"data/deployments.csv": table}))


def test_without_location_ids_a_camera_that_moved_makes_two_sites(folder):
    table = (
        CAMTRAP["data/deployments.csv"].replace("locationID", "tag").replace("setupBy", "cameraID")
    )
    survey = mp.read_survey(folder(CAMTRAP | {"data/deployments.csv": table}), species="vos")
    assert histories(survey) == {"51.1_4.1": "101", "51.2_4.1": "00."}


def statuses(folder, *words):
    events = [f"a{day}|A|2022-06-0{day}" for day in range(1, len(words) + 1)]
    files = {
        "meta.xml": meta(["eventID", "locationID", "eventDate"], ["occurrenceStatus"]),
        "Event.txt": lines(*events),
        "Occurrence.txt": lines(*(f"a{day}|{word}" for day, word in enumerate(words, 1))),
    }
    return histories(mp.read_survey(folder(files)))["A"]


def test_a_status_that_says_not_found_is_a_zero_in_any_spelling(folder):
    words = ["detected", "notDetected", "NOT_DETECTED", "not-seen", "absence", "Presence"]
    assert statuses(folder, *words) == "100001"


def test_a_status_that_says_neither_yes_nor_no_is_refused(folder):
    assert statuses(folder, "rare", "excluded", "common") == "101"
    with pytest.raises(mp.InputError, match=r"row 2: 'doubtful' .* in 2 record"):
        statuses(folder, "present", "doubtful", "doubtful")


def archive(folder, events, rows, change=("", ""), **files):
    """Events of A and B under these terms, each of whose `rows` is a record of a fox."""
    terms, *cells = events
    own = {"Event.txt": lines(*cells), "Occurrence.txt": lines(*(f"{r}|present" for r in rows))}
    description = meta(terms.split("|"), ["occurrenceStatus"]).replace(*change)
    return folder({"meta.xml": description} | own | files)


def test_the_visits_to_a_plot_stay_apart_though_the_plot_has_a_size(folder):
    events = [
        "eventID|parentEventID|eventDate|locationID|sampleSizeValue|sampleSizeUnit",
        "a||2022-06-01/2022-06-20|A|25|m2",
        *(f"a{day}|a|2022-06-{day}|||" for day in (10, 15, 20)),
    ]
    assert histories(mp.read_survey(archive(folder, events, ["a15"]))) == {"A": "010"}


def test_an_archive_says_how_its_dates_are_written(folder):
    events = ["eventID|eventDate|locationID", "a|01/02/2022|A", "b|01/03/2022|A"]
    root = archive(folder, events, ["a"], ("<core ", '<core dateFormat="MM/DD/YYYY" '))
    assert mp.read_survey(root)["day"].values.ravel().tolist() == [2, 3]


def test_an_open_quotation_mark_does_not_swallow_an_archives_events(folder):
    events = ["eventID|eventDate|locationID", 'a|2022-06-01|"A', "b|2022-06-02|A"]
    root = archive(folder, events, ["a"], ('fieldsEnclosedBy=""', ""))
    with pytest.raises(mp.InputError, match=r"Event\.txt"):
        mp.read_survey(root)


def extension(space, kind, term):
    own = (
        f'<extension fieldsTerminatedBy="|" rowType="http://rs.tdwg.org/{space}/terms/{kind}">'
        '<files><location>more.txt</location></files><coreid index="0"/>'
        f'<field index="1" term="http://rs.tdwg.org/{space}/terms/{term}"/></extension>'
    )
    return "</core>", f"</core>{own}"


def test_extensions_are_heeded_or_named(folder):
    events = [
        "eventID|parentEventID|eventDate|locationID",
        *("a1||2022-06-01|A", "a2||2022-06-02|A", "b||2022-06|B", "b1|b|2022-06-01|"),
    ]
    more = {"more.txt": lines("b|false", "a1|true")}
    scope = extension("eco", "Event", "isTaxonomicScopeFullyReported")
    assert histories(mp.read_survey(archive(folder, events, ["a1"], scope, **more))) == {"A": "10"}
    with warns("differ in their target"):
        targets = extension("eco", "Event", "targetTaxonomicScope")
        mp.read_survey(archive(folder, events, ["a1"], targets, **more))
    with warns("extension 'MeasurementOrFact' was not read"):
        facts = extension("dwc", "MeasurementOrFact", "measurementValue")
        mp.read_survey(archive(folder, events, ["a1"], facts, **more))


def cameras(folder, *observations, end="2022-06-03T09:00:00+02:00", blur=""):
    head = "deploymentID,locationID,deploymentStart,deploymentEnd,coordinateUncertainty"
    rows = (f"{site},{site},2022-06-01T09:00:00+02:00,{end},{blur}" for site in "AB")
    seen = (
        f"{at},{site},2022-06-01T12:00:00+02:00,{kind},{'Vulpes vulpes' * (kind == 'animal')}"
        for at, (site, kind) in enumerate([("A", "animal"), *observations])
    )
    own = "observationID,deploymentID,eventStart,observationType,scientificName"
    tables = {
        "data/deployments.csv": lines(head, *rows),
        "data/observations.csv": lines(own, *seen),
    }
    return folder(CAMTRAP | tables)


def test_pictures_that_nobody_classified_give_no_silent_zeros(folder):
    with warns("1 deployment.* that nobody classified were left out"):
        assert histories(mp.read_survey(cameras(folder, ("B", "unclassified")))) == {"A": "100"}
    with warns("1 record.* were never classified"):
        survey = mp.read_survey(cameras(folder, ("B", "unclassified"), ("B", "blank")))
    assert histories(survey) == {"A": "100", "B": "000"}


def test_only_coordinates_that_are_far_out_are_named(folder):
    mp.read_survey(cameras(folder, blur=30))
    with warns("blurred coordinates, by 'coordinateUncertainty': '11000'"):
        mp.read_survey(cameras(folder, blur=11000))


def test_an_end_is_on_the_clock_of_its_start(folder):
    assert histories(mp.read_survey(cameras(folder, end="2022-06-01T22:30:00Z")))["B"] == "00"


def test_a_package_at_a_url_finds_its_tables_there(folder):
    memory, root = fsspec.filesystem("memory"), cameras(folder)
    memory.put(str(root), "/package", recursive=True)
    try:
        assert histories(mp.read_survey("memory://package/datapackage.json"))["A"] == "100"
    finally:
        memory.rm("/package", recursive=True)


def test_a_persons_identification_has_no_classifiers_score(folder):
    images = lines(
        "deployment_id,image_id,genus,species,timestamp,identified_by,cv_confidence",
        "d,1,Vulpes,vulpes,2022-06-01 10:00:00,Reviewer 1,0.2",
        "d,2,Vulpes,vulpes,2022-06-02 10:00:00,Computer vision,0.2",
    )
    effort = lines("deployment_id,placename,start_date,end_date", "d,A,2022-06-01,2022-06-02")
    root = folder({"images.csv": images, "deployments.csv": effort})
    assert histories(mp.read_survey(root, min_confidence=0.8)) == {"A": "10"}


def test_checklists_that_auk_has_filled_with_zeros(folder):
    table = lines(
        "sampling_event_identifier,locality_id,observation_date,scientific_name,"
        "observation_count,species_observed",
        *("S1,L7,2022-06-01,Pica pica,X,TRUE", "S2,L7,2022-06-02,Pica pica,0,FALSE"),
    )
    assert histories(mp.read_survey(folder({"zf.csv": table}) / "zf.csv")) == {"L7": "10"}


def recordings(folder, heard, header=CSV):
    """A file of results for each recording, with the cells that follow the score, or none."""
    call = "0,3,Vulpes vulpes,Red Fox,0.9,{}"
    return folder(
        {
            f"{name}_050000.BirdNET.results.csv": lines(header, *[call.format(rest)] * bool(rest))
            for name, rest in heard.items()
        }
    )


def test_a_reviewers_column_in_birdnets_files(folder):
    heard = {"A_20220601": "yes", "A_20220602": "no", "A_20220603": ""}
    root = recordings(folder, heard, CSV.replace("File", "Correct"))
    with warns("1 record.* by 'Correct' they may be wrong"):
        assert histories(mp.read_survey(root)) == {"A": "110"}
    assert histories(mp.read_survey(root, columns={"detected": "correct"})) == {"A": "100"}


def test_birdnet_leaves_a_comma_in_a_path_bare(folder):
    root = recordings(folder, {"A_20220601": "Fen, east/A_20220601_050000.wav", "A_20220602": ""})
    assert histories(mp.read_survey(root)) == {"A": "10"}
    with warns("every visit is a detection"):
        assert histories(mp.read_survey(next(root.glob("*0601*")))) == {"A": "1"}


def test_recordings_without_a_silent_one_may_lack_their_zeros(folder):
    heard = {name: f"{name}_050000.wav" for name in ("A_20220601", "A_20220602")}
    with warns("no recording is silent", "every visit is a detection"):
        mp.read_survey(recordings(folder, heard))


def test_a_folder_of_combined_tables_needs_effort(folder):
    call = "0,3,Vulpes vulpes,Red Fox,0.9,{}_20220601_050000.wav"
    root = folder({f"{site}/all.csv": lines(CSV, call.format(site)) for site in "AB"})
    with pytest.raises(mp.InputError, match="effort="):
        mp.read_survey(root)


def test_two_recorders_with_one_prefix_are_named_and_the_remedy_works(folder):
    heard = {"Fen/SM_20220601": "Fen/SM_20220601_050000.wav", "Fen/SM_20220603": ""}
    root = recordings(folder, heard | {"Wood/SM_20220602": ""})
    with warns("merged as the site 'SM'"):
        mp.read_survey(root)
    survey = mp.read_survey(root, path_pattern="{site}/*_%Y%m%d_%H%M%S")
    assert made(survey) == {"Fen": "10", "Wood": "0"}


def test_birdnets_table_for_kaleidoscope(folder):
    table = lines(
        "INDIR,FOLDER,IN FILE,OFFSET,DURATION,MANUAL ID,scientific_name,common_name,confidence",
        "sd,B,20220601_235900.WAV,90,3,,Vulpes vulpes,Red Fox,0.9",
    )
    root = folder({"k.csv": table, "e.csv": lines("site,start,end", "B,2022-06-01,2022-06-03")})
    assert histories(mp.read_survey(root / "k.csv", effort=root / "e.csv")) == {"B": "010"}
