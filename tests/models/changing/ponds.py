"""A tiny network of changing ponds, and its exact posterior by plain enumeration."""

from itertools import product

import numpy as np
import xarray as xr
from scipy.special import expit

_ = np.nan
CELL = ("site", "year")
X, Y = np.array([0, 0.8, 0.3]), np.array([0, 0.2, 1.1])
THETA = {"alpha": 0.9, "beta": 0.7, "delta": 0.8, "mu": 0.5, "chi": 0.6, "psi1": 0.55, "p": 0.45}
SLOPES = {"colonization": 0.8, "extinction": -0.5, "emigration": 1.3}


def ponds(**changed):
    detected = [
        [[1, 0], [0, 0], [0, _], [0, 1]],
        [[0, 0], [0, 1], [_, _], [0, 0]],
        [[0, _], [_, _], [0, 0], [_, _]],
    ]
    yearly = {
        "wet": [[1, 1, 0, 1], [1, 1, 1, 1], [0, 1, 1, 0]],
        "area_ha": [[2.0, 0.6, 0, 3.0], [0.9, 2.5, 0.4, 1.0], [_, 1.7, 3.5, 0]],
        "reeds": [[0.5, -1.0, _, 0.9], [-0.4, 0.7, -0.8, 0.1], [_, 1.1, -0.3, _]],
    }
    coords = {name: (CELL, np.array(v, float)) for name, v in (yearly | changed).items()}
    coords |= {"site": ["A", "B", "C"], "year": [2001, 2002, 2003, 2004], "visit": [1, 2]}
    coords |= {"x_km": ("site", X), "y_km": ("site", Y)}
    return xr.DataArray(np.array(detected, np.float32), coords, (*CELL, "visit"), name="detected")


def ifm_step(z, area, reeds, theta=THETA, slopes=SLOPES):
    """Each site's chance of being occupied next, for states (..., site)."""
    kernel = np.exp(-theta["alpha"] * np.hypot(X[:, None] - X, Y[:, None] - Y)) * (1 - np.eye(3))
    s = (z * area ** theta["beta"] * np.exp(slopes["emigration"] * reeds)) @ kernel
    odds = (s / theta["delta"]) ** 2 * np.exp(slopes["colonization"] * reeds)
    dies = np.minimum(theta["mu"] / area ** theta["chi"] * np.exp(slopes["extinction"] * reeds), 1)
    return np.where(z, 1 - dies / (1 + odds), odds / (1 + odds))


def separate_step(z, area, reeds):
    return np.where(z, expit(0.4 + 0.7 * np.log(area) - reeds), expit(-0.3 + 1.2 * reeds))


def joint(survey, step, wet=None, **values):
    """Every history (history, site, year), and its probability together with the detections.

    A year of unknown availability keeps its own covariates.
    """
    area, reeds = (values.get(name, survey[name].values) for name in ("area_ha", "reeds"))
    dry = survey["wet"].values == 0
    wet = ~dry if wet is None else wet > 0
    z = np.array(list(product((0, 1), repeat=wet.size))).reshape(-1, *wet.shape)
    chances = [np.broadcast_to(THETA["psi1"], z.shape[:2])]
    for t in range(wet.shape[1] - 1):
        now = (np.where(dry[:, t], own[:, t + 1], own[:, t]) for own in (area, reeds))
        chances.append(step(z[..., t], *now))
    chance = np.where(wet, np.stack(chances, axis=-1), 0)
    p, y = THETA["p"] * z[..., None], survey.values
    seen = np.where(np.isnan(y), 1, np.where(y == 1, p, 1 - p)).prod(axis=(1, 2, 3))
    return z, np.where(z, chance, 1 - chance).prod(axis=(1, 2)) * seen


def posterior(survey, step, gaps=()):
    """The mean state, and each imputed variable's mean, given the model's priors of its `gaps`."""
    cells = [(own, k) for own in gaps for k in range(len(own))]
    total, states, means = 0.0, 0.0, 0.0
    for choices in product(*(range(len(own.values)) for own, _ in cells)):
        values = {name: survey[name].values.copy() for name in ("wet", "area_ha", "reeds")}
        prior = 1.0
        for j, ((own, k), choice) in enumerate(zip(cells, choices, strict=True)):
            at = tuple(survey.get_index(dim).get_loc(own.labels[dim][k]) for dim in CELL)
            values["wet" if own.name == "availability" else own.name][at] = own.values[choice]
            prior *= own.probabilities[k, choices[j - 1] if own.follows[k] else 0, choice]
        z, weight = joint(survey, step, **values)
        weight *= prior
        picked = [own.values[choice] for (own, _), choice in zip(cells, choices, strict=True)]
        total, states = total + weight.sum(), states + np.tensordot(weight, z, 1)
        means = means + weight.sum() * np.array(picked)
    return states / total, means / total
