"""The verb `sample`: layout, stores, reproducibility and convergence."""

import json

import arviz
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import metapop as mp
from metapop.examples import example_files
from metapop.inference import chains, layout, resources

QUICK = {"chains": 2, "draws": 30, "warmup": 60, "seed": 1}
MAY_BE_MOSTLY_PRIOR = pytest.mark.filterwarnings("ignore:The posterior of .* is mostly prior")


def quick(model, survey, **options):
    with pytest.warns(mp.ConvergenceWarning, match="The chains have not converged"):
        return mp.sample(model, survey, **QUICK | options)


def test_a_default_run_converges_and_follows_the_schema(rail):
    with pytest.warns(mp.MetapopWarning, match="'beta' is mostly prior"):
        fit = mp.sample(mp.IFM(), rail, seed=1)
    table = mp.summary(fit)
    assert fit.attrs["converged"] == 1
    assert table.loc[["alpha", "beta", "delta", "mu", "chi", "psi1"], "r_hat"].max() < 1.01
    assert table.loc["alpha", "lower"] < 1 < table.loc["alpha", "upper"]
    assert table.loc["alpha", "units"] == "1/km"
    assert fit.latent.z.dims == ("chain", "draw", "site", "year")
    assert fit.latent.z.dtype.itemsize == 1
    assert fit.posterior.colonizations.transition.values.tolist() == list(range(2015, 2024))


def test_chains_start_apart(rail):
    first = quick(mp.IFM(), rail, chains=4, draws=1, warmup=0).posterior.alpha.values
    assert first.max() / first.min() > 1.3


def test_a_store_holds_the_same_fit_for_xarray_and_arviz(rail, tmp_path):
    store = tmp_path / "fit.zarr"
    in_memory, returned = (quick(mp.IFM(), rail, store=s) for s in (None, store))
    for fit in (returned, mp.open(store), xr.open_datatree(store)):
        for group in ("posterior", "sample_stats", "latent", "observed_data"):
            xr.testing.assert_equal(
                fit[group].to_dataset().compute(), in_memory[group].to_dataset()
            )
    assert mp.open(store).latent.z.chunks
    assert mp.open(store).posterior.alpha.median() == in_memory.posterior.alpha.median()
    pd.testing.assert_frame_equal(mp.summary(mp.open(store)), mp.summary(in_memory))
    expected = float(in_memory.posterior.alpha.mean())
    tree = mp.open(store)
    data = arviz.InferenceData.from_datatree(tree) if arviz.__version__ < "1" else tree
    table = arviz.summary(data, ["alpha"], round_to="none")
    assert table["mean"].item() == pytest.approx(expected)


def test_a_store_on_any_file_system(rail):
    quick(mp.IFM(), rail, store="memory://metapop/fit.zarr", overwrite=True)
    stored = mp.open("memory://metapop/fit.zarr").latent.z.compute()
    xr.testing.assert_equal(stored, quick(mp.IFM(), rail).latent.z)


def test_a_survey_opened_lazily_gives_the_same_draws(rail, tmp_path):
    mp.write(rail, tmp_path / "survey.zarr")
    lazy = xr.open_zarr(tmp_path / "survey.zarr").detected.chunk(site=40)
    fit = quick(mp.IFM(), lazy, store=tmp_path / "fit.zarr")
    xr.testing.assert_equal(fit.posterior, quick(mp.IFM(), rail).posterior)


def test_shuffled_rows_give_the_same_draws(rail):
    sites, visits = example_files("rail")
    shuffled = mp.read_survey(
        pd.read_csv(visits).sample(frac=1, random_state=0),
        sites=mp.read_sites(sites).sample(frac=1, random_state=0),
    )
    fits = [quick(mp.IFM(), survey) for survey in (rail, shuffled)]
    xr.testing.assert_equal(fits[0].posterior, fits[1].posterior)


def test_a_run_without_a_seed_records_one(rail):
    fit = quick(mp.IFM(), rail, seed=None)
    again = quick(mp.IFM(), rail, seed=fit.attrs["seed"])
    assert fit.posterior.equals(again.posterior)
    assert not fit.posterior.equals(quick(mp.IFM(), rail).posterior)


def test_an_existing_store_is_replaced_only_on_request(rail, tmp_path):
    store = tmp_path / "fit.zarr"
    quick(mp.IFM(), rail, store=store)
    with pytest.raises(mp.InputError, match="already exists"):
        mp.sample(mp.IFM(), rail, store=store, **QUICK)
    with pytest.raises(mp.InputError, match="no detection"):
        mp.sample(mp.IFM(), rail * 0, store=store, overwrite=True)
    assert "p" in mp.open(store).posterior
    quick(mp.IFM("missing"), rail, store=store, overwrite=True)
    assert "p" not in mp.open(store).posterior


