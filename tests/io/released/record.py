"""Fit every model to the simulated examples, and record what the verbs give from the stores.

At a release, run `python tests/io/released/record.py ARCHIVE.tar.xz` with that release installed.
It uses public names only. An archive is never written again.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import metapop as mp
from metapop.examples import example_files

SITES, YEARS = 30, 5
NEWDATA = {
    "area_ha": [0.2, 1.5, 9.0],
    "elevation": [150.0, 300.0, 450.0],
    "water": ["stream", "spring", "irrigation"],
    "day": [165.0, 180.0, 200.0],
    "year": [2020, 2022, 2023],
    "connectivity": [0.1, 1.0, 4.0],
    "distance": [0.0, 0.5, 3.0],
}
GROUPS = {"site": ["W002", "W011", "W025"], "basin": ["b2", "b0", "b1"]}
REPLICATES, KEPT = 2000, 100


def survey(name):
    """The survey for the model of this name."""
    whole = mp.example("two_rails" if name.startswith("two") else "rail")
    part = whole.isel(site=slice(SITES), year=slice(-YEARS, None))
    part = part.assign_coords(basin=("site", [f"b{k % 3}" for k in range(SITES)]))
    return part.fillna(0) if name == "ifm_naive" else part


def models():
    """By the name of the store. Those that end in `_estimate` are not sampled."""
    ids = [f"W{number + 1:03}" for number in range(SITES)] + ["N1"]
    effects, pair = " + (1|site) + (1|year) + (1|basin)", ("virginia", "black")
    height, size, day = "~ scale(elevation)", "~ log(area_ha)", "~ scale(day)"
    sampled = {
        "ifm_incidence": mp.IFM(
            p=day + " + (1|site)",
            psi1=size,
            colonization="~ water + (1|year) + (1|basin)",
            extinction=height + effects,
            priors={"beta": 0.5, "alpha": mp.priors.LogNormal(0, 1)},
        ),
        "ifm_logistic": mp.IFM(
            transitions="logistic",
            p="~ 0 + year + poly(day, 2)",
            colonization=height + effects,
            extinction=size + " + trend + (1|year)",
        ),
        "ifm_stationary": mp.IFM(
            "missing",
            first_year="stationary",
            pre_years=5,
            colonization=height + " + (1|site)",
            extinction="~ water + (1|year) + (1|basin)",
            kernel="fat_tailed",
            exponent="estimate",
            background=True,
            target_area=True,
            rescue=False,
            barriers=pd.DataFrame(np.tri(len(ids)) / 2 + 0.5, ids, ids),
        ),
        "ifm_naive": mp.IFM("naive", distances="edges", kernel="gaussian", exponent=1.5),
        "ifm_conditional": mp.IFM(first_year="conditional", priors={"p": 0.8, "chi": 0.4}),
        "dynamic": mp.DynamicOccupancy(
            psi1=size + " + (1|basin)",
            phi=height + effects,
            gamma=height + " + trend + (1|year)",
            p="~ 0 + year + poly(day, 2) + (1|site)",
            shared={"scale(elevation)": ["phi", "gamma"]},
        ),
        "dynamic_tied": mp.DynamicOccupancy(
            phi="gamma", gamma="~ water + (1|year) + (1|site)", priors={"p[2022]": 0.6}
        ),
        "occupancy": mp.Occupancy(
            psi=height + " + water" + effects,
            p=day + " + scale(elevation) + (1|year)",
            shared={"scale(elevation)": ["psi", "p"]},
        ),
        "two_species": mp.TwoSpecies(
            *pair,
            psiA=size + effects,
            psiBA=height,
            psiBa=height + " + (1|basin)",
            pB=day,
            rBA=day + " + (1|year)",
            rBa="rBA",
            shared={"scale(day)": ["pB", "rBA"]},
            priors={"pA": 0.7, "psiBA_coef[scale(elevation)]": -0.3},
        ),
        "two_dynamic": mp.DynamicTwoSpecies(
            *pair,
            psiA1=size,
            phiA=size + effects,
            phiBA=height + " + (1|year)",
            phiBa="phiBA",
            gammaBA=height + " + (1|basin)",
            gammaBa=height,
            pA=day + " + (1|site)",
            rBa="rBA",
            shared={"scale(elevation)": ["gammaBA", "gammaBa"]},
        ),
    }
    tied = {"psiBa1": "psiBA1", "phiBa": "phiBA", "gammaBa": "gammaBA"}
    alike = {"rA": "pA", "rBA": "pB", "rBa": "pB"}
    estimated = {
        "ifm_incidence": mp.IFM(extinction=height, priors={"alpha": 1, "beta": 0.5}),
        "ifm_logistic": mp.IFM(
            transitions="logistic", extinction=size, priors={"alpha": 1, "beta": 0.5}
        ),
        "dynamic": mp.DynamicOccupancy(
            psi1=size, phi=size, gamma=size, p=day, shared={"log(area_ha)": ["phi", "gamma"]}
        ),
        "occupancy": mp.Occupancy(psi=size + " + water", p="~ poly(day, 2)"),
        "two_species": mp.TwoSpecies(*pair, psiA=size, psiBA=height, pB=day, **alike),
        "two_dynamic": mp.DynamicTwoSpecies(*pair, phiA=size, pA=day, **tied, **alike),
    }
    return sampled | {f"{name}_estimate": model for name, model in estimated.items()}


def scenario():
    """A lost site, and a new one in an old basin."""
    new = mp.read_sites(example_files()[0]).loc[["W003"]].assign(basin="b1")
    new.geometry = new.translate(300, 300)
    return mp.Scenario(remove="W001", add=new.set_axis(["N1"]).rename_axis("site"))


def plain(result):
    """Each variable's and coordinate's dimensions and values, as JSON holds them."""
    return {
        name: {"dims": list(variable.dims), "values": variable.values.tolist()}
        for name, variable in result.variables.items()
        if name != "geometry"
    }


def summary(fit):
    table = mp.summary(fit)
    if effects := [name for name in fit.get("posterior", ()) if "_effect_" in name]:
        table = pd.concat([table, mp.summary(fit, variables=effects)])
    return table.to_dict("index")


def forecast(fit, scenario=None):
    """The first replicates as they are, and the moments of all."""
    future = mp.forecast(fit, years=6, replicates=REPLICATES, seed=2, scenario=scenario)
    for name in ("occupied", "colonizations", "extinctions"):
        future[f"{name}_mean"] = future[name].mean("replicate")
        future[f"{name}_sd"] = future[name].std("replicate")
    return plain(future.drop_vars(["colonizations", "extinctions"]).isel(replicate=slice(KEPT)))


VERBS = {
    "summary": summary,
    "predict": lambda fit: plain(mp.predict(fit)),
    "predict_rows": lambda fit: plain(mp.predict(fit, NEWDATA)),
    "predict_groups": lambda fit: plain(mp.predict(fit, NEWDATA | GROUPS)),
}
FORECASTS = {"forecast": forecast, "scenario": lambda fit: forecast(fit, scenario())}


def has_dynamics(name):
    return not name.startswith(("occupancy", "two_species"))


def write(folder):
    for name, model in models().items():
        store = folder / f"{name}.zarr"
        if name.endswith("_estimate"):
            mp.write(mp.estimate(model, survey(name)), store)
        else:
            mp.sample(model, survey(name), store=store, chains=2, draws=10, warmup=150, seed=1)
        verbs = VERBS | FORECASTS if has_dynamics(name) else VERBS
        text = json.dumps({verb: call(mp.open(store)) for verb, call in verbs.items()})
        # Nine digits compress well, and are more than the tests compare.
        short = json.loads(text, parse_float=lambda number: float(f"{float(number):.9g}"))
        store.with_suffix(".json").write_text(json.dumps(short))


if __name__ == "__main__":
    archive = Path(sys.argv[1])
    if archive.exists():
        raise SystemExit(f"{archive} exists, and a released archive stays as it is.")
    with tempfile.TemporaryDirectory() as name:
        write(Path(name))
        shutil.make_archive(str(archive).removesuffix(".tar.xz"), "xztar", name)
