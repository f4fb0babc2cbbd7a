"""R's arrays, unmarked frames and spOccupancy lists. Data frames and matrices are tables."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from metapop.errors import InputError, listing
from metapop.io.limits import check_cells
from metapop.io.notes import Notes
from metapop.io.sites.ids import numbered
from metapop.io.surveys.layout import Layout
from metapop.io.surveys.options import Options
from metapop.io.surveys.source import SurveySource
from metapop.io.tables.cells.words import YEAR
from metapop.io.tables.formats.r_data import RValue, as_frame
from metapop.io.tables.roles import NAMES, plain
from metapop.io.tables.table import Column, Table
from metapop.survey import DIMS

_FRAMES = (
    *("", "Occu", "OccuFP", "OccuMS", "OccuMulti", "OccuComm", "OccuCOP"),
    *("PCount", "PCO", "GPC", "GOccu"),
)
_ONE_SEASON = ("unmarkedFrameGPC", "unmarkedFrameGOccu")  # their primary periods are sessions
_UNREAD_SLOTS = ("type", "L", "speciesCovs", "mapInfo", "primaryPeriod")
_OTHER_TWOS = {
    "OccuFP": "a certain detection",
    **dict.fromkeys(("OccuCOP", "PCount", "PCO", "GPC"), "a count"),
}
_WORDS = {
    "species": "species|sp|spp|taxon|taxa",
    "site": "sites?|plots?|points?|stations?|routes?",
    "year": "years?|seasons?|primary|periods?",
    "visit": "visits?|reps?|replicates?|occasions?|surveys?|secondary",
}


@dataclass
class _Grid:
    """The detections' dimensions, in R's order: the first runs fastest."""

    sizes: dict[str, int]
    notes: Notes
    labels: dict[str, Column] = field(default_factory=dict)
    covariates: list[Column] = field(default_factory=list)

    def spread(self, column: Column, dims: Sequence[str]) -> Column:
        """A column that runs along `dims`, for every cell."""
        codes = column.codes.reshape([self.sizes[dim] for dim in dims], order="F")
        own = [dim for dim in self.sizes if dim in dims]
        codes = codes.transpose([dims.index(dim) for dim in own])
        shape = [size if dim in dims else 1 for dim, size in self.sizes.items()]
        return replace(
            column, codes=np.broadcast_to(codes.reshape(shape), [*self.sizes.values()]).ravel("F")
        )

    def add(
        self, name: str, values: pd.Series, *shapes: Sequence[str], shape: Sequence[int] = ()
    ) -> None:
        """A covariate, along the first of these dimensions that it fits."""
        for dims in shapes:
            sizes = [self.sizes[dim] for dim in dims]
            if len(values) == math.prod(sizes) and (
                len(shape) < 2 or [n for n in sizes if n > 1] == [n for n in shape if n > 1]
            ):
                column = Column.of_series(name, values)
                self.covariates.append(self.spread(column, dims))
                return
        self.notes.warn(f"the covariate {name!r} does not fit the detections, and was left out.")

    def layout(self, detected: Column, source: str) -> Layout:
        roles = {"detected": detected}
        for dim, size in self.sizes.items():
            if dim == "site" and dim not in self.labels:
                self.notes.add("there are no ids, so the sites are numbered from 1 in order.")
            elif dim == "year" and dim not in self.labels:
                self.notes.add(f"the {size} year(s) are numbered from 1.")
            if dim != "species" or size > 1 or dim in self.labels:
                roles[dim] = self.spread(self.labels.get(dim) or numbered(size), [dim])
        rows = self.spread(numbered(self.sizes["site"]), ["site"]).codes + 1
        table = Table(source, self.covariates, rows, self.notes, sites=roles["site"]).open_ledger()
        table.ledger.rows = self.sizes["site"]
        return Layout(table, roles, visits_counted=True)


def claims(source: SurveySource) -> bool:
    return source.r_object is not None and source.r_object.is_survey


def read(source: SurveySource, options: Options) -> Layout:
    value = source.r_object
    assert value is not None
    options.refuse_columns(source.name)
    is_frame = "y" in value.attrs
    grid, detected = (_unmarked if is_frame else _arrays)(value, source, options)
    layout = grid.layout(Column.of_series("y", detected), source.name)
    layout.table.no_visit = options.no_visit
    return layout


def _grid(sizes: dict[str, int], source: SurveySource) -> _Grid:
    sizes = sizes | {dim: 1 for dim in DIMS if dim not in sizes}
    check_cells(
        math.prod(sizes.values()), source.name, "its detections", "Save a part of the study."
    )
    if not all(sizes.values()):
        raise InputError(f"{source.name} holds no detections: its array is empty.")
    return _Grid(sizes, source.notes)


def _label(grid: _Grid, dim: str, names: Sequence[str] | None) -> None:
    if not names or dim in grid.labels or dim == "visit":
        return
    column = Column.of(dim, list(names), "strings")
    if dim == "year":
        years = pd.Series(names).str.extract(rf"^\D*({YEAR})(?:\D.*)?$")[0]
        column = Column.of(dim, years.fillna("").tolist(), "numbers")
    if len(set(column.strings) - {""}) == len(names) == grid.sizes[dim]:
        grid.labels[dim] = column


def _years_of(count: int, given: int | Sequence[int] | None, source: SurveySource) -> int:
    if given is None:
        return 1
    if not isinstance(given, int) or count % given:
        raise InputError(
            f"{source.name} has {count} visits in a row. Give visits_per_year= a divisor."
        )
    return count // given


def _unmarked(frame: RValue, source: SurveySource, options: Options) -> tuple[_Grid, pd.Series]:
    kind, slots, notes = [*frame.classes, ""][0], frame.attrs, source.notes
    if kind.removeprefix("unmarkedFrame") not in _FRAMES and kind != "unmarkedMultFrame":
        raise InputError(
            f"{source.name} holds a {kind}, whose columns are no repeat visits. Save the "
            "detections as a matrix."
        )
    notes.add(f"the R object is an {kind}.")
    if options.states and (meaning := _OTHER_TWOS.get(kind.removeprefix("unmarkedFrame"))):
        notes.warn(f"a 2 was read as a state, though in an {kind} it is {meaning}.")
    lists = slots.get("ylist", RValue()).items or [("", slots["y"])]
    if any(len(y.shape) != 2 or y.shape != lists[0][1].shape for _, y in lists):
        raise InputError(f"{source.name}: the frame's y is no matrix. Make the frame again in R.")
    sites, count = lists[0][1].shape
    primary = slots.get("numPrimary", RValue())
    years = int(np.nan_to_num(np.asarray(primary.values)[0])) if primary.shape == (1,) else 1
    for slot in _UNREAD_SLOTS:
        values = slots.get(slot, RValue()).values
        if slot == "primaryPeriod" and isinstance(values, np.ndarray):
            values = np.setxor1d(values, range(1, years + 1))  # only gaps between years matter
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
    years = years if years > 1 else _years_of(count, options.visits_per_year, source)
    if count % years or count % sessions:
        raise InputError(
            f"{source.name}: numPrimary does not divide its {count} visits. Correct it."
        )
    grid = _grid(
        {"site": sites, "visit": count // years, "year": years, "species": len(lists)}, source
    )
    _label(grid, "species", [name for name, _ in lists])
    _label(grid, "site", lists[0][1].labels()[0])
    places = {
        "siteCovs": ["site"],
        "yearlySiteCovs": ["year", "site"],
        "obsCovs": ["visit", "year", "site"],
    }
    for slot, dims in places.items():
        if not slots.get(slot, RValue()).is_table:
            continue
        table = as_frame(slots[slot], source.name, notes)
        if slot == "yearlySiteCovs" and sessions > 1:
            table, dims = (
                table.iloc[np.arange(len(table)).repeat(count // sessions)],
                places["obsCovs"],
            )
        if slot == "siteCovs" and table.index.dtype == object:
            _label(grid, "site", table.index.tolist())
        for name, values in table.items():
            role = {"siteCovs": "site", "yearlySiteCovs": "year"}.get(slot, "")
            if not (role and plain(str(name)) in NAMES[role] and _labels_all(grid, role, values)):
                grid.add(str(name), values, dims)
    return grid, pd.concat([y.series("y", notes) for _, y in lists])


def _labels_all(grid: _Grid, dim: str, values: pd.Series) -> bool:
    """Take a covariate for the sites' ids or the years, if it is that."""
    column, size = Column.of_series(dim, values), grid.sizes[dim]
    if len(values) % size or (column.codes.reshape(-1, size) != column.codes[:size]).any():
        return False
    texts = [column.text(at) for at in range(size)]
    _label(grid, dim, texts)
    own = grid.labels.get(dim)
    return own is not None and (dim == "year" or [own.text(at) for at in range(size)] == texts)


