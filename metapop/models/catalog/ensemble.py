"""Several models that forecast together."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Literal

import xarray as xr

from metapop.errors import InputError, listing
from metapop.models.ensemble.bound import BoundEnsemble
from metapop.models.ensemble.fits import member_fit
from metapop.models.ensemble.names import prefix
from metapop.models.interface.protocol import BoundModel, Encodings, Model
from metapop.priors import Frozen

STACKING_PAPER = (
    "Yao, Y., A. Vehtari, D. Simpson and A. Gelman. 2018. Using stacking to average Bayesian "
    "predictive distributions. Bayesian Analysis 13(3). doi:10.1214/17-BA1091."
)


class Members(Frozen[Model]):
    argument, example = "members", "{'ifm': mp.IFM(), 'dynamic': mp.DynamicOccupancy()}"

    def _checked(self, name: str, model: object) -> Model:
        if not isinstance(name, str) or prefix(name) == "." or not name.isprintable():
            raise InputError(f"A member's name must be a line of text with a letter, not {name!r}.")
        if not isinstance(model, Model):
            got = f"the class {model.__name__}" if isinstance(model, type) else type(model).__name__
            raise InputError(f"Member {name!r} must be a model, such as mp.IFM(), not {got}.")
        if isinstance(model, Ensemble):
            raise InputError(f"Member {name!r} is an ensemble itself. List its members instead.")
        if not model.has_dynamics:
            raise InputError(
                f"Member {name!r} does not link years, so it cannot forecast. Average "
                "single-season fits with mp.average."
            )
        return model


class Weights(Frozen[float]):
    argument, example = "weights", "{'ifm': 0.7, 'dynamic': 0.3}, or 'stacking' or 'equal'"

    def _checked(self, name: str, weight: object) -> float:
        if (
            isinstance(weight, bool)
            or not isinstance(weight, Real)
            or not 0 <= float(weight) < math.inf
        ):
            raise InputError(f"weights[{name!r}] is {weight!r}. Give a number, 0 or more.")
        return float(weight)


@dataclass(frozen=True, repr=False)
class Ensemble(Model):
    """Several models of the same species, fitted together; each future follows one of them.

    The fit has each member's variables under its name, as in `ifm.alpha`, and the members'
    `weight`. `Ensemble.member(fit, name)` gives one member's own fit.

    Parameters
    ----------
    members
        Two or more models that link years, by name.
    weights
        The members' shares of the futures. "stacking" fits each member without the survey's last
        few years, finds the mixture that forecasts those best, and shrinks it toward "equal". A
        dict gives numbers by name, which are scaled to sum to one.

    Examples
    --------
    >>> import metapop as mp
    >>> steady = mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ 1")
    >>> by_area = mp.DynamicOccupancy(phi="~ log(area_ha)", gamma="~ 1", p="~ 1")
    >>> model = mp.Ensemble({"steady": steady, "area": by_area}, {"steady": 1, "area": 3})
    >>> fit = mp.sample(model, mp.example().isel(year=slice(4)), chains=2, seed=1)
    >>> mp.summary(fit, variables="weight")["median"].to_dict()
    {'weight[steady]': 0.25, 'weight[area]': 0.75}
    >>> mp.summary(mp.Ensemble.member(fit, "area"), variables="phi_coef").index.tolist()
    ['phi_coef[Intercept]', 'phi_coef[log(area_ha)]']
    """

    members: Mapping[str, Model]
    weights: Literal["stacking", "equal"] | Mapping[str, float] = "stacking"

    title = "Ensemble"

    def __post_init__(self) -> None:
        members = Members(self.members)
        if len(members) < 2:
            raise InputError(f"An ensemble needs two members or more, such as {Members.example}.")
        starts = [prefix(name).casefold() for name in members]
        if alike := [name for name in members if starts.count(prefix(name).casefold()) > 1]:
            raise InputError(
                f"The names {listing(alike)} differ only in case or punctuation, which a store "
                "cannot tell apart. Rename one."
            )
        object.__setattr__(self, "members", members)
        if not isinstance(self.weights, str) or self.weights not in ("stacking", "equal"):
            weights = Weights(self.weights)
            if set(weights) != set(members) or not any(weights.values()):
                raise InputError(
                    f"weights must give a number to each of {listing(members, 20)} and to no "
                    "other, and not 0 to all."
                )
            object.__setattr__(self, "weights", Weights({name: weights[name] for name in members}))
        papers = [paper for model in members.values() for paper in model.citations]
        papers += [STACKING_PAPER] * (self.weights == "stacking")
        object.__setattr__(self, "citations", tuple(dict.fromkeys(papers)))

    @staticmethod
    def member(fit: xr.DataTree, name: str) -> xr.DataTree:
        """Return one member's own fit, which every verb takes.

        Parameters
        ----------
        fit
            What `sample` returned for an ensemble.
        name
            The member's name.

        Returns
        -------
        xarray.DataTree
            All of that member's draws and states, whatever its weight.
        """
        return member_fit(fit, name)

    def __repr__(self) -> str:
        lines = "".join(f"    {name!r}: {model!r},\n" for name, model in self.members.items())
        return f"Ensemble({{\n{lines}}}, weights={self.weights!r}){self.explanation}"

    @property
    def heading(self) -> str:
        return f"Ensemble of {len(self.members)} models"

    def _lacks(self, what: str) -> InputError:
        name = next(iter(self.members))
        return InputError(
            f"An ensemble has no {what}. To ask this of one member, take its fit with "
            f"mp.Ensemble.member(fit, {name!r}), or its model with model.members[{name!r}]."
        )

    def bind(self, survey: xr.DataArray, encodings: Encodings | None = None) -> BoundModel:
        given = dict.fromkeys(self.members, 1.0) if isinstance(self.weights, str) else self.weights
        shares = {name: weight / sum(given.values()) for name, weight in given.items()}
        weights = None if self.weights == "stacking" else shares
        return BoundEnsemble(self, self.members, weights, survey, encodings)
