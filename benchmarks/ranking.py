"""Ranking all sites by capacity, beside one dense eigendecomposition for each site and draw.

The peer is the quickest such: eigenvalues only, of the symmetric form, with each draw's matrix
built once. Our time is that of the whole of `mp.rank_sites`.
"""

import warnings
from collections.abc import Iterator

import numpy as np
from threadpoolctl import threadpool_limits

import metapop as mp
from benchmarks.harness import HERE, SECONDS, Row, cpu_seconds
from metapop.space.distances import distance_matrix

DRAWS = 20


def plain_losses(area: np.ndarray, distance: np.ndarray, draws: np.ndarray) -> np.ndarray:
    losses = np.empty((len(draws), len(area)))
    for k, (alpha, beta, chi) in enumerate(draws):
        weight = area ** ((beta + chi) / 2)
        matrix = np.outer(weight, weight) * np.exp(-alpha * distance)
        np.fill_diagonal(matrix, 0)
        whole = np.linalg.eigvalsh(matrix)[-1]
        for site in range(len(area)):
            rest = np.delete(np.delete(matrix, site, 0), site, 1)
            losses[k, site] = 1 - np.linalg.eigvalsh(rest)[-1] / whole
    return losses


def measure() -> Iterator[Row]:
    folder = HERE / "data" / "rail228"
    survey = mp.read_survey(folder / "visits.csv", sites=folder / "sites.csv")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mp.MetapopWarning)
        fit = mp.sample(mp.IFM(), survey, chains=1, draws=1000, seed=1, progress=False)
    fit = fit.isel(draw=slice(None, None, 1000 // DRAWS))
    draws = np.column_stack([fit["posterior"][name][0] for name in ("alpha", "beta", "chi")])
    area, distance = survey["area_ha"].values, distance_matrix(survey)
    mp.rank_sites(fit, by="capacity", draws=1, progress=False)  # imports
    with threadpool_limits(1):
        table, ours = cpu_seconds(lambda: mp.rank_sites(fit, by="capacity", progress=False))
        losses, theirs = cpu_seconds(lambda: plain_losses(area, distance, draws))
    gap = abs(table["capacity_loss"][survey["site"].values] - np.median(losses, axis=0)).max()
    if table.attrs["draws"] != len(draws) or gap > 1e-9:
        raise RuntimeError(f"A site's share of capacity differs from the peer's by {gap:.2g}.")
    case, peer = "`rank_sites` by capacity, `rail228`", "LAPACK"
    yield Row(case, SECONDS, ours, peer, theirs, theirs / ours, at_least=20)
