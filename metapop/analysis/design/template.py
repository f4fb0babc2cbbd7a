"""A survey that is larger than the one at hand, and parameters for it."""

import re
from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from metapop.analysis.visit_table import surveyed_years
from metapop.models.interface.protocol import BoundModel
from metapop.survey import is_gap

_LEVEL = re.compile(r"\b(year|visit)\b([^:\[]*\[(?:T\.)?)(-?\d+)\]")


class Template:
    """A larger survey with every visit made, whose further sites, years and visits are copies."""

    def __init__(
        self, survey: xr.DataArray, sizes: Mapping[str, int], rng: np.random.Generator
    ) -> None:
        survey = survey.drop_vars("z", errors="ignore").compute()
        years, visits = survey["year"].values, survey["visit"].values
        surveyed = surveyed_years(survey)
        surveyed = surveyed if len(surveyed) else years
        # Not the last year, whose transition was never seen.
        cycle = surveyed[:-1] if len(surveyed) > 1 else surveyed
        new_years = years[0] + np.arange(max(sizes["year"], len(years)))
        gaps = ~np.isin(new_years, surveyed)
        lent = new_years.copy()
        lent[gaps] = np.resize(cycle, gaps.sum())
        new_visits = np.append(
            visits, visits.max() + np.arange(1, sizes["visit"] - len(visits) + 1)
        )
        indices = np.minimum(np.arange(len(new_visits)), len(visits) - 1)
        self.lenders = {
            "year": dict(zip(new_years, lent, strict=True)),
            "visit": dict(zip(new_visits, visits[indices], strict=True)),
        }
        self.last_year, self.spare_year = surveyed[-1], cycle[-1]
        count = survey.sizes["site"]
        copies, rows = np.divmod(np.arange(count * -(-sizes["site"] // count)), count)
        ids = survey["site"].values[rows] + np.array(
            [f" ({k})" if k else "" for k in copies], object
        )
        grown = survey.isel(site=rows, year=lent - years[0], visit=indices)
        grown = grown.assign_coords(site=ids, year=new_years, visit=new_visits)
        # A model that conditions on its first year starts from these detections.
        seen, made = (grown == 1).any("visit").values, grown.notnull().any("visit").values
        seen = np.where(made, seen, rng.random(seen.shape) * made.sum() < seen.sum())
        detected = np.broadcast_to(seen[..., None], grown.shape).astype(np.float32)
        self.survey = grown.copy(data=detected).assign_coords(
            {
                name: _filled(values.variable, rng)
                for name, values in grown.coords.items()
                if values.ndim > 1 or (name not in grown.dims and "site" not in values.dims)
            }
        )

    def parameters(
        self, draw: xr.Dataset, fitted: BoundModel, bound: BoundModel
    ) -> dict[str, object]:
        """Return a fit's draw as parameters for the template, without its random effects."""
        given: dict[str, object] = {
            str(name): values.item()
            for name, values in draw.items()
            if not values.ndim and values.attrs.get("role") != "derived"
        }
        for name, labels in bound.terms().items():
            known = dict(zip(fitted.terms()[name], draw[name].values, strict=True))
            given[name] = {label: self._borrowed(label, known) for label in labels}
        return given

    def _borrowed(self, label: Hashable, known: Mapping[Hashable, float]) -> float:
        """Return the coefficient of the year or visit that a term copies, or 0 if it has none."""
        if not isinstance(label, str):
            return known[self.lenders["year"][label]]

        def renamed(spare: bool) -> str:
            def lender(match: re.Match) -> str:
                level = self.lenders[match[1]].get(int(match[3]), match[3])
                level = self.spare_year if spare and level == self.last_year else level
                return f"{match[1]}{match[2]}{level}]"

            return _LEVEL.sub(lender, label)

        return known.get(renamed(False), known.get(renamed(True), 0.0))


def _filled(covariate: xr.Variable, rng: np.random.Generator) -> xr.Variable:
    """Fill a covariate's gaps with its other values, from the same visit where it has any."""
    values = np.array(covariate.values)
    by_visit = "visit" in covariate.dims
    known = values[~is_gap(values)]
    for part in np.moveaxis(values[None], 1 + covariate.dims.index("visit") if by_visit else 0, 0):
        gaps = is_gap(part)
        if gaps.any() and len(known):
            part[gaps] = rng.choice(known if gaps.all() else part[~gaps], gaps.sum())
    return covariate.copy(data=values)
