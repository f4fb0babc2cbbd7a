"""A million independent sites, from a lazily opened survey to predictions in a store."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

import metapop as mp
from benchmarks.harness import CAP_MB, Row, in_new_process, memory

SITES = 1_000_000
MODEL = mp.DynamicOccupancy(psi1="~ forest", phi="~ forest", gamma="~ 1", p="~ 1")
TRUTH = {"psi1_coef": [0.0, 1.0], "phi_coef": [1.0, 0.5], "gamma_coef": [-1.5], "p_coef": [0.2]}


def write_survey(folder: Path) -> None:
    coords = {
        "site": np.arange(SITES),
        "year": np.arange(2001, 2011),
        "forest": ("site", np.random.default_rng(0).normal(size=SITES)),
    }
    visits = xr.DataArray(np.zeros((SITES, 10, 3), "f4"), coords, ("site", "year", "visit"))
    survey = mp.simulate(MODEL, visits, TRUTH, seed=1).drop_vars("z")
    survey.chunk(site=50_000).to_zarr(folder / "survey.zarr", consolidated=False)


def fit_and_predict(folder: Path) -> None:
    fit = mp.estimate(MODEL, xr.open_zarr(folder / "survey.zarr", consolidated=False)["detected"])
    for name, values in TRUTH.items():
        assert (abs(fit[name] - values) < 4 * fit[f"{name}_se"]).all()
    predicted = mp.predict(fit).drop_vars("forest")
    assert predicted.nbytes > CAP_MB * 1e6
    predicted.to_zarr(folder / "predicted.zarr", consolidated=False)
    stored = xr.open_zarr(folder / "predicted.zarr", consolidated=False)
    np.testing.assert_allclose(stored["psi"].mean("site"), fit["psi"])


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        in_new_process("-m", __spec__.name, "write_survey", folder)
        used = in_new_process("-m", __spec__.name, "fit_and_predict", folder)
    yield memory("`estimate` and `predict`, a million sites", used.megabytes)


if __name__ == "__main__":
    globals()[sys.argv[1]](Path(sys.argv[2]))
