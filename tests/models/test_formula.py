import json

import formulaic
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from metapop import InputError
from metapop.models.parts.formula import Rows, SurveyCells, build_design, parse


@pytest.fixture(scope="module")
def survey():
    rng = np.random.default_rng(0)
    coords = {
        "site": [f"s{i}" for i in range(12)],
        "year": [2001, 2002, 2003],
        "visit": [1, 2],
        "elev": ("site", rng.uniform(100, 900, 12)),
        "soil": ("site", ["clay", "peat", "sand"] * 4),
        "tree cover": ("site", rng.uniform(size=12)),
        "dist.m": ("site", rng.uniform(size=12)),
        "rain": (("year", "site"), rng.normal(size=(3, 12))),
        "day": (("site", "year", "visit"), rng.uniform(1, 90, (12, 3, 2))),
    }
    return xr.DataArray(np.zeros((12, 3, 2)), coords, ("site", "year", "visit"), name="detected")


def design(text, survey, level="visit", mask=None, **options):
    return build_design(text, SurveyCells(survey, level, mask), parameter="p", **options)


def rows(built, shape=(12, 3, 2)):
    return np.broadcast_to(built.matrix(), (*shape, len(built.terms))).reshape(-1, len(built.terms))


@pytest.mark.parametrize(
    "text",
    [
        "~ 1",
        "~ 0 + year",
        "~ year + soil - 1",
        "~ soil * elev + log(day)",
        "~ soil:year",
        "~ 0 + soil:year",
        "~ soil / rain",
        "~ (soil + year + rain)**2",
        "~ scale(day) + poly(day, 3) + I(rain**2)",
        "~ `tree cover` + sqrt(`tree cover`)",
    ],
)
def test_columns_match_formulaic(survey, text):
    table = survey.to_dataframe().reset_index().astype({"year": "category", "soil": "category"})
    theirs = formulaic.model_matrix(text, table, context={"sqrt": np.sqrt})
    theirs.columns = [name.replace(" ** ", "**") for name in theirs.columns]
    ours = design(text, survey)
    assert sorted(ours.terms) == sorted(theirs.columns)
    np.testing.assert_allclose(rows(ours), theirs[list(ours.terms)], atol=1e-10)


def test_r_spellings(survey):
    built = design("~ 0 + I(dist.m^2 + 1) + np.log(elev) + I(soil == 'peat')", survey, "first_year")
    expected = [survey["dist.m"] ** 2 + 1, np.log(survey.elev)]
    expected += [survey.soil != "peat", survey.soil == "peat"]
    np.testing.assert_allclose(built.matrix()[:, 0, 0], np.transpose(expected))
    assert design("~ C(soil, ref='sand')", survey).terms[1].endswith("[T.clay]")


def test_designs_are_only_as_large_as_what_varies(survey):
    built = design("~ 0 + year + elev + (1|site) + (1|soil)", survey, "transition")
    assert built.terms == ("year[2001]", "year[2002]", "elev")
    assert [part.values.shape for part in built.parts] == [(1, 2, 1, 2), (12, 1, 1, 1)]
    assert built.effects[1].units == ("clay", "peat", "sand")
    np.testing.assert_allclose(built.scales, [1, 1, survey.elev.std(ddof=1)])
    eta = built.linear(np.array([[1.0, 2, 0]]))
    eta = (eta + built.effects[1].at_cells(np.array([[[10.0], [20], [30]]])))[0]
    np.testing.assert_allclose(eta[:3, :, 0], [[11, 12], [21, 22], [31, 32]])


def test_without_an_intercept_categories_stay_contrasts(survey):
    assert design("~ soil", survey, intercept=False).terms == ("soil[T.peat]", "soil[T.sand]")
    assert design("~ (1|year)", survey, intercept=False).matrix().shape == (1, 1, 1, 0)


@given(row=st.integers(0, 71))
def test_one_row_alone_is_encoded_as_in_the_fit(survey, row):
    text = "~ scale(elev) * soil + poly(day, 2) + trend + visit + (1|site)"
    fitted = design(text, survey)
    table = survey.to_dataframe().reset_index().iloc[[row]]
    stored = json.loads(json.dumps(fitted.encoding))
    alone = build_design(text, Rows(table), parameter="p", encoding=stored)
    np.testing.assert_allclose(alone.matrix().ravel(), rows(fitted)[row])
    assert alone.effects[0].unit.item() == row // 6


def test_an_unseen_category_is_refused(survey):
    encoding = design("~ soil", survey).encoding
    with pytest.raises(InputError, match=r"soil is 'rock' for row 1 of newdata.*'clay'"):
        table = Rows(pd.DataFrame({"soil": ["peat", "rock"]}))
        build_design("~ soil", table, parameter="p", encoding=encoding)


