"""Fits of the models that came with release 18eebf4 open whole, and give that release's answers.

Running this file with that release's package wrote the archive, which is never written again. The
surveys in it are simulated.
"""

import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metapop as mp
from tests.io.test_released_stores import RELEASED, contents

ARCHIVE = RELEASED / "models-18eebf4.tar.xz"
MODELS = {
    "false_detections": mp.DynamicOccupancy(p="~ scale(day)", fp="~ 1"),
    "multi_state": mp.MultiState(psi="~ scale(elevation)"),
    "dynamic_multi_state": mp.DynamicMultiState(),
    "community": mp.Community(psi="~ scale(elevation)"),
    "dynamic_community": mp.DynamicCommunity(),
    "metapopulation": mp.Metapopulation(),
    "ensemble": mp.Ensemble(
        {"ifm": mp.IFM(), "dynamic": mp.DynamicOccupancy()}, {"ifm": 0.5, "dynamic": 0.5}
    ),
}


def answers(fit):
    predicted = mp.predict(fit)
    means = {name: float(predicted[name].mean()) for name in predicted if "_" not in name}
    return {"contents": contents(fit), "means": mp.summary(fit)["mean"].to_dict(), "rates": means}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    unpacked = tmp_path_factory.mktemp("released")
    shutil.unpack_archive(ARCHIVE, unpacked)
    return unpacked


@pytest.mark.parametrize("name", MODELS)
def test_a_fit_gives_what_it_gave(folder, name):
    fit, then = mp.open(folder / f"{name}.zarr"), json.loads((folder / f"{name}.json").read_text())
    now = answers(fit.load())
    assert then["contents"].items() <= now["contents"].items()
    for kind in "means", "rates":
        expected = pd.Series(then[kind])
        np.testing.assert_allclose(pd.Series(now[kind])[expected.index], expected, rtol=1e-5)


@pytest.mark.parametrize("name", [name for name in MODELS if MODELS[name].has_dynamics])
def test_a_forecast_starts_from_the_stored_states(folder, name):
    fit = mp.open(folder / f"{name}.zarr").load()
    occupied = (fit["latent"]["z"].isel(year=-1) > 0).mean(["chain", "draw"])
    start = mp.forecast(fit, years=2, replicates=8, seed=1)["occupancy"].isel(year=0)
    np.testing.assert_allclose(start, occupied.transpose(*start.dims))


def write_stores(folder):
    some = {"site": slice(0, 20), "year": slice(-5, None)}
    rail, two = mp.example().isel(some), mp.example("two_rails").isel(some)
    truth = dict.fromkeys(MODELS["dynamic_multi_state"].rates, 0.6)
    states = mp.simulate(MODELS["dynamic_multi_state"], rail, truth, seed=1)
    for name, model in MODELS.items():
        survey = two if "community" in name else states if "state" in name else rail
        store = folder / f"{name}.zarr"
        mp.sample(model, survey, chains=1, draws=8, warmup=60, seed=1, store=store)
        (folder / f"{name}.json").write_text(json.dumps(answers(mp.open(store).load())))


if __name__ == "__main__":
    if ARCHIVE.exists():
        raise SystemExit(f"{ARCHIVE} exists, and a released archive stays as it is.")
    with tempfile.TemporaryDirectory() as name:
        write_stores(Path(name))
        shutil.make_archive(str(ARCHIVE).removesuffix(".tar.xz"), "xztar", name)
