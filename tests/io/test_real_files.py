"""Files as their authors saved them."""

import numpy as np
import pytest

import metapop as mp
from tests.io.helpers import NO_HEADER, NO_IDS, NO_NAMES, NO_VISITS, NO_YEARS, RUN_TOGETHER, warns

PAIR = {"species": ["A", "B"]}
INP, SHEET = [NO_IDS, NO_YEARS], "sheet 'RawData' was read"
# Each file's arguments, the shape of its survey, and what the reader warns of.
SURVEYS = {
    "weta.pao": ({}, (72, 1, 5), [NO_YEARS]),
    "weta.inp": ({}, (72, 1, 5), [*INP, NO_NAMES]),
    "skinks.pao": ({}, (352, 5, 3), []),
    "salamander.inp": ({}, (39, 1, 5), INP),
    "Blue_Ridge_pg135.csv": ({}, (39, 1, 5), [NO_HEADER, NO_IDS, NO_YEARS]),
    "salamandercooccurrence.pao": (PAIR, (2, 88, 1, 5), [NO_YEARS, "covariate 'Low_High'"]),
    "salamander2.inp": (PAIR, (2, 88, 1, 5), [*INP, NO_NAMES]),
    "Salamander2.xls": (
        {"species": ["PG", "PJ"]},
        (2, 90, 1, 5),
        [SHEET, NO_YEARS, "spreadsheet errors"],
    ),
    "Trout2.xlsx": (
        {"columns": {"site": ["watershed", "site"]}},
        (2, 183, 1, 2),
        [NO_YEARS, "covariate 'site_value'"],
    ),
    "widewt.csv": ({}, (237, 1, 3), [NO_YEARS]),
    "frog2001pcru.csv": (
        {"columns": {"site": "RouteNumStopNum", "detected": "Pcru"}},
        (130, 1, 3),
        [NO_YEARS, NO_VISITS, "counts in 'Pcru'"],
    ),
    "vole_DynOcc.csv": ({}, (114, 4, 4), [RUN_TOGETHER]),
    "lepanthes_rupestris.csv": (
        {"date_format": "X%m%d%y", "columns": {"site": None}},
        (975, 10, 3),
        [NO_IDS, "in December and in January"],
    ),
}


@pytest.fixture
def formats(shared):
    return shared / "data" / "formats"


def read(path):
    options, _, reports = SURVEYS[path.name]
    with warns(*reports):
        return mp.read_survey(path, **options)


@pytest.mark.parametrize("name", SURVEYS)
def test_each_survey_is_read(formats, name):
    assert read(formats / name).shape == SURVEYS[name][1]


@pytest.mark.parametrize(
    "twins",
    [
        ("weta.pao", "weta.inp"),
        ("salamandercooccurrence.pao", "salamander2.inp"),
        ("salamander2.inp", "Salamander2.xls"),
        ("salamander.inp", "Blue_Ridge_pg135.csv"),
    ],
)
def test_twins_have_the_same_detections(formats, twins):
    first, second = (read(formats / name) for name in twins)
    np.testing.assert_array_equal(first, second.isel(site=slice(first.sizes["site"])))


@pytest.mark.parametrize(
    ("name", "options", "reason"),
    [
        ("salamandercooccurrence.pao", {}, "two species are stacked"),
        ("Salamander2.xls", {}, r"species=\['PG', 'PJ'\]"),
        ("Trout2.xlsx", {}, r"repeated.*\['watershed', 'site'\]"),
        ("lepanthes_rupestris.csv", {}, "date_format="),
        ("lepanthes_rupestris.csv", {"date_format": "X%m%d%y"}, "row 163.*repeats '189'"),
    ],
)
def test_a_refusal_names_its_reason(formats, name, options, reason):
    first = {"Salamander2.xls": [SHEET], "Trout2.xlsx": [NO_YEARS]}.get(name, [])
    with warns(*first), pytest.raises(mp.InputError, match=reason):
        mp.read_survey(formats / name, **options)


def test_sites(formats):
    with warns(NO_IDS):
        patches = mp.read_sites(formats / "patches_sjtsk_finale.gpkg")
    np.testing.assert_allclose(patches["area_ha"], patches["SHAPEAREA"] / 1e4, rtol=2e-3)
    with pytest.raises(mp.InputError, match="coordinate_unit="):
        mp.read_sites(formats / "aland_patch_data.csv")
    with warns("no location for site", "no area above zero for site"):
        meadows = mp.read_sites(
            formats / "aland_patch_data.csv", crs=3067, coordinate_unit="km", area_unit="m2"
        )
    first = meadows.to_crs(4326).loc["1"]
    assert first["area_ha"] == pytest.approx(0.238148, rel=1e-5)
    assert (first.geometry.x, first.geometry.y) == pytest.approx(
        (first["Lon"], first["Lat"]), abs=0.01
    )


def test_the_bog_frog(shared):
    folder = shared / "data" / "bog_frog"
    with warns(NO_VISITS):
        survey = mp.read_survey(
            folder / "bf_surveys.csv", sites=folder / "bf_covs.csv", columns={"detected": "RANOKA"}
        )
    assert (survey.sizes["site"], survey.count(), survey.sum()) == (151, 7313, 1439)
    assert "x_km" in survey.coords and "area_ha" not in survey.coords


def test_the_published_likelihoods(shared, reference):
    cases = reference["maximum_likelihood"]["files"]
    assert cases
    for name, case in cases.items():
        path = shared / "data" / case["file"]
        with warns(*SURVEYS[path.name][2]):
            survey = mp.read_survey(path, **case.get("read", {}))
        fit = mp.estimate(getattr(mp, case["model"])(**case["arguments"]), survey)
        assert fit.attrs["k"] == case["k"], name
        assert -2 * fit.attrs["loglik"] == pytest.approx(case["minus_2_loglik"], abs=0.05), name