def test_new_sites_extend_a_group_on_request(survey):
    encoding = design("~ (1|site)", survey[:10]).encoding
    group = design("~ (1|site)", survey, encoding=encoding, new_levels=True).effects[0]
    assert group.units == tuple(survey.site.values)
    assert len(encoding["groups"]["site"]) == 10


def test_a_gap_matters_only_inside_the_mask(survey):
    gappy = survey.copy(deep=True)
    gappy.day[4, 1, 0] = np.nan
    with pytest.raises(InputError, match=r"'day'.*site 's4' in year 2002, visit 1"):
        design("~ scale(day)", gappy)
    built = design("~ scale(day)", gappy, mask=gappy.day.notnull().values)
    assert np.isnan(built.linear(np.ones((1, 2)))).sum() == 1
    assert np.isfinite(built.matrix()).all()


@pytest.mark.parametrize(
    ("text", "level", "message"),
    [
        ("~ elevation", "visit", "not in the survey.*'elev'"),
        ("~ day", "season", "varies by visit"),
        ("~ log(rain)", "season", "undefined for site"),
        ("~ log(soil)", "season", "does not hold numbers"),
        ("~ (1|elev)", "season", "measurements"),
        ("~ (elev|site)", "season", "not correlated"),
        ("elev", "season", "Start it with ~"),
        ("~ elev +", "season", "Cannot read"),
        ("~", "season", "empty"),
        ("~ elev + elev^2", "season", r"write a square as I\(x\^2\)"),
        ("~ soil:scale(elev)**2", "season", "write a square"),
        ("~ .", "season", "name each one"),
    ],
)
def test_mistakes_are_named(survey, text, level, message):
    with pytest.raises(InputError, match=message):
        design(text, survey, level)


@pytest.mark.parametrize(
    "text",
    [
        "~ I(print('x'))",
        "~ {print(1)}",
        "~ I(elev.mean())",
        "~ I(elev[0])",
        "~ I([x for x in elev])",
        "~ I((lambda: 1)())",
        "~ np.load('x')",
        "~ poly(elev, degree=len('ab'))",
    ],
)
def test_code_is_refused(text):
    with pytest.raises(InputError, match="Cannot read"):
        parse(text)


@pytest.mark.parametrize(
    ("text", "by_hand"),
    [
        (
            "I(elev > 400 & dist.m < 0.5 | !elev > 200)",
            lambda e, d: (e > 400) & (d < 0.5) | (e <= 200),
        ),
        ("I(-dist.m^2)", lambda e, d: -(d**2)),
        ("I(2^dist.m^2)", lambda e, d: 2 ** (d**2)),
        ("I(-elev %% 7 * 2)", lambda e, d: (-e % 7) * 2),
        ("I(2 * elev %/% 100)", lambda e, d: 2 * (e // 100)),
        ("I(soil %in% c('clay', 'sand'))", lambda e, d: np.arange(12) % 3 != 1),
        ("ifelse(elev > 500, dist.m, 0)", lambda e, d: np.where(e > 500, d, 0)),
        ("pmin(elev, 500)", lambda e, d: np.minimum(e, 500)),
        ("log(elev, 3)", lambda e, d: np.log(e) / np.log(3)),
        ("scale(dist.m, scale=FALSE)", lambda e, d: d - d.mean()),
        ("as.numeric(elev >= 400)", lambda e, d: e >= 400),
    ],
)
def test_expressions_mean_what_they_do_in_r(survey, text, by_hand):
    column = design(f"~ {text}", survey, "first_year").matrix()[:, 0, 0, -1]
    np.testing.assert_allclose(column, by_hand(survey["elev"].values, survey["dist.m"].values))


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        ("~ as.factor(soil)", "~ soil"),
        ("~ relevel(soil, ref='peat')", "~ C(soil, ref='peat')"),
        ("~ soil + rain %in% soil", "~ soil + soil:rain"),
        ("~ elev * rain - elev:rain", "~ elev + rain"),
        ("~ -1 + elev", "~ 0 + elev"),
    ],
)
def test_terms_mean_what_they_do_in_r(survey, text, plain):
    np.testing.assert_array_equal(rows(design(text, survey)), rows(design(plain, survey)))


@pytest.mark.parametrize(
    "text",
    [
        "I(elev > 1 && rain > 0)",
        "I(0 < rain < 1)",
        "elev + -rain",
        "(" * 99 + "elev" + ")" * 99,
        "poly(elev, 999999999)",
        "(elev + rain)^99999999999",
        "elev + " * 400 + "rain",
    ],
)
def test_what_r_reads_otherwise_or_is_past_a_limit_is_refused(survey, text):
    with pytest.raises(InputError):
        design(f"~ {text}", survey)
