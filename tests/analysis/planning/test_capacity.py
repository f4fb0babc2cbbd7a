import numpy as np
import pandas as pd
import pytest

import metapop as mp
from metapop.analysis.planning import capacity, eigenvalues, ranking
from metapop.models.ifm import geography
from tests.analysis.planning.dense import landscape_matrix, leading
from tests.forecasting import exact
from tests.forecasting.exact import THETA, known, network
from tests.forecasting.fits import fit_of


def test_each_chain_and_draw_matches_a_dense_solver(rail):
    fit = fit_of("ifm")
    found = mp.capacity(fit, draws=6)
    assert found.sizes == {"chain": 2, "draw": 3}
    for one in found.stack(sample=["chain", "draw"]):
        draw = fit.posterior.sel(chain=one.chain.item(), draw=one.draw.item())
        theta = {name: draw[name].item() for name in ("alpha", "beta", "chi")}
        # The oracle's distances are on the plane, and the model's on the ellipsoid.
        assert one == pytest.approx(leading(landscape_matrix(rail, theta)), rel=1e-5)
    assert mp.capacity(fit_of("ifm estimate"), draws=7, seed=1).shape == (1, 7)


@pytest.mark.parametrize("sites", [2, 9, 45])
@pytest.mark.parametrize(
    ("arguments", "extra"),
    [
        ({}, {}),
        ({}, {"alpha": 12.0}),
        ({"kernel": "gaussian", "target_area": True}, {"zeta": 0.3}),
        ({"kernel": "fat_tailed"}, {"shape": 2.5}),
        ({"barriers": 0.0}, {}),
        ({"barriers": 0.7}, {}),
    ],
)
def test_capacity_and_each_sites_share(sites, arguments, extra):
    survey, theta = network(sites, extent=8), THETA | extra
    options = {"kernel": arguments.get("kernel", "exponential")}
    if "barriers" in arguments:  # asymmetric, and with this share of the ways closed
        passage = np.random.default_rng(sites).random((sites, sites))
        options["barrier"] = passage * (passage > arguments["barriers"] * (sites > 2))
        arguments = {"barriers": pd.DataFrame(options["barrier"], *[survey.site.values] * 2)}
    fit, matrix = known(survey, theta, **arguments), landscape_matrix(survey, theta, **options)
    np.testing.assert_allclose(mp.capacity(fit), leading(matrix), rtol=1e-9)
    shares = [1 - leading(matrix, np.arange(sites) != k) / leading(matrix) for k in range(sites)]
    table = mp.rank_sites(fit, by="capacity")
    np.testing.assert_allclose(table.capacity_loss.sort_index(), shares, atol=1e-8)
    assert table.capacity_loss.is_monotonic_decreasing and table.capacity_rank.iloc[0] == 1


@pytest.mark.parametrize("on_tree", [False, True])
def test_large_networks_need_no_matrix(monkeypatch, on_tree):
    survey = network(300, extent=40)
    fit, matrix = known(survey), landscape_matrix(survey, THETA)
    monkeypatch.setattr(capacity, "MOST_SITES_FOR_A_DENSE_PRODUCT", 0)
    monkeypatch.setattr(ranking, "MOST_SITES_FOR_A_DECOMPOSITION", 0)
    if on_tree:
        monkeypatch.setattr(geography, "MOST_SITES_FOR_ALL_PAIRS", 0)
    np.testing.assert_allclose(mp.capacity(fit), leading(matrix), rtol=1e-4)
    best = int(abs(np.linalg.eigh(np.sqrt(matrix * matrix.T))[1][:, -1]).argmax())
    table = mp.rank_sites(fit, by="capacity", sites=survey.site.values[[0, best]])
    share = 1 - leading(matrix, np.arange(300) != best) / leading(matrix)
    assert table.capacity_loss.iloc[0] == pytest.approx(share, abs=1e-4)


@pytest.mark.parametrize("alpha", [0.01, 0.8, 10.0])
def test_subsets_at_once(alpha):
    matrix = landscape_matrix(network(50, extent=10), THETA | {"alpha": alpha})
    matrix = np.sqrt(matrix * matrix.T)
    kept = np.random.default_rng(0).random((60, 50)) < np.linspace(0, 1, 60)[:, None]
    found = eigenvalues.leading_of_subsets(matrix, True, kept)
    np.testing.assert_allclose(found, [leading(matrix, row) for row in kept], 1e-6, 1e-14)


def test_capacity_under_a_scenario():
    survey = network(9)
    scenario = mp.Scenario(remove="S001", add=exact.as_table(survey[7:]))
    scenario += mp.Scenario(area_factor=2, year=2050)
    matrix = landscape_matrix(survey.assign_coords(area_ha=2 * survey.area_ha), THETA)
    found = mp.capacity(known(survey[:7]), scenario=scenario)
    np.testing.assert_allclose(found, leading(matrix, np.arange(9) != 1))


def test_refusals():
    with pytest.raises(mp.InputError, match="DynamicOccupancy lacks"):
        mp.capacity(fit_of("dynamic"))
    with pytest.raises(mp.InputError, match="'habitat_loss'"):
        mp.capacity(fit_of("ifm"), scenario=mp.Scenario(habitat_loss=0.1))
