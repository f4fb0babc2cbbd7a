"""Forecast skill of `mp.recommend` on real and simulated surveys. It rewrites docs/skill.md.

The splits, the scores and the baselines are those of benchmarks/peers/skill.py.
"""

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import dask
import numpy as np
import pandas as pd

import metapop as mp
from benchmarks.harness import SHARED, publish
from benchmarks.peers import skill

skill.DATA = SHARED
CHAINS, DRAWS, REPLICATES = 2, 400, 2000
LEAST_MEAN, LEAST_EACH, COVERAGE, MOST_LOST = 0.16, 0.05, (0.90, 0.99), 0.03
SIMULATED = [  # sites, years, and the truth
    (120, 15, {"alpha": 0.7, "beta": 0.5, "delta": 3, "mu": 0.35, "chi": 0.4}),
    (200, 12, {"alpha": 0.4, "beta": 0.4, "delta": 7, "mu": 0.3, "chi": 0.5}),
    (80, 20, {"alpha": 1.0, "beta": 0.5, "delta": 1, "mu": 0.25, "chi": 0.6}),
]


def in_meters(sites, lon, lat):
    east = (sites[lon] - sites[lon].mean()) * np.cos(np.radians(sites[lat].mean()))
    return sites.assign(x=111_200 * east, y=111_200 * (sites[lat] - sites[lat].mean()))


def further_surveys():
    """Three species that the peer's file leaves out."""
    ponds = pd.read_csv(skill.DATA / "bog_frog/bf_covs.csv").rename(columns={"SiteID": "site"})
    calls = pd.read_csv(skill.DATA / "bog_frog/bf_surveys.csv")
    calls.columns = ["site", "year", "detected"]
    calls["visit"] = calls.groupby(["site", "year"]).cumcount() + 1
    routes = pd.read_csv(skill.DATA / "wood_thrush/sites.csv").query("edge == 1")
    stops = pd.read_csv(skill.DATA / "wood_thrush/counts.csv").query("year >= 1990")
    routes = routes[routes.site.isin(stops.site)].nsmallest(200, "lon")
    heard = stops.assign(visit=1, detected=(stops.detections > 0).astype(int))
    return {
        "bog frog": [(in_meters(ponds, "Dec_long", "Dec_lat"), calls, (2010, 2014))],
        "crossbill": [(*skill.tables("crossbill"), (2002, 2004))],
        "wood thrush": [skill.part(in_meters(routes, "lon", "lat"), heard, (2000, 2010))],
    }


def as_survey(sites, visits):
    visits = visits.filter(["site", "year", "visit", "detected"])
    if "x" not in sites:
        return mp.read_survey(visits)
    unit = {"area_unit": "ha"} if "area" in sites else {}
    sites = mp.read_sites(sites.filter(["site", "x", "y", "area"]), **unit)
    return mp.read_survey(visits, sites=sites)


def simulated_cases():
    for seed, (count, years, truth) in enumerate(SIMULATED * 2):
        rng = np.random.default_rng(seed)
        sites = pd.DataFrame(rng.uniform(0, 1300 * count**0.5, (count, 2)), columns=["x", "y"])
        sites = sites.assign(site=[f"S{k}" for k in range(count)], area=rng.lognormal(0, 1, count))
        axes = {"site": sites.site, "year": range(2001, 2001 + years), "visit": [1, 2]}
        blank = pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False)
        survey = as_survey(sites, blank.assign(detected=0))
        survey = mp.simulate(mp.IFM(), survey, truth | {"psi1": 0.5, "p": 0.7}, seed=seed)
        visits = survey.to_series().rename("detected").reset_index()
        yield sites, visits, (2000 + years - skill.HORIZON,)


def score(model, sites, seen, last, outcome):
    """The log loss, the yearly totals within their limits and in all, and convergence."""
    warnings.simplefilter("ignore", mp.MetapopWarning)
    lengths = {"chains": CHAINS, "draws": DRAWS, "replicates": REPLICATES}
    with dask.config.set(num_workers=1):
        found = mp.hindcast(
            {"ours": model}, as_survey(sites, seen), last_year=int(last), seed=1, **lengths
        ).sel(model="ours")
    chance = found["probability"].to_pandas().reindex(outcome.index.astype(str), axis=0)
    loss = skill.log_loss(chance.reindex(columns=outcome.columns).values, outcome.values)
    totals = int(found["total_observed"].count())
    return loss, round(float(found["coverage"]) * totals), totals, int(found["converged"]), 1


def row(pool, model, cases):
    jobs = [pool.submit(score, model, *split) for split in skill.splits(cases)]
    loss, inside, totals, converged, fits = np.sum([job.result() for job in jobs], axis=0)
    located = all("x" in sites for sites, _, _ in cases)
    regression = skill.baseline_loss(skill.regression, cases) if located else np.nan
    found = {"skill": skill.skill(loss, cases), "regression": skill.skill(regression, cases)}
    return found | {"inside": inside, "totals": totals, "converged": converged, "fits": fits}


def line(name, found):
    regression = "" if np.isnan(found["regression"]) else f"{found['regression']:.3f}"
    counts = (f"{found[a]:.0f} of {found[b]:.0f}" for a, b in PAIRS)
    return f"| {name} | {found['skill']:.3f} | {regression} | {' | '.join(counts)} |"


PAIRS = ("inside", "totals"), ("converged", "fits")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    five, rows = skill.surveys(), {}
    with ProcessPoolExecutor(parser.parse_args().workers) as pool:
        simulated = {"simulated from the plain IFM": list(simulated_cases())}
        for name, cases in (five | further_surveys() | simulated).items():
            rows[name] = row(pool, mp.recommend, cases)
            print(line(name, rows[name]), flush=True)
        rows["the same, by the true model"] = row(pool, mp.IFM(), *simulated.values())
    table = pd.DataFrame(rows).T
    judged = table.iloc[: len(five)]
    whole = judged.sum().to_dict() | judged[["skill", "regression"]].mean().to_dict()
    lines = [line(name, found) for name, found in rows.items()]
    lines.insert(len(five), line("**these five**", whole))
    covered, lost = whole["inside"] / whole["totals"], table["skill"].diff().iloc[-1]
    targets = {
        f"a mean skill of {LEAST_MEAN} on the five": whole["skill"] >= LEAST_MEAN,
        f"{LEAST_EACH} on each": judged["skill"].min() >= LEAST_EACH,
        f"90 to 99% of their totals within limits ({covered:.0%})": COVERAGE[0]
        <= covered
        <= COVERAGE[1],
        f"at most {MOST_LOST} lost to the true model ({lost:.3f})": lost <= MOST_LOST,
    }
    text = "\n".join(
        [
            "| Survey | Skill | The regression's | Totals within 95% limits | Fits converged |",
            "|---|--:|--:|--:|--:|",
            *lines,
            "",
            *(
                f"- Target, {name}: {'met' if met else '**missed**'}."
                for name, met in targets.items()
            ),
        ]
    )
    print(text)
    publish("skill.md", text)
    return int(not all(targets.values()))


if __name__ == "__main__":
    sys.exit(main())
