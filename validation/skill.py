"""Forecast skill and stated risks of `mp.recommend`, on years that it never saw.

It rewrites both tables of docs/skill.md. The splits, the scores and the baselines are those of
skill.py and risk.py in benchmarks/peers. Priors are learned without the study that is scored.
"""

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import dask
import numpy as np
import pandas as pd

import metapop as mp
from benchmarks.harness import publish
from metapop.analysis.detections import forecast_detections
from metapop.inference.scheduler import scheduler
from metapop.models.fitted import Fitted
from validation import surveys
from validation.common_priors import use_priors_without
from validation.surveys import risk, skill

LENGTHS, REPLICATES = {"chains": 1, "warmup": 200, "draws": 300}, 2000
LEAST_MEAN, COVERAGE, MOST_LOST_TO_THE_TRUTH = 0.17, (0.90, 0.99), 0.03
LEAST_RISK_SKILL = {"fritillary": 0.05, "Daphnia": 0.30, "blocks": 0.30}
MOST_SAFE_LOST, FEWEST_SAFE = 0.08, 0.25


def predict(choose, species, sites, visits, last, outcome):
    """Return each cell's probability of a detection, and each future's yearly totals."""
    use_priors_without(species)
    warnings.simplefilter("ignore", mp.MetapopWarning)
    survey = surveys.as_survey(sites, visits)
    early, later = survey.sel(year=slice(last)), survey.sel(year=slice(last + 1, None))
    with dask.config.set(num_workers=1), scheduler(None) as workers:
        fit = Fitted(mp.sample(choose(early), early, **LENGTHS, seed=1, progress=False))
        chance, totals, _ = forecast_detections(fit, later, REPLICATES, 1, workers, False)
    years = outcome.columns[outcome.count() > 0]
    chance = pd.DataFrame(chance[0], later["site"].values, later["year"].values)
    chance = chance.reindex(index=outcome.index.astype(str), columns=outcome.columns)
    return chance.values, pd.DataFrame(totals[:, 0], columns=later["year"].values)[years]


def score_split(choose, species, sites, visits, last, outcome):
    """Return the log loss, the yearly totals within their limits, and the number of totals."""
    chance, totals = predict(choose, species, sites, visits, last, outcome)
    lower, upper = np.quantile(totals, [0.025, 0.975], axis=0, method="nearest")
    inside = outcome.sum()[totals.columns].between(lower, upper)
    return skill.log_loss(chance, outcome.values), inside.sum(), len(inside)


def stated_risk(species, sites, past, later):
    """Return the share of futures that have a scored year without a detection."""
    planned = later.stack().dropna().rename("detected").reset_index()
    visits = pd.concat([past, planned.set_axis(past.columns, axis=1)])
    _, totals = predict(mp.recommend, species, sites, visits, past.year.max(), later)
    return (totals == 0).any(axis=1).mean()


def true_model(_):
    return mp.IFM()


def skill_table(pool):
    judged, simulated = surveys.seventeen(), list(surveys.simulated_cases())
    truth = "the same, by the true model"
    every = judged | surveys.further_surveys()
    every |= {"simulated from the plain IFM": simulated, truth: simulated}
    jobs = {
        name: [
            pool.submit(score_split, true_model if name == truth else mp.recommend, name, *split)
            for split in skill.splits(cases)
        ]
        for name, cases in every.items()
    }
    rows = {}
    for name, cases in every.items():
        loss, inside, totals = np.sum([job.result() for job in jobs[name]], axis=0)
        located = all("x" in sites for sites, _, _ in cases)
        regression = skill.baseline_loss(skill.regression, cases) if located else np.nan
        skills = [skill.skill(own, cases) for own in (loss, regression)]
        rows[name.replace("_", " ")] = [*skills, inside, totals]
    lines, table = list(rows.items()), np.array(list(rows.values()))
    real = table[: len(judged)]
    whole = [*real[:, :2].mean(axis=0), *real[:, 2:].sum(axis=0)]
    lines.insert(len(judged), ("**these seventeen**", whole))
    covered, lost = whole[2] / whole[3], table[-1, 0] - table[-2, 0]
    text = ["| Survey | Skill | The regression's | Totals within 95% limits |", "|---|--:|--:|--:|"]
    for name, (ours, theirs, inside, totals) in lines:
        peer = "" if np.isnan(theirs) else f"{theirs:.3f}"
        text.append(f"| {name} | {ours:.3f} | {peer} | {inside:.0f} of {totals:.0f} |")
    return text, {
        f"a mean skill of {LEAST_MEAN}": whole[0] >= LEAST_MEAN,
        "no species below 0": real[:, 0].min() >= 0,
        f"90 to 99% of totals within limits ({covered:.0%})": COVERAGE[0] <= covered <= COVERAGE[1],
        f"a skill at most 0.03 below the true model's ({lost:.3f})": lost <= MOST_LOST_TO_THE_TRUTH,
    }


def risk_table(pool):
    cases = surveys.risk_cases()
    jobs = [pool.submit(stated_risk, *case[1:]) for case in cases]
    table = pd.DataFrame(
        [
            (row, job.result(), risk.count_model(past, later), risk.lost(later))
            for (row, _, _, past, later), job in zip(cases, jobs, strict=True)
        ],
        columns=["row", "ours", "peer", "lost"],
    )
    text = [
        "| Cases | Stated | Were lost | Skill | A model of the totals | Lost, of those under 10% |",
        "|---|--:|--:|--:|--:|--:|",
    ]
    targets = {}
    for name, least in LEAST_RISK_SKILL.items():
        part = table[table.row == name]
        ours, peer = (risk.scores(part[column], part.lost) for column in ("ours", "peer"))
        figures = ours["stated"], ours["happened"], ours["skill"], peer["skill"]
        cells = " | ".join(f"{figure:.2f}" for figure in figures)
        safe = f"{ours['of those, lost']} of {ours['called safe']}"
        text.append(f"| {name}, {len(part)} | {cells} | {safe} |")
        targets[f"a skill of {least} for the {name} ({ours['skill']:.3f})"] = ours["skill"] >= least
    safe = table.ours < risk.SAFE
    lost, share = table.lost[safe].mean(), safe.mean()
    return text, targets | {
        f"at most 8% lost of the cases under 10% ({lost:.0%})": lost <= MOST_SAFE_LOST,
        f"a quarter of all cases under 10% ({share:.0%})": share >= FEWEST_SAFE,
    }


def main():
    tables = {"risk": risk_table, "skill": skill_table}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--only", choices=tables)
    args, missed = parser.parse_args(), False
    with ProcessPoolExecutor(args.workers) as pool:
        for name in [args.only] if args.only else tables:
            lines, targets = tables[name](pool)
            verdicts = [
                f"- Target, {k}: {'met' if v else '**missed**'}." for k, v in targets.items()
            ]
            print(text := "\n".join([*lines, "", *verdicts]), flush=True)
            publish("skill.md", text, name)
            missed |= not all(targets.values())
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
