"""What a model offers the verbs. A new model implements these and touches no verb.

A `Model` is an immutable description. `bind` checks it against a survey and gives a `BoundModel`,
which hands each verb what it needs. A *draw* is a Dataset of parameters under the posterior's
names; *draws* is the same along a leading `sample` dimension. States `z` are ([species], site,
year), and 0 where a site is empty. For *results*, see `observation.marks`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import Field, dataclass, field, fields
from inspect import get_annotations
from textwrap import wrap
from typing import Any, ClassVar, Literal, Protocol, Self

import numpy as np
import pandas as pd
import xarray as xr

from metapop.errors import InputError, listing, warn
from metapop.models.interface import display
from metapop.models.interface.docstrings import with_common_arguments
from metapop.models.parts.delta import Delta
from metapop.models.parts.formula import Rows, parse
from metapop.models.parts.formula.syntax import idle_subtractions
from metapop.models.parts.observation.marks import Mark, results_of
from metapop.models.parts.patches.availability import Availability
from metapop.models.parts.scalars import Setting
from metapop.space.barriers import Barriers

Arrays = dict[str, np.ndarray]
Encodings = Mapping[str, Any]  # JSON: each formula's scaling and category levels
# A finding, in which {} stands for a variable's value and {A} and {B} for the species. A function
# chooses it from the survey and the variable's rows of the summary, or returns "" for none.
Sentence = str | Callable[[xr.DataArray, pd.DataFrame], str]
COMMUNITY_SIZE = "community_size"  # an attribute of one species' part of a community's fit


@dataclass(frozen=True)
class Variable:
    """One posterior variable, apart from its `chain` and `draw` dimensions.

    Convergence is judged on those whose role is "parameter". Each level of a random "effect" is
    stored but left out of summaries, and a "fixed" parameter is stored as a constant.
    """

    long_name: str
    dims: tuple[str, ...] = ()
    units: str = ""
    role: Literal["parameter", "derived", "effect", "fixed"] = "parameter"
    member: str = ""  # the member of an ensemble to which it belongs

    @property
    def attrs(self) -> dict[str, str]:
        return {"long_name": self.long_name, "units": self.units, "role": self.role}


@dataclass(frozen=True)
class Block:
    """What a chain yields over consecutive draws; every array has the draws first."""

    posterior: Arrays
    stats: Arrays
    z: np.ndarray  # (kept draw, [species], site, year)
    member_states: Arrays = field(default_factory=dict)  # an ensemble's, each like `z`


class Sampler(Protocol):
    """A Markov chain. It is sent to workers and shared by threads, so it never changes itself.

    All that a chain remembers is its state: numeric arrays, which are also its checkpoint. The
    methods return a new state and leave the given one as it was.
    """

    variables: Mapping[str, Variable]
    coords: Mapping[str, np.ndarray]  # labels of the variables' dimensions
    warmup: int  # iterations of warm-up by default
    block: int  # draws between checkpoints, a second or so of work; set by the problem's size
    memory: int  # bytes that one running chain needs, roughly

    def start(self, rng: np.random.Generator) -> Arrays:
        """Draw a dispersed starting state."""

    def warm(
        self, state: Arrays, rng: np.random.Generator, done: int, count: int, total: int
    ) -> Arrays:
        """Run and tune over iterations `done` to `done + count` of `total`."""

    def draw(
        self, state: Arrays, rng: np.random.Generator, keep: np.ndarray
    ) -> tuple[Arrays, Block]:
        """Make `len(keep)` draws, with latent states where `keep` is true.

        The first draws depend neither on how many follow nor on the values in `keep`.
        """


@dataclass(frozen=True)
class Landscape:
    """The patches over a stretch of a forecast.

    `survey` has the fitted sites in their order, then any added ones (all NaN), with the areas
    and covariates that hold over the stretch. `barriers` and `distances` replace the model's own.
    """

    survey: xr.DataArray
    barriers: xr.DataArray | None = None
    member_barriers: Mapping[str, xr.DataArray] = field(default_factory=dict)  # in an ensemble
    distances: xr.DataArray | None = None
    absent: tuple[str, ...] = ()  # sites that have no patch throughout, and so need no covariates
    # From some steps on, the same sites with other covariates.
    later: Mapping[int, xr.DataArray] = field(default_factory=dict)
    closed: bool = False  # if so, the inflow comes from the network itself, and dwindles with it


class Dynamics(Protocol):
    """A model's yearly step on one landscape. It is sent to workers, like a `Sampler`."""

    cost: float  # seconds for one replicate and year, roughly
    memory: int  # bytes that one running block needs besides its states, roughly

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
        """Fill `z[:, 1:]` from `z[:, 0]`; `z` is (replicate, year, [species], site).

        `draws` has a row for each replicate. `z[:, k]` is the state `first_step + k` years after
        the last survey, and a site is empty in every such step >= `until[replicate, site]`, and
        where it is not `available` (replicate, year, site). All randomness comes from
        `basics.streams` by the replicate's key, the step and the site, so that scenarios share
        their random numbers. `earlier` has the states of the steps 1 to `first_step`.
        """


