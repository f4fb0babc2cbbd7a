"""What every model with formulas does in the same way, once it has its survey."""

import json
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from metapop.errors import InputError, listing
from metapop.kernels import layout
from metapop.models.base.description import FormulaModel
from metapop.models.base.gaps.ground import Ground, visits_by_root
from metapop.models.base.parameters.future import Future
from metapop.models.base.parameters.predictors import Names, Predictors
from metapop.models.base.parameters.table import Parameters
from metapop.models.base.parameters.values import prior_thetas, theta_from
from metapop.models.base.places import with_positions
from metapop.models.interface.labeled import assemble
from metapop.models.interface.protocol import Arrays, BoundModel, Landscape, Variable
from metapop.models.parts.formula import Cells, Level, Rows, SurveyCells
from metapop.models.parts.observation.detection import doubts
from metapop.models.parts.observation.marks import results_of
from metapop.models.parts.observation.structure import FALSE, Effort, Observation, effort_of
from metapop.models.parts.rates import Rates
from metapop.models.parts.scalars import Setting
from metapop.survey import latest_areas


@dataclass(frozen=True)
class Prediction:
    values: np.ndarray  # (draw, site or row, year, visit), of length 1 where they do not vary
    long_name: str
    level: Level
    needs: Sequence[str]  # rates, and columns of new data
    units: str = "probability"


