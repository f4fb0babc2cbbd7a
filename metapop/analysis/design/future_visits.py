"""The chance of a detection on visits that are yet to be made."""

import numpy as np

from metapop.analysis.visit_table import Visits, visit_table
from metapop.models.interface.protocol import Arrays, BoundModel


def detection_at_every_site(
    bound: BoundModel, draws: Arrays, year: int, rng: np.random.Generator
) -> np.ndarray:
    """Return (draw, species, presence, site) for one visit to each site, in a year like this one.

    A visit is like one that was made to the site, or else like one that was made to another.
    """
    survey = bound.survey.compute()
    made = survey.notnull().values.reshape(-1, *survey.shape[-3:]).max(axis=0)
    # One visit of a year, or those that failed and were repeated would count for more.
    years = (made.any(axis=2) * rng.uniform(1, 2, made.shape[:2])).argmax(axis=1)
    sites, visited = np.arange(len(made)), made.any(axis=(1, 2))
    visits = (made[sites, years] * rng.uniform(1, 2, made[:, 0].shape)).argmax(axis=1)
    like = np.where(visited, sites, rng.choice(sites[visited], len(sites)))
    table = visit_table(survey, (like, years[like], visits[like]))
    if "trend" not in table:
        table["trend"] = float(np.ptp(survey["year"].values))
    return bound.detection(draws, Visits(table.assign(year=year)), rng)
