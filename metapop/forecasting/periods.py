"""A scenario checked against a fit, and laid out as periods within which nothing changes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import xarray as xr

from metapop.errors import InputError, listing
from metapop.forecasting.habitat import blanked, with_sites, with_values
from metapop.forecasting.new_sites import like_the_others
from metapop.forecasting.scenario import Change, Scenario, changes_of
from metapop.io.sites.barriers import barrier_matrix
from metapop.models.protocol import BoundModel, Landscape
from metapop.models.serialize import model_to_json
from metapop.space.barriers import Barriers
from metapop.space.distances import MOST_SITES_IN_A_MATRIX


@dataclass(frozen=True)
class Period:
    """From the step into the year `first` years after the last survey. Arrays are by site."""

    first: int
    landscape: Landscape
    exists: np.ndarray
    loss: np.ndarray  # yearly probability of being lost
    released: np.ndarray  # (species, site): made occupied in the first year


def added_ids(*scenarios: Scenario | None) -> list[str]:
    """The new sites of these scenarios, each once."""
    layers = [c.add for s in scenarios for c in changes_of(s) if c.add is not None]
    return list(dict.fromkeys(site for layer in layers for site in layer.index))


class Periods:
    """`added` fixes the places of new sites, so that compared scenarios agree on them."""

    def __init__(
        self, bound: BoundModel, scenario: Scenario | None, added: Sequence[str] | None = None
    ) -> None:
        self.bound, self.changes = bound, changes_of(scenario)
        self.last_year = int(bound.survey["year"][-1])
        self.fitted = bound.survey.sizes["site"]
        self.own = added_ids(scenario)
        added = self.own if added is None else added
        layers = [change.add for change in self.changes if change.add is not None]
        self._check_new_ids([site for layer in layers for site in layer.index])
        survey = bound.survey.compute() if self.changes or added else bound.survey
        layers = [like_the_others(survey, layer) for layer in layers]
        self.whole = with_sites(survey, added, layers) if added else survey
        self.sites = self.whole.get_index("site")
        self.species = survey["species"].values.tolist() if "species" in survey.dims else []

    def _check_new_ids(self, ids: list[str]) -> None:
        if not ids:
            return
        taken = set(self.bound.survey["site"].values)
        for site in ids:
            if site in taken:
                raise InputError(
                    f"add= reuses the id {site!r}, which another site has. Give each new site an "
                    "id of its own; change an existing one with area= or covariates=."
                )
            taken.add(site)
        for name, matrix in model_to_json(self.bound.model)[1].items():
            placed = set(matrix[matrix.dims[0]].values)
            if lacking := [site for site in ids if site not in placed]:
                raise InputError(
                    f"The added site {listing(lacking)} cannot be placed, as the model takes its "
                    f"{name} from a matrix without it. Fit with a matrix that has a row and a "
                    "column for it too, or with locations and GIS features."
                )

    def _step(self, change: Change, years: int | None) -> int:
        step = 1 if change.year is None else change.year - self.last_year
        if step < 1:
            year = int(change.year or 0)
            hint = f" For {year} years on, write {self.last_year + year}." * (0 < year < 1000)
            raise InputError(
                f"The scenario's year={year} is not after the last survey year, {self.last_year}. "
                f"Give a calendar year from {self.last_year + 1} on.{hint}"
            )
        if years is not None and step > years:
            raise InputError(
                f"The scenario's year={change.year} is past the forecast's end in "
                f"{self.last_year + years}. Ask for years={step} or more."
            )
        return step

    def over(self, years: int | None) -> list[Period]:
        """The periods of a forecast of so many years, or of any length."""
        count = len(self.sites)
        self._survey, self._exists = self.whole, np.arange(count) < self.fitted
        self._loss = np.zeros(count)
        # Each member of an ensemble has barriers of its own; a single model has no name here.
        self._barriers = {
            name: [] if bound.barriers is None else [bound.barriers]
            for name, bound in (self.bound.members or {"": self.bound}).items()
            if bound.has_dispersal
        }
        self._new_barriers = False
        self._released = np.zeros((len(self.species) or 1, count), bool)
        landscape = Landscape(self.bound.survey)
        periods = {1: self._period(1, landscape)}
        ordered = sorted(self.changes, key=lambda change: self._step(change, years))
        for step, changes in groupby(ordered, lambda change: self._step(change, years)):
            self._released = np.zeros_like(self._released)
            reshaped = [self._apply(change, self.last_year + step) for change in changes]
            landscape = self._landscape() if any(reshaped) else landscape
            periods[step] = self._period(step, landscape)
        return list(periods.values())

    def _period(self, step: int, landscape: Landscape) -> Period:
        return Period(step, landscape, self._exists.copy(), self._loss.copy(), self._released)

    def _rows(self, option: str, ids: Iterable[str], year: int) -> np.ndarray:
        labels = np.array(list(ids), dtype=object)
        rows = self.sites.get_indexer(labels)
        unknown = (rows < 0) | ((rows >= self.fitted) & ~np.isin(labels, self.own))
        if unknown.any():
            raise InputError(
                f"{option}= names the unknown site {listing(labels[unknown])}. The fit's sites "
                f"are {listing(self.sites[: self.fitted], 3)}; new ones come in through add=."
            )
        if (absent := ~self._exists[rows]).any():
            raise InputError(
                f"{option}= names site {listing(labels[absent])}, which in {year} is already "
                "removed or not yet added. Check the scenario's years."
            )
        return rows

    def _spread(self, option: str, given: object, year: int) -> tuple[np.ndarray, object]:
        """The rows and values of a dict by site; one number is for every site there is."""
        if isinstance(given, dict):
            return self._rows(option, given, year), list(given.values())
        return np.flatnonzero(self._exists), given

    def _apply(self, change: Change, year: int) -> bool:
        """Carry out a change, and say whether it needs a new landscape."""
        if change.add is not None:
            self._exists[self.sites.get_indexer(change.add.index)] = True
        if change.area:
            self._set("area_ha", *self._spread("area", change.area, year))
        if change.area_factor:
            rows, factors = self._spread("area_factor", change.area_factor, year)
            areas = np.broadcast_to(self._survey.coords.get("area_ha", np.nan), len(self.sites))
            self._set("area_ha", rows, areas[rows] * np.asarray(factors))
        for name, given in change.covariates.items():
            each = isinstance(given, dict)
            self._set(name, *(self._spread("covariates", given, year) if each else (None, given)))
        if change.lift_barriers or change.barriers is not None:
            self._change_barriers(change, year)
        if isinstance(change.habitat_loss, dict):
            rows, rates = self._spread("habitat_loss", change.habitat_loss, year)
            self._loss[rows] = np.asarray(rates)
        elif change.habitat_loss is not None:
            self._loss[:] = change.habitat_loss
        self._exists[self._rows("remove", change.remove, year)] = False
        for species, ids in change.reintroduce.items():
            self._released[self._species(species), self._rows("reintroduce", ids, year)] = True
        return bool(change.given().keys() - {"year", "remove", "reintroduce", "habitat_loss"})

    def _set(self, name: str, rows: np.ndarray | None, values: object) -> None:
        self._survey = with_values(self._survey, name, rows, values)
        try:  # dynamics refuse gaps in all that they read, and in nothing else
            self.bound.dynamics(Landscape(blanked(self.bound.survey, name)))
        except InputError:
            return
        raise InputError(
            f"The scenario changes {name!r}, on which this model's colonization and extinction "
            "do not depend. Leave the change out, or fit a model with it in those formulas."
        )

    def _change_barriers(self, change: Change, year: int) -> None:
        model = self.bound.model
        if not self._barriers:
            raise InputError(
                f"The scenario changes barriers, but {type(model).__name__} has no dispersal "
                "between sites for them to act on. Use mp.IFM."
            )
        if len(self.sites) > MOST_SITES_IN_A_MATRIX:
            raise InputError(
                f"Barriers allow {MOST_SITES_IN_A_MATRIX:,} sites, not {len(self.sites):,}. "
                "Fit the network in parts."
            )
        if change.lift_barriers:
            if not any(self._barriers.values()):
                raise InputError(f"lift_barriers=True finds no barrier to lift in {year}.")
            self._barriers = {name: [] for name in self._barriers}
        for standing in self._barriers.values():
            standing += [] if change.barriers is None else [change.barriers]
        self._new_barriers = True

    def _species(self, name: str) -> int:
        single = self.bound.survey.coords.get("species", xr.DataArray("")).values
        if name in self.species:
            return self.species.index(name)
        if self.species or name not in ("", str(single)):
            raise InputError(
                f"reintroduce= names {f'the unknown species {name!r}' if name else 'no species'}. "
                + (f"Give ids for {listing(self.species)} in a dict." if self.species else "")
                + ("" if self.species else "The fit has one species, so give a list of ids.")
            )
        return 0

    def _landscape(self) -> Landscape:
        grown = self._exists[self.fitted :].any()
        survey = self._survey if grown else self._survey.isel(site=slice(self.fitted))
        if not self._new_barriers:
            return Landscape(survey)
        passages = {name: self._passage(survey, own) for name, own in self._barriers.items()}
        return Landscape(survey, passages.pop("", None), passages)

    def _passage(self, survey: xr.DataArray, standing: Sequence[Barriers]) -> xr.DataArray:
        ids = survey["site"].values
        real = np.flatnonzero((np.arange(len(ids)) < self.fitted) | np.isin(ids, self.own))
        passage = np.ones((len(ids), len(ids)))
        for barriers in standing:
            passage[np.ix_(real, real)] *= barrier_matrix(survey.isel(site=real), barriers).values
        return xr.DataArray(passage, {"site": ids, "source": ids}, ("site", "source"))
