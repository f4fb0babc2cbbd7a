"""The report's tables, as text that the page sorts and filters."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TypeVar

import pandas as pd
import xarray as xr

from metapop.analysis.estimates.fit_view import FitView
from metapop.analysis.estimates.species_table import species_table
from metapop.models.interface.display import formulas
from metapop.narrative.findings import merge_equal_years
from metapop.narrative.wording import number, titled
from metapop.plot.style import sentence_case
from metapop.report.site_map import Layer

T = TypeVar("T")
MOST_COVARIATES = 6  # those that the model uses come first
_OF_SPECIES = (
    "Sites detected",
    "Occupancy",
    "2.5%",
    "97.5%",
    "Detection",
    "Final occupancy",
    "Risk of extinction",
)
_HEADINGS = {
    "c_hat": "c-hat",
    "extinct_by": "Risk of extinction",
    "extinct_by_difference": "Change in risk",
    "extinct_by_increase": "Added risk",
    "threshold_probability": "Risk of quasi-extinction",
    "occupancy_loss": "Occupied sites lost",
    "occupancy_next": "Chance of being occupied",
    **{name: name.upper().replace("CC", "Cc") for name in ("aic", "aicc", "qaic", "qaicc")},
}
_two, _three, _whole = "{:.2f}".format, "{:.3f}".format, "{:,.0f}".format
_BUILT_IN = ["area_ha", "geometry"]


@dataclass
class Table:
    page: int = 15  # rows shown at once
    headings: list[str] = field(default_factory=list)
    numeric: list[bool] = field(default_factory=list)
    columns: list[list[str]] = field(default_factory=list)

    def add(self, heading: str, values: Iterable[T], text: Callable[[T], str] = str) -> None:
        self.headings.append(heading)
        self.numeric.append(text is not str)
        self.columns.append(["-" if pd.isna(value) else text(value) for value in values])


def _as_given(value: float) -> str:
    """Return four digits or all before the point, so that a coordinate has no exponent."""
    return f"{value:.0f}" if float(value).is_integer() or abs(value) >= 1000 else f"{value:.4g}"


def estimates(view: FitView) -> Table:
    parts = [merge_equal_years(part) for _, part in view.summary.groupby("variable", sort=False)]
    rows, table = pd.concat(parts), Table(page=25)
    attrs = [view.parameters[name].attrs for name in rows["variable"]]
    table.add("Parameter", rows.index)
    table.add("Median" if view.bayesian else "Estimate", rows["center"], number)
    table.add("2.5%", rows["lower"], number)
    table.add("97.5%", rows["upper"], number)
    if view.bayesian:
        table.add("R-hat", rows["r_hat"], _three)
        table.add("ESS", rows[["ess_bulk", "ess_tail"]].min(axis=1), _whole)
    else:
        table.add("SE", rows["se"], number)
    if (notes := view.notes.reindex(rows.index, fill_value="")).any():
        table.add("Note", notes)
    table.add("Units", rows["units"])
    fixed = [" (fixed)" * (a.get("role") == "fixed") for a in attrs]
    table.add("Meaning", [a["long_name"] + note for a, note in zip(attrs, fixed, strict=True)])
    return table


def sites(view: FitView, frame: pd.DataFrame, layers: list[Layer]) -> Table:
    """Tabulate each site's survey record, its last value in each map layer, and its covariates."""
    table, seen = Table(), view.tallies
    table.add("Site", frame.index)
    if frame["area_ha"].notna().any():
        table.add("Area (ha)", frame["area_ha"], number)
    unit, counted = ("Years", seen > 0) if seen.sizes["year"] > 1 else ("Visits", seen)
    totals = counted.sum("year")
    visits = totals["visits"]
    visits = visits.max("species") if "species" in visits.dims else visits
    table.add(f"{unit} surveyed" if unit == "Years" else unit, visits.values, _whole)
    if view.bound.is_community:
        table.add("Species detected", (totals["detections"] > 0).sum("species").values, _whole)
    for species in view.featured:
        detections = totals["detections"].sel(species=species) if species else totals["detections"]
        heading = "Years detected" if unit == "Years" else "Detections"
        table.add(titled(heading, species), detections.values, _whole)
    for layer in (layer for layer in layers if layer.in_table):
        table.add(layer.heading, layer.values[-1], _two if layer.is_probability else number)
    written = re.findall(r"[\w.]+", " ".join(formulas(view.bound.written_out).values()))
    covariates = frame.columns.drop(_BUILT_IN)
    for name in sorted(covariates, key=lambda n: (n not in written, n.lower()))[:MOST_COVARIATES]:
        table.add(str(name), frame[name], _as_given if frame[name].dtype.kind in "iuf" else str)
    return table


def species(view: FitView, forecast: xr.Dataset | None) -> Table:
    rows, table = species_table(view, forecast), Table(page=25)
    table.add("Species", rows.index)
    for (_, column), heading in zip(rows.items(), _OF_SPECIES, strict=False):
        table.add(heading, column, _whole if column.dtype.kind == "i" else _two)
    return table


def of_frame(frame: pd.DataFrame, page: int = 15) -> Table:
    """Return any table's columns, with headings in words."""
    table = Table(page=page)
    for name, column in frame.items():
        heading = _HEADINGS.get(str(name), sentence_case(str(name).replace("_", " ")))
        if column.dtype.kind == "b":
            table.add(heading, column.map({True: "yes", False: "no"}))
        elif column.dtype.kind in "iuf":
            exact = name == "cost" or (column.dropna() % 1 == 0).all()
            table.add(heading, column, _as_given if exact else _rounded)
        else:
            table.add(heading, column)
    return table


def _rounded(value: float) -> str:
    return (
        _three(value) if abs(value) < 1 else f"{value:,.1f}" if abs(value) < 1e5 else number(value)
    )


def tests(result: xr.Dataset) -> Table:
    table = Table(page=30)
    table.add("Test", result["test"].values)
    table.add("Survey", result["observed"].values, number)
    table.add("Replicates", result["expected"].values, number)
    table.add("p", result["p_value"].values, _three)
    table.add("Adjusted p", result["p_adjusted"].values, _three)
    table.add("Lack of fit", ["yes" if flag else "no" for flag in result["flagged"].values])
    return table
