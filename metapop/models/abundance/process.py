"""How many animals a site has, and how that changes. `kernels.process.abundance` has the same."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metapop.kernels.process.abundance import layout
from metapop.models.base.parameters.future import Future
from metapop.models.hmm.structure import Process, in_year
from metapop.models.interface.protocol import Arrays
from metapop.models.parts.formula import Level
from metapop.models.parts.rates import Rate, Rates
from metapop.models.parts.tables.parts import Tables

MIXTURES = ("poisson", "negative binomial", "zero-inflated")
DYNAMICS = ("constant", "autoreg", "trend", "ricker", "gompertz")
OF_A_STEP = ("gamma", "omega", "iota")
_MODULE = "metapop.kernels.process.abundance.likelihood"
_SURVIVAL = Rate("survival probability of an animal", "transition")
_CAPACITY = Rate("equilibrium number of animals", "transition", "log", units="animals")
_GROWTH = Rate("intrinsic rate of increase", "transition", "log", units="a year")
_STEPS = {
    "constant": (Rate("number of recruits", "transition", "log", units="a year"), _SURVIVAL),
    "autoreg": (
        Rate("number of recruits for each animal", "transition", "log", units="a year"),
        _SURVIVAL,
    ),
    "trend": (Rate("growth rate of abundance", "transition", "log", units="ratio"),),
    "ricker": (_GROWTH, _CAPACITY),
    "gompertz": (_GROWTH, _CAPACITY),
}


@dataclass(frozen=True, kw_only=True)
class Animals(Process):
    """The states are the numbers from 0 to `upper`."""

    mixture: str
    dynamics: str | None = None
    immigration: bool = False
    upper: int = 1

    filters_itself = True

    @property
    def count(self) -> int:
        return self.upper + 1

    @property
    def is_dynamic(self) -> bool:
        return self.dynamics is not None

    @cached_property
    def rates(self) -> dict[str, Rate]:
        level: Level = "first_year" if self.is_dynamic else "season"
        meaning = "mean number of animals at a site" + " in the first year" * self.is_dynamic
        rates = {"lam": Rate(meaning, level, "log", units="animals")}
        if self.mixture == "negative binomial":
            rates["size"] = Rate("evenness of the animals over the sites", level, "log", units="")
        elif self.mixture == "zero-inflated":
            rates["lam"] = Rate(
                meaning.replace("a site", "a suitable site"), level, "log", units="animals"
            )
            rates["zero"] = Rate("probability that a site is unsuitable", level)
        rates |= zip(OF_A_STEP, _STEPS.get(self.dynamics or "", ()), strict=False)
        if self.immigration:
            rates["iota"] = Rate("number of immigrants", "transition", "log", units="a year")
        return rates

    def lay_out(self, tables: Tables) -> None:
        def rows(name: str) -> np.ndarray | int:
            return tables.rows(name)[:, 0] if name in self.rates else -1

        shape = rows("size" if "size" in self.rates else "zero")
        entries = [*np.broadcast(MIXTURES.index(self.mixture), rows("lam"), shape)]
        if self.dynamics:
            is_followed = np.logical_or.accumulate(tables.visited[:, ::-1], axis=1)[:, ::-1]
            columns = tables.columns(is_followed[..., None])[1:, 0]
            entries += np.broadcast(DYNAMICS.index(self.dynamics), *map(rows, OF_A_STEP), columns)
        scratch = (layout.TABLES + tables.times) * (self.count + 2) * self.is_dynamic
        kernels = f"{_MODULE}:filter_states", f"{_MODULE}:smooth_states"
        tables.add_part(kernels, entries, scratch=scratch)

    def simulate(
        self, rates: Rates, shape: tuple[int, ...], rng: np.random.Generator
    ) -> np.ndarray:
        first = (shape[0], 1 if self.is_dynamic else shape[1])
        # A site-year that lacks a covariate has no visit either, so its animals do not matter.
        means = np.nan_to_num(np.broadcast_to(rates["lam"][0, ..., 0], first))
        if "size" in self.rates:
            means = means * rng.gamma(size := rates["size"].item(), 1 / size, first)
        elif "zero" in self.rates:
            means = means * (rng.random(first) >= rates["zero"].item())
        years = [_poisson(means, rng)]
        for year in range(shape[1] - first[1]):
            survival, arrivals = self._step(rates, years[-1], year)
            years.append(rng.binomial(years[-1], survival) + _poisson(arrivals, rng))
        return np.hstack(years).clip(max=layout.MOST_ANIMALS).astype(np.int16)

    def _step(self, rates: Rates, animals: np.ndarray, year: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the probability of survival and the mean number of newcomers, each (site, 1)."""
        from metapop.kernels.futures.abundance import recruits

        kind = DYNAMICS.index(str(self.dynamics))
        gamma, omega, iota = (
            in_year(rates[name], year)[0, ..., 0] if name in self.rates else np.zeros((1, 1))
            for name in OF_A_STEP
        )
        newcomers = recruits(kind, animals.astype(float), gamma, omega) + iota
        return omega * (kind <= layout.AUTOREG), np.broadcast_to(newcomers, animals.shape)

    def moments(self, rates: Rates, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each (site, year)'s mean N and probability of any, given the year before."""
        first = (len(states), 1 if self.is_dynamic else states.shape[1])
        means = [np.broadcast_to((rates["lam"] * (1 - rates.get("zero", 0)))[0, ..., 0], first)]
        occupied = [np.broadcast_to(occupancy(rates)[0, ..., 0], first)]
        for year in range(states.shape[1] - first[1]):
            animals = states[:, year : year + 1]
            survival, newcomers = self._step(rates, animals, year)
            means.append(animals * survival + newcomers)
            occupied.append(1 - (1 - survival) ** animals * np.exp(-newcomers))
        return np.hstack(means), np.hstack(occupied)

    def conditionals(self, rates: Rates, states: np.ndarray) -> np.ndarray:
        return self.moments(rates, states)[1][None]


def _poisson(means: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return rng.poisson(np.minimum(means, layout.MOST_ANIMALS))


def occupancy(rates: Rates) -> np.ndarray:
    """Return the probability of at least one animal, in a first or only season."""
    if "size" in rates:
        return -np.expm1(-rates["size"] * np.log1p(rates["lam"] / rates["size"]))
    return -np.expm1(-rates["lam"]) * (1 - rates.get("zero", 0))


class AnimalDynamics:
    """The yearly step of a forecast."""

    def __init__(self, process: Animals, future: Future, sites: int) -> None:
        self.kind, self.future, self.memory = (
            DYNAMICS.index(str(process.dynamics)),
            future,
            future.memory,
        )
        self.cost = 1e-7 + 6e-8 * sites + 1e-10 * future.cells(100)

    def advance(
        self,
        draws: Arrays,
        keys: np.ndarray,
        first_step: int,
        until: np.ndarray,
        z: np.ndarray,
        available: np.ndarray | None = None,
        earlier: np.ndarray | None = None,
    ) -> None:
        from metapop.kernels.futures.abundance import advance

        slots = [OF_A_STEP.index(name) for name in self.future.rates]

        def factors(predictors: np.ndarray) -> np.ndarray:
            values = np.zeros((len(predictors), len(OF_A_STEP), *predictors.shape[2:]))
            values[:, slots] = np.exp(predictors.clip(-300, 300))
            return values

        for batch in self.future.batches(draws, keys, first_step, z.shape[1] - 1):
            these, rates = batch.replicates, (factors(batch.lasting), factors(batch.yearly))
            advance(self.kind, batch.rows, *rates, keys[these], first_step, until[these], z[these])
