"""R's arrays, unmarked frames and spOccupancy lists. Data frames and matrices are tables."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from metapop.errors import InputError, listing
from metapop.io.limits import check_cells
from metapop.io.notes import Notes
from metapop.io.sites.ids import numbered
from metapop.io.surveys.layout import Layout, VisitsPerYear
from metapop.io.surveys.options import Options
from metapop.io.surveys.source import SurveySource
from metapop.io.tables.cells.words import YEAR
from metapop.io.tables.formats.r_data import RValue, as_frame
from metapop.io.tables.roles import NAMES, plain
from metapop.io.tables.table import Column, Table
from metapop.survey import DIMS

_REMOVALS = ("MPois", "GMM", "MMO")
_COUNTS = ("OccuCOP", "PCount", "PCO", "GPC", *_REMOVALS)
_FRAMES = ("", "Occu", "OccuFP", "OccuMS", "OccuMulti", "OccuComm", "OccuTTD", "GOccu", *_COUNTS)
_ONE_SEASON = ("unmarkedFrameGPC", "unmarkedFrameGOccu")  # their primary periods are sessions
_UNREAD_SLOTS = ("type", "L", "speciesCovs", "mapInfo", "primaryPeriod")
_OTHER_TWOS = {"OccuFP": "a certain detection", **dict.fromkeys(_COUNTS, "a count")}
# The dimensions that a covariate in a list may have.
_PLACES = ("site", "site year", "site year visit", "site visit", "site visit year", "year")
_WORDS = {
    "species": "species|sp|spp|taxon|taxa",
    "site": "sites?|plots?|points?|stations?|routes?",
    "year": "years?|seasons?|primary|periods?",
    "visit": "visits?|reps?|replicates?|occasions?|surveys?|secondary",
}


class _Grid:
    """The detections' dimensions, in R's order: the first runs fastest."""

    def __init__(self, sizes: dict[str, int], source: SurveySource) -> None:
        self.sizes, self.source = sizes | {dim: 1 for dim in DIMS if dim not in sizes}, source
        self.labels: dict[str, Column] = {}
        self.covariates: list[Column] = []
        cells = math.prod(sizes.values())
        check_cells(cells, source.name, "its detections", "Save a part of the study.")
        if not cells:
            raise InputError(f"{source.name} holds no detections: its array is empty.")

    def spread(self, column: Column, dims: Sequence[str]) -> Column:
        """Repeat a column that runs along `dims` for every cell."""
        codes = xr.Variable(dims, column.codes.reshape([self.sizes[d] for d in dims], order="F"))
        return replace(column, codes=codes.set_dims(self.sizes).values.ravel("F"))

    def label(self, dim: str, names: Sequence[str] | None) -> None:
        """Label a dimension that has no labels yet, if the names are distinct and fit it."""
        if not names or dim in self.labels or dim == "visit":
            return
        column = Column.of(dim, list(names), "strings")
        if dim == "year":
            years = pd.Series(names).str.extract(rf"^\D*({YEAR})(?:\D.*)?$")[0]
            column = Column.of(dim, years.fillna("").tolist(), "numbers")
        if len(set(column.strings) - {""}) == len(names) == self.sizes[dim]:
            self.labels[dim] = column

    def takes_as_labels(self, dim: str, values: pd.Series) -> bool:
        """Take a covariate for the sites' ids or the years, if it is that."""
        texts, size = Column.of_series(dim, values).by_row(), self.sizes[dim]
        if len(texts) % size or (texts.reshape(-1, size) != texts[:size]).any():
            return False
        self.label(dim, names := texts[:size].tolist())
        return dim in self.labels and (dim == "year" or self.labels[dim].by_row().tolist() == names)

    def add(self, name: str, values: pd.Series, *places: str, shape: tuple = ()) -> None:
        """Add a covariate, along the first of these dimensions that it fits."""
        for dims in map(str.split, places):
            sizes = [self.sizes[dim] for dim in dims]
            fits = len(shape) < 2 or [n for n in sizes if n > 1] == [n for n in shape if n > 1]
            if fits and len(values) == math.prod(sizes):
                self.covariates.append(self.spread(Column.of_series(name, values), dims))
                return
        self.source.notes.warn(
            f"the covariate {name!r} does not fit the detections, and was left out."
        )

    def layout(self, detected: pd.Series) -> Layout:
        roles, notes = {"detected": Column.of_series("y", detected)}, self.source.notes
        for dim, size in self.sizes.items():
            if dim == "site" and dim not in self.labels:
                notes.add("there are no ids, so the sites are numbered from 1 in order.")
            elif dim == "year" and dim not in self.labels:
                notes.add(f"the {size} year(s) are numbered from 1.")
            if dim != "species" or size > 1 or dim in self.labels:
                roles[dim] = self.spread(self.labels.get(dim) or numbered(size), [dim])
        rows = self.spread(numbered(self.sizes["site"]), ["site"]).codes + 1
        table = Table(self.source.name, self.covariates, rows, notes, sites=roles["site"])
        table.open_ledger().ledger.rows = self.sizes["site"]
        return Layout(table, roles, visits_counted=True)


