"""The four models written out state by state and visit by visit, sharing no code with them."""

import itertools

import numpy as np
import xarray as xr
from scipy.special import expit

import metapop as mp

DETECTION = ("pA", "pB", "rA", "rBA", "rBa")
PARAMETERS = {
    "Occupancy": ("psi", "p"),
    "DynamicOccupancy": ("psi1", "phi", "gamma", "p"),
    "TwoSpecies": ("psiA", "psiBA", "psiBa", *DETECTION),
    "DynamicTwoSpecies": (
        *("psiA1", "psiBA1", "psiBa1", "phiA", "phiBA", "phiBa", "gammaA", "gammaBA", "gammaBa"),
        *DETECTION,
    ),
}


def model(kind, **arguments):
    return getattr(mp, kind)(*(("A", "B") if "Two" in kind else ()), **arguments)


def random_survey(kind, rng, sites=5, years=3, visits=2, missing=0.3):
    """Coin flips, with a site covariate `x`, a site-year one `w` and a visit one `day`."""
    coords = {"species": ["A", "B"]} if "Two" in kind else {}
    coords |= {
        "site": [f"s{i}" for i in range(sites)],
        "year": 2001 + np.arange(years),
        "visit": 1 + np.arange(visits),
    }
    shape = [len(labels) for labels in coords.values()]
    values = np.where(rng.random(shape) < missing, np.nan, rng.random(shape) < 0.3)
    return xr.DataArray(values, coords, tuple(coords), name="detected").assign_coords(
        x=("site", rng.normal(size=sites)),
        w=(("site", "year"), rng.normal(size=(sites, years))),
        day=(("site", "year", "visit"), rng.normal(size=(sites, years, visits))),
    )


def covariate_model(kind):
    """Detection follows `day`, and every other parameter follows `w`."""
    detection = ("p", *DETECTION)
    return model(kind, **{n: "~ day" if n in detection else "~ w" for n in PARAMETERS[kind]})


def covariate_rates(kind, survey, draw):
    """The rates of `covariate_model`, as a function of name, site, year and visit."""
    day, w = survey["day"].values, survey["w"].values
    coefficients = {name: np.asarray(draw[f"{name}_coef"]) for name in PARAMETERS[kind]}

    def rate(name, site, year, visit=None):
        intercept, slope = coefficients[name]
        return expit(
            intercept + slope * (w[site, year] if visit is None else day[site, year, visit])
        )

    return rate


def chance(event, probability):
    return 1.0 if np.isnan(event) else probability if event else 1 - probability


def _of_state(kind, rate, site, year, before, now):
    first = year == 0 or "Dynamic" not in kind
    one = "1" if "Dynamic" in kind else ""
    if len(now) == 1:
        names = ["psi" + one if first else "phi" if before[0] else "gamma"]
    elif first:
        names = ["psiA" + one, ("psiBA" if now[0] else "psiBa") + one]
    else:
        of_b = ("phi" if before[1] else "gamma") + ("BA" if before[0] else "Ba")
        names = ["phiA" if before[0] else "gammaA", of_b]
    result = 1.0
    for name, present in zip(names, now, strict=True):
        result = result * chance(present, rate(name, site, year if first else year - 1))
    return result


def _of_visit(rate, where, now, y):
    if len(now) == 1:
        return chance(y[0], now[0] * rate("p", *where))
    if not all(now):
        return chance(y[0], now[0] * rate("pA", *where)) * chance(y[1], now[1] * rate("pB", *where))
    return sum(
        chance(a, rate("rA", *where)) * chance(y[1], rate("rBA" if a else "rBa", *where))
        for a in ((0, 1) if np.isnan(y[0]) else (y[0],))
    )


def histories(kind, survey, rate, site):
    """Every history of states (year, species) of a site, with its joint chance with the data."""
    y = survey.values.reshape(-1, *survey.shape[-3:])[:, site]
    states = list(itertools.product((0, 1), repeat=len(y)))
    for history in itertools.product(states, repeat=y.shape[1]):
        joint = 1.0
        for year, now in enumerate(history):
            joint = joint * _of_state(kind, rate, site, year, history[year - 1], now)
            for visit in range(y.shape[2]):
                joint = joint * _of_visit(rate, (site, year, visit), now, y[:, year, visit])
        yield np.array(history), joint


def enumerated(kind, survey, rate):
    """The log-likelihood, and the chance of presence ([species], site, year, ...) given the data.

    The rates may be arrays, which adds their axes to both.
    """
    loglik, presence = 0.0, []
    for site in range(survey.sizes["site"]):
        total = present = 0.0
        for history, joint in histories(kind, survey, rate, site):
            total, present = total + joint, present + np.multiply.outer(history.T, joint)
        loglik = loglik + np.log(total)
        presence.append(present / total)
    return loglik, np.stack(presence, axis=1).reshape(*survey.shape[:-1], *np.shape(loglik))


def random_draw(kind, rng, spread=1.0):
    return {f"{name}_coef": rng.normal(0, spread, 2) for name in PARAMETERS[kind]}
