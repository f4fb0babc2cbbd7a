"""The 108 two-species fits, beside SciPy's BFGS with numerical gradients on a NumPy likelihood.

Our time is that of `mp.estimate_all`: formulas, three or more starts, Hessians and labeled
results. The peer is handed its standardized design matrices, and makes three starts and a Hessian.
"""

import itertools
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from scipy.optimize import minimize
from scipy.special import expit

import metapop as mp
from benchmarks.harness import SECONDS, Row, cpu_seconds
from benchmarks.richmond import AREA, SQUARE, simulated_survey, two_species_models

PARAMETERS = ("psiA", "psiBA", "psiBa", "pA", "pB", "rA", "rBA", "rBa")
ROUNDS = 4


def plain_deviance(model: mp.TwoSpecies, survey: xr.DataArray):
    """Minus the log-likelihood as a function of the coefficients, and their number."""
    made = survey.notnull().values[0].reshape(-1, 3)
    units = made.any(axis=1)
    made = made[units]
    a, b = (survey.values.reshape(2, -1, 3)[:, units] == 1).astype(float)

    def column(values: xr.DataArray) -> np.ndarray:
        cells = values.broadcast_like(survey[0]).transpose(*survey.dims[1:]).values
        cells = cells.reshape(-1, 3)[units].astype(float)
        return np.where(made, (cells - cells[made].mean()) / cells[made].std(), 0)

    columns = {
        "1": [np.ones(made.shape)],
        AREA: [column(survey[AREA])],
        SQUARE: [column(survey[AREA] ** 2)],
        "year": [column(survey["year"])],
        "day": [column(survey["day"])],
        "visit": [column(survey["visit"] == visit) for visit in (2, 3)],
    }

    def root(name: str) -> str:
        return name if getattr(model, name).startswith("~") else root(getattr(model, name))

    places, designs = {}, {}
    for name in dict.fromkeys(map(root, PARAMETERS)):
        index, matrix = [], []
        for term in dict.fromkeys(["1", *getattr(model, name)[2:].split(" + ")]):
            sets = [names for names in model.shared.get(term, ()) if name in names]
            for k, values in enumerate(columns[term]):
                index.append(places.setdefault((sets[0] if sets else name, term, k), len(places)))
                matrix.append(values[:, 0] if name.startswith("psi") else values)
        designs[name] = np.stack(matrix, axis=-1), np.array(index)
    roots = [root(name) for name in PARAMETERS]
    never_a, never_b = ~a.any(axis=1), ~b.any(axis=1)

    def history(y: np.ndarray, p: np.ndarray) -> np.ndarray:
        return np.where(made, y * p + (1 - y) * (1 - p), 1).prod(axis=1)

    def deviance(theta: np.ndarray) -> float:
        rates = {name: expit(matrix @ theta[index]) for name, (matrix, index) in designs.items()}
        psi_a, psi_ba, psi_b_alone, p_a, p_b, r_a, r_ba, r_b_missed = (rates[r] for r in roots)
        both = psi_a * psi_ba * history(a, r_a) * history(b, np.where(a, r_ba, r_b_missed))
        only_a = psi_a * (1 - psi_ba) * history(a, p_a) * never_b
        only_b = (1 - psi_a) * psi_b_alone * history(b, p_b) * never_a
        neither = (1 - psi_a) * (1 - psi_b_alone) * never_a * never_b
        return -np.log(both + only_a + only_b + neither).sum()

    return deviance, len(places)


def plain_fit(deviance, k: int) -> tuple[float, np.ndarray]:
    """The best log-likelihood from three starts, and its Hessian by forward differences."""
    starts = [np.zeros(k), *np.random.default_rng(0).normal(size=(2, k)) / 2]
    best = min((minimize(deviance, x, method="BFGS") for x in starts), key=lambda found: found.fun)
    steps, hessian = 1e-4 * np.eye(k), np.empty((k, k))
    moved = [deviance(best.x + step) for step in steps]
    for i, j in itertools.combinations_with_replacement(range(k), 2):
        both = deviance(best.x + steps[i] + steps[j])
        hessian[i, j] = hessian[j, i] = (both - moved[i] - moved[j] + best.fun) * 1e8
    return -best.fun, hessian


def measure() -> Iterator[Row]:
    survey, models = simulated_survey(), two_species_models()
    problems = [plain_deviance(model, survey) for model in models.values()]
    ours, theirs, peaks = 0.0, 0.0, []
    with warnings.catch_warnings(action="ignore"):
        mp.estimate_all(list(models.values())[-1:], survey, progress=False)  # compiles
        # Our runs alternate with parts of the peer's, so that both meet the same load.
        for part in np.array_split(np.arange(len(problems)), ROUNDS):
            fits, seconds = cpu_seconds(partial(mp.estimate_all, models, survey, progress=False))
            ours += seconds / ROUNDS
            for problem in (problems[k] for k in part):
                (peak, _), seconds = cpu_seconds(partial(plain_fit, *problem))
                peaks.append(peak)
                theirs += seconds
    shortfall = max(peak - fits[name].loglik for name, peak in zip(models, peaks, strict=True))
    assert shortfall < 0.01  # no fit ends on a lower peak than the peer's
    yield Row("108 two-species fits", SECONDS, ours, "SciPy", theirs, theirs / ours, at_least=20)
