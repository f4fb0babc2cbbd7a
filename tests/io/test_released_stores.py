"""Stores of every released format open whole.

An archive in released/ is never written again. For a new format, add one with
`python -m tests.io.test_released_stores`. The surveys in them are simulated.
"""

import hashlib
import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import metapop as mp
from metapop.io.stores.version import FORMAT_VERSION

RELEASED = Path(__file__).with_name("released")
DYNAMIC_FITS = ("ifm.zarr", "ifm.nc", "dynamic.zarr", "two_dynamic.zarr")
CONSTANT_RATES = {
    "ifm.zarr": "p",
    "ifm.nc": "psi1",
    "dynamic.zarr": "gamma",
    "two_dynamic.zarr": "phiA",
    "two_species.zarr": "rBa",
    "occupancy_estimate.zarr": "p",
}


def read(path):
    return mp.read_survey(path).to_dataset() if path.stem == "survey" else mp.open(path)


def contents(result):
    """Each variable's dimensions, and a hash of its values."""
    nodes = result.subtree if isinstance(result, xr.DataTree) else [xr.DataTree(result)]
    found = {}
    for node in nodes:
        for name, variable in node.variables.items():
            values = variable.values
            plain = values.astype(float) if values.dtype.kind in "biuf" else values
            digest = hashlib.sha256(json.dumps(plain.tolist()).encode()).hexdigest()[:16]
            found[f"{node.path.rstrip('/')}/{name}"] = f"{' '.join(variable.dims)}: {digest}"
    return found


@pytest.fixture(scope="module", params=range(1, FORMAT_VERSION + 1), ids="format {}".format)
def folder(request, tmp_path_factory):
    unpacked = tmp_path_factory.mktemp("released")
    shutil.unpack_archive(RELEASED / f"format-{request.param}.zip", unpacked)
    return unpacked


def test_an_older_run_is_not_resumed_under_newer_priors(folder):
    with pytest.raises(mp.InputError, match="another version of metapop"):
        mp.resume(folder / "dynamic.zarr", draws=5000)


def test_every_variable_is_as_written(folder):
    expected = json.loads((folder / "contents.json").read_text())
    assert {*CONSTANT_RATES, "ifm_estimate.zarr"} < set(expected)
    for name, variables in expected.items():
        assert variables.items() <= contents(read(folder / name)).items(), name


@pytest.mark.parametrize(("name", "rate"), CONSTANT_RATES.items())
def test_a_rate_without_covariates_is_summarized_and_predicted_as_stored(folder, name, rate):
    fit = mp.open(folder / name)
    stored = fit["posterior"][rate].mean(["chain", "draw"]) if "posterior" in fit else fit[rate]
    np.testing.assert_allclose(mp.summary(fit, variables=rate).iloc[:, 0], stored)
    predicted = mp.predict(fit)[rate]
    xr.testing.assert_allclose(predicted.variable, stored.broadcast_like(predicted).variable)


@pytest.mark.parametrize("name", DYNAMIC_FITS)
def test_a_forecast_starts_from_the_stored_states(folder, name):
    fit = mp.open(folder / name)
    last = fit["latent"]["z"].isel(year=-1)
    future = mp.forecast(fit, years=2, replicates=last.sizes["chain"] * last.sizes["draw"], seed=1)
    np.testing.assert_allclose(future["occupancy"].isel(year=0), last.mean(["chain", "draw"]))


@pytest.mark.parametrize("name", ["forecast.zarr", "scenarios.zarr"])
def test_a_forecast_gives_the_risks_of_its_replicates(folder, name):
    future = mp.open(folder / name)
    least = future["occupied"].compute().cumulative("year").min()
    threshold = int(least.max())
    expected = (least < threshold).mean("replicate")
    assert 0 < expected.mean() < 1
    risks = mp.persistence(future, threshold=threshold)
    np.testing.assert_allclose(risks["threshold_probability"], expected)
    np.testing.assert_allclose(risks["extinct_by"], (least == 0).mean("replicate"))


def write_stores(folder):
    some = {"site": slice(0, 30), "year": slice(-4, None)}
    rail, two = mp.example().isel(some), mp.example("two_rails").isel(some)
    ids, short = rail.site.values, {"chains": 2, "draws": 8, "warmup": 60, "seed": 1}
    barriers = pd.DataFrame(np.tri(30) / 2 + 0.5, ids, ids)
    models = {
        "ifm": mp.IFM(
            extinction="~ scale(elevation) + (1|year)",
            barriers=barriers,
            priors={"beta": 0.5, "alpha": mp.priors.LogNormal(0, 1)},
        ),
        "dynamic": mp.DynamicOccupancy(phi="~ water", p="~ poly(day, 2) + (1|site)"),
        "two_species": mp.TwoSpecies("virginia", "black", rBa="rBA"),
        "two_dynamic": mp.DynamicTwoSpecies("virginia", "black"),
    }
    for name, model in models.items():
        mp.sample(model, two if "two" in name else rail, store=folder / f"{name}.zarr", **short)
    fit, ahead = mp.open(folder / "ifm.zarr"), {"years": 3, "replicates": 6, "seed": 2}
    mp.forecast(fit, keep_states=True, store=folder / "forecast.zarr", **ahead)
    others = {
        "ifm.nc": fit,
        "survey.zarr": rail,
        "scenarios.zarr": mp.compare_scenarios(fit, {"lost": mp.Scenario(remove=ids[0])}, **ahead),
        "ifm_estimate.zarr": mp.estimate(mp.IFM(priors={"alpha": 1, "beta": 0.5}), rail),
        "occupancy_estimate.zarr": mp.estimate(mp.Occupancy(psi="~ log(area_ha)"), rail),
    }
    for name, result in others.items():
        mp.write(result, folder / name)
    expected = {path.name: contents(read(path)) for path in sorted(folder.iterdir())}
    (folder / "contents.json").write_text(json.dumps(expected, indent=1))


if __name__ == "__main__":
    archive = RELEASED / f"format-{FORMAT_VERSION}"
    if archive.with_suffix(".zip").exists():
        raise SystemExit(f"{archive}.zip exists, and a released archive stays as it is.")
    with tempfile.TemporaryDirectory() as name:
        write_stores(Path(name))
        shutil.make_archive(str(archive), "zip", name)
