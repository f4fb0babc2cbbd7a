"""The Markov chain over all 2^N states of a small network, and fits with known parameters."""

import itertools

import numpy as np
import pandas as pd

import metapop as mp
from tests.models.ifm import plain
from tests.models.ifm.plain import TRUTH, blank_survey

THETA = TRUTH | {"delta": 2.2, "mu": 0.45}


def network(sites, extent=4.0, seed=3):
    """One survey in 2001, which found every other site occupied."""
    blank = blank_survey(sites, 1, visits=1, extent=extent, seed=seed)
    return blank.copy(data=(np.arange(sites) % 2 == 0)[:, None, None].astype(float))


def known(survey, theta=THETA, **arguments):
    model = mp.IFM("naive", priors=theta, **arguments)
    return mp.sample(model, survey, chains=1, draws=4, warmup=0, seed=1)


def as_table(survey):
    """Sites as a user would give them to `add=`."""
    columns = {"site": survey.site, "x": 1000 * survey.x_km, "y": 1000 * survey.y_km}
    columns |= {"area": survey.area_ha, "quality": survey.quality}
    return pd.DataFrame({name: values.values for name, values in columns.items()})


def all_states(sites):
    return np.array(list(itertools.product([0, 1], repeat=sites))).T


def transition_matrix(probability):
    """From each site's probability of occupancy (site, state) after each state."""
    matrix = np.ones((probability.shape[1], 1))
    for site in probability:
        matrix = (matrix[:, :, None] * np.column_stack([1 - site, site])[:, None]).reshape(
            len(site), -1
        )
    return matrix


def run_chain(start, years, step):
    """The distribution (year, state); `step(k, states)` gives the probabilities in step k >= 1."""
    states = all_states(len(start))
    found = [(start == states.T).all(axis=1).astype(float)]
    for k in range(1, years + 1):
        found.append(found[-1] @ transition_matrix(step(k, states)))
    return np.array(found)


def ifm_step(survey, states, exists=True, theta=THETA, **options):
    exists = np.reshape(exists, (-1, 1))
    return plain.next_year(survey, states * exists, theta, **options) * exists


def assert_probabilities(found, expected, replicates):
    """Within 4.5 standard errors, and one replicate for rare events."""
    expected = np.clip(expected, 0, 1)
    allowed = 4.5 * np.sqrt(expected * (1 - expected) / replicates) + 1 / replicates
    assert (abs(np.asarray(found) - expected) <= allowed).all()


def assert_matches(future, distribution):
    count = future.sizes["replicate"]
    assert 0.02 < distribution[-1, 0] < 0.98
    assert_probabilities(future.extinction_probability, distribution[:, 0], count)
    assert_probabilities(future.occupancy, all_states(future.sizes["site"]) @ distribution.T, count)
