"""Power to find a decline, and where to go next year."""

from itertools import product

import numpy as np
import pytest

import metapop as mp
from tests.models.marks import SHORT_CHAINS

pytestmark = SHORT_CHAINS


@pytest.fixture(scope="module")
def fit(rail):
    return mp.estimate(mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ 1"), rail)


def test_power_grows_with_the_decline_and_the_effort(fit):
    table = mp.power(fit, [0, 0.5], 15, [30, 150], [1, 3], seed=1, simulations=500)["power"]
    assert table[0].max() <= 0.1
    assert table[0.5, 15, 30, 1] + 0.15 < table[0.5, 15, 150, 1] <= table[0.5, 15, 150, 3] + 0.05


def test_a_fitted_trend_raises_no_false_alarm(rail):
    priors = {"sd_phi_trend": 0.01, "rho_phi_trend": 0.99}
    model = mp.DynamicOccupancy(phi="~ trend(year)", gamma="~ 1", p="~ 1", priors=priors)
    fit = mp.sample(model, rail, chains=1, draws=20, warmup=50, seed=1)
    fit.posterior["phi_effect_trend"].values[:] = -0.4 * np.arange(-8, 1)
    assert mp.power(fit, 0, seed=1, simulations=250)["power"].item() <= 0.1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"decline": 30}, "0.3 is 30%"), ({"sites": 151}, "150 sites"), ({"years": []}, "empty")],
)
def test_power_refuses(fit, arguments, message):
    with pytest.raises(mp.InputError, match=message):
        mp.power(fit, **arguments)


def test_the_plan_is_the_best_of_all_for_independent_sites(rail):
    survey = rail[:4, :2].copy(data=np.ones((4, 2, 3), "f4"))
    survey = survey.assign_coords(good=("site", [-3.0, -1, 0.5, 3]), price=("site", [1, 1, 2, 1]))
    model = mp.DynamicOccupancy(phi="~ 0 + good", priors={"phi_coef": 1, "p": 0.4})
    plan = mp.plan_visits(mp.sample(model, survey, chains=1, draws=5, seed=1), 8, "price", seed=1)
    psi = 1 / (1 + np.exp(-survey["good"].values))

    def left(visits):
        missed = psi * 0.6 ** np.array(visits)
        return (missed * (1 - psi) / (missed + 1 - psi)).sum()

    plans = [own for own in product(range(9), repeat=4) if survey["price"].values @ own <= 8]
    assert left(plan["visits"]) < 1.05 * min(map(left, plans))
    assert plan.attrs["variance"] == pytest.approx(left(plan["visits"]), rel=0.1)
    assert plan.attrs["spent"] == 8 and plan.attrs["gain"] > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((0.5,), "buys no visit"), ((9, "price"), "not a column"), ((9, {"W001": 2}), "'W002'")],
)
def test_plan_visits_refuses(fit, arguments, message):
    with pytest.raises(mp.InputError, match=message):
        mp.plan_visits(fit, *arguments)
