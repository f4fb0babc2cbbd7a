"""Cross-validation by sites, and the curves of averaged models."""

import numpy as np
import pytest

import metapop as mp
from metapop.analysis.selection.folds import _blocks
from tests.models.marks import SHORT_CHAINS, WEAK_DATA

pytestmark = [SHORT_CHAINS, WEAK_DATA, pytest.mark.filterwarnings("ignore:Some refits")]


@pytest.fixture(scope="module")
def fits(rail):
    models = {"flat": mp.Occupancy(), "area": mp.Occupancy(psi="~ log(area_ha)")}
    return {name: mp.estimate(model, rail[:, -1:]) for name, model in models.items()}


def test_held_out_sites_are_scored_by_the_others(rail, fits):
    season, total = rail[:, -1:], 0
    for water in set(season["water"].values):
        held = season["water"] == water
        rest = mp.estimate(mp.Occupancy(), season[~held])
        psi, p = (rest[name].values.ravel()[0] for name in ("psi", "p"))
        visits, hits = season[held].count("visit").values, season[held].sum("visit").values
        total += np.log(psi * p**hits * (1 - p) ** (visits - hits) + (1 - psi) * (hits == 0)).sum()
    assert mp.compare(fits, folds="water").loc["flat", "elpd"] == pytest.approx(total, abs=0.01)


def test_blocks_are_compact_and_of_equal_size():
    points = np.argwhere(np.ones((12, 4)))
    np.testing.assert_array_equal(_blocks(points, 3), points[:, 0] // 4)


def test_spatial_and_coupled_models_are_ranked_together(rail):
    models = {"field": mp.DynamicOccupancy(phi="~ spatial(site)", gamma="~ 1", p="~ 1")}
    models["ifm"] = mp.IFM()
    short = {"chains": 1, "draws": 40, "warmup": 60, "seed": 1}
    fits = {name: mp.sample(model, rail[:40, :4], **short) for name, model in models.items()}
    scores = mp.compare(fits, criterion="blocks", folds=2)["elpd"]
    assert scores.max() < 0 and np.ptp(scores) < 0.2 * abs(scores).max()
    with pytest.raises(mp.InputError, match="folds= has no part"):
        mp.compare(fits, criterion="loo", folds=2)


def test_an_averaged_curve_is_the_averaged_prediction(fits):
    from matplotlib.figure import Figure

    x, y = mp.plot.effect(fits, "psi", ax=Figure().subplots()).lines[0].get_data()
    np.testing.assert_allclose(y, mp.average(fits, {"area_ha": x})["psi"])
