"""Put the surveys of several sources side by side, as the visits of one survey."""

import re
from collections import defaultdict
from itertools import chain

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr

from metapop.common import planes
from metapop.common.projections import plane_around, reproject, to_km
from metapop.errors import InputError, listing
from metapop.io.limits import check_cells
from metapop.io.notes import Notes
from metapop.io.surveys.columns.replicates import SAMPLES
from metapop.io.surveys.places.join import site_coords
from metapop.io.tables.roles import plain
from metapop.io.tables.table import natural_key
from metapop.survey import ACCOUNT, DIMS, LEDGER, SPECIES_COUNTS, check_survey, is_gap

Surveys = dict[str, xr.DataArray]  # by source

SOURCE = "source"
_TOLERANCES = {"x_km": 0.005, "y_km": 0.005, "area_ha": 0}  # of what a site has only one of
# These describe a source's visits even where each site has one value, and so are never shared.
_OF_VISITS = (*SAMPLES, "waited", "duration", "minutes", "effort", "date", "day", "observer")
_ONE_TABLE = "Give all sources one table of sites, with sites=."


def on_sites(survey: xr.DataArray, sites: gpd.GeoDataFrame) -> xr.DataArray:
    """Give a survey that was read earlier these sites, with their places and covariates."""
    if unknown := [site for site in survey["site"].values if site not in sites.index]:
        raise InputError(f"{listing(unknown)} is not among the sites. Correct it or add the site.")
    texts = {name: "" for name, values in survey.coords.items() if values.dtype.kind in "OUT"}
    survey = survey.reindex(site=sites.index.to_numpy(object), fill_value=texts)
    return survey.assign_coords(site_coords(sites, Notes("Sites", quiet=True)))


def side_by_side(surveys: Surveys) -> xr.DataArray:
    """Return one survey, whose covariate `source` tells from which each visit came."""
    notes = Notes("Survey")
    species = _species(surveys, notes)
    surveys = _on_one_plane(_named_apart(surveys, notes))
    labels = {"site": _sites(surveys, notes), "year": _years(surveys)}
    labels = ({"species": species} if len(species) > 1 else {}) | labels
    sources = np.array([n for n, s in surveys.items() for _ in s["visit"].values], dtype=object)
    cells = len(sources) * int(np.prod([len(values) for values in labels.values()]))
    check_cells(cells, "The sources", "their visits side by side", "Read a part of the study.")
    surveys = {
        name: survey.expand_dims("species")
        if len(species) > 1 and "species" not in survey.dims
        else survey
        for name, survey in surveys.items()
    }
    names = dict.fromkeys(str(n) for s in surveys.values() for n in s.coords if n not in DIMS)
    coords = {name: _merged(name, surveys, labels, notes) for name in names}
    coords[SOURCE] = xr.Variable("visit", sources)
    if len(species) == 1:
        coords["species"] = xr.Variable((), species.reshape(()))
    dims = (*labels, "visit")
    values = np.concatenate([_aligned(s.variable, s, dims, labels) for s in surveys.values()], -1)
    notes.add(f"the visits of {listing(surveys, 20)} lie side by side, as {SOURCE!r} tells.")
    labels["visit"] = np.arange(1, len(sources) + 1)
    merged = xr.DataArray(values, labels | coords, dims, "detected", _accounts(surveys, notes))
    return check_survey(merged)


def _species(surveys: Surveys, notes: Notes) -> np.ndarray:
    named = {
        name: np.atleast_1d(survey["species"].values).tolist()
        for name, survey in surveys.items()
        if "species" in survey.coords
    }
    species = list(dict.fromkeys(chain(*named.values())))
    for name in surveys if len(species) > 1 else ():
        others = {one for other in named if other != name for one in named[other]}
        if len(surveys) > 1 and not others & set(named.get(name, ())):
            raise InputError(
                f"Source {name!r} shares no species with the others, and together they have "
                f"{listing(species)}. Name the species alike in each, or choose with species=."
            )
        if lacking := [one for one in species if one not in named[name]]:
            notes.warn(
                f"source {name!r} does not list {listing(lacking)}, so its visits are no visits "
                "for them. If it could have found them, list them in its species=."
            )
    return np.array(species, dtype=object)