class SubsetDynamics(Dynamics, Protocol):
    """Dynamics that, if `runs_subsets`, can leave out removed sites to save time."""

    runs_subsets: bool

    def run_among(
        self,
        subsets: Iterable[np.ndarray],
        draws: Arrays,
        keys: np.ndarray,
        start: np.ndarray,
        steps: int,
        available: np.ndarray | None,
    ) -> Iterator[np.ndarray]:
        """Yield states (replicate, year, site) from `start` on, with only each mask's sites."""


class Dispersal(Protocol):
    """A model's dispersal on one landscape of any size. It is sent to workers."""

    @property
    def parameters(self) -> Mapping[str, float]:
        """Return the parameters of connectivity, each with its fixed value or else NaN."""

    @property
    def symmetric(self) -> bool:
        """Return whether the kernel is the same both ways between every two sites."""

    def connectivity(self, draws: Arrays, z: np.ndarray) -> np.ndarray:
        """Return the connectivity S that each year's states `z` (draw, site, year) give."""

    def product(self, draw: Mapping[str, float], sent: np.ndarray) -> np.ndarray:
        """Multiply a vector by the kernel's matrix, with barriers and without any weights."""


class Emigration(Protocol):
    """The effect of covariates on how many colonists a source sends. It is sent to workers."""

    @property
    def variables(self) -> Sequence[str]:
        """Return the names of the posterior's variables on which emigration depends."""

    @property
    def covariates(self) -> Sequence[str]: ...

    def log(self, draws: Arrays) -> np.ndarray:
        """Return the logarithm of the factor on each source, (draw, site or 1, year or 1)."""


class KernelMatrix(Protocol):
    """The dispersal kernel between all pairs of sites, in double precision."""

    @property
    def parameters(self) -> Sequence[str]: ...

    @property
    def symmetric(self) -> bool: ...

    def log(self, draw: Mapping[str, float]) -> np.ndarray:
        """Return the log kernel (target, source), with barriers, and -inf on the diagonal."""


@dataclass(frozen=True)
class FirstYears:
    """The arguments that make a first year quasi-stationary, and those that take it as given."""

    stationary: Mapping[str, object]
    turnover: Mapping[str, object]
    unseen_years: int  # that lead up to a stationary first year


@dataclass(frozen=True)
class Review:
    """A model's own remarks on a finished Bayesian fit."""

    attrs: Mapping[str, str | float]
    warnings: tuple[str, ...] = ()


