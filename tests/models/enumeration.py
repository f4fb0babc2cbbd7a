"""Every history of three sites over three years, and its probability under two known processes."""

import itertools

import numpy as np
from scipy.special import expit

from tests.models.ifm import plain

STATES = np.array([*itertools.product([0, 1], repeat=9)]).reshape(-1, 3, 3)
PSI1 = 0.4


def independent(survey, z):
    return np.where(z, 0.7, 0.2)


def coupled(survey, z):
    log_s = np.log(plain.connectivity(survey, z, {"alpha": 0.8, "beta": 0}) + 0.1)
    return np.where(z, 1 - expit(-1 - 0.3 * log_s), expit(0.2 + 0.9 * log_s))


def prior_of_states(survey, next_year):
    ahead = np.array([next_year(survey, z[:, :-1]) for z in STATES])
    occupied = np.concatenate([np.full((len(STATES), 3, 1), PSI1), ahead], axis=2)
    return np.where(STATES, occupied, 1 - occupied).prod(axis=(1, 2))
