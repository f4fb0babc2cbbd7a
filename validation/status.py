"""Simulated surveys, refitted in full: `trend`'s limits, `power`, and `plan_visits`' gain.

It rewrites the table in docs/validation.md.
"""

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise

import dask
import numpy as np
import xarray as xr
from scipy.optimize import brentq
from scipy.special import expit

import metapop as mp
from benchmarks.harness import publish

SITES, VISITS, P, START, LOSS = 100, 3, 0.6, 0.5, -1.0
MODEL = mp.DynamicOccupancy(phi="~ (1|year)", gamma="~ (1|year)", p="~ 1")
CASES = [(0.0, 0.3, 10), (0.0, 0.7, 15), (0.3, 0.3, 10), (0.5, 0.7, 15)]  # decline, sd, years
NORMALS = np.polynomial.hermite_e.hermegauss(30)


def mean_rate(logit, sd):
    return np.average(expit(logit + sd * NORMALS[0]), weights=NORMALS[1])


def simulated(decline, sd, years, rng, sites=SITES):
    """Good years raise colonization and survival. Colonization is set so that the mean falls so."""
    expected = START * (1 - decline) ** (np.arange(years + 1) / years)
    z = [rng.random(sites) < START]
    for before, after in pairwise(expected):
        gained = (after - before * mean_rate(-LOSS, sd)) / (1 - before)
        gain = brentq(lambda x, gained=gained: mean_rate(x, sd) - gained, -20, 20)
        logits = np.where(z[-1], -LOSS + sd * rng.normal(), gain + sd * rng.normal())
        z.append(rng.random(sites) < expit(logits))
    found = np.transpose(z)[..., None] & (rng.random((sites, years + 1, VISITS)) < P)
    labels = {"site": [f"S{k}" for k in range(sites)], "year": 2000 + np.arange(years + 1)}
    return xr.DataArray(found.astype("f4"), labels | {"visit": 1 + np.arange(VISITS)})


def fit_to(survey, model=MODEL, draws=300):
    warnings.simplefilter("ignore", mp.MetapopWarning)
    with dask.config.set(num_workers=1):
        return mp.sample(model, survey, chains=1, warmup=200, draws=draws, seed=1)


def trend_trial(case, seed):
    """Return whether the limits hold the truth, and the verdicts of a decline and of a rise."""
    row = mp.trend(fit_to(simulated(*case, np.random.default_rng(seed)))).iloc[0]
    held = row["change_lower"] <= -case[0] <= row["change_upper"]
    return held, row["verdict"] == "decline", row["verdict"] == "rise"


def stated_power(case):
    """From a fit to a long, steady survey with the same ups and downs."""
    decline, sd, years = case
    fit = fit_to(simulated(0, sd, 80, np.random.default_rng(0)))
    return mp.power(fit, decline, years, seed=1)["power"].item()


def plan_trial(z, plans, seed):
    """Return the variance left in next year's number of occupied sites, under each plan."""
    rng, survey, variances = np.random.default_rng(seed), mp.example(), []
    survey = survey.drop_vars([name for name in survey.coords if survey[name].ndim > 1])
    most = max(survey.sizes["visit"], *(plan.max() for plan in plans))
    survey = survey.reindex(year=[*survey["year"].values, 2025], visit=1 + np.arange(most))
    found = z[:, None] * (rng.random((len(z), most)) < 0.75)
    for plan in plans:
        survey[:, -1] = np.where(np.arange(most) < plan[:, None], found, np.nan)
        states = fit_to(survey, mp.IFM(), 600)["latent"]["z"].isel(year=-1)
        variances.append(float(states.sum("site").var()))
    return variances


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--surveys", type=int, default=150)
    args, met = parser.parse_args(), True
    lines = [
        "| Decline | Years' sd | Years | Limits hold it | Decline found | Rise found | `power` |"
    ]
    lines.append("|--:" * 7 + "|")
    with ProcessPoolExecutor(args.workers) as pool:
        for case in CASES:
            stated = pool.submit(stated_power, case)
            trials = pool.map(trend_trial, [case] * args.surveys, range(args.surveys))
            held, down, up = np.mean(list(trials), axis=0)
            figures = " | ".join(f"{x:.0%}" for x in (held, down, up, stated.result()))
            lines.append(f"| {case[0]:.0%} | {case[1]} | {case[2]} | {figures} |")
            met &= 0.9 <= held <= 0.99 and abs(stated.result() - down) <= 0.1
            met &= bool(case[0]) or down + up <= 0.08
        fit, lines = fit_to(mp.example(), mp.IFM(), 1000), [*lines, ""]
        futures = mp.forecast(fit, years=1, replicates=12, keep_states=True, seed=2)["z"].values
        for each in 1, 2:
            plan = mp.plan_visits(fit, each * futures.shape[1], seed=1)
            plans = plan["visits"].to_numpy(), np.full(len(plan), each)
            jobs = [pool.submit(plan_trial, z[:, 1], plans, k) for k, z in enumerate(futures)]
            ours, even = np.mean([job.result() for job in jobs], axis=0)
            lines.append(
                f"- With {each * len(plan)} visits to the example, `plan_visits` left "
                f"{1 - ours / even:.0%} less variance than an even spread, and expected "
                f"{plan.attrs['gain']:.0%}."
            )
            met &= ours <= 0.8 * even
    print(text := "\n".join(lines))
    publish("validation.md", text, "status")
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
