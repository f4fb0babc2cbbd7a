"""Every column and every option changes the survey, or the user is told that it does not."""

import ast
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import metapop as mp
from metapop.cli import main
from tests.io.helpers import lines

SITES = {"site": ["A", "B"], "x": [500.0, 900], "y": [700.0, 100], "area": [1.0, 2], "pH": [6, 7]}
DAYS = ["2021-05-01", "2021-05-03", "2021-05-01", "2021-05-03"]
WHERE = {"site": list("AABB")}
# For each kind of input, its tables by the argument that takes them.
INPUTS = {
    "long": {
        "source": WHERE | {"date": DAYS, "species": "fox", "detected": [1, 0, 0, 0], "wind": 2},
        "sites": SITES,
        "yearly": {"site": ["A", "B"], "year": 2021, "depth": [1.5, 2.5]},
    },
    "wide": {"source": SITES | {"year": 2021, "y.1": [1, 0], "y.2": 0, "rain.1": 3, "rain.2": 4}},
    "records": {
        "source": WHERE
        | {"date": DAYS, "species": ["fox", "cat", "cat", "fox"], "count": 1, "sex": "f"},
        "effort": SITES | {"start": "2021-05-01", "end": "2021-05-05"},
    },
    "checklists": {
        "source": {
            "SAMPLING EVENT IDENTIFIER": ["S1", "S2"],
            "SCIENTIFIC NAME": "Pica pica",
            "OBSERVATION COUNT": 1,
            "APPROVED": 1,
            "BREEDING CODE": "H",
        },
        "effort": {
            "SAMPLING EVENT IDENTIFIER": ["S1", "S2", "S3", "S4"],
            "LOCALITY ID": WHERE["site"],
            "OBSERVATION DATE": DAYS,
            "ALL SPECIES REPORTED": 1,
            "DURATION MINUTES": 30,
            "COUNTY": "Kent",
        },
    },
}
SUBJECTS = {
    "source": ("Survey", "Records"),
    "sites": "Sites",
    "effort": "Effort",
    "yearly": "Yearly",
}
OPTIONS = {
    "date_format": "%Y-%d-%m",
    "crs": "EPSG:32633",
    "snap_km": 1,
    "layer": "sheet",
    "no_visit": "dry",
    "season_start": "05-02",
    "visits_per_year": 1,
    "covariates": [],
    "species": "cat",
    "occasion": "7D",
    "min_confidence": 0.5,
    "path_pattern": "{site}/*",
    "dims": ["site", "visit"],
    "states": True,
    "day_start": 12,
    "time_zone": "UTC",
    "effort_columns": {"observer": "nobody"},
    "yearly_columns": {"area": "depth"},
    "columns": {"geometry": "site"},
}


def outcome(kind, change=None, **options):
    """The survey or None, and all that was said."""
    tables = {name: pd.DataFrame(columns) for name, columns in INPUTS[kind].items()}
    if change:
        name, heading, row = change
        old = tables[name].at[row, heading]
        is_date = str(old).startswith("2021-")
        new = "2021-05-02" if is_date else f"{old}x" if isinstance(old, str) else int(old != 1)
        tables[name].at[row, heading] = new
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            survey = mp.read_survey(**tables, **options)
        except mp.InputError as error:
            return None, {str(error)}
    return survey, {str(warning.message) for warning in caught}


unchanged = cache(outcome)


def is_same(first, second):
    return first.drop_attrs(deep=False).identical(second.drop_attrs(deep=False))


CELLS = [
    (kind, (name, heading, row))
    for kind, tables in INPUTS.items()
    for name, columns in tables.items()
    for heading in columns
    for row in (0, 1)
]


@settings(max_examples=len(CELLS), deadline=None)
@given(st.sampled_from(CELLS))
def test_a_changed_cell_matters_unless_its_column_is_said_to_be_left_out(cell):
    kind, (name, heading, _) = cell
    (before, said), (after, says) = unchanged(kind), outcome(*cell)
    entries = [line.split("\t") for line in before.attrs["ledger"].splitlines()]
    (fate,) = [
        fate
        for subject, what, fate in entries
        if subject in SUBJECTS[name] and what[0] == "'" and heading in ast.literal_eval(f"{what},")
    ]
    assert fate.startswith("left out") == (says == said and is_same(before, after))


@pytest.mark.parametrize("kind", INPUTS)
def test_each_option_matters_or_is_named(kind):
    before, said = unchanged(kind)
    silent = []
    for name, value in OPTIONS.items():
        after, says = outcome(kind, **{name: value})
        silent += [name] * (says == said and is_same(before, after))
    assert not silent


def test_inspect_says_what_became_of_each_row_and_column(file, capsys):
    table = lines(
        "site,year,species,y.1,y.2,wind,remark",
        *("A,2020,fox,1,0,3,a", ",,,,,,", "A,2020,Unknown,1,0,3,b", "B,2020,fox,0,0,4,c"),
        "Total,,,2,0,,",
    )
    main(["inspect", "--survey", str(file(table)), "--covariates", "wind"])
    printed = " ".join(capsys.readouterr().out.split())
    for line in [
        "read: 5 row(s)",
        "left out: empty, or a repeat of the header: 1 row(s)",
        "left out: totals: 1 row(s)",
        "left out: of other species, or of none: 1 row(s)",
        "detected: 'y.1', 'y.2'",
        "covariate: 'wind'",
        "left out: not in covariates=: 'remark'",
        "left out as no species: 'Unknown'",
    ]:
        assert line in printed


@pytest.mark.parametrize("suffix", ["csv", "nc", "zarr"])
@pytest.mark.filterwarnings("ignore::metapop.MetapopWarning")
def test_an_export_gets_the_same_recommended_model(tmp_path, suffix):
    from metapop.examples import example_files

    deployments, records = example_files("cameras")
    cameras = mp.read_survey(records, effort=deployments, species="pine marten", occasion="7D")
    rail = mp.example()[:30, :4]
    areas = rail["area_ha"] * (rail["year"] != rail["year"][1])
    unplaced = rail.drop_vars(["x_km", "y_km", "geometry"])
    for at, survey in enumerate([cameras, rail, rail.assign_coords(area_ha=areas), unplaced]):
        again = mp.read_survey(mp.write(survey, tmp_path / f"{at}.{suffix}"))
        assert repr(mp.recommend(again)) == repr(mp.recommend(survey))


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_classes_from_pd_cut_keep_their_order_in_a_stored_fit(tmp_path, suffix):
    survey = mp.example().sel(year=[2020])
    classes = pd.cut(np.arange(survey.sizes["site"]), [-1, 5, 40, 999])
    fit = mp.estimate(mp.Occupancy(psi="~ size"), survey.assign_coords(size=("site", classes)))
    stored = mp.open(mp.write(fit, tmp_path / f"fit.{suffix}"))
    np.testing.assert_allclose(mp.predict(stored)["psi"], mp.predict(fit)["psi"])