def _arrays(value: RValue, source: SurveySource, options: Options) -> tuple[_Grid, pd.Series]:
    parts, notes = dict(value.items), source.notes
    y = parts.get("y", value)
    if "data.frame" in y.classes:
        table = as_frame(y, source.name, notes)
        shape, labels, detected = (
            table.shape,
            [table.index.astype(str).tolist(), None],
            pd.Series(table.to_numpy().ravel("F")),
        )
    elif 2 <= len(y.shape) <= 4:
        shape, labels, detected = y.shape, y.labels(), y.series("y", notes)
    else:
        raise InputError(
            f"{source.name}: y is no matrix or array of up to four dimensions. For several data "
            "sources, save each as a list of its own."
        )
    dims = _dims(y, shape, labels, parts, source, options)
    sizes = dict(zip(dims, shape, strict=True))
    if options.visits_per_year is not None:
        if "year" in sizes or dims[-1] != "visit":
            raise InputError(f"{source.name} has its own years. Leave out visits_per_year=.")
        sizes["year"] = _years_of(sizes["visit"], options.visits_per_year, source)
        sizes["visit"] //= sizes["year"]
    grid = _grid(sizes, source)
    for dim, names in zip(dims, labels, strict=True):
        _label(grid, dim, names)
    shapes = [
        ["site"],
        ["site", "year"],
        ["site", "year", "visit"],
        ["site", "visit"],
        ["site", "visit", "year"],
        ["year"],
    ]
    for key, part in parts.items():
        if key == "coords" and part.is_table:
            _add_places(grid, as_frame(part, source.name, notes), parts.get("grid.index"))
        elif key.endswith("covs") and part.is_table:
            for name, values in as_frame(part, source.name, notes).items():
                grid.add(str(name), values, ["site"])
        elif key.endswith("covs"):
            for name, own in part.items:
                values = (
                    own.series(name, notes)
                    if own.shape
                    else pd.Series(as_frame(own, source.name, notes).to_numpy().ravel("F"))
                )
                grid.add(name, values, *shapes, shape=own.shape)
    if unused := [
        key
        for key in parts
        if key not in ("y", "coords", "grid.index") and not key.endswith("covs")
    ]:
        notes.warn(f"the list's {listing(unused)} was left out.")
    _name_apart(grid)
    return grid, detected


