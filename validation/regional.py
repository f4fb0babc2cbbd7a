"""One fit for all of Aland against a fit for each network, on the risk cases of the fritillary.

It rewrites its table in docs/skill.md.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor

import dask
import pandas as pd

import metapop as mp
from benchmarks.harness import publish
from validation.common_priors import use_priors_without
from validation.skill import LENGTHS
from validation.surveys import as_survey, risk, skill

ORIGINS, REPLICATES = (2005, 2008), 1000


def score(sites, past, laters, group=None):
    """Fit these sites, and return the stated risk and the log loss of each of the later tables."""
    use_priors_without("fritillary")
    warnings.simplefilter("ignore", mp.MetapopWarning)
    survey = as_survey(sites, past)
    networks = sites.network.set_axis(sites.site.astype(str))[survey["site"].values]
    survey = survey.assign_coords(network=("site", networks.to_numpy()))
    with dask.config.set(num_workers=1):
        fit = mp.sample(mp.recommend(survey, group=group), survey, **LENGTHS, seed=1)
        size = {"years": risk.HORIZON, "replicates": REPLICATES}
        z = mp.forecast(fit, **size, keep_states=True, seed=1)["z"]
    scores = []
    for later in laters:
        states = z.sel(site=later.index.astype(str), year=later.columns.values).values
        lost = ((states * later.notna().values).sum(axis=1) == 0).any(axis=1)
        scores.append((lost.mean(), skill.log_loss(states.mean(axis=0), later.values)))
    return scores


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    sites, visits = skill.tables("aland")
    sites, visits, _ = skill.part(sites.dropna(subset="network"), visits, ORIGINS)
    visits = visits.groupby(["site", "year"], as_index=False).detected.max()
    cases = {last: list(risk.networks(sites, visits, "network", [last])) for last in ORIGINS}
    every = [case for own in cases.values() for case in own]
    with ProcessPoolExecutor(parser.parse_args().workers) as pool:
        together = [
            pool.submit(score, sites, visits[visits.year <= last], [c[2] for c in own], "network")
            for last, own in cases.items()
        ]
        alone = [pool.submit(score, own, past, [later]) for own, past, later in every]
    outcomes = [risk.lost(later) for *_, later in every]
    lines = ["| Fit | Stated | Skill | Lost, of those under 10% | Log loss of the sites |"]
    lines.append("|---|--:|--:|--:|--:|")
    for name, jobs in {"each network alone": alone, "all of Åland, by network": together}.items():
        table = pd.DataFrame([row for job in jobs for row in job.result()])
        own = risk.scores(table[0], outcomes)
        safe = f"{own['of those, lost']} of {own['called safe']}"
        figures = f"{own['stated']:.2f} | {own['skill']:.2f} | {safe} | {table[1].sum():,.0f}"
        lines.append(f"| {name} | {figures} |")
    print(text := "\n".join(lines))
    publish("skill.md", text, "regional")


if __name__ == "__main__":
    main()