class Model(ABC):
    """Base of the frozen dataclasses that users construct.

    Fields hold JSON values, priors, mappings of those, or labeled arrays; see `serialize`.
    """

    __dataclass_fields__: ClassVar[dict[str, Field]]
    title: ClassVar[str]
    citations: ClassVar[tuple[str, ...]]
    sentences: ClassVar[dict[str, dict[str, Sentence]]] = {}  # by topic and variable
    restates: ClassVar[Mapping[str, tuple[str, ...]]] = {}  # quantities, with their parameters
    dispersal_scale: ClassVar[tuple[str, ...]] = ()  # its parameter, and then that as a distance
    # The yearly shares of sites that a terminal shows: each expected one, and its count in states.
    headline: ClassVar[Mapping[str, str]] = {"psi": "psi_fs"}
    reasons: tuple[str, ...] = ()  # for which it was recommended

    def __init_subclass__(cls) -> None:
        cls.__doc__ = cls.__doc__ and with_common_arguments(cls.__doc__, get_annotations(cls))

    @property
    def arguments(self) -> dict[str, Any]:
        """Return the model's arguments by name, as its class takes them."""
        return {item.name: getattr(self, item.name) for item in fields(self)}

    def changed(self) -> dict[str, object]:
        """Return the arguments that differ from their defaults."""
        defaults = {item.name: item.default for item in fields(self)}
        return {
            name: value
            for name, value in self.arguments.items()
            if hasattr(value, "shape") or (value != defaults[name] and value != {})
        }

    def __repr__(self) -> str:
        leading = {f.name: getattr(self, f.name) for f in fields(self) if not f.kw_only}
        shown = [
            f"{name}=<{' x '.join(map(str, shape))}>"
            if (shape := getattr(value, "shape", ()))
            else f"{name}={value!r}"
            for name, value in (leading | self.changed()).items()
        ]
        return f"{type(self).__name__}({', '.join(shown)}){self.explanation}"

    @property
    def has_dynamics(self) -> bool:
        """Return whether the model links years, and so can forecast."""
        return True

    @property
    def heading(self) -> str:
        """Return the title, with whatever tells this version of the model from the others."""
        return self.title

    def _lacks(self, what: str) -> InputError:
        return InputError(f"{type(self).__name__} has no {what}.")

    def dispersal(self, landscape: Landscape) -> Dispersal:
        """Return the dispersal on a landscape, which need not have the formulas' covariates."""
        raise self._lacks("dispersal kernel")

    def kernel_matrix(self, landscape: Landscape) -> KernelMatrix:
        raise self._lacks("dispersal kernel")

    def bind_former(self, survey: xr.DataArray) -> "BoundModel | None":
        """Bind with the terms that an earlier release filled in, which `simulate` still takes."""
        return None

    def variants(self) -> Mapping[str, Mapping[str, object]]:
        """Return the arguments of each named treatment of missed detections and visits."""
        raise self._lacks("variants; the model must be an mp.IFM()")

    def first_years(self) -> FirstYears:
        raise self._lacks("stationary first year; the model must be an mp.IFM()")

    def select(self, survey: xr.DataArray) -> xr.DataArray:
        """Return the part of a checked survey that the model covers."""
        if "species" in survey.dims:
            names = survey["species"].values
            raise InputError(
                f"The survey has several species ({listing(names)}), and {type(self).__name__} "
                f"is for one. Choose it with survey.sel(species={str(names[0])!r}), or with "
                "--species on the command line."
            )
        return survey

    def explained(self, reasons: Sequence[str]) -> Self:
        """Return an equal model that prints why it was chosen."""
        object.__setattr__(model := copy(self), "reasons", tuple(reasons))
        return model

    @property
    def explanation(self) -> str:
        """Return the reasons for choosing the model, as comments to follow its `repr`."""
        return "".join(f"\n# {line}" for reason in self.reasons for line in wrap(reason, 86))

    def _repr_html_(self) -> str:
        return display.as_html(self)

    @abstractmethod
    def bind(self, survey: xr.DataArray, encodings: Encodings | None = None) -> "BoundModel":
        """Check the survey's layout and covariates. `encodings` are those of an earlier fit.

        Whether the detections can be fitted is checked by `sampler` and `estimate`, since
        `simulate` takes a survey without any.
        """


