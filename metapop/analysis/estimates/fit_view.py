"""What figures, findings and the report read from a fit, each worked out once."""

from collections.abc import Mapping
from functools import cached_property

import dask
import numpy as np
import pandas as pd
import xarray as xr

from metapop.analysis.estimates.connectivity import central_connectivity
from metapop.analysis.estimates.summary import summary
from metapop.errors import InputError
from metapop.models.ensemble.names import prefix
from metapop.models.fitted import Fit, Fitted
from metapop.models.interface.protocol import COMMUNITY_SIZE
from metapop.models.parts.scalars import Setting
from metapop.priors import Prior
from metapop.survey import counts

SUFFIXES = ("", "_lower", "_upper")
_STATE_DRAWS, _FEWEST_STATE_DRAWS, _STATE_BYTES = 400, 100, 1e8


def tallies(survey: xr.DataArray) -> xr.Dataset:
    """Count the `visits` and `detections` in each site-year of a checked survey."""
    dims = survey.dims[:-1]
    visits, detections = counts(survey)
    labels = {dim: survey[dim].values for dim in dims}
    return xr.Dataset({"visits": (dims, visits), "detections": (dims, detections)}, labels)


class FitView(Fitted):
    @classmethod
    def of(cls, fit: "Fit | FitView") -> "FitView":
        return fit if isinstance(fit, FitView) else cls(fit)

    def __init__(self, fit: Fit) -> None:
        super().__init__(fit)
        # All but the states and the levels of random effects is small, and is read many times.
        self.fit = fit.copy()
        groups = [self.fit["posterior"], self.fit["observed_data"]] if self.bayesian else [self.fit]
        variables = [v for group in groups for v in group.variables.values()]
        small = [v for v in variables if v.chunks and v.nbytes < 2e7]
        for variable, values in zip(small, dask.compute(*(v.data for v in small)), strict=True):
            variable.data = values

    @cached_property
    def parameters(self) -> xr.Dataset:
        """Return the posterior, or the point estimates."""
        return self.fit["posterior"].to_dataset() if self.bayesian else self.fit

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Return the summary, with each row's `variable`, `role` and central value, `center`."""
        table = summary(self.fit)
        center = table["median" if self.bayesian else "estimate"]
        names = [label.partition("[")[0] for label in table.index]
        roles = [self.parameters[name].attrs.get("role") for name in names]
        return table.assign(center=center, variable=names, role=roles)

    @cached_property
    def members(self) -> dict[str, "FitView"]:
        """Return an ensemble's members, from the heaviest to the lightest."""
        names = sorted(self.weights, key=lambda name: -self.weights[name])
        return {name: FitView(self.member(name)) for name in names}

    @property
    def leading(self) -> "FitView":
        """Return the fit whose parameters are shown: this one, or its heaviest member."""
        return next(iter(self.members.values()), self)

    @cached_property
    def mostly_prior(self) -> set[str]:
        """Return the labels of the summary's rows that the survey says little about."""
        listed = f" {self.fit.attrs.get('mostly_prior', '')} "  # a label may have spaces of its own
        labels = {label for label in self.summary.index if f" {label} " in listed}
        return labels | {
            start + name
            for start, view in self._by_prefix.items()
            for name, parameters in view.bound.written_out.restates.items()
            if any(start + parameter in labels for parameter in parameters)
        }

    @property
    def _by_prefix(self) -> dict[str, "FitView"]:
        return {prefix(name): view for name, view in self.members.items()} or {"": self}

    @property
    def has_vague_dispersal(self) -> bool:
        """Return whether inflow or a spatial field can explain what an estimated dispersal does."""
        scale = self.bound.written_out.dispersal_scale
        is_estimated = any(isinstance(self.priors.get(name), Prior) for name in scale)
        return is_estimated and (self.bound.has_inflow or self.bound.has_spatial_field)

    @cached_property
    def notes(self) -> pd.Series:
        """For each row of the summary, say why it is not a finding of the survey, or give ""."""
        notes = {
            start + name: "depends on the model"
            for start, view in self._by_prefix.items()
            for name in view.bound.written_out.dispersal_scale * view.has_vague_dispersal
        }
        notes |= dict.fromkeys(self.mostly_prior, "mostly prior")
        return pd.Series([notes.get(label, "") for label in self.summary.index], self.summary.index)

    def rows(self, variable: str) -> pd.DataFrame:
        return self.summary[self.summary["variable"] == variable]

    @cached_property
    def tallies(self) -> xr.Dataset:
        return tallies(self.survey)

    @property
    def visits(self) -> xr.DataArray:
        """Return the number of visits by site and year, for whichever species had most."""
        visits = self.tallies["visits"]
        return visits.max("species") if "species" in visits.dims else visits

    @cached_property
    def species(self) -> list[str | None]:
        """Return the species' names, or `[None]` for a survey without that dimension."""
        return self.survey["species"].values.tolist() if "species" in self.survey.dims else [None]

    @property
    def name(self) -> str:
        """Return the species' name or names where the survey has them, or else ""."""
        return ", ".join(map(str, np.ravel(self.survey.coords.get("species", []))))

    @cached_property
    def state_draws(self) -> xr.DataArray:
        """Return up to 1,000 draws (draw, species, site, year) of the animals, or of 0 and 1.

        Where the model does not estimate unsurveyed sites, they keep their nearest surveyed state.
        """
        means, years = self.occupancy, self.survey["year"].values
        count = int(np.clip(_STATE_BYTES / means.size, _FEWEST_STATE_DRAWS, 1000))
        if self.bayesian or "z" in self.fit:
            z = self.draws(count, np.random.default_rng(0), states=True)["z"]
            states = z.transpose("sample", ..., "site", "year").values
            states = states if self.bound.counts_animals else states > 0
        else:
            states = means.values[None] > 0
        states = states.reshape(len(states), -1, *means.shape[-2:])
        if "all" not in self.shares and (unsurveyed := self.visits.values == 0).any():
            seen = pd.DataFrame(np.where(unsurveyed, np.nan, np.arange(len(years))))
            nearest = seen.ffill(axis=1).bfill(axis=1).fillna(0).to_numpy(int)
            states = np.take_along_axis(states, nearest[None, None], axis=3)
        return xr.DataArray(states, {"year": years}, ("draw", "species", "site", "year"))

    @property
    def units(self) -> str:
        """Return what `state_draws` counts."""
        return "animals" if self.bound.counts_animals else "occupied sites"

    @property
    def featured(self) -> list[str | None]:
        """Return the species that are shown one by one: none of a community's many."""
        return [] if self.bound.is_community else self.species

    @property
    def priors(self) -> Mapping[str, Setting]:
        """Return the priors in force, but for coefficients that came from a community's fit."""
        priors = self.bound.priors()
        if COMMUNITY_SIZE not in self.fit.attrs:
            return priors
        return {k: v for k, v in priors.items() if not ("_coef" in k and isinstance(v, Prior))}

    @cached_property
    def further_states(self) -> dict[str, xr.DataArray]:
        """Return the probability by site and year of each state past mere presence."""
        states = dict(list(enumerate(self.bound.states))[2:])
        if self.bayesian:
            z = self.fit["latent"]["z"].reset_coords(drop=True)
            return {name: (z == k).mean(["chain", "draw"]).compute() for k, name in states.items()}
        return {
            name: self.fit["state_probability"].sel(state=name).reset_coords(drop=True).compute()
            for name in states.values()
        }

    @property
    def richness(self) -> xr.DataArray:
        """Return a community's expected number of species by site and year."""
        return self.occupancy.sum("species", skipna=False)

    @property
    def occupancy(self) -> xr.DataArray:
        """Return the probability that each site was occupied in each year."""
        return self._states[0]

    @cached_property
    def _states(self) -> tuple[xr.DataArray, xr.Dataset | None]:
        """Return the states' means, and draws of their sums over all and over surveyed sites."""
        if self.bayesian:
            z = self.fit["latent"]["z"].reset_coords(drop=True) > 0
            means = z.mean(["chain", "draw"])
        else:
            if "z" not in self.fit:
                return (self.tallies["detections"] > 0).where(self.tallies["visits"] > 0), None
            means = self.fit["z"].reset_coords(drop=True).compute()
            count = int(min(_STATE_DRAWS, _STATE_BYTES / means.size))
            if count < _FEWEST_STATE_DRAWS:
                return means, None
            try:
                z = self.draws(count, np.random.default_rng(0), states=True)["z"]
            except InputError:  # an estimate without standard errors
                return means, None
            z = z.reset_coords(drop=True).rename(sample="draw").expand_dims("chain") > 0
        surveyed = (self.tallies["visits"] > 0).variable
        sums = {"all": z * means.notnull().variable if not self.bayesian else z}
        sums["surveyed"] = z * surveyed
        return dask.compute(means, xr.Dataset({k: v.sum("site") for k, v in sums.items()}))

    @cached_property
    def shares(self) -> xr.Dataset:
        """Return the occupied share by year: `naive`, and estimated for `surveyed` and `all`.

        `all` is absent where the model does not estimate the sites that were not surveyed.
        """
        means, sums = self._states
        surveyed = self.tallies["visits"] > 0
        shares = {"naive": (self.tallies["detections"] > 0).where(surveyed).mean("site")}
        guessed = ((means > 0) & (means < 1) & ~surveyed).any()
        groups = {"surveyed": surveyed} | ({"all": means.notnull()} if guessed else {})
        for name, among in groups.items():
            total = among.sum("site").where(among.any("site"))
            shares[name] = means.where(among).sum("site") / total
            median = None if sums is None else sums[name].median(["chain", "draw"])
            shares[f"{name}_median"] = shares[name] if median is None else median / total
            for suffix, level in zip(SUFFIXES[1:], (0.025, 0.975), strict=True):
                limit = np.nan if sums is None else sums[name].quantile(level, ["chain", "draw"])
                shares[name + suffix] = (limit / total).drop_vars("quantile", errors="ignore")
        return xr.Dataset(shares)

    @cached_property
    def connectivity(self) -> xr.DataArray | None:
        """Return S by site and year at the kernel's central estimate, if the model has one."""
        if (function := central_connectivity(self)) is None:
            return None
        return self.occupancy.copy(data=function(self.occupancy.fillna(0).values)).drop_attrs()
