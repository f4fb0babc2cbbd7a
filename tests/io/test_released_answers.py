"""The verbs give from a release's stores what they gave in that release.

released/record.py wrote the stores and the answers. Rounding differs between processors, and each
tolerance says what it allows for.
"""

import json
import shutil
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metapop as mp
from metapop.models.fitted import Fitted
from tests.io.released import record

ARCHIVES = sorted(Path(record.__file__).parent.glob("answers-*.tar.xz"))
MODELS = record.models()
DYNAMIC = [name for name in MODELS if record.has_dynamics(name)]
ESTIMATED = [name for name in MODELS if name.endswith("_estimate")]
SLOW_FORECASTS = ("ifm_incidence_estimate", "ifm_logistic_estimate")
COUNTS = ("occupied", "colonizations", "extinctions")


@pytest.fixture(scope="module", params=ARCHIVES, ids=lambda path: path.name.partition(".tar")[0])
def released(request, tmp_path_factory):
    """Gives a fit and its recorded answers by name."""
    folder = tmp_path_factory.mktemp("answers")
    shutil.unpack_archive(request.param, folder)
    return lambda name: (
        mp.open(folder / f"{name}.zarr"),
        json.loads((folder / f"{name}.json").read_text()),
    )


def aligned(found, expected):
    """Each recorded variable's values now and then. A later release may add variables."""
    dims = {name: variable["dims"] for name, variable in expected.items()}
    assert {name: found[name]["dims"] for name in expected if name in found} == dims
    return {
        name: (np.array(found[name]["values"]), np.array(variable["values"]))
        for name, variable in expected.items()
    }


def assert_same(name, now, then, rtol=1e-6, atol=1e-9):
    if then.dtype.kind == "f":
        np.testing.assert_allclose(now.astype(float), then, rtol, atol, err_msg=name, strict=True)
    else:
        assert now.tolist() == then.tolist(), name


def test_a_release_is_recorded():
    assert ARCHIVES


@pytest.mark.parametrize("name", MODELS)
def test_the_stored_model_is_the_one_that_its_arguments_make(released, name):
    model = MODELS[name]
    if name in ESTIMATED and isinstance(model, mp.IFM):  # the estimator fits a simpler one
        model = replace(model, variant="naive", first_year="conditional")
    assert Fitted(released(name)[0]).model == model


@pytest.mark.parametrize("name", MODELS)
def test_summary(released, name):
    fit, answers = released(name)
    now, then = (
        pd.DataFrame.from_dict(rows, "index") for rows in (record.summary(fit), answers["summary"])
    )
    pd.testing.assert_frame_equal(now.loc[then.index, then.columns], then, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("verb", ["predict", "predict_rows", "predict_groups"])
@pytest.mark.parametrize("name", MODELS)
def test_predict(released, name, verb):
    fit, answers = released(name)
    values = aligned(record.VERBS[verb](fit), answers[verb])
    for variable, (now, then) in values.items():
        if name in ESTIMATED and variable in ("z_lower", "state_probability_lower"):
            # The release's limit for a certainty was one rounding error over another.
            certain = np.isclose(values[variable.removesuffix("_lower")][1], 1, 0, 1e-12)
            np.testing.assert_allclose(now[certain], 1)
            now, then = now[~certain], then[~certain]
        # The delta method takes differences along axes that depend on the LAPACK build.
        by_differences = name in ESTIMATED and variable.endswith(("_se", "_lower", "_upper"))
        assert_same(variable, now, then, *((1e-3, 1e-5) if by_differences else ()))


@pytest.mark.parametrize("verb", record.FORECASTS)
@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n in SLOW_FORECASTS)) for n in DYNAMIC]
)
def test_forecast(released, name, verb):
    fit, answers = released(name)
    values = aligned(record.FORECASTS[verb](fit), answers[verb])
    now, then = values.pop("occupied")
    if name == "ifm_logistic" and values["extinction_probability"][1].any():
        # The release let a closed network come back from the dead. Nothing else may differ.
        alive = np.logical_and.accumulate(then > 0, axis=-1)
        assert (now == then * alive).all(axis=-1).mean() >= 0.98
        return
    if name in ESTIMATED:
        # Draws around an estimate follow those axes too, so only their distribution is pinned:
        # to five errors of a difference between two runs of 1,000 parameter draws.
        error = 5 * np.sqrt(2 / 1000)
    else:
        # Rounding may tip a rare state, and with it the rest of that replicate.
        assert (now == then).reshape(record.KEPT, -1).all(axis=1).mean() >= 0.98
        error = 0.01
    spreads = {f"{n}_{moment}": values[f"{n}_sd"][1] for n in COUNTS for moment in ("mean", "sd")}
    for share in ("occupancy", "extinction_probability"):
        spreads[share] = np.sqrt(values[share][1] * (1 - values[share][1]))
    for variable, (now, then) in values.items():
        if variable in spreads:
            assert now.shape == then.shape
            assert (abs(now - then) <= error * (spreads[variable] + 0.05)).all(), variable
        else:
            assert_same(variable, now, then)


@pytest.mark.parametrize("name", ESTIMATED)
def test_estimating_again_finds_the_same_maximum(released, name):
    then = released(name)[0]
    with pytest.warns(match="missed detections") if name.startswith("ifm") else nullcontext():
        now = mp.estimate(MODELS[name], Fitted(then).survey.compute())
    assert now.attrs["loglik"] == pytest.approx(then.attrs["loglik"], abs=1e-3)
    assert now["parameter"].values.tolist() == then["parameter"].values.tolist()
