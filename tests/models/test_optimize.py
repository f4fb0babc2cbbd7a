import numpy as np
import pytest
from scipy import optimize

import metapop as mp
from metapop.models.base.fitting.optimize import maximize
from metapop.models.hmm.likelihood import Likelihood


def test_further_starts_find_the_higher_of_two_peaks():
    def objective(x):
        peaks = np.exp(-50 * (x[0] - np.array([0.05, 0.5, -0.5])) ** 2) * [1, 5, 5]
        slope = -100 * (x[0] - np.array([0.05, 0.5, -0.5])) @ peaks
        return np.log(peaks.sum()), np.array([slope / peaks.sum()])

    rng = np.random.default_rng(1)
    found = maximize(objective, ["x"], information=np.array([[100.0]]), rng=rng)
    assert abs(found.point[0]) == pytest.approx(0.5, abs=0.001)
    assert found.covariance[0, 0] == pytest.approx(0.01, rel=0.01)
    assert found.converged and not found.warnings


def test_a_likelihood_without_a_maximum_is_reported():
    rng = np.random.default_rng(0)
    found = maximize(lambda x: (0.0, np.ones(1)), ["x"], information=np.eye(1), rng=rng)
    assert not found.converged and "stopped short" in found.warnings[0]


def test_a_curved_valley_is_followed_to_its_end():
    def objective(x):
        return -optimize.rosen(x), -optimize.rosen_der(x)

    found = maximize(objective, "abc", information=100 * np.eye(3), rng=np.random.default_rng(0))
    assert found.point == pytest.approx(np.ones(3), abs=1e-3)
    assert np.linalg.inv(found.covariance) == pytest.approx(
        optimize.rosen_hess(found.point), abs=0.1
    )


def test_a_compiled_search_is_the_one_that_python_would_make(monkeypatch):
    model = mp.DynamicOccupancy(psi1="~ elevation", priors={"p": 0.7})
    compiled = mp.estimate(model, mp.example())
    monkeypatch.setattr(Likelihood, "optimizer", lambda *_: None)
    assert np.array_equal(mp.estimate(model, mp.example())["estimate"], compiled["estimate"])
