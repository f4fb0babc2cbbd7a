"""However a run is stopped, resuming gives exactly the results of an unbroken one."""

import errno
import itertools
import signal
import subprocess
import sys
import time

import pytest
import xarray as xr
import zarr

import metapop as mp
from metapop.io.location import Location
from metapop.models.ifm.sampling import sampler

# Every run here is short, so either may come.
pytestmark = pytest.mark.filterwarnings(
    "ignore:The chains have not converged", "ignore:The posterior of .* is mostly prior"
)
RUN = {"chains": 2, "draws": 150, "warmup": 120, "seed": 1}
FORECAST = {"years": 5, "replicates": 5200, "seed": 2, "keep_states": True}
SHORT_BLOCKS = 6e6  # 52 draws on the example


@pytest.fixture(autouse=True)
def short_blocks(monkeypatch):
    monkeypatch.setattr(sampler, "PAIRS_A_BLOCK", SHORT_BLOCKS)


def assert_same_fit(store, expected):
    for group in expected.children:
        xr.testing.assert_equal(
            mp.open(store)[group].to_dataset().compute(), expected[group].to_dataset()
        )


def fill_disk(monkeypatch, after):
    """Every write fails from the given one on. Returns the counter of writes."""
    writes, original = itertools.count(), zarr.storage.LocalStore.set

    async def write(self, key, value):
        if next(writes) >= after:
            raise OSError(errno.ENOSPC, "No space left on device")
        await original(self, key, value)

    monkeypatch.setattr(zarr.storage.LocalStore, "set", write)
    return writes


def after_full_disks(run, tmp_path, shares):
    """Yield stores of runs that failed after these shares of their writes, and were resumed."""
    with pytest.MonkeyPatch.context() as patch:
        writes = fill_disk(patch, after=10**9)
        run(store=tmp_path / "whole.zarr")
    total = next(writes)
    for share in shares:
        store = tmp_path / f"{share}.zarr"
        with pytest.MonkeyPatch.context() as patch, pytest.raises(OSError, match="resume=True"):
            fill_disk(patch, after=1 + int(share * (total - 4)))
            run(store=store)
        with pytest.raises(mp.InputError, match="unfinished"):
            mp.open(store)
        run(store=store, resume=True)
        yield store


@pytest.mark.slow
def test_a_fit_after_a_full_disk(rail, tmp_path):
    def run(**options):
        return mp.sample(mp.IFM(), rail, **RUN, **options)

    for store in after_full_disks(run, tmp_path, [0.02, 0.3, 0.5, 0.75, 0.99]):
        assert_same_fit(store, run())


def test_a_forecast_after_a_full_disk(rail, tmp_path):
    fit = mp.sample(mp.IFM(), rail, **RUN)

    def run(**options):
        return mp.forecast(fit, **FORECAST, **options)

    for store in after_full_disks(run, tmp_path, [0.1, 0.6, 0.8, 0.98]):
        xr.testing.assert_equal(mp.open(store).compute(), run())


KILLED = f"""
import os, signal, sys, zarr, metapop as mp
from metapop.models.ifm.sampling import sampler
sampler.PAIRS_A_BLOCK = {SHORT_BLOCKS}
store, victim, after = sys.argv[1:]
records = []
original = zarr.storage.LocalStore.set

async def write(self, key, value):
    if key == "zarr.json":
        records.append(value.to_bytes().decode())
    if key.startswith(victim) and after in records[-1]:
        torn = self.root / (key + ".0.partial")
        torn.parent.mkdir(parents=True, exist_ok=True)
        torn.write_bytes(value.to_bytes()[:9])
        os.kill(os.getpid(), signal.SIGKILL)
    await original(self, key, value)

zarr.storage.LocalStore.set = write
mp.sample(mp.IFM(), mp.example(), store=store, **{RUN})
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.parametrize(
    ("victim", "after"),
    [
        pytest.param("checkpoint/", '"warmup_done": 52', marks=pytest.mark.slow),
        ("latent/z/c", '"draws_done": 52'),
    ],
    ids=["warm-up", "sampling"],
)
def test_sigkill_in_the_middle_of_a_write(rail, tmp_path, victim, after):
    store, expected = tmp_path / "fit.zarr", mp.sample(mp.IFM(), rail, **RUN)
    done = subprocess.run([sys.executable, "-c", KILLED, store, victim, after])
    assert done.returncode == -signal.SIGKILL
    with pytest.raises(mp.InputError, match="unfinished"):
        mp.open(store)
    if victim.startswith("latent"):
        with pytest.warns(mp.MetapopWarning, match="first 52 draws"):
            partial = mp.open(store, partial=True)
        xr.testing.assert_equal(partial.posterior.alpha, expected.posterior.alpha[:, :52])
    mp.resume(store)
    assert_same_fit(store, expected)


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
@pytest.mark.slow
def test_ctrl_c_stops_and_says_how_to_resume(tmp_path):
    sites, visits = mp.examples.example_files("rail")
    store = tmp_path / "fit.zarr"
    command = ["fit", "--sites", sites, "--survey", visits, "--out", store, "--draws", "300000"]
    with subprocess.Popen(
        [sys.executable, "-m", "metapop", *command],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not Location(store).attrs().get("draws_done"):
            time.sleep(0.1)
        process.send_signal(signal.SIGINT)
        assert "--resume" in process.stderr.read()
    assert process.returncode == 130
    assert Location(store).attrs()["draws_done"] < 300_000


def test_finished_runs_can_be_extended(rail, tmp_path):
    store, expected = tmp_path / "fit.zarr", mp.sample(mp.IFM(), rail, **RUN)
    mp.sample(mp.IFM(), rail, store=store, resume=True, **RUN | {"draws": 70})
    mp.sample(mp.IFM(), rail, store=store, resume=True, **RUN | {"seed": None})
    assert_same_fit(store, expected)
    future = tmp_path / "forecast.zarr"
    mp.forecast(expected, store=future, **FORECAST | {"replicates": 333})
    mp.forecast(mp.open(store), store=future, resume=True, **FORECAST)
    xr.testing.assert_equal(mp.open(future).compute(), mp.forecast(expected, **FORECAST))


def test_another_run_cannot_be_resumed(rail, tmp_path):
    store = tmp_path / "fit.zarr"
    fit = mp.sample(mp.IFM(), rail, store=store, **RUN)
    others = {
        "another model": (mp.IFM("missing"), rail, {}),
        "other detections": (mp.IFM(), rail.where(rail.site != "W001"), {}),
        "other areas": (mp.IFM(), rail.assign_coords(area_ha=rail.area_ha * 2), {}),
        "another seed": (mp.IFM(), rail, {"seed": 2}),
        "cannot shorten": (mp.IFM(), rail, {"draws": 10}),
    }
    for message, (model, survey, options) in others.items():
        with pytest.raises(mp.InputError, match=message):
            mp.sample(model, survey, store=store, resume=True, **RUN | options)
    assert mp.open(store).attrs["complete"]
    mp.forecast(fit, years=2, replicates=5, store=tmp_path / "future.zarr")
    with pytest.raises(mp.InputError, match="another fit"):
        mp.forecast(fit.isel(chain=[0]), years=2, store=tmp_path / "future.zarr", resume=True)
