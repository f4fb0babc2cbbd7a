"""A new effect or observation model is one description, and then works in the verbs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pytest
from scipy.special import expit

import metapop as mp
from metapop.models import fitted
from metapop.models.hmm.description import IndependentModel
from metapop.models.parts.formula.effects import KINDS
from metapop.models.parts.formula.effects.base import Effect
from metapop.models.parts.observation.structure import Observation
from metapop.models.parts.scalars import POSITIVE, Scalar
from tests.models.effects import dense
from tests.models.ifm import plain
from tests.models.marks import WEAK_DATA

RANGE = Scalar("range", mp.priors.LogUniform(0.5, 10), "sites", POSITIVE, logged=True)


class Transect(Effect):
    """Effects whose correlation decays along the order of the sites."""

    shape_name = "range"

    @classmethod
    def read(cls, term):
        return [cls(term, "transect", ("site",))] if term == "transect(site)" else []

    def on(self, evaluator, known, extend):
        return replace(super().on(evaluator, known, extend), shape=RANGE)

    def links(self, levels, first, count, jointly):
        return (np.arange(first, count)[:, None] - [0, 1]).clip(0)

    def weights(self, levels, links, shape):
        rho = np.exp(-1 / np.exp(shape)) * (links[:, 0] > 0)
        return np.column_stack([np.sqrt(1 - rho**2), rho])


@dataclass(frozen=True, kw_only=True)
class FalseDetections(IndependentModel):
    psi: str = "~ 1"
    p: str = "~ 1"
    fp: str = "~ 1"
    shared: Mapping | None = None
    link: Mapping | None = None
    priors: Mapping | None = None

    title, process = "Occupancy with false detections", mp.Occupancy.process
    observation = Observation(
        {"p": "detection", "fp": "false detection"}, {"empty": ("fp",), "occupied": ("p",)}
    )


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setattr(fitted, "MODELS", (*fitted.MODELS, FalseDetections))
    KINDS.append(Transect)
    yield
    KINDS.remove(Transect)


@WEAK_DATA
@pytest.mark.parametrize("model", [mp.DynamicOccupancy, partial(mp.IFM, priors=plain.TRUTH)])
def test_an_effect(model):
    """Every site is seen to be occupied in every year, so only detection is uncertain."""
    survey = plain.tiny_survey(["11 11 11", "11 11 10", "10 01 11", "10 01 01", "01 10 10"])
    fit = mp.sample(model(p="~ 0 + transect(site)"), survey, chains=2, draws=3000, seed=1)
    rng, count = np.random.default_rng(0), 100_000
    sd, reach = abs(rng.normal(0, 2.5, count)), RANGE.default.distribution.rvs(count, rng)
    effects, hits = dense.ar1(rng, sd, np.exp(-1 / reach), 5), survey.sum(["year", "visit"]).values
    weights = (expit(effects) ** hits * expit(-effects) ** (6 - hits)).prod(axis=1)
    prior = {("sd_p_transect", ()): sd, ("range_p_transect", ()): reach}
    prior |= {("p_effect_transect", (site,)): effects[:, site] for site in range(5)}
    dense.assert_weighted_prior(fit.posterior, prior, weights)
    found = mp.predict(fit, {"site": survey.site.values}, variables="p")["p"]
    np.testing.assert_allclose(found, np.average(expit(effects), 0, weights), atol=0.015)


def test_an_observation_model():
    truth = {"psi": 0.4, "p": 0.7, "fp_coef": [-2.5, 0.6]}
    blank, model = plain.blank_survey(1500, 1, visits=6, gaps=0.1), FalseDetections(fp="~ quality")
    survey = mp.simulate(model, blank, truth, seed=1)
    fit = mp.estimate(replace(model, priors={"p": 0.7}), survey)
    assert (abs(fit["fp_coef"] - truth["fp_coef"]) < 3 * fit["fp_coef_se"]).all()
    assert (fit["fp_coef_se"] < 0.1).all()
    hits, made = survey.sum("visit").values[:, 0], survey.count("visit").values[:, 0]
    fp, psi = (
        expit(np.polyval(fit["fp_coef"].values[::-1], blank.quality.values)),
        fit["psi"].item(),
    )
    there = psi * 0.7**hits * 0.3 ** (made - hits)
    either = there + (1 - psi) * fp**hits * (1 - fp) ** (made - hits)
    assert fit.attrs["loglik"] == pytest.approx(np.log(either).sum())
    np.testing.assert_allclose(mp.predict(fit)["z"][:, 0], there / either)