def claims(source: SurveySource) -> bool:
    return source.r_object is not None and source.r_object.is_survey


def read(source: SurveySource, options: Options) -> Layout:
    value = source.r_object
    assert value is not None
    options.refuse_columns(source.name)
    layout = (_unmarked if "y" in value.attrs else _arrays)(value, source, options)
    layout.table.no_visit = options.no_visit
    return layout


def _years_of(count: int, given: VisitsPerYear, source: str) -> int:
    if given is not None and (not isinstance(given, int) or count % given):
        raise InputError(f"{source} has {count} visits in a row. Give visits_per_year= a divisor.")
    return count // given if given else 1


def _unmarked(frame: RValue, source: SurveySource, options: Options) -> Layout:
    kind, slots, notes = [*frame.classes, ""][0], frame.attrs, source.notes
    design = kind.removeprefix("unmarkedFrame")
    if design not in _FRAMES and kind != "unmarkedMultFrame":
        raise InputError(
            f"{source.name} holds a {kind}, whose columns are no repeat visits. Save the "
            "detections as a matrix."
        )
    if design in _REMOVALS and (cells := "".join(frame.texts("piFun"))) != "removalPiFun":
        raise InputError(
            f"{source.name} holds an {kind} with the piFun {cells!r}. Its columns are no removal "
            "passes, and no model here takes double observers or other designs. If they are "
            "passes, make the frame with type='removal'."
        )
    if design not in ("", *_COUNTS):
        options.refuse_counts(source.name, f"an {kind}")
    notes.add(f"the R object is an {kind}.")
    if options.states and (meaning := _OTHER_TWOS.get(design)):
        notes.warn(f"a 2 was read as a state, though in an {kind} it is {meaning}.")
    lists = slots.get("ylist", RValue()).items or [("", slots["y"])]
    if any(len(y.shape) != 2 or y.shape != lists[0][1].shape for _, y in lists):
        raise InputError(f"{source.name}: the frame's y is no matrix. Make the frame again in R.")
    sites, count = lists[0][1].shape
    primary = slots.get("numPrimary", RValue())
    years = int(np.nan_to_num(np.asarray(primary.values)[0])) if primary.shape == (1,) else 1
    periods = slots.get("primaryPeriod", RValue())
    has_periods = options.counts and periods.shape == (sites, years)
    if design == "GMM" and years > 1:
        notes.warn(
            f"its {years} primary periods were read as years, since removal starts anew in each. "
            "No model here has temporary emigration."
        )
    for slot in _UNREAD_SLOTS:
        values = slots.get(slot, RValue()).values
        if slot == "primaryPeriod" and isinstance(values, np.ndarray):
            # Only gaps between years matter, and counts take their years from this slot.
            values = None if has_periods else np.setxor1d(values, range(1, years + 1))
        if values is not None and len(values):
            notes.warn(f"the frame's slot {slot!r} was left out, and no model knows of it.")
    sessions = years if kind in _ONE_SEASON else 1
    if sessions > 1 and options.visits_per_year is None:
        notes.warn(
            f"its {sessions} primary periods were read as one season. If they are years, give "
            f"visits_per_year={count // sessions}."
        )
    years //= sessions
    if years > 1 and options.visits_per_year is not None:
        raise InputError(f"{source.name} gives its own years. Leave out visits_per_year=.")
    years = years if years > 1 else _years_of(count, options.visits_per_year, source.name)
    if count % years or count % sessions:
        raise InputError(
            f"{source.name}: numPrimary does not divide its {count} visits. Correct it."
        )
    sizes = {"site": sites, "visit": count // years, "year": years, "species": len(lists)}
    grid = _Grid(sizes, source)
    grid.label("species", [name for name, _ in lists])
    grid.label("site", lists[0][1].labels()[0])
    places = {"siteCovs": "site", "yearlySiteCovs": "year site", "obsCovs": "visit year site"}
    for slot, dims in places.items():
        if not slots.get(slot, RValue()).is_table:
            continue
        table = as_frame(slots[slot], source.name, notes)
        if slot == "yearlySiteCovs" and sessions > 1:
            table = table.iloc[np.arange(len(table)).repeat(count // sessions)]
            dims = places["obsCovs"]
        if slot == "siteCovs" and table.index.dtype == object:
            grid.label("site", table.index.tolist())
        dim = {"siteCovs": "site", "yearlySiteCovs": "year"}.get(slot)
        for name, values in table.items():
            if not (dim and plain(str(name)) in NAMES[dim] and grid.takes_as_labels(dim, values)):
                grid.add(str(name), values, dims)
    detected = pd.concat([y.series("y", notes) for _, y in lists])
    if design == "GOccu" and years == 1:
        samples = np.arange(sessions).repeat(count // sessions) + 1
        grid.add("sample", pd.Series(samples), "visit")
        notes.add("the covariate 'sample' numbers its primary periods.")
    if design == "OccuTTD":
        detected = _from_waits(grid, detected, slots.get("surveyLength", RValue()))
    grid.covariates = _named_apart(grid.covariates, notes)
    if not has_periods or "year" in grid.labels:
        return grid.layout(detected)
    layout, numbers = grid.layout(detected), Column.of_series("year", periods.series("", notes))
    layout.roles["year"] = grid.spread(numbers, ["site", "year"])
    return layout


def _from_waits(grid: _Grid, waits: pd.Series, lengths: RValue) -> pd.Series:
    """Return the detections, and add `waited` and `duration`. A full wait found nothing."""
    source = grid.source
    durations = lengths.series("surveyLength", source.notes) if lengths.shape else pd.Series()
    if len(durations) != len(waits) or not {waits.dtype.kind, durations.dtype.kind} <= set("iuf"):
        raise InputError(f"{source.name}: surveyLength does not fit y. Make the frame again in R.")
    if (wrong := waits.notna() & ~waits.between(0, durations)).any():
        column, row = divmod(at := int(wrong.argmax()), grid.sizes["site"])
        raise InputError(
            f"{source.name}, row {row + 1}, column {column + 1}: a wait of {waits[at]:g} does not "
            f"fit in a visit of {durations[at]:g}. Without a detection, y must equal surveyLength."
        )
    for name, values in (("waited", waits.where(waits < durations)), ("duration", durations)):
        grid.covariates.insert(0, Column.of_series(name, values))
    source.notes.add("y is the covariate 'waited', and a wait of the whole 'duration' is a 0.")
    return (waits < durations).astype(float).where(waits.notna())


def _arrays(value: RValue, source: SurveySource, options: Options) -> Layout:
    parts, notes = dict(value.items), source.notes
    y = parts.get("y", value)
    if "data.frame" in y.classes:
        table = as_frame(y, source.name, notes)
        shape, labels = table.shape, [table.index.astype(str).tolist(), None]
    elif 2 <= len(y.shape) <= 4:
        shape, labels = y.shape, y.labels()
    else:
        raise InputError(
            f"{source.name}: y is no matrix or array of up to four dimensions. For several data "
            "sources, save each as a list of its own."
        )
    detected = _cells("y", y, source)
    dims = options.dims
    if dims is None:
        dims = _named_dims(y, shape) or _likely_dims(shape, labels, parts, options.species, notes)
    elif len(dims) != len(shape) or len(set(dims) & set(DIMS)) != len(dims) or "site" not in dims:
        raise InputError(
            f"The array in {source.name} is {' by '.join(map(str, shape))}. Give dims= one of "
            f"{listing(DIMS)} for each, with 'site' among them."
        )
    sizes = dict(zip(dims, shape, strict=True))
    if options.visits_per_year is not None:
        if "year" in sizes or dims[-1] != "visit":
            raise InputError(f"{source.name} has its own years. Leave out visits_per_year=.")
        sizes["year"] = _years_of(sizes["visit"], options.visits_per_year, source.name)
        sizes["visit"] //= sizes["year"]
    grid = _Grid(sizes, source)
    for dim, names in zip(dims, labels, strict=True):
        grid.label(dim, names)
    for key, part in parts.items():
        if key == "coords" and part.is_table:
            _add_places(grid, as_frame(part, source.name, notes), parts.get("grid.index"))
        elif key.endswith("covs") and part.is_table:
            for name, values in as_frame(part, source.name, notes).items():
                grid.add(str(name), values, "site")
        elif key.endswith("covs"):
            for name, item in part.items:
                grid.add(name, _cells(name, item, source), *_PLACES, shape=item.shape)
    if unused := [key for key in parts if not re.fullmatch(r"y|coords|grid\.index|.*covs", key)]:
        notes.warn(f"the list's {listing(unused)} was left out.")
    grid.covariates = _named_apart(grid.covariates, notes)
    return grid.layout(detected)


def _cells(name: str, value: RValue, source: SurveySource) -> pd.Series:
    """Return the cells of an array or a data frame, in R's order."""
    if value.shape:
        return value.series(name, source.notes)
    return pd.Series(as_frame(value, source.name, source.notes).to_numpy().ravel("F"))


def _named_apart(columns: list[Column], notes: Notes) -> list[Column]:
    """Keep once a covariate that is listed for both occupancy and detection, unless it differs."""
    kept: dict[str, Column] = {}
    for column in columns:
        name, other = column.name, kept.setdefault(column.name, column)
        if other is not column and (other.by_row() != column.by_row()).any():
            kept[f"{name}_2"] = replace(column, name=f"{name}_2")
            notes.warn(f"two covariates are named {name!r}. The second is '{name}_2'.")
    return list(kept.values())


def _add_places(grid: _Grid, coords: pd.DataFrame, index: RValue | None) -> None:
    if index and index.shape and np.isin(np.asarray(index.values), range(1, len(coords) + 1)).all():
        coords = coords.iloc[np.asarray(index.values, int) - 1]
    names = [plain(str(name)) for name in coords.columns[:2]]
    known = {name for role in ("x", "y", "lon", "lat") for name in NAMES[role]}
    size = coords.iloc[:, :2].select_dtypes("number").abs().max().max()
    if 180 < size < 20_000 and not {"xm", "xkm"} & set(names):  # as a continent's are in km
        grid.source.notes.warn(
            "coords were read as meters. If they are km, name them x_km and y_km in R."
        )
    for at, name in enumerate(names if set(names) <= known else "xy"[: len(names)]):
        grid.add(name, coords.iloc[:, at], "site")


def _named_dims(y: RValue, shape: tuple) -> list[str] | None:
    """Return the dimensions, if the array names them all."""
    titles = Column.of("", y.attrs.get("dimnames", RValue()).texts("names"))
    named = {at: dim for dim in _WORDS for at in np.flatnonzero(titles.rows_like(_WORDS[dim]))}
    is_whole = len(set(named.values())) == len(shape) and "site" in named.values()
    return [named[at] for at in sorted(named)] if is_whole else None


def _likely_dims(
    shape: tuple, labels: list, parts: dict[str, RValue], species: list[str], notes: Notes
) -> list[str]:
    """Return the dimensions that the array's labels and the other `parts` of its list suggest."""
    later = {at: Column.of("", names) for at, names in enumerate(labels) if at and names}
    dated = [at for at, names in later.items() if names.matches(rf"\D*{YEAR}").all()]
    if len(shape) == 2:
        return ["site", "year" if dated else "visit"]
    counts = {_rows(part) for key, part in parts.items() if key == "coords" or key.endswith("covs")}
    first_fits, second_fits = shape[0] in counts, shape[1] in counts
    is_named = bool(set(map(plain, species)) & set(map(plain, labels[0] or ())))
    if len(shape) == 3 and not dated and (is_named or (second_fits and not first_fits)):
        dims, is_sure = ["species", "site", "visit"], True
    else:
        inner = ["visit", "year"] if dated == [len(shape) - 1] else ["year", "visit"]
        dims = ["species"] * (len(shape) == 4) + ["site", *inner]
        is_sure = bool(dated or (parts and (len(shape) == 4 or (first_fits and not second_fits))))
    (notes.add if is_sure else notes.warn)(
        f"the array of {' by '.join(map(str, shape))} was read as {' by '.join(dims)}."
        + " If it is not, give its order, as in dims=['site', 'visit', 'year']." * (not is_sure)
    )
    return dims


def _rows(value: RValue) -> int:
    """Return how many sites a matrix, a data frame or a list of covariates has."""
    if value.shape:
        return value.shape[0]
    return max((_rows(part) for _, part in value.items), default=0)