def _sites(surveys: Surveys, notes: Notes) -> np.ndarray:
    lists = [survey["site"].values.tolist() for survey in surveys.values()]
    ids = list(dict.fromkeys(chain(*lists)))
    if len(ids) == len(lists[0]):
        return np.array(ids, dtype=object)
    alike = defaultdict(set)
    for site in ids:
        alike[natural_key(plain(site))[0]].add(site)
    for twins in alike.values():
        if len(twins) > 1 and not any(twins <= set(sites) for sites in lists):
            notes.warn(
                f"the sources' {listing(sorted(twins))} are different sites. If they are one, "
                "write all ids alike."
            )
            break
    shared = set(ids).intersection(*lists)
    notes.add(f"{len(shared):,} of the {len(ids):,} sites are in every source.")
    return np.array(sorted(ids, key=natural_key), dtype=object)


def _years(surveys: Surveys) -> np.ndarray:
    firsts = {name: int(survey["year"][0]) for name, survey in surveys.items()}
    early, late = min(firsts, key=firsts.__getitem__), max(firsts, key=firsts.__getitem__)
    if firsts[early] < 1000 <= firsts[late]:
        raise InputError(
            f"Source {early!r} begins in year {firsts[early]}, and {late!r} in {firsts[late]}. "
            f"Give {early!r} a column of years or of dates."
        )
    return np.arange(firsts[early], max(int(s["year"][-1]) for s in surveys.values()) + 1)


def _kind(values: xr.DataArray | xr.Variable) -> str:
    return "O" if values.dtype.kind in "OUT" else "M" if values.dtype.kind == "M" else "f"


def _gap(values: xr.Variable) -> np.ndarray:
    """Return a gap of a type that can also hold these values."""
    if (kind := _kind(values)) == "f":
        return np.array(np.nan, np.result_type(values.dtype, np.float32))
    return np.array("", object) if kind == "O" else np.array("NaT", values.dtype)


def _named_apart(surveys: Surveys, notes: Notes) -> Surveys:
    """Rename a source's own `source`, and covariates whose type differs between sources."""
    kinds = defaultdict(set)
    for name, values in chain(*(survey.coords.items() for survey in surveys.values())):
        kinds[name].add(_kind(values))
    renamed = {}
    for source, survey in surveys.items():
        clashing = [name for name in survey.coords if len(kinds[name]) > 1 or name == SOURCE]
        labels = {name: f"{name}_{source}" for name in clashing}
        for name, label in labels.items():
            reason = "names the sources" if name == SOURCE else "is of another type elsewhere"
            notes.warn(f"{name!r} {reason}, so that of {source!r} is the covariate {label!r}.")
        renamed[source] = survey.rename(labels)
    return renamed


def _on_one_plane(surveys: Surveys) -> Surveys:
    """Work out the positions anew, if the sources' sites were read onto planes of their own."""
    placed = {name: survey for name, survey in surveys.items() if "x_km" in survey.coords}
    if len({survey["x_km"].attrs.get("crs") for survey in placed.values()}) < 2:
        return surveys
    systems = {n: s.coords.get("geometry", s).attrs.get("crs") for n, s in placed.items()}
    if local := [name for name, crs in systems.items() if not crs]:
        raise InputError(f"The sites of {listing(local)} have no CRS, unlike others. {_ONE_TABLE}")
    crs, shapes = next(iter(systems.values())), {}
    for name, survey in placed.items():
        encoded = np.where(is_gap(texts := survey["geometry"].values), None, texts)  # type: ignore[call-overload]
        shapes[name] = reproject(shapely.from_wkb(encoded), systems[name], crs)
    plane = plane_around(np.concatenate(list(shapes.values())), crs)
    for name, survey in placed.items():
        centers = shapely.centroid(to_km(shapes[name], crs, plane))
        texts = planes.encode(shapes[name], crs)
        placed[name] = survey.assign_coords(
            x_km=("site", shapely.get_x(centers), survey["x_km"].attrs | {"crs": plane}),
            y_km=("site", shapely.get_y(centers), survey["y_km"].attrs | {"crs": plane}),
            geometry=("site", np.where(is_gap(texts), "", texts), {"crs": crs}),
        )
    return surveys | placed


