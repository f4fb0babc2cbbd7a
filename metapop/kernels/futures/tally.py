"""Counting occupied sites and turnover in simulated states."""

import numpy as np

from metapop.kernels.basics.jit import kernel


@kernel
def tally(z: np.ndarray, least: np.int8, counts: np.ndarray, occupancy: np.ndarray) -> None:
    """Count `z` (replicate, year, species, site) over sites, and add it up over replicates.

    `counts` is (3, replicate, year, species): occupied sites, colonizations and extinctions. A site
    counts as occupied in the state `least` and above.
    """
    for replicate in range(z.shape[0]):
        for year in range(z.shape[1]):
            for species in range(z.shape[2]):
                now, before = z[replicate, year, species], z[replicate, max(year - 1, 0), species]
                total = occupancy[year, species]
                occupied, stayed = np.int32(0), np.int32(0)
                for site in range(len(now)):
                    there = now[site] >= least
                    occupied = np.int32(occupied + there)
                    stayed = np.int32(stayed + (there & (before[site] >= least)))
                    total[site] += there
                counts[0, replicate, year, species] = occupied
                counts[1, replicate, year, species] = occupied - stayed
                counts[2, replicate, year, species] = (
                    counts[0, replicate, max(year - 1, 0), species] - stayed
                )
