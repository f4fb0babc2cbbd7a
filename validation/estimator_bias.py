"""Bias of the IFM's classical estimators over simulated surveys, for docs/validation.md.

Networks of 120 sites start in quasi-equilibrium and are surveyed for 6 years, either perfectly or
with a tenth of the site-years unsurveyed and one presence in five missed.
"""

import argparse
import warnings

import pandas as pd

import metapop as mp
from benchmarks.harness import publish
from validation.cases import design

TRUTH = {"alpha": 0.7, "beta": 0.5, "delta": 4.0, "mu": 0.35, "chi": 0.5}
SITES, YEARS = 120, 6
SURVEYS = {"perfect": (0.0, 1.0), "imperfect": (0.1, 0.8)}  # gaps, detection
METHODS = ("snapshot", "combined", "turnover", "logistic", "monte_carlo")


def errors(kind: str, method: str, seed: int) -> dict[str, float]:
    """Relative errors, of the parameters that the method has."""
    gaps, p = SURVEYS[kind]
    steady, blank = mp.IFM(first_year="stationary"), design(SITES, YEARS, 1, gaps)
    survey = mp.simulate(steady, blank, TRUTH | {"p": p}, seed=seed)
    # A snapshot needs the minimum area from elsewhere; it gets the true one.
    known = {"min_area": TRUTH["mu"] ** (1 / TRUTH["chi"])} if method == "snapshot" else {}
    fit = mp.estimate(mp.IFM(priors=known), survey, method=method)
    return {name: float(fit[name]) / value - 1 for name, value in TRUTH.items() if name in fit}


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m validation.estimator_bias", description=__doc__
    )
    parser.add_argument("--surveys", type=int, default=40, help="of each kind (40)")
    surveys = parser.parse_args().surveys
    warnings.simplefilter("ignore", mp.MetapopWarning)
    lines = [f"| Survey | Method | {' | '.join(TRUTH)} |", "|---" * (2 + len(TRUTH)) + "|"]
    for kind in SURVEYS:
        for method in METHODS:
            table = pd.DataFrame([errors(kind, method, seed) for seed in range(surveys)])
            cells = [f"{table[name].median():+.0%}" if name in table else "" for name in TRUTH]
            lines.append(f"| {kind} | {method} | {' | '.join(cells)} |")
            print(lines[-1], flush=True)
    text = "\n".join([*lines, "", f"Each row has {surveys} simulated surveys."])
    publish("validation.md", text, "estimators")


if __name__ == "__main__":
    main()