def test_a_store_is_replaced_by_a_fit_of_its_own_survey(rail, tmp_path):
    store = tmp_path / "fit.zarr"
    survey = quick(mp.IFM(), rail, store=store).observed_data.detected
    quick(mp.IFM("missing"), survey, store=store, overwrite=True)
    xr.testing.assert_equal(mp.open(store).observed_data.detected.compute(), rail)


def test_other_files_are_never_replaced(rail, tmp_path):
    (tmp_path / "thesis.txt").write_text("mine")
    for store in (tmp_path, tmp_path / "thesis.txt"):
        with pytest.raises(mp.InputError, match="left alone"):
            mp.sample(mp.IFM(), rail, store=store, overwrite=True)
        with pytest.raises(mp.InputError, match=r"no fit or forecast|neither a Zarr"):
            mp.open(store)
    assert (tmp_path / "thesis.txt").read_text() == "mine"


def test_a_store_of_a_later_format_asks_for_an_upgrade(rail, tmp_path):
    quick(mp.IFM(), rail, store=tmp_path / "fit.zarr")
    record = tmp_path / "fit.zarr/zarr.json"
    contents = json.loads(record.read_text())
    contents["attributes"]["format_version"] += 1
    record.write_text(json.dumps(contents))
    with pytest.raises(mp.InputError, match="Upgrade"):
        mp.open(tmp_path / "fit.zarr")


def test_names_that_differ_in_case_survive_a_file_system_that_ignores_it(tmp_path):
    model, survey = mp.TwoSpecies("virginia", "black"), mp.example("two_rails")
    quick(model, survey, store=tmp_path / "fit.zarr")
    folders = [path.name.lower() for path in (tmp_path / "fit.zarr/posterior").iterdir()]
    assert len(folders) == len(set(folders))
    stored = mp.open(tmp_path / "fit.zarr").posterior
    xr.testing.assert_equal(stored, quick(model, survey).posterior)


@pytest.mark.filterwarnings("ignore:The chains have not converged")
@MAY_BE_MOSTLY_PRIOR
@pytest.mark.parametrize(("room", "kept"), [(1500 * 1200, 600), (1500, 500)])
def test_states_are_thinned_to_their_budget_but_not_below_a_thousand(rail, monkeypatch, room, kept):
    options = QUICK | {"draws": 1300}
    whole = mp.sample(mp.IFM(), rail, **options)
    monkeypatch.setattr(layout, "LATENT_BYTES", room)
    thinned = mp.sample(mp.IFM(), rail, **options).latent.z
    assert thinned.sizes["draw"] == kept
    xr.testing.assert_equal(thinned, whole.latent.z.sel(draw=thinned.draw))


@MAY_BE_MOSTLY_PRIOR
def test_a_run_that_has_not_converged_says_so(rail, monkeypatch):
    with pytest.warns(mp.ConvergenceWarning, match="not converged after 30 draws"):
        assert mp.sample(mp.IFM(), rail, **QUICK).attrs["converged"] == 0
    monkeypatch.setattr(chains, "MAX_DRAWS", 50)
    with pytest.warns(mp.ConvergenceWarning, match="the cap"):
        assert mp.sample(mp.IFM(), rail, seed=1).posterior.sizes["draw"] == 50


def test_what_cannot_fit_is_refused_at_once(rail, tmp_path, monkeypatch):
    with pytest.raises(mp.InputError, match=r"GB of memory.*store="):
        mp.sample(mp.IFM(), rail, draws=10**7, chains=1000)
    monkeypatch.setattr(resources, "free_disk", lambda location: 1e6)
    with pytest.raises(mp.InputError, match="1 MB is free"):
        mp.sample(mp.IFM(), rail, store=tmp_path / "fit.zarr")
    assert not list(tmp_path.iterdir())


def test_progress_is_shown_on_request(rail, capsys):
    quick(mp.IFM(), rail, progress=True)
    assert "Sampling" in capsys.readouterr().err


@pytest.mark.parametrize(
    "options", [{"chains": 0}, {"draws": 2.5}, {"seed": -1}, {"resume": True}, {"client": 4}]
)
def test_bad_arguments_are_named(rail, options):
    with pytest.raises(mp.InputError, match=next(iter(options))):
        mp.sample(mp.IFM(), rail, **options)


def test_draws_are_finite_where_they_should_be(rail):
    posterior = quick(mp.IFM(), rail).posterior
    assert all(np.isfinite(posterior[name]).all() for name in ("alpha", "p", "psi_fs", "turnover"))
