"""The base of models that have formulas, and the checks that need no survey."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, Literal, get_args

import xarray as xr

from metapop.common.arguments import one_of
from metapop.errors import InputError, listing
from metapop.models.interface.display import Formulas, formulas, rate_name
from metapop.models.interface.protocol import Model
from metapop.models.parts.formula import parse
from metapop.models.parts.formula.conditions import condition
from metapop.models.parts.observation import detection
from metapop.models.parts.observation.methods import Methods, Waited
from metapop.models.parts.observation.structure import FALSE, Observation, OtherData
from metapop.models.parts.rates import Rate
from metapop.models.parts.scalars import Setting
from metapop.priors import Frozen, Priors

GapsArgument = Literal["refuse", "drop", "impute"]
SharedArgument = Mapping[str, Sequence[str] | Sequence[Sequence[str]]]


class Shared(Frozen[tuple[tuple[str, ...], ...]]):
    """A model's `shared` argument: for each term, the sets of parameters that share it."""

    argument, example = "shared", "{'day': ['pB', 'rBA']}"

    def _checked(self, term: str, names: object) -> tuple[tuple[str, ...], ...]:
        sets = [_listed(members) for members in _listed(names)]
        sets = sets if sets and all(sets) else [_listed(names)]
        if not isinstance(term, str) or not all(len(members) > 1 for members in sets):
            raise InputError(
                f"shared[{term!r}] must list two or more parameters, such as {self.example}."
            )
        return tuple(tuple(map(str, members)) for members in sets)

    def __repr__(self) -> str:
        return repr({term: sets if len(sets) > 1 else sets[0] for term, sets in self.items()})


class Links(Frozen[str]):
    """A model's `link` argument."""

    argument, example = "link", "{'p': 'cloglog'}"

    def _checked(self, name: str, link: object) -> str:
        if link not in ("logit", "cloglog"):
            raise InputError(f"link[{name!r}] is {link!r}. Use 'logit' or 'cloglog'.")
        return str(link)


def _listed(value: object) -> Sequence[object]:
    return value if isinstance(value, Sequence) and not isinstance(value, str) else ()


def freeze_options(model: Model) -> None:
    """Check the arguments that most models have, and make their dicts immutable."""
    arguments = model.arguments
    one_of("gaps", arguments.get("gaps", "refuse"), get_args(GapsArgument))
    for kind in Priors, Shared, Links:
        object.__setattr__(model, kind.argument, kind(arguments[kind.argument]))
    for name in arguments.keys() & {"p", "alone", "pairs", "waited"}:
        if isinstance(arguments[name], Mapping):
            object.__setattr__(model, name, Formulas(arguments[name]))


class FormulaModel(Model):
    """A frozen dataclass with a formula or a tie for each of its rates."""

    shared: SharedArgument | None
    link: Mapping[str, str] | None
    priors: Mapping[str, Setting] | None
    available: str | None = None
    gaps: GapsArgument = "refuse"
    other_data: Sequence[OtherData] = ()
    estimable_effects: ClassVar[tuple[type, ...]] = ()

    def formula(self, rate: str) -> str:
        """Return a rate's formula, or the name of the rate that it is tied to."""
        owner = next((data for data in self.other_data if rate in data.rates), self)
        return getattr(owner, rate) if hasattr(owner, rate) else self._formulas[rate]

    @cached_property
    def _formulas(self) -> dict[str, str]:
        return formulas(self)

    @property
    def observation(self) -> Observation:
        raise NotImplementedError

    def uses_areas(self, survey: xr.DataArray) -> bool:
        """Return whether the model needs the sites' areas, apart from any use in its formulas."""
        return False

    def declared_rates(self) -> Mapping[str, Rate]:
        """Return the model's rates with their default links, in the order that fits list them."""
        raise NotImplementedError

    def __post_init__(self) -> None:
        freeze_options(self)
        if self.available is not None:
            condition("available", self.available)
        for root in dict.fromkeys(self.roots.values()):
            parse(self.formula(root), root)
        named = {f"shared[{term!r}]": sum(sets, ()) for term, sets in Shared(self.shared).items()}
        for argument, names in {**named, "link": self.link or ()}.items():
            if unknown := [name for name in names if name not in self.roots]:
                raise InputError(
                    f"{argument} names {listing(unknown)}, which this {type(self).__name__} "
                    f"lacks. Its parameters are {listing(self.roots, 20)}."
                )
        for name, link in (self.link or {}).items():
            if link != (actual := self.rates[name].link):
                raise InputError(
                    f"link gives {name} {link!r}, but it is tied to {self.roots[name]}, which has "
                    f"{actual!r}. Name that one, or remove the tie."
                    if self.roots[name] != name
                    else f"The link of {name} in this model is {actual!r}, and cannot be changed."
                )

    @cached_property
    def rates(self) -> dict[str, Rate]:
        """Return the model's rates, with the links that the user chose."""
        chosen = self.link or {}
        return {
            name: replace(rate, link=chosen[self.roots[name]])
            if rate.link == "logit" and self.roots[name] in chosen
            else rate
            for name, rate in self.declared_rates().items()
        }

    @cached_property
    def roots(self) -> dict[str, str]:
        """Return for each rate the one whose formula it follows: itself, unless it is tied."""
        rates, roots = self.declared_rates(), {}
        for name, rate in rates.items():
            path = [name]
            while isinstance(tie := self.formula(path[-1]), str) and tie.isidentifier():
                peers = [other for other in rates if rates[other].level == rate.level]
                if tie not in peers:
                    others = [other for other in peers if other != path[-1]]
                    ties = f", or tie it to one of {listing(others, 20)}" if others else ""
                    raise InputError(
                        f"{path[-1]}={tie!r} is neither a formula nor a parameter to which it can "
                        f"be tied. Start a formula with ~, as in '~ elevation'{ties}."
                    )
                if tie in path:
                    raise InputError(
                        f"The tie {' -> '.join([*path, tie])} is circular. "
                        "Give one of these parameters a formula, such as '~ 1'."
                    )
                path.append(tie)
            roots[name] = path[-1]
        return roots

    def refuse_effects(self) -> None:
        """Refuse the random effects that the point estimator cannot fit."""
        for root in dict.fromkeys(self.roots.values()):
            effects = parse(self.formula(root)).effects
            for effect in (e for e in effects if not isinstance(e, self.estimable_effects)):
                raise InputError(
                    f"{root} has the random effect {effect.label}, which mp.estimate cannot fit. "
                    "Use mp.sample, or make it a fixed term."
                )


