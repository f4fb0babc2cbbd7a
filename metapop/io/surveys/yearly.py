"""Areas and covariates that change by year, from a table or from polygons."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr

from metapop.errors import InputError, listing
from metapop.io.sites import areas
from metapop.io.sites.read import read_sites
from metapop.io.surveys.columns.seasons import named_years
from metapop.io.surveys.places.join import free_name, reconcile
from metapop.io.surveys.source import SurveySource
from metapop.io.tables import roles
from metapop.io.tables.cells.covariates import covariate
from metapop.io.tables.cells.totals import without_totals
from metapop.io.tables.cells.units import doubt_mixed_units
from metapop.io.tables.files import TableLike, read_table
from metapop.io.tables.table import Column, Table, is_unnamed
from metapop.survey import is_gap, kept_results, latest_areas

YEARLY_ROLES = ("site", "year", "area")
_ODD_RATIO = 50  # between a site's yearly areas and its own


@dataclass(frozen=True)
class Yearly:
    """A row for each site and year, or without `sites` for each year."""

    table: Table  # the other columns
    sites: Column | None
    years: np.ndarray
    shapes: gpd.GeoSeries | None
    area: Column | None  # one that the user named

    @classmethod
    def read(cls, source: SurveySource, columns: roles.ColumnMap) -> "Yearly":
        table, shapes = source.table(roles.headings_in(columns))
        if shapes is None and table.has_header:
            table = without_totals(table, roles.find(table, "site", columns))
        year = roles.find(table, "year", columns) if table.has_header else None
        if year is None or not len(table):
            raise InputError(
                f"{table.source} needs a header, a row for each site and year, and a column "
                f"`year`; it has {listing(table.names, 20)}. Name another with yearly_columns="
                "{'year': ...}. A table with a column for each year must be made long."
            )
        site = roles.find(table, "site", columns)
        if site is None and "site" not in columns:
            site = next(filter(None, (roles.lookup(table, name) for name in roles.VAGUE_IDS)), None)
        if site is not None:
            table.refuse(site, site.blank, "leaves the row without a site. Fill it in.")
        table.sites, named = site, roles.as_list(columns.get("area"))
        area = roles.require(table, named[0], "yearly_columns=") if named else None
        years = named_years(table, year).astype(np.int64)[year.codes]
        numbering = (c for c in table.columns[:1] if is_unnamed(c) and c.matches(r"\d+").all())
        table.take_out("left out: row numbers", *numbering)
        table.take_out("site", site)
        table.take_out("year", year)
        if shapes is not None and site is not None and shapes.notna().any():
            shapes = areas.repaired(shapes.reset_index(drop=True), site.by_row(), table)
            return cls(table, site, years, shapes, area)
        return cls(table, site, years, None, area)

    def outlines(self) -> gpd.GeoDataFrame | None:
        """Return each site as it was last mapped."""
        if self.shapes is None or self.sites is None:
            return None
        ids = self.sites.by_row()
        mapped = gpd.GeoDataFrame({"site": ids, "year": self.years}, geometry=self.shapes)
        mapped = mapped[mapped.geometry.notna() & ~mapped.geometry.is_empty]
        last = mapped[mapped["year"] == mapped.groupby("site")["year"].transform("max")]
        sites = read_sites(last.drop(columns="year").dissolve("site"))
        sites.attrs |= {"notes": "", "numeric_ids": int(self.sites.kind == "numbers")}
        self.table.notes.add("the sites lie where they were last mapped.")
        return sites

    def added_to(self, survey: xr.DataArray) -> xr.DataArray:
        table, (first, last) = self.table, survey["year"].values[[0, -1]]
        inside = (self.years >= first) & (self.years <= last)
        if not inside.any():
            raise InputError(
                f"{table.source} has the years {self.years.min()} to {self.years.max()}, and the "
                f"survey {first} to {last}. Write them alike."
            )
        if not inside.all():
            table.notes.warn(
                f"its years {listing(np.unique(self.years[~inside]))} lie outside the survey's, "
                "and were left out. Give years to come to mp.Scenario(covariates=)."
            )
        dims = ("year",) if self.sites is None else ("site", "year")
        shape = [survey.sizes[dim] for dim in dims]
        cells = np.where(inside, self._rows(survey) * shape[-1] + self.years - first, -1)
        self._refuse_repeats(cells)
        coords = {}
        if self.sites is not None and (hectares := self._areas(survey, cells)) is not None:
            coords["area_ha"] = xr.Variable(dims, hectares, {"units": "ha"} | _attrs(survey))
        doubt_mixed_units(table)
        kept = kept_results(survey)
        for column in table.columns:
            name = free_name(column.name, coords, table.notes, kept=kept)
            coords[name] = xr.Variable(dims, self._spread(column, cells, shape))
            if name in survey.coords:
                taken = [*map(str, survey.coords), *table.names]
                older = free_name(f"{name}_given", taken, table.notes)
                table.notes.warn(f"its {name!r} takes that name, and the survey's is {older!r}.")
                survey = survey.rename({name: older})
        if not coords:
            raise InputError(f"{table.source} has no area and no covariate. Add those columns.")
        if self.shapes is None and (lacking := np.prod(shape) - inside.sum()):
            table.notes.add(f"{lacking:,} {'-'.join(dims)}s have no row in it, and are gaps.")
        table.notes.add(f"{listing(coords, 20)} vary by {' and '.join(dims)}.")
        return survey.assign_coords(coords)

    def _rows(self, survey: xr.DataArray) -> np.ndarray:
        if self.sites is None:
            return np.zeros(len(self.years), int)
        index = survey.get_index("site")
        written = set(self.sites.by_row())
        _, aliases = reconcile(self.table, self.sites, written, gpd.GeoDataFrame(index=index))
        names = [aliases.get(name, name) for name in self.sites.strings]
        return index.get_indexer(names)[self.sites.codes]

    def _refuse_repeats(self, cells: np.ndarray) -> None:
        """Refuse two rows for one site and year, unless they are polygons, and so its parts."""
        repeated = pd.Index(cells).duplicated() & (cells >= 0)
        if self.shapes is not None and self.area is None:
            repeated &= shapely.get_dimensions(self.shapes.to_numpy()) != 2
        if repeated.any():
            row = int(repeated.argmax())
            earlier = self.table.rows[(cells == cells[row]).argmax()]
            remedy = "Name the sites' column with yearly_columns={'site': ...}, or keep"
            raise self.table.error(
                row,
                f"the year {self.years[row]} is repeated from row {earlier}. "
                f"{remedy if self.sites is None else 'Keep'} one row for it.",
            )

    def _spread(self, column: Column, cells: np.ndarray, shape: list[int]) -> np.ndarray:
        given = covariate(self.table, column)[column.codes]
        gap = {"O": "", "M": np.datetime64("NaT")}.get(given.dtype.kind, np.nan)
        values = np.full(np.prod(shape), gap, given.dtype)
        rows = np.flatnonzero((cells >= 0) & ~is_gap(given))
        values[cells[rows]] = given[rows]
        if len(differing := rows[values[cells[rows]] != given[rows]]):
            values[cells[differing]] = gap
            self.table.notes.warn(
                f"{column.name!r} differs between a site's polygons in a year, and is a gap."
            )
        return values.reshape(shape)

    def _areas(self, survey: xr.DataArray, cells: np.ndarray) -> np.ndarray | None:
        table, hectares = self.table, np.full((survey.sizes["site"], survey.sizes["year"]), np.nan)
        fixed = latest_areas(survey) if "area_ha" in survey.coords else hectares[:, 0].copy()
        drawn = self.shapes is not None and (shapely.get_dimensions(self.shapes) == 2).any()
        if drawn and self.area is None:
            self._measure(self.shapes, cells, hectares, survey)
        elif column := self.area or areas.find_area_column(table):
            values, has_unit = areas.given_areas(table, column, "ha")
            table.remove(column)
            if not has_unit and (unit := _attrs(survey).get("given_in")):
                table.notes.warn(
                    f"its areas were taken to be in {unit}, like the sites'. For hectares, name "
                    "their column area_ha."
                )
                values = values * areas.HECTARES[unit]
            hectares.flat[cells[cells >= 0]] = values[cells >= 0]
        else:
            return None
        with np.errstate(all="ignore"):
            ratios = np.log(hectares / fixed[:, None])
        ratios = ratios[np.isfinite(ratios)]
        if len(ratios) and abs(usual := np.median(ratios)) > np.log(_ODD_RATIO):
            table.notes.warn(
                f"its areas are {np.exp(usual):,.3g} times those of the sites. If they are not in "
                "ha, put their unit in the heading, as in area_m2."
            )
        if (steady := np.isnan(hectares).all(axis=1) & (fixed > 0)).any():
            ids, hectares[steady] = survey["site"].values[steady], fixed[steady, None]
            table.notes.warn(f"it has no area for site {listing(ids)}, which keeps its own.")
        return hectares

    def _measure(
        self, shapes: gpd.GeoSeries, cells: np.ndarray, hectares: np.ndarray, survey: xr.DataArray
    ) -> None:
        """Fill in the polygons' areas. In a year that was mapped, a site without one has 0."""
        notes, parts = self.table.notes, gpd.GeoDataFrame({"cell": cells}, geometry=shapes)
        if shapes.crs is None and "x_km" in survey.coords and survey["x_km"].attrs.get("crs"):
            raise InputError(f"{self.table.source} has no CRS, but the sites do. Give it its own.")
        joined = parts[(cells >= 0) & (shapely.get_dimensions(shapes) == 2)].dissolve("cell")
        hectares.flat[joined.index.to_numpy()] = areas.measured_areas(joined.geometry)
        unused = areas.find_area_column(self.table)
        other = unused and f", not taken from {unused.name!r} (yearly_columns= would do that)"
        notes.add(f"areas are measured on the polygons{other or ''}.")
        mapped = ~np.isnan(hectares)
        if (gone := ~mapped & mapped.any(axis=0) & mapped.any(axis=1)[:, None]).any():
            (site, year), hectares[gone] = np.argwhere(gone)[0], 0
            notes.warn(
                f"{gone.sum():,} site-years have no polygon, and so an area of 0, such as site "
                f"{str(survey['site'].values[site])!r} in {survey['year'].values[year]}. If there "
                "was no patch then, give the model available='area_ha'."
            )


def _attrs(survey: xr.DataArray) -> dict:
    return dict(survey["area_ha"].attrs) if "area_ha" in survey.coords else {}


def read_projection(source: TableLike) -> pd.DataFrame:
    """Read a scenario's covariates, with a column of sites, of years, or of both."""
    table, _ = read_table(source, "Covariates")
    site, year = roles.find(table, "site", {}), roles.find(table, "year", {})
    if not (site or year):
        raise InputError(f"{table.source} needs a header with a column `site`, `year`, or both.")
    keys = {"site": site.by_row()} if site else {}
    keys |= {"year": named_years(table, year).astype(np.int64)[year.codes]} if year else {}
    table.remove(site, year, *(c for c in table.columns[:1] if is_unnamed(c)))
    return pd.DataFrame(keys | {c.name: covariate(table, c)[c.codes] for c in table.columns})
