"""A scenario checked against a fit, and laid out as periods within which nothing changes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from metapop.errors import InputError, listing, warn
from metapop.forecasting.habitat import far_outside, with_sites, with_values
from metapop.forecasting.new_sites import like_the_others
from metapop.forecasting.patches import Patches
from metapop.forecasting.projection import Projections, steps_of
from metapop.forecasting.scenario import Change, Scenario, changes_of
from metapop.io.sites.barriers import barrier_matrix
from metapop.models.interface.protocol import BoundModel, Landscape
from metapop.models.interface.serialize import model_to_json
from metapop.space.barriers import Barriers
from metapop.space.distances import MOST_SITES_IN_A_MATRIX


@dataclass(frozen=True)
class Period:
    """Years without change, from `first` years after the last survey on. Arrays are by site."""

    first: int
    landscape: Landscape
    exists: np.ndarray
    loss: np.ndarray  # yearly probability of being lost
    released: np.ndarray  # (species, site): made occupied in the first year


def added_ids(*scenarios: Scenario | None) -> list[str]:
    """Return the ids of the sites that these scenarios add, each once."""
    layers = [c.add for s in scenarios for c in changes_of(s) if c.add is not None]
    return list(dict.fromkeys(site for layer in layers for site in layer.index))


class Periods:
    """A scenario applied to a fit. Compared scenarios share `added`, the order of new sites."""

    def __init__(
        self,
        bound: BoundModel,
        scenario: Scenario | None,
        added: Sequence[str] | None = None,
        closed: bool = False,
    ) -> None:
        self.bound, self.changes = bound, changes_of(scenario)
        self.last_year = int(bound.survey["year"][-1])
        self.fitted = bound.survey.sizes["site"]
        self.new_ids = added_ids(scenario)
        added = self.new_ids if added is None else added
        layers = [change.add for change in self.changes if change.add is not None]
        self._check_new_ids([site for layer in layers for site in layer.index])
        self.start = replace(bound.landscape, closed=closed)
        survey = self.start.survey.compute() if self.changes or added else self.start.survey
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
        rerouted = any(change.distances is not None for change in self.changes)
        for name, matrix in model_to_json(self.bound.model)[1].items():
            if rerouted and str(name).endswith("distances"):
                continue
            placed = set(matrix[matrix.dims[-1]].values)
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
        """Return the periods of a forecast of so many years, or of any length."""
        count = len(self.sites)
        self._survey, self._exists = self.whole, np.arange(count) < self.fitted
        self._loss = np.zeros(count)
        # Each member of an ensemble has barriers of its own; a single model has no name here.
        self._barriers = {
            name: [] if bound.barriers is None else [bound.barriers]
            for name, bound in (self.bound.members or {"": self.bound}).items()
            if bound.has_dispersal
        }
        self.doubts: list[str] = []
        self._new_barriers = False
        self._distances: xr.DataArray | None = None
        self._released = np.zeros((len(self.species) or 1, count), bool)
        self.patches = Patches(self.bound, count)
        self._projections, landscape = Projections(self.patches, self.sites), self.start
        periods = {1: self._period(1, landscape)}
        steps = {self._step(change, years) for change in self.changes}
        for change in self.changes:
            projected_steps = steps_of(change.projections, self.last_year, years)
            steps |= {step for step in projected_steps if step > self._step(change, years)}
        for step in sorted(steps):
            self._released = np.zeros_like(self._released)
            changes = [change for change in self.changes if self._step(change, years) == step]
            reshaped = [self._apply(change, self.last_year + step) for change in changes]
            self._survey = self._projections.applied(self._survey, self.last_year, step)
            projected = bool(self._projections.running)
            if changes or self._absent() != landscape.absent:
                if any(reshaped) or projected or landscape.later:
                    landscape = self._landscape()
                periods[step] = self._period(step, landscape)
            elif projected:  # a period of its own would build the whole network again
                landscape = replace(landscape, later={**landscape.later, step: self._sites_now()})
                periods[max(periods)] = replace(periods[max(periods)], landscape=landscape)
        self._doubt_extremes(period.landscape for period in periods.values())
        return list(periods.values())

    def _doubt_extremes(self, landscapes: Iterable[Landscape]) -> None:
        surveys = [survey for one in landscapes for survey in (one.survey, *one.later.values())]
        extremes = far_outside(self.start.survey, surveys) if self.changes else {}
        self.doubts += [doubt for name, doubt in extremes.items() if self._is_used(name)]
        for doubt in self.doubts:
            warn(doubt)

    def final(self) -> tuple[Landscape, np.ndarray]:
        """Return the last landscape, with sites that lack a patch absent, and which sites exist."""
        period = self.over(None)[-1]
        absent = self.sites[~self.patches.possible(np.inf)]
        return replace(period.landscape, absent=tuple(absent)), period.exists

    def _absent(self) -> tuple[str, ...]:
        there = self.patches.possible(np.inf)
        return tuple(site for site in self.start.absent if not there[self.sites.get_loc(site)])

    def _period(self, step: int, landscape: Landscape) -> Period:
        return Period(step, landscape, self._exists.copy(), self._loss.copy(), self._released)

    def _rows(self, option: str, ids: Iterable[str], year: int | None) -> np.ndarray:
        labels = np.array(list(ids), dtype=object)
        rows = self.sites.get_indexer(labels)
        unknown = (rows < 0) | ((rows >= self.fitted) & ~np.isin(labels, self.new_ids))
        if unknown.any():
            raise InputError(
                f"{option}= names the unknown site {listing(labels[unknown])}. The fit's sites "
                f"are {listing(self.sites[: self.fitted], 3)}; new ones come in through add=."
            )
        if year is not None and (absent := ~self._exists[rows]).any():
            raise InputError(
                f"{option}= names site {listing(labels[absent])}, which in {year} is already "
                "removed or not yet added. Check the scenario's years."
            )
        return rows

    def _spread(self, option: str, given: object, year: int) -> tuple[np.ndarray, object]:
        """Return the rows and values of a dict by site. One number applies to all sites."""
        if isinstance(given, dict):
            return self._rows(option, given, year), list(given.values())
        return np.flatnonzero(self._exists), given

    def _apply(self, change: Change, year: int) -> bool:
        """Carry out a change, and say whether it needs a new landscape."""
        step = year - self.last_year
        if change.add is not None:
            self._exists[rows := self.sites.get_indexer(change.add.index)] = True
            if (known := self.bound.availability) and set(known.factor.covariates) <= {*change.add}:
                self.patches.force(self._survey, rows, step)
        if change.area:
            self._set("area_ha", *self._spread("area", change.area, year), step)
        if change.area_factor:
            rows, factors = self._spread("area_factor", change.area_factor, year)
            areas = np.broadcast_to(self._survey.coords.get("area_ha", np.nan), len(self.sites))
            self._set("area_ha", rows, areas[rows] * np.asarray(factors), None)
            if (unmeasured := np.isnan(areas[rows])).any():
                self.doubts.append(
                    f"area_factor= does not change site {listing(self.sites[rows[unmeasured]])}, "
                    "whose area was not measured. Give its new area with area=."
                )
        for name, given in change.covariates.items():
            each = isinstance(given, dict)
            where, values = self._spread("covariates", given, year) if each else (None, given)
            self._set(name, where, values, step)
        for name, projection in change.projections.items():
            self._rows("covariates", np.ravel(projection.coords.get("site", ())), None)
            self._require_used(name)
            self._projections.start(name, projection)
        if change.distances is not None:
            self._require_dispersal("distances")
            self._distances = change.distances
        if change.drying:
            self._start_drying(step)
        if change.lift_barriers or change.barriers is not None:
            self._change_barriers(change, year)
        loss = self._loss.copy()
        if isinstance(change.habitat_loss, dict):
            rows, rates = self._spread("habitat_loss", change.habitat_loss, year)
            self._loss[rows] = np.asarray(rates)
        elif change.habitat_loss is not None:
            self._loss[:] = change.habitat_loss
        if change.habitat_loss is not None and (loss == self._loss).all():
            self.doubts.append("habitat_loss= is as it was, so it has no effect.")
        self._exists[self._rows("remove", change.remove, year)] = False
        for species, ids in change.reintroduce.items():
            rows = self._rows("reintroduce", ids, year)
            dry = ~self.patches.possible(step)[rows]
            if step < self.patches.drying_from and dry.any():
                raise InputError(
                    f"reintroduce= names site {listing(self.sites[rows[dry]])}, which has no patch "
                    f"in {year}. Restore it with covariates=."
                )
            self._released[self._species(species), rows] = True
        same_landscape = {"year", "remove", "reintroduce", "habitat_loss", "drying"}
        return not change.given().keys() <= same_landscape

    def _set(self, name: str, rows: np.ndarray | None, values: object, step: int | None) -> None:
        """Change a covariate. With a `step`, it may decide from then on which patches exist."""
        before, self._survey = self._survey, with_values(self._survey, name, rows, values)
        self._require_used(name)
        is_same = self._survey[name].variable.broadcast_equals(before[name].variable)
        if is_same and not (self._projections.running or self.patches.follow(name)):
            self.doubts.append(f"The scenario leaves {name!r} as it is, so that has no effect.")
        self._projections.stop(name, slice(None) if rows is None else rows)
        if step is not None and self.patches.follow(name):
            rows = np.arange(len(self.sites)) if rows is None else rows
            self.patches.force(self._survey, rows, step)

    def _start_drying(self, step: int) -> None:
        availability = self.bound.availability
        if availability is None or not len(availability.drying.seen):
            raise InputError(
                "drying=True needs a model with available=, and a survey that shows a patch's "
                "availability in two years in a row."
            )
        self.patches.drying_from = min(self.patches.drying_from, step)

    def _is_used(self, name: str) -> bool:
        blank = with_values(self.start.survey, name, None, None)
        try:  # dynamics refuse gaps in all that they read, and in nothing else
            self.bound.dynamics(replace(self.start, survey=blank))
        except InputError:
            return True
        return False

    def _require_used(self, name: str) -> None:
        if self.patches.follow(name) or self._is_used(name):
            return
        raise InputError(
            f"The scenario changes {name!r}, on which this model's colonization and extinction "
            "do not depend. Leave the change out, or fit a model with it in those formulas."
        )

    def _require_dispersal(self, changed: str) -> None:
        if not self._barriers:
            raise InputError(
                f"The scenario changes {changed}, but {type(self.bound.model).__name__} has no "
                "dispersal between sites for them to act on. Use mp.IFM."
            )

    def _change_barriers(self, change: Change, year: int) -> None:
        self._require_dispersal("barriers")
        if len(self.sites) > MOST_SITES_IN_A_MATRIX:
            raise InputError(
                f"Barriers allow {MOST_SITES_IN_A_MATRIX:,} sites, not {len(self.sites):,}. "
                "Fit the network in parts."
            )
        if change.lift_barriers:
            if not any(self._barriers.values()):
                raise InputError(f"lift_barriers=True finds no barrier to lift in {year}.")
            self._barriers = {name: [] for name in self._barriers}
        added = [] if change.barriers is None else [change.barriers]
        if added and (self._passage(self._sites_now(), added) == 1).all():
            self.doubts.append("barriers= parts no two sites, so it has no effect. Check its CRS.")
        for standing in self._barriers.values():
            standing += added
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

    def _sites_now(self) -> xr.DataArray:
        grown = self._exists[self.fitted :].any()
        return self._survey if grown else self._survey.isel(site=slice(self.fitted))

    def _landscape(self) -> Landscape:
        survey, distances = self._sites_now(), self._distances
        if distances is not None:  # sites that are not made yet need no row in it
            unmade = self.sites[self.fitted :][~self._exists[self.fitted :]]
            ids = distances.get_index("site").union(unmade)
            distances = distances.reindex(site=ids, source=ids, fill_value=np.inf)
        standing = self._barriers.items() if self._new_barriers else ()
        passages = {name: self._passage(survey, layers) for name, layers in standing}
        barriers, closed = passages.pop("", None), self.start.closed
        return Landscape(survey, barriers, passages, distances, self._absent(), closed=closed)

    def _passage(self, survey: xr.DataArray, standing: Sequence[Barriers]) -> xr.DataArray:
        ids = survey["site"].values
        real = np.flatnonzero((np.arange(len(ids)) < self.fitted) | np.isin(ids, self.new_ids))
        passage = np.ones((len(ids), len(ids)))
        for barriers in standing:
            passage[np.ix_(real, real)] *= barrier_matrix(survey.isel(site=real), barriers).values
        return xr.DataArray(passage, {"site": ids, "source": ids}, ("site", "source"))
