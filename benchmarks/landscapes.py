"""Large rasters: least-cost distances and maps against their caps of memory."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
from scipy.ndimage import gaussian_filter

from benchmarks.harness import SECONDS, Row, in_new_process, memory

SIDE, MAP_SIDE, PATCHES, CELL, CORNER = 4000, 3163, 500, 10, (620_000, 4_350_000)
ROUTES = """
import sys, numpy as np, metapop as mp
sites = mp.read_sites(sys.argv[1], crs=32610)
found = mp.least_cost(sites, sys.argv[2], resistance={1: 1, 2: 3, 3: 10})
assert np.isfinite(found).all()
"""
MAP = """
import sys, metapop as mp
model, survey = mp.Occupancy(psi="~ log(area_ha)"), mp.example().sel(year=[2024])
fit = mp.sample(model, survey, seed=1) if sys.argv[3] == "sample" else mp.estimate(model, survey)
mp.write(mp.predict(fit, {"area_ha": sys.argv[1]}, variables="psi"), sys.argv[2], overwrite=True)
"""


def save(path: Path, values: np.ndarray) -> Path:
    grid = rasterio.Affine(CELL, 0, CORNER[0], 0, -CELL, CORNER[1])
    profile = {"height": len(values), "width": len(values), "dtype": values.dtype, "tiled": True}
    with rasterio.open(path, "w", count=1, crs="EPSG:32610", transform=grid, **profile) as file:
        file.write(values, 1)
    return path


def measure() -> Iterator[Row]:
    rng = np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as name:
        folder, noise = Path(name), gaussian_filter(rng.normal(size=(SIDE, SIDE)), 8)
        classes = 1 + np.digitize(noise, np.quantile(noise[::9], [0.5, 0.8]))
        cover = save(folder / "cover.tif", classes.astype(np.uint8))
        x, y = (CORNER + rng.uniform(0, SIDE * CELL, (PATCHES, 2)) * [1, -1]).T
        pd.DataFrame({"site": range(PATCHES), "x": x, "y": y}).to_csv(folder / "s.csv", index=False)
        used = in_new_process("-c", ROUTES, folder / "s.csv", cover)
        case = f"`least_cost`, {PATCHES} sites, {SIDE:,} cells square"
        yield Row(case, SECONDS, used.cpu_seconds)
        yield memory(case, used.megabytes)
        areas = save(folder / "areas.tif", rng.lognormal(size=(MAP_SIDE,) * 2).astype(np.float32))
        for verb in "estimate", "sample":
            used = in_new_process("-c", MAP, areas, folder / "map.tif", verb)
            case = f"A map of ten million cells, `{verb}`"
            yield Row(case, SECONDS, used.cpu_seconds)
            yield memory(case, used.megabytes)