def _aligned(
    values: xr.Variable, survey: xr.DataArray, dims: tuple[str, ...], labels: dict[str, np.ndarray]
) -> np.ndarray:
    """Return a source's values on these dimensions of all sources, with gaps where it has none."""
    spread = values.set_dims({dim: survey.sizes[dim] for dim in dims}).values
    if not dims:
        return spread.copy()
    wanted = {dim: labels.get(dim, survey[dim].values) for dim in dims}
    aligned = np.full([len(axis) for axis in wanted.values()], _gap(values))
    aligned[np.ix_(*(pd.Index(wanted[d]).get_indexer(survey[d].values) for d in dims))] = spread
    return aligned


def _merged(
    name: str, surveys: Surveys, labels: dict[str, np.ndarray], notes: Notes
) -> xr.Variable:
    """Merge a coordinate. One of sites or years is shared, and one of visits is each source's."""
    held = {source: s[name].variable for source, s in surveys.items() if name in s.coords}
    first, *others = held.values()
    dims = tuple(dim for dim in DIMS if any(dim in values.dims for values in held.values()))
    attrs = {k: v for k, v in first.attrs.items() if all(o.attrs.get(k) == v for o in others)}
    if "visit" not in dims and (plain(name) not in _OF_VISITS or len(held) == len(surveys)):
        parts = {source: _aligned(held[source], surveys[source], dims, labels) for source in held}
        shared, *_ = parts.values()
        for source, part in parts.items():
            shared = np.where(is_gap(shared), part, shared)
            differ = (shared != part) & ~is_gap(part) & (name != "geometry")  # x_km tells of that
            if _kind(first) == "f":
                differ &= ~np.isclose(shared, part, 1e-6, _TOLERANCES.get(name, 0))
            if differ.any():
                at = zip(dims, np.argwhere(differ)[0], strict=True)
                place = ", ".join(f"{dim} {labels[dim].tolist()[index]!r}" for dim, index in at)
                fault = f"{name!r} differs between {source!r} and an earlier source, at {place}"
                if name in _TOLERANCES:
                    raise InputError(f"{fault}. {_ONE_TABLE}")
                notes.warn(f"{fault}. It is now a covariate of visits, with each source's values.")
                break
        else:
            return xr.Variable(dims, shared, attrs)
    dims = DIMS if "species" in dims else DIMS[1:] if {"site", "year"} & set(dims) else ("visit",)
    gap = xr.Variable((), _gap(first))
    blocks = [_aligned(held.get(n, gap), survey, dims, labels) for n, survey in surveys.items()]
    return xr.Variable(dims, np.concatenate(blocks, axis=-1), attrs)


def _accounts(surveys: Surveys, notes: Notes) -> dict[str, str]:
    """Return the sources' notes and ledgers as attributes, with the source's name in each line."""
    lines: dict[str, list[str]] = defaultdict(list)
    for name, survey in surveys.items():
        for key in ("notes", LEDGER):
            for line in survey.attrs.get(key, "").splitlines():
                subject = re.match(r"(?:Survey|Yearly|Records|Effort)(?=[:\t])", line)
                lines[key] += [f"{subject[0]} ({name}){line[subject.end() :]}" if subject else line]
        for key in (ACCOUNT, SPECIES_COUNTS):
            lines[key] += [f"{line} ({name})" for line in survey.attrs.get(key, "").splitlines()]
    lines["notes"] += notes.lines
    return {key: "\n".join(dict.fromkeys(texts)) for key, texts in lines.items() if texts}
