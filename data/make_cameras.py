"""Simulate one spring of camera trapping. Uses nothing of the package."""

from pathlib import Path

import numpy as np
import pandas as pd

SITES, SEED = 80, 7
# Occupancy's intercept and slope on forest, as logits, and records a day where present.
SPECIES = {
    ("Martes martes", "pine marten"): (-2.5, 5.0, 0.08),
    ("Vulpes vulpes", "red fox"): (2.0, -2.0, 0.1),
    ("Capreolus capreolus", "roe deer"): (2.0, 0.0, 0.12),
    ("", "blank"): (np.inf, 0.0, 0.1),
}


def main() -> None:
    rng = np.random.default_rng(SEED)
    east, north = (np.divmod(np.arange(SITES), 8) + rng.uniform(-0.3, 0.3, (2, SITES))) / 10
    forest = 1 / (1 + np.exp(-2.5 * np.sin(5 * east + 2 * north) - rng.normal(0, 0.6, SITES)))
    start = pd.Timestamp("2024-03-04") + pd.to_timedelta(rng.integers(0, 21, SITES), "D")
    days = np.where(
        rng.random(SITES) < 0.2, rng.integers(5, 30, SITES), rng.integers(38, 60, SITES)
    )
    deployments = pd.DataFrame(
        {
            "site": [f"C{number:02}" for number in range(1, SITES + 1)],
            "start": start,
            "end": start + pd.to_timedelta(days - 1, "D"),
            "lon": (14.2 + 0.25 * east).round(5),
            "lat": (49.1 + 0.16 * north).round(5),
            "forest": forest.round(2),
        }
    )
    parts = []
    for (scientific, common), (intercept, slope, rate) in SPECIES.items():
        occupancy = 1 / (1 + np.exp(-intercept - slope * deployments["forest"].to_numpy()))
        rows = np.repeat(
            np.arange(SITES), rng.poisson(rate * days) * (rng.random(SITES) < occupancy)
        )
        when = start[rows] + pd.to_timedelta(rng.integers(0, days[rows] * 86_400), "s")
        names = {"scientific_name": scientific, "common_name": common}
        parts.append(pd.DataFrame({"site": deployments["site"][rows], "timestamp": when, **names}))
    folder = Path(__file__).parent
    deployments.to_csv(folder / "camera_deployments.csv", index=False)
    records = pd.concat(parts).sort_values(["site", "timestamp"])
    records.to_csv(folder / "camera_records.csv", index=False)


if __name__ == "__main__":
    main()