def _name_apart(grid: _Grid) -> None:
    """A covariate may stand in the lists for both occupancy and detection."""
    kept: dict[str, Column] = {}
    for column in grid.covariates:
        other = kept.setdefault(column.name, column)
        if other is not column and not other.texts.take(other.codes).equals(
            column.texts.take(column.codes)
        ):
            kept[f"{column.name}_2"] = replace(column, name=f"{column.name}_2")
            grid.notes.warn(
                f"two covariates are named {column.name!r}. The second is '{column.name}_2'."
            )
    grid.covariates = list(kept.values())


def _add_places(grid: _Grid, coords: pd.DataFrame, index: RValue | None) -> None:
    if (
        index is not None
        and index.shape
        and np.isin(np.asarray(index.values), np.arange(len(coords)) + 1).all()
    ):
        coords = coords.iloc[np.asarray(index.values, int) - 1]
    own = [plain(str(name)) for name in coords.columns[:2]]
    known = {name for role in ("x", "y", "lon", "lat") for name in NAMES[role]}
    size = coords.iloc[:, :2].select_dtypes("number").abs().max().max()
    if 180 < size < 20_000 and not {"xm", "xkm"} & set(own):  # as a continent's are in km
        grid.notes.warn("coords were read as meters. If they are km, name them x_km and y_km in R.")
    for at, name in enumerate(own if set(own) <= known else "xy"[: len(own)]):
        grid.add(name, coords.iloc[:, at], ["site"])


def _dims(
    y: RValue,
    shape: Sequence[int],
    labels: Sequence[Sequence[str] | None],
    parts: dict[str, RValue],
    source: SurveySource,
    options: Options,
) -> list[str]:
    """By the user's word, the array's own names, or what its labels and its list show."""
    if (dims := options.dims) is not None:
        if len(dims) != len(shape) or len(set(dims) & set(DIMS)) != len(dims) or "site" not in dims:
            raise InputError(
                f"The array in {source.name} is {' by '.join(map(str, shape))}. Give dims= one of "
                f"{listing(DIMS)} for each, with 'site' among them."
            )
        return list(dims)
    titles = Column.of("", y.attrs.get("dimnames", RValue()).texts("names"))
    named = {
        int(at): dim
        for dim, words in _WORDS.items()
        for at in np.flatnonzero(titles.matches(words)[titles.codes])
    }
    if len(set(named.values())) == len(shape) and "site" in named.values():
        return [named[at] for at in range(len(shape))]
    dated = [
        at
        for at, own in enumerate(labels)
        if own and at and Column.of("", own).matches(rf"\D*{YEAR}").all()
    ]
    if len(shape) == 2:
        return ["site", "year" if dated else "visit"]
    inner = ["visit", "year"] if dated == [len(shape) - 1] else ["year", "visit"]
    counts = {_rows(part) for key, part in parts.items() if key == "coords" or key.endswith("covs")}
    is_named = bool({plain(name) for name in options.species} & set(map(plain, labels[0] or ())))
    if (
        len(shape) == 3
        and not dated
        and (is_named or (shape[1] in counts and shape[0] not in counts))
    ):
        dims, is_sure = ["species", "site", "visit"], True
    else:
        dims = ["species"] * (len(shape) == 4) + ["site", *inner]
        is_sure = bool(dated) or (
            bool(parts) and (len(shape) == 4 or (shape[0] in counts and shape[1] not in counts))
        )
    (source.notes.add if is_sure else source.notes.warn)(
        f"the array of {' by '.join(map(str, shape))} was read as {' by '.join(dims)}."
        + " If it is not, give its order, as in dims=['site', 'visit', 'year']." * (not is_sure)
    )
    return dims


def _rows(value: RValue) -> int:
    """How many sites a matrix, a data frame or a list of covariates has."""
    return (
        value.shape[0] if value.shape else max((_rows(part) for _, part in value.items), default=0)
    )
