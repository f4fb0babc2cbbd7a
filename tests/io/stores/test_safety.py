"""A store is whole or an error, has one writer, and keeps any name, on disk and at a URL."""

import errno
import json
import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr
import zarr

import metapop as mp
from metapop.cli import main
from metapop.io.location import Location
from metapop.io.stores import lease

pytestmark = pytest.mark.filterwarnings(
    "ignore:The chains have not converged", "ignore:The posterior of .* is mostly prior"
)
MODEL = mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ 1")
SHORT = {"chains": 1, "draws": 20, "warmup": 20, "seed": 1}
NAMES = ["a/b", "c:d*", "tree cover", "NUL", "Depth", "depth", "h\u00f6he", "..", "zarr.json"]


def chunks(store):
    return sorted(path for path in store.rglob("*") if path.is_file() and "c" in path.parts[-5:])


@pytest.mark.parametrize(
    "damage", [os.remove, lambda path: path.write_bytes(path.read_bytes()[:-3])]
)
@pytest.mark.parametrize("array", ["posterior/phi", "observed_data/detected", "latent/z"])
def test_a_lost_or_cut_chunk_names_the_store(small, tmp_path, array, damage):
    mp.sample(MODEL, small, **SHORT, store=tmp_path / "hurt.zarr")
    damage(chunks(tmp_path / "hurt.zarr" / array)[0])
    with pytest.raises(mp.InputError, match=r"hurt\.zarr is damaged"):
        mp.open(tmp_path / "hurt.zarr").load()


def test_a_chunk_lost_after_opening_or_from_a_survey(small, tmp_path):
    mp.forecast(mp.estimate(MODEL, small), years=2, replicates=9, store=tmp_path / "a.zarr")
    future = mp.open(tmp_path / "a.zarr")
    shutil.rmtree(tmp_path / "a.zarr/occupied/c")
    with pytest.raises(mp.InputError, match=r"a\.zarr is damaged"):
        future["occupied"].load()
    chunks(mp.write(small, tmp_path / "b.zarr") / "detected")[0].unlink()
    with pytest.raises(mp.InputError, match=r"b\.zarr is damaged"):
        mp.read_survey(tmp_path / "b.zarr").load()


def test_a_write_that_never_arrived_leaves_the_store_unfinished(small, tmp_path, monkeypatch):
    write = zarr.storage.LocalStore.set

    async def lossy(self, key, value):
        if not key.startswith("latent/z/c/"):
            await write(self, key, value)

    monkeypatch.setattr(zarr.storage.LocalStore, "set", lossy)
    with pytest.raises(mp.InputError, match="latent/z was lost"):
        mp.sample(MODEL, small, **SHORT, store=tmp_path / "a.zarr")
    assert Location(tmp_path / "a.zarr").attrs()["complete"] == 0


def test_a_store_has_one_writer(small, tmp_path):
    fit = mp.sample(MODEL, small, **SHORT, store=(store := tmp_path / "a.zarr")).load()
    with lease.Lease(Location(store)):
        for second in (
            lambda: mp.sample(MODEL, small, **SHORT, store=store, overwrite=True),
            lambda: mp.resume(store, draws=30),
            lambda: mp.write(small, store, overwrite=True),
        ):
            with pytest.raises(mp.InputError, match=f"being written by process {os.getpid()}"):
                second()
    xr.testing.assert_equal(mp.open(store).load(), fit)


@pytest.mark.parametrize("here", [True, False])
def test_a_dead_writer_does_not_lock_a_store(small, tmp_path, here):
    with lease.Lease(Location(store := tmp_path / "a.zarr")) as held:
        holder = json.loads((store / held.key).read_text())
    if here:
        holder["pid"] = int(
            subprocess.check_output([sys.executable, "-c", "import os; print(os.getpid())"])
        )
    else:
        holder |= {"machine": "another", "renewed": time.time() - lease.EXPIRY_SECONDS - 1}
    (store / held.key).write_text(json.dumps(holder))
    assert mp.sample(MODEL, small, **SHORT, store=store).attrs["complete"] == 1
    assert not list(store.glob(f"*{lease.SUFFIX}"))


@pytest.mark.parametrize("suffix", [".zarr", ".nc", ".csv"])
def test_any_name_survives(small, tmp_path, suffix, monkeypatch):
    def no_links(*_, **__):
        raise OSError(errno.EPERM, "as on exFAT")

    monkeypatch.setattr(os, "link", no_links)
    survey = small.assign_coords(
        {name: ("site", np.arange(15.0) + at) for at, name in enumerate(NAMES)}
    ).assign_coords(site=[f"=a/{k} \u6c60" for k in range(15)])
    fit = mp.sample(MODEL, survey, **SHORT, store=tmp_path / "first.zarr")
    for read in (
        mp.open(mp.write(fit, tmp_path / f"fit{suffix}"))["observed_data"].to_dataset(),
        mp.read_survey(mp.write(survey, tmp_path / f"survey{suffix}")),
    ):
        for name in [*NAMES, "site"]:
            assert read.coords[name].values.tolist() == survey.coords[name].values.tolist()
    paths = [path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*")]
    assert len({path.casefold() for path in paths}) == len(paths)
    assert not [p for p in paths if set(p) & set('<>:"|?*\\') or "/NUL" in p or not p.isascii()]


def test_a_report_refuses_the_forecast_of_another_fit(small, tmp_path, capsys):
    fit = mp.sample(MODEL, small, **SHORT, store=tmp_path / "fit.zarr")
    mp.forecast(fit, years=2, replicates=9, store=tmp_path / "forecast.zarr")
    mp.sample(MODEL, small, **SHORT | {"seed": 2}, store=tmp_path / "fit.zarr", overwrite=True)
    assert main(["report", str(tmp_path), "--no-check"]) == 2
    assert "another fit" in capsys.readouterr().err


def test_urls_work_where_paths_do(small, bucket, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    survey = mp.read_survey(mp.write(small, f"{bucket}/visits.csv"))
    xr.testing.assert_equal(mp.read_survey(mp.write(survey, url := f"{bucket}/a.zarr")), small)
    with pytest.raises(mp.InputError, match="already exists"):
        mp.write(survey, url)
    (Location(url) / "detected/c").remove()
    with pytest.raises(mp.InputError, match=f"{url} is damaged"):
        mp.read_survey(url)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_fit_at_a_url_is_replaced_whole_and_resumed(small, bucket):
    url = mp.write(mp.estimate(MODEL, small), f"{bucket}/fit.zarr")
    mp.sample(MODEL, small, **SHORT, store=url, overwrite=True)
    stored, plain = mp.resume(url, draws=30), mp.sample(MODEL, small, **SHORT | {"draws": 30})
    xr.testing.assert_equal(stored.posterior.to_dataset(), plain.posterior.to_dataset())
    assert "estimate" not in Location(url).children()
