"""Large forecasts, whose starting states and maps stay in their stores."""

import numpy as np
import pytest
import xarray as xr

import metapop as mp
from metapop.analysis.estimates.site_table import site_table
from metapop.inference import digest
from metapop.io.stores import read, writer
from tests.forecasting.fits import example, fit_of
from tests.models.marks import SHORT_CHAINS, WEAK_DATA

pytestmark = [SHORT_CHAINS, WEAK_DATA]
SIZE = {"years": 4, "seed": 1}


def count_as_large(monkeypatch):
    monkeypatch.setattr(read, "LARGE_BYTES", 2000)
    monkeypatch.setattr(writer, "CHUNK_BYTES", 2000)
    monkeypatch.setattr(digest, "VALUES_AT_ONCE", 1000)


@pytest.mark.parametrize("kind", ["ifm", "two species"])
def test_a_streamed_forecast_equals_one_in_memory(kind, tmp_path, monkeypatch):
    fit, store = fit_of(kind), tmp_path / "future.zarr"
    expected = mp.forecast(fit, replicates=300, **SIZE)
    fit = mp.open(mp.write(fit, tmp_path / "fit.zarr"))
    count_as_large(monkeypatch)
    mp.forecast(fit, replicates=20, store=store, **SIZE)
    future = mp.forecast(fit, replicates=300, store=store, resume=True, **SIZE)
    assert future["occupancy"].chunks and not future["occupied"].chunks
    assert future.attrs["input_digest"] == expected.attrs["input_digest"]
    xr.testing.assert_equal(future.compute(), expected)
    xr.testing.assert_equal(mp.open(store).compute(), expected)
    assert site_table(fit, future).equals(site_table(fit, expected))


def test_tallies_count_past_a_byte(tmp_path):
    model = mp.DynamicOccupancy(priors={"phi": 1, "gamma": 1, "p": 0.5, "psi1": 1})
    fit = mp.sample(model, (example()[:3, :2] * 0 + 1).fillna(1), chains=1, draws=4, warmup=4)
    for replicates in (255, 600):
        future = mp.forecast(fit, replicates=replicates, store=tmp_path / "f", resume=True, **SIZE)
        np.testing.assert_array_equal(future["occupancy"], 1)
