"""Against independent answers on the surveys in ../shared."""

import json

import numpy as np
import pandas as pd
import pytest

import metapop as mp
from benchmarks import effects
from tests.models.marks import WEAK_DATA


@WEAK_DATA
@pytest.mark.parametrize(
    "name",
    ["spatial", *(pytest.param(name, marks=pytest.mark.slow) for name in ("ar1", "network"))],
)
def test_posteriors(reference, name):
    case = reference["effects"][name]
    fit = mp.sample(*getattr(effects, name)(), draws=1500 if name == "spatial" else 5000, seed=1)
    for label, points in case["quantiles"].items():
        shares = (fit.posterior[label].values.reshape(-1, 1) < points).mean(axis=0)
        np.testing.assert_allclose(shares, [0.1, 0.5, 0.9], atol=case["tolerance"], err_msg=label)


@pytest.mark.parametrize(
    "name", ["cloglog_effort", "logit_effort", "cloglog_area", "cloglog_both", "cloglog_minutes"]
)
def test_offsets_and_links(shared, name):
    case = json.loads((shared / "reference_observation.json").read_text())["likelihoods"][name]
    folder = shared / "data" / case["data"]
    sites = mp.read_sites(folder / "sites.csv") if (folder / "sites.csv").exists() else None
    visits = pd.read_csv(folder / "visits.csv").assign(year=1)
    survey = mp.read_survey(visits.assign(detected=visits["detected"].clip(upper=1)), sites=sites)
    fit = mp.estimate(mp.Occupancy(**case["arguments"]), survey)
    assert fit.attrs["k"] == case["k"]
    assert -2 * fit.attrs["loglik"] == pytest.approx(case["minus_2_loglik"], abs=0.005)
    for rate, value in case["estimates"].items():
        assert fit[rate] == pytest.approx(value, abs=5e-4)
    for rate, terms in case["coefficients"].items():
        assert fit[f"{rate}_coef"].to_series().to_dict() == pytest.approx(terms, abs=2e-3)
