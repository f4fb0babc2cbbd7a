"""Abundance by the textbook: every probability from SciPy, and a matrix for each step."""

import numpy as np
from scipy import stats
from scipy.special import expit

from tests.models.ifm.plain import blank_survey

STEPS = {
    "constant": {"gamma": 0.1, "omega": 0.4},
    "autoreg": {"gamma": -1.0, "omega": 0.2, "iota": -0.8},
    "trend": {"gamma": -0.2, "iota": -0.5},
    "ricker": {"gamma": -0.7, "omega": 1.2, "iota": -1.0},
    "gompertz": {"gamma": -0.4, "omega": 1.1},
}
SHAPES = {"poisson": {}, "negative binomial": {"size": 0.5}, "zero-inflated": {"zero": -1.0}}


def design(sites, years, visits=3, seed=0):
    """Sites with a quality and visits with a wind and a length, some of which were not made."""
    rng, shape = np.random.default_rng(seed), (sites, years, visits)
    made = (rng.random(shape) > 0.15) & (rng.random((sites, years, 1)) > 0.15)
    survey = blank_survey(sites, years).reindex(visit=1 + np.arange(visits))
    return survey.copy(data=np.where(made, 0, np.nan).astype(np.float32)).assign_coords(
        wind=(survey.dims, rng.normal(size=shape)),
        minutes=(survey.dims, rng.uniform(0.5, 2, shape)),
    )


def first(model, coef, quality, n):
    lam = np.exp(np.polyval(coef["lam"][::-1], quality))
    if model.mixture == "negative binomial":
        size = np.exp(coef["size"][0])
        return stats.nbinom.pmf(n, size, size / (size + lam))
    zero = expit(coef["zero"][0]) if model.mixture == "zero-inflated" else 0
    return zero * (n == 0) + (1 - zero) * stats.poisson.pmf(n, lam)


def step(model, coef, quality, n):
    gamma, omega, iota = (
        np.exp(np.polyval(coef[name][::-1], quality)) if name in coef else 0
        for name in ("gamma", "omega", "iota")
    )
    if model.dynamics == "ricker":
        means = n * np.exp(gamma * (1 - n / omega))
    elif model.dynamics == "gompertz":
        means = n * np.exp(gamma * (1 - np.log(n + 1) / np.log(omega + 1)))
    else:
        means = gamma * (np.ones(len(n)) if model.dynamics == "constant" else n)
    matrix = stats.poisson.pmf(n, means[:, None] + iota)
    if model.dynamics not in ("constant", "autoreg"):
        return matrix
    survivors = stats.binom.pmf(n, n[:, None], omega / (1 + omega))
    return np.array([np.convolve(*pair)[: len(n)] for pair in zip(survivors, matrix, strict=True)])


def seen(model, coef, season, n):
    """P(a site-year's visits | N)."""
    probability, left = np.ones(len(n)), n
    for visit in np.flatnonzero(season.notnull()):
        p = expit(np.polyval(coef["p"][::-1], season["wind"].values[visit]))
        p = 1 - (1 - p) ** (season["minutes"].values[visit] if model.duration else 1)
        if model.observed == "detections":
            probability *= stats.bernoulli.pmf(season.values[visit], 1 - (1 - p) ** n)
            continue
        count = season["count"].values[visit]
        probability *= np.nan_to_num(stats.binom.pmf(count, left, p))
        left = left - count * (model.observed == "removal")
    return probability


def site(model, coef, history):
    """One site's log-likelihood, and P(N | its data) by year."""
    n, quality = np.arange(model.upper + 1), history["quality"].item()
    data = [seen(model, coef, season, n) for season in history]
    start, surveyed = first(model, coef, quality, n), history.notnull().any("visit").values
    if not model.has_dynamics:
        joint = start * np.array(data)
        return np.log(joint.sum(axis=1))[surveyed].sum(), joint / joint.sum(axis=1, keepdims=True)
    matrix, forward = step(model, coef, quality, n), [start * data[0]]
    for year in data[1:]:
        forward.append(forward[-1] @ matrix * year)
    last, backward = np.flatnonzero(surveyed).max(initial=-1), np.ones((len(data), len(n)))
    for year in range(last, 0, -1):
        backward[year - 1] = matrix @ (backward[year] * data[year])
    joint = np.array(forward) * backward
    return np.log(forward[last].sum()) * (last >= 0), joint / joint.sum(axis=1, keepdims=True)


def log_likelihood(model, coef, survey):
    return sum(site(model, coef, history)[0] for history in survey)
