"""A model of abundance with its survey, and the search for an `upper` that is large enough."""

from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from metapop.models.abundance.counts import Counts
from metapop.models.abundance.process import AnimalDynamics, Animals
from metapop.models.base.description import FormulaModel
from metapop.models.base.fitting.optimize import Hints
from metapop.models.base.parameters.future import Future
from metapop.models.hmm.bound import Bound
from metapop.models.interface.protocol import Dynamics, Encodings, Review, Sampler
from metapop.models.parts.formula import SurveyCells

LARGEST_UPPER, LARGEST_DYNAMIC_UPPER = 20_000, 3_000
LOWEST_DETECTION = 0.02  # the search ends where the largest count would be this share of `upper`
# What a larger `upper` may add to the log-likelihood, or to the animals as a share of them.
_EXACT, _TOO_SMALL = 1e-4, 0.025
_FAR_ABOVE = 15  # times the animals seen at an occupied site, past which lam may be on the ridge
_SUM = "sum over animals"  # among the encodings, so that a fit keeps the `upper` that was found
_PILOT, _DRAWS_TO_TRY = 100, 20


class BoundAbundance(Bound):
    process: Animals
    observation: Counts
    counts_animals, has_simple_histories = True, False
    presences = ({"animals": "one"},)

    def __init__(
        self,
        model: FormulaModel,
        process: Animals,
        survey: xr.DataArray,
        encodings: Encodings | None,
    ) -> None:
        super().__init__(model, process, survey, encodings)
        self.given_upper: int | None = model.arguments["upper"]
        self.largest = LARGEST_DYNAMIC_UPPER if process.is_dynamic else LARGEST_UPPER
        if upper := (encodings or {}).get(_SUM, {}).get("upper", self.given_upper):
            self._sum_up_to(upper)

    def _tell_states(self) -> None:
        self.as_z = np.zeros(1, self.state_type)

    def _sum_up_to(self, upper: int) -> None:
        self.process, self.encodings = (
            replace(self.process, upper=upper),
            {**self.encodings, _SUM: {"upper": upper}},
        )
        vars(self).pop("likelihood", None)

    def _with_upper(self, upper: int) -> Self:
        other = copy(self)
        other._sum_up_to(upper)
        return other

    @property
    def written_out(self) -> FormulaModel:
        return replace(self.description, upper=self.encodings.get(_SUM, {}).get("upper"))  # type: ignore[call-arg]

    @cached_property
    def fewest(self) -> np.ndarray:
        """Return the animals that each visit shows its site to have, at least."""
        seen = np.nan_to_num(self.results()[-1])
        return seen.cumsum(axis=2) if self.observation.removes else seen

    @property
    def starts(self) -> Mapping[str, float]:
        """Start from a steady population that is half as large again as the one that was seen."""
        most = (
            self.fewest.max(axis=2)[self.visited.any(axis=2)] if self.visited.any() else np.ones(1)
        )
        lam, gains = 1.5 * most.mean() + 0.05, {"autoreg": 0.45, "trend": 0.95}
        rates = {"lam": lam, "gamma": gains.get(str(self.process.dynamics), 0.3), "iota": lam / 10}
        rates |= {"gamma": lam / 2} if self.process.dynamics == "constant" else {}
        rates |= {"omega": lam} if self.process.dynamics in ("ricker", "gompertz") else {}
        return {name: np.log(rate) for name, rate in rates.items() if name in self.process.rates}

    def _hints(self) -> Hints:
        """Ask for fewer starts: N hides so much that most fits look weak, and few have rivals."""
        return replace(super()._hints(), enough=7)

    def _uppers(self) -> Iterator[None]:
        """Set each `upper` that is worth trying, from the smallest on."""
        self._require_visits()
        limit, most = self.given_upper or self.largest, int(self.fewest.max())
        remedy = (
            "Raise it, or leave it out"
            if self.given_upper
            else "That is the limit; check the count"
        )
        SurveyCells(self.survey, "visit").refuse(
            self.fewest > limit,
            lambda at: f"More animals were counted at {at} than upper={limit}. {remedy}.",
        )
        last = self.given_upper or min(int(max(most, 8) / LOWEST_DETECTION), self.largest)
        upper = self.given_upper or 2 * most + 20
        while True:
            self._sum_up_to(min(upper, last))
            yield
            if upper >= last:
                return
            upper *= 2

    def _shortfall(self, thetas: np.ndarray) -> float:
        """Return what a larger `upper` adds to the log-likelihood or to the animals, on average."""
        wider = self._with_upper(self.process.upper * 3 // 2 + 1)
        (loglik, animals), (wider_loglik, more) = (bound._totals(thetas) for bound in (self, wider))
        return float(max(np.mean(wider_loglik - loglik), np.mean(more / animals.clip(1)) - 1))

    def _totals(self, thetas: np.ndarray) -> np.ndarray:
        """Return the log-likelihood and the expected animals of all site-years, (2, draw)."""
        totals, numbers = [], np.tile(np.arange(self.process.count), self.likelihood.times)
        for theta in thetas:
            lines = self.likelihood.by_unit(theta[None], slice(None))[0]
            totals.append(
                (lines[self.likelihood.surveyed, -1].sum(), (lines[:, :-1] @ numbers).sum())
            )
        return np.transpose(totals)

    def estimate(self, method: str | None, rng: np.random.Generator) -> xr.Dataset:
        for _ in self._uppers():
            fit = super().estimate(method, rng)
            thetas = self._estimate_in(fit).thetas(fit["estimate"].values[None])
            if (shortfall := self._shortfall(thetas)) < _EXACT:
                break
        limits = np.array([fit["lam_lower"], fit["lam_upper"]])
        warnings = [*fit.attrs["warnings"].splitlines(), *self._doubts(shortfall, limits)]
        fit.attrs |= {"upper": self.process.upper, "warnings": "\n".join(warnings)}
        return fit

    def sampler(self) -> Sampler:
        if self.given_upper:
            next(self._uppers())  # which refuses a count above it
        elif _SUM not in self.encodings:
            self._find_upper_by_chains()
        return super().sampler()

    def _find_upper_by_chains(self) -> None:
        """Try short chains of their own seed, so that every run finds the same `upper`."""
        for _ in self._uppers():
            chain, rng = super().sampler(), np.random.default_rng(0)
            state = chain.warm(chain.start(rng), rng, 0, _PILOT, _PILOT)
            draws = chain.draw(state, rng, np.zeros(_PILOT, bool))[1].posterior
            if self._shortfall(self.parameters.join(draws)[:: _PILOT // _DRAWS_TO_TRY]) < _EXACT:
                break

    def review(self, posterior: xr.Dataset, latent: xr.Dataset) -> Review:
        step = max(posterior.sizes["draw"] * posterior.sizes["chain"] // (5 * _DRAWS_TO_TRY), 1)
        some = posterior[list(self.parameters.indices)].isel(draw=slice(None, None, step))
        draws = {str(name): np.concatenate(values.values) for name, values in some.items()}
        limits = np.quantile(posterior["lam"].values, [0.025, 0.975], axis=(0, 1))
        doubts = self._doubts(self._shortfall(self.parameters.join(draws)), limits)
        return Review(
            {"upper": self.process.upper}, (*super().review(posterior, latent).warnings, *doubts)
        )

    def _doubts(self, shortfall: float, limits: np.ndarray) -> Iterator[str]:
        """Say where `upper` is too small, and where lam's 95% `limits` run along the ridge."""
        if shortfall > _TOO_SMALL and (self.given_upper or self.process.upper == self.largest):
            yield (
                f"upper={self.process.upper} is too small: more animals are likely, so it bends "
                "the estimates. "
                + ("Raise it, or leave it out." if self.given_upper else "That is the limit.")
            )
        low, high = np.ma.masked_invalid(limits.reshape(2, -1)).mean(axis=1)
        seen = self.fewest.max(axis=2)
        is_far = high > _FAR_ABOVE * seen.sum() / max(np.count_nonzero(seen), 1)
        if is_far and (shortfall > _EXACT or high > 5 * low):
            yield (
                "The fit lies on the ridge of high abundance and low detection: ever more animals, "
                "each ever harder to find, fit about as well. Do not quote the abundance. Try "
                "another mixture, or give p a prior or a value from other studies with priors=."
            )

    def _smoothed(self, thetas: np.ndarray) -> dict[str, xr.Variable]:
        shape, numbers = (*self.visited.shape[:2], -1), np.arange(self.process.count)
        each = (self.likelihood.by_unit(theta[None], slice(-1)).reshape(shape) for theta in thetas)
        occupied, animals = np.stack(
            [[1 - lines[..., 0], lines @ numbers] for lines in each], axis=1
        )
        occupied[:, self._unknown] = animals[:, self._unknown] = np.nan
        variables = {
            "z": (occupied.clip(0), "probability of presence, given the detections", "probability"),
            "abundance": (animals, "expected number of animals, given the visits", "animals"),
        }
        return {
            name: xr.Variable(
                ("sample", "site", "year"), values, {"long_name": text, "units": units}
            )
            for name, (values, text, units) in variables.items()
        }

    def discrepancies(
        self, draw: xr.Dataset, z: np.ndarray, results: np.ndarray
    ) -> dict[str, float]:
        rates = self._rates(self.as_arrays(draw))
        acting, expected = (
            self.observation.acting(rates, self.effort),
            self.process.moments(rates, z)[0],
        )
        return self.observation.discrepancies(acting, expected, results)

    def presence(self, z: np.ndarray) -> np.ndarray:
        raise self._lacks("plan of visits or of power. Fit an occupancy model for that")

    def detection_in(self, p: np.ndarray, z: np.ndarray) -> np.ndarray:
        return 1 - (1 - p[:, :, 1]) ** z

    def _dynamics(self, future: Future, sites: int) -> Dynamics:
        return AnimalDynamics(self.process, future, sites)