class FormulaBound(BoundModel):
    description: FormulaModel
    ground: Ground
    cells: Mapping[str, Cells]
    predictors: Predictors
    parameters: Parameters
    variables: dict[str, Variable]  # of the posterior
    coords: Arrays  # the labels of their dimensions
    seen_in: Sequence[Sequence[int]] = ((0, 1),)  # the states behind `detection`, by species
    predicts_every_site = True  # or else only where a prediction varies by site

    @property
    @abstractmethod
    def surveyed_years(self) -> np.ndarray:
        """Flag the years that had a visit."""

    @abstractmethod
    def predictions(
        self, draws: Arrays, predictors: Arrays, rows: Rows | None
    ) -> Mapping[str, Prediction]:
        """Return all that follows from the linear predictors, at the sites or along new rows."""

    @abstractmethod
    def variables_at(self, thetas: np.ndarray) -> Arrays:
        """Return the parameters in rows of theta, and all that follows from them alone."""

    def stand_on(self, ground: Ground) -> None:
        self.ground, self.survey, self.cells = ground, ground.survey, ground.cells
        self.availability, self.dropped = ground.availability, ground.dropped
        self.allows_gaps = self.description.gaps != "refuse"
        self.has_false_detections = FALSE in self.observation.rates
        self.detection_rates = tuple(name for name in self.observation.rates if name != FALSE)
        self.mark, self.effort = self.observation.mark, effort_of(self.observation, self.survey)
        self.has_simple_histories &= not self.observation.links_visits

    @property
    def observation(self) -> Observation:
        return self.description.observation

    @property
    def misses_nothing(self) -> bool:
        return not self.observation.rates or (self.description.priors or {}).get("p") == 1

    def refuse_imputed(self) -> None:
        """Refuse imputed gaps, which a point estimator cannot fit."""
        for gaps in self.ground.gaps:
            raise InputError(
                f"mp.estimate cannot impute the gaps in {gaps.name!r}. Use mp.sample, or "
                "gaps='drop'."
            )

    @cached_property
    def landscape(self) -> Landscape:
        survey, availability = self.survey, self.availability
        absent = survey["site"].values[~availability.possible.any(axis=1)] if availability else ()
        if "area_ha" in survey.coords and "year" in survey["area_ha"].dims:
            areas = latest_areas(survey, availability.possible if availability else None)
            if "area_ha" in self.ground.imputed:  # for the sites that were never measured
                stand_ins = self.cells["transition"].column("area_ha", "")[..., 0]
                areas = np.where(np.isnan(areas), stand_ins[:, -1], areas)
            survey = survey.assign_coords(area_ha=("site", areas, survey["area_ha"].attrs))
        return Landscape(survey, absent=tuple(absent))

    @property
    def written_out(self) -> FormulaModel:
        return self.description

    @cached_property
    def packed_priors(self) -> layout.Priors:
        return self.parameters.packed(self.centers, self.order)

    @cached_property
    def centers(self) -> np.ndarray:
        return self.parameters.centers(self.cells)

    @cached_property
    def marked(self) -> np.ndarray:
        """Flag the visits that have the model's mark."""
        return self.mark.read(self.survey) if self.mark else np.array(False)

    def coded(self, codes: np.ndarray) -> np.ndarray:
        """Add the layer of marks to detections (layer, site, year, visit), with -1 for no visit."""
        if self.mark is None or self.mark.is_measured:
            return codes
        return np.concatenate([codes, np.where(codes < 1, codes, self.marked)])

    def results(self) -> np.ndarray:
        detected = results_of(self.survey, None)
        return np.concatenate([detected, detected * self.marked]) if self.mark else detected

    @cached_property
    def is_anchored(self) -> bool:
        """Return whether some results tell true detections from false ones by themselves."""
        return bool(
            self.marked.any()
            or (self.effort.get("exact", False) & ~np.isnan(self.survey.values)).any()
        )

    @cached_property
    def order(self) -> np.ndarray:
        """Return the constraint p > fp as `layout.Priors.order`, where a swap would fit as well."""
        rates, parameters, rows = self.observation.rates, self.parameters, list[tuple]()
        roots = [self.predictors.roots[name] for name in ("p", FALSE) if FALSE in rates]
        free = [not parameters.fixed[parameters.coefficients[root]].all() for root in roots]
        if roots and all(free) and not self.is_anchored:
            rows = [
                (term.index, sign * float(self.cells["visit"].mean(term.values)))
                for root, sign in zip(roots, (1, -1), strict=True)
                for term in parameters.terms(root)
                if term.levels is None
            ]
        return np.array(rows, float).reshape(-1, 2)

    def doubts_of_detection(self, limits: Callable[[str], np.ndarray]) -> Iterator[str]:
        """Warn if fp cannot be told from p. `limits` gives a rate's 95% limits, (2, [year])."""
        if FALSE not in self.observation.rates or self.variables[FALSE].role == "fixed":
            return
        surveyed = self.surveyed_years
        means = {
            name: np.broadcast_to(limits(name).reshape(2, -1), (2, len(surveyed)))[:, surveyed]
            for name in ("p", FALSE)
        }
        yield from doubts(
            {name: values.mean(axis=1) for name, values in means.items()},
            self.is_anchored,
            int((~np.isnan(self.survey.values)).sum(axis=-1).max()),
            self.model.has_dynamics,
        )

    def doubts_of_posterior(self, posterior: xr.Dataset) -> Iterator[str]:
        return self.doubts_of_detection(
            lambda name: np.quantile(posterior[name].values, [0.025, 0.975], axis=(0, 1))
        )

    @property
    def starts(self) -> Mapping[str, float]:
        """Return the intercepts near which a search starts, where those are not 0."""
        return self.observation.starts(self.survey)

    @cached_property
    def origin(self) -> np.ndarray:
        """Return a central theta: the fixed values, and intercepts that offset their effect."""
        theta, parameters = np.nan_to_num(self.parameters.values), self.parameters
        for name, logit in self.starts.items():
            root = self.predictors.roots[name]
            indices = parameters.coefficients[root][self.predictors.designs[root].intercepts]
            theta[indices[~parameters.fixed[indices]]] = logit
        if theta.any():
            for intercept, index, mean in self.centers:
                theta[int(intercept)] -= mean * theta[int(index)]
        return theta

    def priors(self) -> Mapping[str, Setting]:
        return self.parameters.in_force()

    def prior_centers(self) -> Mapping[str, Mapping[str, float]]:
        entries, means = self.parameters.entries, dict[str, dict[str, float]]()
        for intercept, index, mean in self.centers:
            if not self.parameters.fixed[int(intercept)]:
                means.setdefault(entries[int(intercept)].name, {})[entries[int(index)].name] = mean
        return means

    def prior_draws(self, count: int, rng: np.random.Generator) -> Arrays:
        thetas = prior_thetas(self.parameters, self.packed_priors, count, rng)
        return self.parameters.compact(self.variables_at(thetas))

    def terms(self) -> Mapping[str, Sequence[object]]:
        vectors = {name: self.variables[name] for name in self.parameters.indices}
        return {
            name: list(self.coords[variable.dims[0]])
            for name, variable in vectors.items()
            if variable.dims and variable.role != "effect"
        }

    def labeled(
        self,
        variables: Mapping[str, xr.Variable],
        attrs: Mapping | None = None,
        **labels: np.ndarray,
    ) -> xr.Dataset:
        return assemble(variables, labels | self.coords, attrs, like=self.survey)

    def as_draws(self, thetas: np.ndarray, **more: xr.Variable) -> xr.Dataset:
        described = self.variables
        return self.labeled(
            {
                name: xr.Variable(("sample", *described[name].dims), values, described[name].attrs)
                for name, values in self.parameters.split(thetas).items()
            }
            | more
        )

    def as_arrays(self, draws: xr.Dataset) -> Arrays:
        """Return the parameters of one or more draws as arrays, with the draws first."""
        count, variables = draws.sizes.get("sample", 1), draws.variables
        return {
            name: variables[name].set_dims({"sample": count, **variables[name].sizes}).values
            for name in self.parameters.indices
        }

    def as_draw(self, parameters: Mapping[str, object], rng: np.random.Generator) -> xr.Dataset:
        theta = theta_from(parameters, self.parameters, self.variables, self.coords["year"], rng)
        return self.as_draws(theta[None]).isel(sample=0)

    def predict(self, draws: xr.Dataset, newdata: pd.DataFrame | None) -> xr.Dataset:
        return self.predicted(self.as_arrays(draws), newdata)

    def predicted(self, arrays: Arrays, newdata: pd.DataFrame | None) -> xr.Dataset:
        predictors = self.predictors
        with np.errstate(all="ignore"):
            if newdata is not None:
                return self._at_rows(arrays, newdata)
            linear = {root: predictors.linear(root, arrays) for root in predictors.designs}
            predicted = self.predictions(arrays, linear, None)
        return self.labeled({name: self._at_sites(item) for name, item in predicted.items()})

    def _at_sites(self, item: Prediction) -> xr.Variable:
        """Label a prediction at the fitted sites, broadcast so that only what varies is stored."""
        time = "transition" if item.level == "transition" else "year"
        sizes = dict(zip(("sample", "site", time, "visit"), item.values.shape, strict=True))
        kept = [dim for dim, size in sizes.items() if dim == "sample" or size > 1]
        if self.predicts_every_site:
            yearly = item.level != "first_year" and len(self.coords["year"]) > 1
            sizes |= {
                "site": self.survey.sizes["site"],
                time: len(self.coords[time]) if yearly else 1,
            }
            kept = [dim for dim in sizes if dim in (*kept, "site", time * yearly)]
        values = np.broadcast_to(item.values, [*sizes.values()])
        values = values[tuple(slice(None) if dim in kept else 0 for dim in sizes)]
        return xr.Variable(kept, values, {"long_name": item.long_name, "units": item.units})

    def _at_rows(self, draws: Arrays, table: pd.DataFrame) -> xr.Dataset:
        """Predict all that the table's columns allow; the attribute `skipped` lists the rest."""
        fitted, count = self.predictors, len(next(iter(draws.values())))
        if any(levels.positions.size for d in fitted.designs.values() for levels in d.effects):
            table = with_positions(table, self.survey)
        rows = starting = surveyed = Rows(table)
        if rows.has("year") and len(self.coords["transition"]):
            # No transition starts in the last year, so its year terms are NaN there, not an error.
            year = pd.to_numeric(rows.column("year", "").ravel(), errors="coerce")
            starting = Rows(table, year != self.coords["year"][-1])
            surveyed = Rows(table, np.isin(year, self.coords["year"]))
        linear, lacking = {}, {}
        for root, design in fitted.designs.items():
            names = design.formula.fixed_covariates
            needed = {"year" if name == "trend" and not rows.has(name) else name for name in names}
            lacking[root] = {name for name in needed if not rows.has(name)}
            linear[root] = np.full((count, 1, 1, 1), np.nan)
            if not lacking[root]:
                cells = starting if fitted.rates[root].level == "transition" else rows
                # Nor does a plain yearly probability forbid other years to the formulas.
                cells = surveyed if root in self.parameters.indices else cells
                linear[root] = self._linear_at(root, draws, cells, needed)
        variables, skipped = {}, {}
        for name, item in self.predictions(draws, linear, rows).items():
            absent = {
                need for need in item.needs if need not in fitted.roots and not rows.has(need)
            }
            absent = absent.union(
                *(lacking[fitted.roots[n]] for n in item.needs if n in fitted.roots)
            )
            if not absent:
                values = np.broadcast_to(item.values[:, :, 0, 0], (count, len(table)))
                if not (whole := rows.complete(set(item.needs) - set(fitted.roots))).all():
                    values = np.where(whole, values, np.nan)
                attrs = {"long_name": item.long_name, "units": item.units}
                variables[name] = ("sample", "row"), values, attrs
            elif name not in self.parameters.indices:  # a parameter is in the summary anyway
                skipped[name] = f"newdata lacks {listing(sorted(absent))}"
        return xr.Dataset(variables, attrs={"skipped": json.dumps(skipped)})

    def _linear_at(self, root: str, draws: Arrays, rows: Rows, covariates: set[str]) -> np.ndarray:
        """Return a linear predictor along new rows, with NaN where a row lacks a covariate."""
        used = set(covariates)
        for levels in self.predictors.designs[root].effects:
            used |= {*levels.effect.groups, *["year"] * levels.effect.yearly}
            used |= {"x_km", "y_km"} if levels.positions.size else set()

        def linear(rows: Rows) -> np.ndarray:
            there = self.predictors.on(rows, [root])
            return there.linear(root, draws, normals=_alike, jointly=False)

        if (whole := rows.complete(used)).all():
            return linear(rows)
        values = np.full((len(next(iter(draws.values()))), *rows.shape), np.nan)
        if whole.any():
            values[:, whole] = linear(rows.take(whole))
        return values

    def rate_predictions(self, predictors: Arrays) -> dict[str, Prediction]:
        """Return the rates that their formulas alone decide, overwriting the linear predictors."""
        rates, roots = self.predictors.rates, self.predictors.roots
        by_root = {
            r: self.predictors.inverse(r, x) for r, x in predictors.items() if rates[r].whole
        }
        return {
            name: Prediction(
                by_root[root], rates[name].meaning, rates[name].level, [name], rates[name].units
            )
            for name, root in roots.items()
            if root in by_root
        }

    def simulated_results(
        self, rates: Rates, states: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw every visit's result, given one draw's rates and the states (site, year)."""
        acting = self.observation.acting(rates, self.effort)
        return self.observation.simulate(acting, states, self.survey.sizes["visit"], rng)

    def result_probabilities(
        self, rates: Rates, states: np.ndarray, results: np.ndarray
    ) -> np.ndarray:
        acting = self.observation.acting(rates, self.effort)
        return self.observation.conditionals(acting, states, results)

    def densities(self, draw: xr.Dataset, results: np.ndarray) -> np.ndarray | float:
        if not (self.mark and self.mark.is_measured):
            return 1.0
        rates = self.predictors.probabilities(self.as_arrays(draw))
        return self.observation.densities(self.observation.acting(rates, self.effort), results)

    def detection(self, draws: Arrays, visits: Rows, rng: np.random.Generator) -> np.ndarray:
        effort = self.observation.effort(visits, np.ones(visits.shape, bool))
        acting = self.observation.acting(self.rates_at_visits(draws, visits, effort, rng), effort)
        shape = len(next(iter(draws.values()))), *visits.shape
        probabilities = [
            [np.broadcast_to(self.observation.first_detection(acting, k, j), shape) for k in states]
            for j, states in enumerate(self.seen_in)
        ]
        return np.moveaxis(np.array(probabilities, float)[..., 0, 0], 2, 0)

    def rates_at_visits(
        self, draws: Arrays, visits: Rows, effort: Effort, rng: np.random.Generator
    ) -> Arrays:
        """Return the observation's rates, drawing each effect whose level is new or unknown."""
        roots, by_root = {name: self.predictors.roots[name] for name in self.observation.rates}, {}
        masks = visits_by_root(roots, effort)
        for root in dict.fromkeys(roots.values()):
            rows = visits.only(masks[root]) if root in masks else visits
            predictors = self.predictors.on(rows, [root], new_levels=True)
            design = predictors.designs[root]
            total = predictors.linear(root, draws, normals=lambda _, shape: rng.normal(size=shape))
            for levels in (e for e in design.effects if min(e.unit.max(), e.year.max()) < 0):
                new = rng.normal(0, draws[predictors.names[root, levels.effect.label].sd])
                new = predictors.loaded(root, levels, draws, new)
                total = total + new[:, None, None, None] * levels.multipliers[..., 0]
            by_root[root] = predictors.inverse(root, total)
        return {name: by_root[root] for name, root in roots.items()}

    def future(
        self,
        landscape: Landscape,
        rates: Sequence[str],
        purposes: Mapping[str, int],
        predictors: Predictors | None = None,
    ) -> Future:
        """Return the predictors of years to come, which borrow from fully surveyed transitions."""
        borrowed = self.surveyed_years[:-1] & self.surveyed_years[1:]
        level: Level = "transition" if len(borrowed) else "first_year"
        borrowed = borrowed if borrowed.any() else np.ones(max(len(borrowed), 1), bool)

        def on(survey: xr.DataArray) -> Predictors:
            cells = SurveyCells(survey, level, borrowed[None], hold_trend=True)
            there = self.on_patches(cells, landscape)
            return (predictors or self.predictors).on(there, rates, new_levels=True)

        return Future(
            on(landscape.survey),
            rates,
            np.flatnonzero(borrowed),
            self.coords["year"][-1],
            purposes,
            later={step: on(survey) for step, survey in landscape.later.items()},
        )

    def on_patches(self, cells: SurveyCells, landscape: Landscape) -> SurveyCells:
        """Return a landscape's cells, with the fit's imputed values and no year without a patch."""
        cells = cells.imputing(self.ground.imputed)
        if self.availability is None:
            return cells
        there = ~np.isin(landscape.survey["site"].values, landscape.absent)
        standing_in = self.availability.standing_in(len(there))
        return cells.within(there[:, None], None if cells.level == "first_year" else standing_in)


def _alike(names: Names, shape: tuple[int, ...]) -> np.ndarray:
    """Return one normal for all new levels, so that a row's prediction depends on no other row."""
    normals = np.random.default_rng(list(names.levels.encode())).normal(size=(shape[0], 1, 1))
    return np.broadcast_to(normals, shape)
