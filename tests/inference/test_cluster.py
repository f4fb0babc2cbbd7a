"""Real worker processes on loopback give the same numbers as local threads."""

import os
import signal
import sys
import threading
import time

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import metapop as mp
from metapop.common import cores
from metapop.inference.scheduler import scheduler
from metapop.io.location import Location

# Every run here is short, so either may come.
pytestmark = pytest.mark.filterwarnings(
    "ignore:The chains have not converged", "ignore:The posterior of .* is mostly prior"
)
RUN = {"chains": 3, "draws": 2500, "warmup": 100, "seed": 1}


@pytest.fixture(scope="module")
def client():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def fit(rail):
    with dask.config.set(num_workers=1):
        return mp.sample(mp.IFM(), rail, **RUN)


def test_fits_and_forecasts(rail, fit, client, tmp_path):
    xr.testing.assert_equal(mp.sample(mp.IFM(), rail, client=client, **RUN), fit)
    options = {"years": 10, "replicates": 900, "seed": 2, "keep_states": True}
    mp.forecast(fit, client=client.scheduler.address, store=tmp_path / "future.zarr", **options)
    xr.testing.assert_equal(
        mp.open(tmp_path / "future.zarr").compute(), mp.forecast(fit, **options)
    )


def test_the_sites_tallies_do_not_grow_with_the_replicates(fit, client, monkeypatch):
    gathered, gather = [], client.gather
    monkeypatch.setattr("metapop.forecasting.forecast.MOST_WAVES", 2)
    monkeypatch.setattr(client, "gather", lambda f: gathered.extend(found := gather(f)) or found)
    future = mp.forecast(fit, years=2, replicates=20_000, seed=1, client=client)
    assert [tally.counts.shape[1] for tally in gathered] == [10_000, 10_000]
    np.testing.assert_allclose(
        future["occupancy"].sum("site"), future["occupied"].mean("replicate")
    )


def test_a_task_takes_no_more_threads_than_its_worker_has(client):
    with scheduler(client) as workers:
        assert workers.map(lambda _: cores.share(), None, [()]) == [1]


def test_another_model(rail, client):
    model, run = mp.DynamicOccupancy(), RUN | {"draws": 50}
    xr.testing.assert_equal(
        mp.sample(model, rail, client=client, **run), mp.sample(model, rail, **run)
    )


def test_every_worker_keeps_the_common_input_between_maps(client):
    def tasks_run_with(seen):
        seen.append(None)
        return os.getpid(), len(seen)

    client.wait_for_workers(2)
    common = []
    with scheduler(client) as workers:
        for turn in (1, 2, 3):
            found = workers.map(tasks_run_with, common, [(), ()])
            assert dict(found) == dict.fromkeys(client.run(os.getpid).values(), turn)
            client.amm.run_once()  # drops spare replicas, as Dask does every two seconds
            time.sleep(0.1)


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.slow
def test_losing_a_worker_changes_nothing(rail, fit, client, tmp_path):
    client.wait_for_workers(2)
    store, victim = tmp_path / "fit.zarr", min(client.run(os.getpid).values())
    killed_at = []

    def kill_while_sampling():
        deadline = time.monotonic() + 120
        while not Location(store).attrs().get("draws_done") and time.monotonic() < deadline:
            time.sleep(0.005)
        os.kill(victim, signal.SIGKILL)
        killed_at.append(Location(store).attrs())

    killer = threading.Thread(target=kill_while_sampling)
    killer.start()
    found = mp.sample(mp.IFM(), rail, client=client, store=store, **RUN)
    killer.join()
    assert not killed_at[0]["complete"]
    xr.testing.assert_equal(found.posterior, fit.posterior)
    xr.testing.assert_equal(found.latent.z.compute(), fit.latent.z)


def test_an_adaptive_cluster_that_starts_without_workers(rail):
    options = {"processes": False, "host": "127.0.0.1", "protocol": "tcp://"}
    with LocalCluster(0, dashboard_address=None, **options) as cluster, Client(cluster) as own:
        cluster.adapt(minimum=0, maximum=1, interval="100ms")
        fit, size = (
            mp.estimate(mp.DynamicOccupancy(), rail),
            {"years": 2, "replicates": 9, "seed": 1},
        )
        there = mp.forecast(fit, client=own, **size)
    xr.testing.assert_equal(there, mp.forecast(fit, **size))
