"""Short fits of the examples, of every kind that can forecast."""

import warnings
from contextlib import contextmanager, nullcontext
from functools import cache

import pytest

import metapop as mp
from metapop.examples import example_files

KINDS = ["ifm", "ifm estimate", "dynamic", "dynamic estimate", "two species"]
# For the costlier tests: each model and each verb once, and the rest among the slow tests.
MAIN_KINDS = [
    pytest.param(kind, marks=[pytest.mark.slow] * kind.startswith("dynamic")) for kind in KINDS
]
example = cache(mp.example)
# Whether a short chain draws these warnings hangs on its luck.
UNCONVERGED, MOSTLY_PRIOR = "The chains have not converged", "The posterior of .* is mostly prior"


@contextmanager
def tolerating(*messages):
    """Ignore just these warnings, in a block or in the function that it decorates."""
    with warnings.catch_warnings():
        for message in messages:
            warnings.filterwarnings("ignore", f".*{message}", mp.MetapopWarning)
        yield


def warns_of_misses(expected=True):
    """The IFM's estimators take a site without a detection for empty, and say so."""
    return pytest.warns(mp.MetapopWarning, match="missed detections") if expected else nullcontext()


@cache
def fit_of(kind):
    survey = example("two_rails" if kind == "two species" else "rail")
    formula = "~ log(area_ha) + water"
    models = {
        "ifm": mp.IFM(extinction="~ water", priors={"beta": 0.4}),
        "dynamic": mp.DynamicOccupancy(phi=formula, p="~ day"),
        "two": mp.DynamicTwoSpecies("virginia", "black", phiA=formula),
    }
    if kind in ("ifm", "dynamic"):
        with tolerating(UNCONVERGED, MOSTLY_PRIOR):
            return mp.sample(models[kind], survey, chains=2, draws=100, warmup=300, seed=1)
    with warns_of_misses(kind == "ifm estimate"):
        return mp.estimate(models[kind.split()[0]], survey)


@cache
def ponds():
    """Two new sites among the example's, in degrees."""
    sites = mp.read_sites(example_files()[0]).loc[["W091", "W105"]]
    sites.geometry = sites.translate(300, 300)
    return sites.set_axis(["P1", "P2"]).rename_axis("site").to_crs(4326)
