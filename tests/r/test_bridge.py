"""The Python half of the R package. `make test-r` tests the whole."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import metapop as mp
from metapop.r import held
from metapop.r.calls import call
from metapop.r.held import Held
from metapop.r.wording import in_r, r_names
from tests.models.marks import SHORT_CHAINS

PACKAGE = Path(__file__).parents[2] / "r"


def test_the_functions_and_their_help_are_current():
    files = runpy.run_path(str(PACKAGE / "tools" / "generate.py"))["files"]()
    stale = [path.name for path, text in files.items() if path.read_text("utf-8") != text]
    assert not stale, "Run make r."
    assert {path.stem for path in PACKAGE.glob("man/mp_*.Rd")} == set(r_names().values())
    assert r_names()["DynamicOccupancy"] == "mp_dynamic_occupancy"


@pytest.mark.parametrize(
    ("python", "r"),
    [
        ("Use mp.sample(mp.IFM()).", "Use mp_sample(mp_ifm())."),
        ("years=2.5 must be", "years = 2.5 must be"),
        ("Give it with priors=.", "Give it with priors =."),
        ("Pass overwrite=True, or None", "Pass overwrite = TRUE, or NULL"),
        ("as in columns={'detected': ['a', 'b']}", 'as in columns = list(detected = c("a", "b"))'),
        ("psi='~ log(area_ha)' lacks", "psi = ~ log(area_ha) lacks"),
        ("such as mp.priors.LogUniform(1, 2)", "such as mp_prior_log_uniform(1, 2)"),
        ("The site 'None' has 'a=b' in p[2003]", "The site 'None' has 'a=b' in p[2003]"),
        ("a dict, or a DataFrame's [first part", "a named list, or a data frame's [first part"),
    ],
)
def test_messages_are_in_rs_words(python, r):
    assert in_r(python) == r


def test_errors_and_warnings_come_back_as_data():
    (error,) = call("example", {"name": "moth"})["conditions"]
    assert error["classes"] == ["metapop_input_error", "metapop_error", "error"]
    assert error["message"].startswith("There is no example 'moth'")
    one_year = Held(mp.example().sel(year=[2024]))
    answer = call("sample", {"model": Held(mp.Occupancy()), "survey": one_year, "draws": 10})
    assert answer["value"]["classes"] == ["mp_fit", "mp_result"]
    assert answer["conditions"][0]["classes"][0] == "metapop_convergence_warning"


def test_a_result_is_restored_from_its_bytes_or_says_how_to_store_it(monkeypatch):
    arguments = {"model": Held(mp.Occupancy()), "survey": Held(mp.example().sel(year=[2024]))}
    parts = call("estimate", arguments)["value"]
    assert held.restored(parts["saved"]).value.identical(parts["held"].value)
    monkeypatch.setattr(held, "MOST_BYTES", 0)
    answer = call("estimate", arguments)
    assert "mp_write" in answer["conditions"][0]["message"]
    for saved in answer["value"]["saved"], parts["saved"][:99]:
        assert "mp_write" in call("held.restored", {"saved": saved})["conditions"][0]["message"]


@SHORT_CHAINS
def test_a_prediction_has_a_row_for_each_row_and_columns_for_each_species():
    survey = mp.example().sel(year=[2024]).expand_dims(species=["a", "b"])
    fit = mp.sample(mp.Community(psi="~ log(area_ha)"), survey, chains=1, draws=20, warmup=20)
    arguments = {"fit": Held(fit), "newdata": {"area_ha": [1, 2, 3]}, "variables": "psi"}
    table = call("methods.prediction", arguments)["value"]
    expected = mp.predict(fit, arguments["newdata"], variables="psi")["psi"].sel(species="b")
    assert table["rows"] == 3
    np.testing.assert_allclose(table["columns"][table["names"].index("psi_b")]["values"], expected)