class BoundModel(ABC):
    """A model with its survey. A verb that the model lacks raises an `InputError`."""

    model: Model
    survey: xr.DataArray  # only the species that the model covers
    encodings: Encodings
    independent_sites: ClassVar[bool] = False  # if so, it may be bound again to blocks of sites
    has_dispersal = False  # whether sites of this survey are coupled by `Model.dispersal`
    has_inflow = False  # whether, beside that dispersal, colonists come from outside the network
    has_capacity = False  # if so, the model has a `kernel_matrix` too
    area_exponents: tuple[str, ...] = ()  # parameters whose sum is the power of area in capacity
    barriers: "Barriers | None" = None  # those given to the model, and not by a scenario
    members: Mapping[str, "BoundModel"] = {}  # an ensemble's
    weights: Mapping[str, float] | None = None  # the members'; if None, `sample` sets them
    availability: Availability | None = None  # if patches come and go
    allows_gaps = False  # whether covariates may have gaps
    has_false_detections = False
    has_simple_histories = True  # whether a season's results are independent trials in a few states
    counts_animals = False  # if so, z is their number, and `states` only says whether there are any
    ratios: tuple[str, ...] = ()  # the quantities that are ratios of means over the sites
    detection_rates: tuple[str, ...] = ()  # the names of the rates of true detection
    dropped = ""  # what the survey lost to gaps in covariates, in words
    states: tuple[str, ...] = ("empty", "occupied")  # by value of z; each implies those before it
    is_community = False  # whether its species are many, and each is modeled like the others
    mark: Mark | None = None  # what a detection may show besides, such as breeding
    # The ways for a species to be at a site, as `detection` tells them apart, each with its labels.
    presences: tuple[Mapping[str, str], ...] = ({},)

    @property
    def landscape(self) -> Landscape:
        """Return the landscape of the last year, from which forecasts start."""
        return Landscape(self.survey)

    @property
    def state_type(self) -> type:
        return np.int16 if self.counts_animals else np.int8

    @property
    def single_models(self) -> list["BoundModel"]:
        """Return an ensemble's members, or else this model alone."""
        return [*self.members.values()] or [self]

    @property
    def can_close(self) -> bool:
        """Return whether a forecast can take all colonists from within the network."""
        return all(bound.has_dispersal for bound in self.single_models)

    @property
    def sums_out_states(self) -> bool:
        """Return whether `log_likelihood` is available, which takes independent sites."""
        return all(bound.independent_sites for bound in self.single_models)

    @property
    def has_spatial_field(self) -> bool:
        return any("spatial(" in formula for formula in self.formulas.values())

    def results(self) -> np.ndarray:
        """Return the results of the survey's own visits."""
        return results_of(self.survey, self.mark)

    def layers(self, z: np.ndarray) -> np.ndarray:
        """Return states as 0 or 1 (layer, site, year): a layer for each species or higher state."""
        return z if z.ndim == 3 else z > np.arange(len(self.states) - 1)[:, None, None]

    def emigration(self, landscape: Landscape, years: slice) -> Emigration | None:
        """Return the sources' strengths in some years, or None if they have no formula."""
        return None

    def available(self, draws: Arrays) -> np.ndarray | None:
        """Flag the (draw or 1, site, year) with a patch, or return None if all always have one."""
        return None if self.availability is None else self.availability.at(draws)

    @property
    def written_out(self) -> Model:
        """Return the model, with anything that it leaves to the survey filled in."""
        return self.model

    @property
    def formulas(self) -> dict[str, str]:
        """Return the formulas in force, written out, by the name of their argument."""
        written = {n: text for n, text in display.formulas(self.written_out).items() if "~" in text}
        members = self.members.items()
        return {
            f"{m} {n}": text for m, bound in members for n, text in bound.formulas.items()
        } or written

    @property
    def misses_nothing(self) -> bool:
        """Return whether every visit is taken to find the species where it is."""
        return False

    def _lacks(self, what: str) -> InputError:
        return self.model._lacks(what)

    def require_single(self, what: str) -> None:
        """Refuse an ensemble, whose members each have their own `what`."""
        if self.members:
            raise self._lacks(f"single {what}")

    def priors(self) -> Mapping[str, Setting]:
        """Return the priors and fixed values in force, under names that `priors=` accepts."""
        return {}

    def prior_centers(self) -> Mapping[str, Mapping[str, float]]:
        """Return the intercepts whose prior applies at the covariates' means, by summary row.

        Each maps the other coefficients to their covariates' means, and "" to the offset's mean.
        """
        return {}

    def prior_draws(self, count: int, rng: np.random.Generator) -> Arrays:
        """Draw the posterior's variables from the prior, except those counted from the states."""
        raise self._lacks("single prior")

    def sampler(self) -> Sampler:
        raise self._lacks("sampler; use mp.estimate")

    def review(self, posterior: xr.Dataset, latent: xr.Dataset) -> Review:
        return Review({})

    def for_estimate(self, method: str | None) -> "BoundModel":
        """Return the model that an estimation method really fits, which may be a simpler one."""
        return self

    def estimate(self, method: str | None, rng: np.random.Generator) -> xr.Dataset:
        """Return point estimates, laid out as `docs/stores.md` describes, without the survey."""
        raise self._lacks("point estimator; use mp.sample")

    def draws_at(self, fit: xr.Dataset, values: np.ndarray) -> xr.Dataset:
        """Return draws at `values` (sample, parameter), on the scale of `fit["estimate"]`."""
        raise self._lacks("point estimator; use mp.sample")

    def delta(self, fit: xr.Dataset) -> tuple[Delta, xr.Dataset]:
        """Return the delta method for a point estimate, and the draws at its points."""
        delta = Delta(fit["estimate"].values, fit["covariance"].values)
        return delta, self.draws_at(fit, delta.points)

    def draws_from_estimate(
        self, fit: xr.Dataset, count: int, rng: np.random.Generator
    ) -> xr.Dataset:
        """Draw parameters with a point estimate's uncertainty, and states `z` given each."""
        raise self._lacks("point estimator; use mp.sample")

    @abstractmethod
    def as_draw(self, parameters: Mapping[Any, Any], rng: np.random.Generator) -> xr.Dataset:
        """Check a user's parameter values and complete them, drawing random effects not given."""

    @abstractmethod
    def simulate(self, draw: xr.Dataset, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Simulate the states, and the results of every visit, at one draw of the parameters."""

    @abstractmethod
    def conditionals(
        self, draw: xr.Dataset, z: np.ndarray, results: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return P(`layers` of `z` | earlier years) and P(`results` | `z`).

        Each layer is also conditional on the one before it. NaN marks what the model leaves out.
        """

    def either_state(
        self, draw: xr.Dataset, z: np.ndarray, results: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return one species' `conditionals`, with each site taken as empty and then as occupied.

        Only the other sites' states come from `z`, so coupled sites must override this.
        """
        each = [self.conditionals(draw, np.full_like(z, state), results) for state in (0, 1)]
        return np.array([pair[0][0] for pair in each]), np.array([pair[1] for pair in each])

    def predicted_states(self, draw: xr.Dataset, results: np.ndarray) -> np.ndarray:
        """Return the (site, year) whose state the model gives a probability."""
        known = ~np.isnan(self.either_state(draw, draw["z"].values, results)[0][0])
        known[:, 0] = known[:, 0].all()  # whatever patches this draw imputes
        return known

    def predict(self, draws: xr.Dataset, newdata: pd.DataFrame | None) -> xr.Dataset:
        """Return each draw's probabilities, at the fitted covariates or along `newdata`'s rows."""
        raise self._lacks("predictions")

    def log_likelihood(self, draws: xr.Dataset) -> xr.DataArray:
        """Return each independent unit's log-likelihood for each draw, with states summed out."""
        raise self._lacks("likelihood by site, as its sites are not independent; use mp.hindcast")

    def terms(self) -> Mapping[str, Sequence[object]]:
        """Return the labels of each parameter that `as_draw` takes as a vector, effects apart."""
        return {}

    def detection(self, draws: Arrays, visits: Rows, rng: np.random.Generator) -> np.ndarray:
        """Return P(detection) as (draw, species, absence and then `presences`, visit).

        `visits` has the covariates, and a `year` among the fitted ones.
        """
        raise self._lacks("detection probability at new visits")

    def densities(self, draw: xr.Dataset, results: np.ndarray) -> np.ndarray | float:
        """Return the density of each (site, year)'s measured marks, given its detections."""
        return 1.0

    def discrepancies(
        self, draw: xr.Dataset, z: np.ndarray, results: np.ndarray
    ) -> dict[str, float]:
        """Return the model's own measures of misfit, which `check` compares with replicates'."""
        return {}

    def detection_in(self, p: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Return P(detection) in states z (draw, species, visit), given `detection`'s result."""
        return np.take_along_axis(p, self.presence(z)[:, :, None], axis=2)[:, :, 0]

    def presence(self, z: np.ndarray) -> np.ndarray:
        """Convert states (draw, species, ...) to indices along the third axis of `detection`."""
        return z

    def redraw_states(self, draws: Arrays, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw new states like `z` (draw, [species], site, year), given the survey and draws."""
        raise self._lacks("way to draw states at given parameters")

    def dynamics(self, landscape: Landscape) -> Dynamics:
        raise self._lacks("dynamics to forecast; fit a multi-season model")


def of_member(member: str, message: str) -> str:
    """Prefix a message with the member of an ensemble that it is about, if any."""
    return f"Member {member!r}: {message}" if member else message


def bind(model: Model, survey: xr.DataArray) -> BoundModel:
    """Bind a model to a survey for a verb, and warn of dropped records and idle subtractions."""
    if not isinstance(model, Model):
        got = f"the class {model.__name__}" if isinstance(model, type) else type(model).__name__
        raise InputError(f"The first argument must be a model, such as mp.IFM(), not {got}.")
    bound = model.bind(survey)
    if bound.dropped:
        warn(bound.dropped)
    for name, formula in bound.formulas.items():
        if idle := idle_subtractions(formula):
            warn(
                f"{name} cannot drop {listing(idle)}, which it lacks. Its fixed terms for this "
                f"survey are: {listing(parse(formula).labels, 10) or 'none'}."
            )
    return bound