class SingleSpecies(FormulaModel):
    """A model whose fields say how its species is detected."""

    p: str | Mapping[str, str]
    fp: str | None
    certain: str | None
    b: str
    exact: str | None
    source: str | None
    sample: str | None
    theta: str
    waited: str | Mapping[str, str] | None
    duration: str | None
    sentences = detection.SENTENCES

    def __post_init__(self) -> None:
        for name in ("certain", "exact"):
            if (text := getattr(self, name)) is not None:
                condition(name, text)
                if self.fp is None:
                    raise InputError(
                        f"{name}={text!r} would have no effect in a model without false "
                        "detections. Add fp='~ 1'."
                    )
        if self.certain is None and self.b != detection.NO_FALSE_DETECTIONS["b"]:
            raise InputError(
                f"b={self.b!r} is the chance that a detection is marked as certain. Name the "
                "covariate that marks them with certain=."
            )
        freeze_options(self)
        self._check_methods()
        super().__post_init__()
        if isinstance(seen := self.observation, Methods):
            object.__setattr__(self, "citations", (*type(self).citations, *seen.citations))
            object.__setattr__(self, "sentences", self.sentences | {"Detection": seen.sentences})
        if self.fp is not None:
            if self.roots[FALSE] == self.roots["p"]:
                raise InputError(
                    "With fp tied to p, a visit says nothing of occupancy. Give each a formula."
                )
            papers = *type(self).citations, *detection.CITATIONS
            object.__setattr__(self, "citations", papers)

    def _check_methods(self) -> None:
        """Refuse sources, samples and waiting times that are given only in part."""
        for name in ("source", "sample", "duration"):
            if not isinstance(column := getattr(self, name), str | None):
                raise InputError(f"{name}={column!r} must name a covariate of the visits.")
        if isinstance(self.p, Mapping) != bool(self.source) or not self.p:
            raise InputError(
                "source= names the covariate that tells the methods apart, and p then has a "
                "formula for each, as in source='method', p={'camera': '~ day', 'edna': '~ 1'}."
            )
        if self.theta != "~ 1" and not self.sample:
            raise InputError(
                f"theta={self.theta!r} is the chance that a sample holds the species. Name the "
                "covariate that labels the samples with sample=."
            )
        if self.fp and (self.source or self.sample or self.waited):
            raise InputError(
                "fp= cannot go with source=, sample= or waited=. For several methods with false "
                "detections, make the method a term of p and of fp."
            )
        if (self.waited is None) != (self.duration is None):
            raise InputError(
                "waited= and duration= go together: name the time to the first detection, and the "
                "length of the visit. For effort alone, put its logarithm in p."
            )
        if isinstance(self.waited, Mapping):
            fits = (
                self.source
                and set(self.waited) <= set(self.p)
                and len({*self.waited.values()}) == 1
            )
        else:
            fits = self.waited is None or (isinstance(self.waited, str) and not self.sample)
        if not fits:
            raise InputError(
                "waited= must name a covariate. Beside samples or untimed sources, give that same "
                "one for each timed source of p, as in waited={'audio': 'minutes'}."
            )

    def _methods(self) -> Methods:
        labels = tuple(sorted(self.p)) if self.source else ()  # as a store keeps them
        names = {label: rate_name("p", label) for label in labels} or {"": "p"}
        timed = (
            dict.fromkeys(names, self.waited) if isinstance(self.waited, str) else self.waited or {}
        )
        meanings = {
            name: f"detection {'rate' if label in timed else 'probability'}"
            + f" by {label}" * bool(label)
            for label, name in names.items()
        }
        return Methods(
            meanings,
            {},
            Waited("wait", next(iter(timed.values()))) if timed else None,
            others=self.other_data,
            source=self.source,
            labels=labels,
            sample=self.sample,
            duration=self.duration,
            timed=tuple(names[label] for label in timed),
        )

    @property
    def observation(self) -> Observation:
        if self.source or self.sample or self.waited:
            return self._methods()
        seen = detection.DETECTION
        if self.fp is not None:
            seen = detection.with_false_detections(self.certain, self.exact)
        return replace(seen, others=self.other_data) if self.other_data else seen
