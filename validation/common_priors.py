"""Learn the ready-made model's priors from seventeen species.

Each species is fitted to all of its years under the wide priors of `ready_made/terms.py`. For each
parameter, the species' values (a scale's logarithms) are taken to be normal about a common mean.
A species' draws, reweighted from the wide prior, give its likelihood of that mean and spread, and
the new prior is what this predicts for one more species.

It writes `ready_made/common_priors.py`, its table in docs/metapopulation.md, and the same priors
with each study left out, which validation/skill.py uses to score that study.
"""

import argparse
import json
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import dask
import numpy as np
from scipy import stats
from scipy.special import logsumexp, softmax

import metapop as mp
from benchmarks.harness import publish
from metapop.models.catalog.ready_made import common_priors
from metapop.models.interface.serialize import from_plain, to_plain
from validation.surveys import as_survey, seventeen, skill, study_of

LEFT_OUT = Path(__file__).with_name("left_out_priors.json")
LENGTHS = {"chains": 1, "warmup": 200, "draws": 300}
MOST_SITES, GRID = 200, 41
# Not the years' scales: a whole survey averages out the local years that a small network feels.
EFFECTS = "site", "spatial", "trend", "site_year"
LEARNED = [
    "colonization_coef[recent_detections]",
    "extinction_coef[recent_detections]",
    "colonization_coef[never_detected]",
    *(f"sd_colonization_{name}" for name in EFFECTS),
    "sd_p_year",
    *(f"loading_extinction_{name}" for name in ("spatial_site", "year", "slow", "site_year")),
]


def use_priors_without(species):
    """Make this process's ready-made model one that learned nothing from the species' study."""
    left_out = from_plain(json.loads(LEFT_OUT.read_text()))
    common_priors.COMMON.update(left_out.get(study_of(species), left_out[""]))


def draws_of(cases):
    """Return each learned parameter's draws and wide prior, from a species' largest survey."""
    sites, visits, _ = max(cases, key=lambda case: len(case[1]))
    sites = sites.sort_values(["x", "site"]).head(MOST_SITES)
    warnings.simplefilter("ignore", mp.MetapopWarning)
    survey = as_survey(*skill.part(sites, visits, ())[:2])
    common_priors.COMMON.clear()
    with dask.config.set(num_workers=1):
        fit = mp.sample(mp.Metapopulation(), survey, **LENGTHS, seed=1, progress=False)
    wide, learned = mp.Metapopulation().bind(survey).priors(), {}
    for name in wide.keys() & LEARNED:
        variable, _, term = name.removesuffix("]").partition("[")
        values = fit["posterior"][variable]
        values = values.sel({values.dims[-1]: term}) if term else values
        learned[name] = values.values.ravel(), wide[name]
    return learned


def pooled(species):
    """Return the prior for a new species, from each one's draws and the wide prior behind them."""
    wide = species[0][1].distribution
    logged = wide.support()[0] == 0
    linear = np.log if logged else np.asarray
    quantiles = linear(wide.ppf(np.linspace(0.001, 0.999, 999)))
    center, width = quantiles.mean(), quantiles.std()
    mean, spread = np.meshgrid(
        center + width * np.linspace(-2.5, 2.5, GRID), width * np.geomspace(0.15, 2, GRID)
    )
    # Where the species say nothing, this gives about the wide prior back.
    log_weight = stats.norm.logpdf(mean, center, 0.7 * width)
    log_weight += stats.norm.logpdf(np.log(spread), np.log(0.6 * width), 0.5)
    for draws, _ in species:
        old = wide.logpdf(draws) + logged * linear(draws)
        new = stats.norm.logpdf(linear(draws), mean[..., None], spread[..., None])
        log_weight += logsumexp(new - old, axis=-1)
    weight = softmax(log_weight)
    middle = (weight * mean).sum()
    sd = np.sqrt((weight * (spread**2 + (mean - middle) ** 2)).sum())
    family = mp.priors.LogNormal if logged else mp.priors.Normal
    return family(round(float(middle), 2), round(float(sd), 2))


def priors_without(study, fits):
    kept = [fit for species, fit in fits.items() if study_of(species) != study]
    return {name: pooled([fit[name] for fit in kept if name in fit]) for name in LEARNED}


def write(priors, fits):
    calls = {name: f"{type(p).__name__}{tuple(vars(p).values())}" for name, p in priors.items()}
    entries = "".join(f'    "{name}": {call},\n' for name, call in calls.items())
    Path(common_priors.__file__).write_text(
        f'"""{common_priors.__doc__}"""\n\nfrom metapop.priors import LogNormal, Normal, Prior\n\n'
        f"COMMON: dict[str, Prior] = {{\n{entries}}}\n"
    )
    rows = [f"| `{name}` | `{call}` |" for name, call in calls.items()]
    table = "\n".join(["| Parameter | Prior |", "|---|---|", *rows])
    print(table)
    publish("metapopulation.md", table)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    species = seventeen()
    with ProcessPoolExecutor(parser.parse_args().workers) as pool:
        fits = dict(zip(species, pool.map(draws_of, species.values()), strict=True))
    left_out = {study: priors_without(study, fits) for study in ["", *map(study_of, species)]}
    lines = [f"{json.dumps(study)}: {json.dumps(to_plain(own))}" for study, own in left_out.items()]
    LEFT_OUT.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    write(left_out[""], fits)


if __name__ == "__main__":
    main()
