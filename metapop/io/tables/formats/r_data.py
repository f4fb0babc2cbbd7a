"""The data in R's .rds and .rda files. Functions and environments are passed over, never run."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from metapop.errors import InputError, listing
from metapop.io.notes import Notes
from metapop.io.tables.raw.packed import first_bytes, unpacked

_SUFFIXES = (".rds", ".rda", ".rdata")
_MARK = re.compile(rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]")
_LATIN_1, _UTF_8 = 4, 8  # R's flags for a string


@dataclass(frozen=True)
class RValue:
    """An R vector or list. Without `values`, it is an S4 object or something that is no data."""

    values: np.ndarray | list["RValue"] | None = None
    attrs: dict[str, "RValue"] = field(default_factory=dict)

    def texts(self, attr: str) -> list[str]:
        values = self.attrs.get(attr, RValue()).values
        return [str(text or "") for text in values] if isinstance(values, np.ndarray) else []

    @property
    def classes(self) -> list[str]:
        return self.texts("class")

    @property
    def items(self) -> list[tuple[str, "RValue"]]:
        parts = self.values if isinstance(self.values, list) else []
        return list(zip(self.texts("names") or [""] * len(parts), parts, strict=False))

    @property
    def shape(self) -> tuple[int, ...]:
        if not isinstance(self.values, np.ndarray):
            return ()
        dim = self.attrs.get("dim", RValue()).values
        return (len(self.values),) if dim is None else tuple(np.asarray(dim, int).tolist())

    @property
    def is_table(self) -> bool:
        return "data.frame" in self.classes or len(self.shape) == 2

    @property
    def is_survey(self) -> bool:
        """Return whether it is an array, an unmarked frame, or a list with detections `y`."""
        is_list = not self.is_table and "y" in dict(self.items)
        return len(self.shape) > 2 or "y" in self.attrs or is_list

    def labels(self) -> list[list[str] | None]:
        """Return an array's names along each dimension."""
        dims = [part.values for _, part in self.attrs.get("dimnames", RValue()).items]
        labels = [None if dim is None else [str(text or "") for text in dim] for dim in dims]
        return labels or [None] * len(self.shape)

    def series(self, name: str, notes: Notes) -> pd.Series:
        """Return a vector's values, with factors and times as pandas has them."""
        values, classes = np.asarray(self.values), self.classes
        if "factor" in classes:
            levels = np.array([*self.texts("levels"), None], dtype=object)
            texts = levels[np.nan_to_num(values).astype(int) - 1]
            return pd.Series(pd.Categorical(texts, pd.unique(levels[:-1])))
        if "integer64" in classes:
            whole = pd.Series(values.view(np.int64), dtype="Int64")
            return whole.mask(whole == np.iinfo(np.int64).min)
        if "hms" in classes or "ITime" in classes:
            return pd.to_datetime(pd.Series(values), unit="s").dt.strftime("%H:%M:%S")
        if not {"Date", "POSIXct"} & set(classes):
            return pd.Series(values)
        seconds = np.floor(values) * 86_400 if "Date" in classes else np.round(values)
        times = pd.to_datetime(pd.Series(seconds).where(abs(seconds) < 9e9), unit="s")
        zone = [*self.texts("tzone"), ""][0]
        # R users keep clock times in UTC, so that says nothing of the true offset.
        if "Date" in classes or zone in ("UTC", "GMT"):
            return times
        try:
            return times.dt.tz_localize("UTC").dt.tz_convert(zone or "none")
        except (KeyError, ValueError):
            notes.warn(
                f"the times in {name!r} name no known zone, and were read in UTC. To give one in "
                "R, set attr(x, 'tzone')."
            )
            return times


def is_r_file(path: Path) -> bool:
    return path.is_file() and (
        path.suffix.lower() in _SUFFIXES or bool(_MARK.match(first_bytes(path, 8)))
    )


def read_object(path: Path, layer: str | None, notes: Notes) -> RValue:
    """Read the object that `layer` names, or the only one with data. `a$b` is in a list."""
    objects = dict(_with_data(_objects(path)))
    ends = [name for name in objects if layer in (name, name.rpartition("$")[2])]
    chosen = list(objects) if layer is None else [layer] if layer in objects else ends
    if not objects:
        raise InputError(
            f"{path.name} holds no data frame, matrix, array, unmarked frame or spOccupancy list. "
            "Save one of those in R."
        )
    if len(chosen) != 1:
        lacks = "" if layer is None or chosen else f"no {layer!r}, only "
        raise InputError(
            f"{path.name} holds {lacks}{listing(objects, 20)}. Choose one with layer=."
        )
    if chosen[0]:
        notes.add(f"the R object is {chosen[0]!r}.")
    return objects[chosen[0]]


def as_frame(value: RValue, source: str, notes: Notes) -> pd.DataFrame:
    if not value.is_table:
        raise InputError(f"{source} holds no data frame or matrix, and a table is needed here.")
    if len(value.shape) == 2:
        cells = value.series(source, notes).to_numpy().reshape(value.shape, order="F")
        rows, columns = value.labels()
        return pd.DataFrame(cells, rows or pd.RangeIndex(1, len(cells) + 1), columns)
    parts, lists = [], []
    for name, part in value.items:
        if "POSIXlt" in part.classes:
            parts.append(_from_fields(part).rename(name))
        elif "sfc_POINT" in part.classes:
            parts.append(_points(part))
        elif len(part.shape) == 2 and part.shape[1] != 1:
            matrix = as_frame(part, source, notes).reset_index(drop=True)
            parts.append(matrix.set_axis([f"{name}.{k + 1}" for k in range(part.shape[1])], axis=1))
        elif part.shape:
            parts.append(part.series(name, notes).rename(name))
            if "units" in part.classes:
                parts.append(pd.Series(_unit(part), parts[-1].index, name=f"{name}_unit"))
        else:
            lists.append(name)
    if lists:
        notes.warn(f"{listing(lists)} holds lists or outlines, and was left out.")
    frame = pd.concat(parts, axis=1) if parts else pd.DataFrame()
    names = value.attrs.get("row.names", RValue()).values
    named = isinstance(names, np.ndarray) and names.dtype == object and len(names) == len(frame)
    # A subset leaves integers as row names, or text like 3.1 where it repeats a row.
    if named and not re.fullmatch(r"[\d ]*\.[\d. ]*", " ".join(value.texts("row.names"))):
        return frame.set_axis(pd.Index(names, dtype=object))
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def _unit(value: RValue) -> str:
    """Return the unit of a vector of R's units package, such as m2 for m times m."""
    sides = [Counter(side.values) for _, side in value.attrs.get("units", RValue()).items]  # type: ignore[arg-type]
    powers = ("".join(f"{k}{n if n > 1 else ''}" for k, n in side.items()) for side in sides)
    return "/".join(filter(None, powers))


def _from_fields(value: RValue) -> pd.Series:
    """Return the times of a POSIXlt, which is a list of years, months and so on."""
    parts = {name: np.asarray(part.values) for name, part in value.items}
    fields = {"year": parts["year"] + 1900, "month": parts["mon"] + 1, "day": parts["mday"]}
    fields |= {"hour": parts["hour"], "minute": parts["min"], "second": np.floor(parts["sec"])}
    return pd.to_datetime(pd.DataFrame(fields), errors="coerce")


def _points(value: RValue) -> pd.DataFrame:
    """Return the points of an sf column as columns of x and y."""
    points = pd.DataFrame(
        [np.asarray(part.values)[:2] for _, part in value.items], None, ["x", "y"]
    )
    crs = dict(value.attrs.get("crs", RValue()).items)
    texts = [np.asarray(crs[key].values)[0] for key in ("wkt", "proj4string") if key in crs]
    return points.assign(crs=texts[0]) if texts and texts[0] else points


def _with_data(objects: list[tuple[str, RValue]]) -> Iterator[tuple[str, RValue]]:
    for name, value in objects:
        if value.is_table or value.is_survey:
            yield name, value
        else:
            inner = [(key or str(at + 1), part) for at, (key, part) in enumerate(value.items)]
            yield from _with_data([(f"{name}${key}".lstrip("$"), part) for key, part in inner])


def _objects(path: Path) -> list[tuple[str, RValue]]:
    from rdata.parser import DEFAULT_ALTREP_MAP, parse_data

    # rdata would cut a descending sequence of integers, such as 2020:2015, short.
    as_reals = {b"compact_intseq": DEFAULT_ALTREP_MAP[b"compact_realseq"]}
    with unpacked(path) as file:
        data = file.read()
    try:
        if not re.match(rb"(RD[XAB][23]\r?\n)?[XAB]\r?\n", data):
            raise ValueError("it does not begin as they do")
        with warnings.catch_warnings(action="ignore"):
            parsed = parse_data(data, altrep_constructor_dict={**DEFAULT_ALTREP_MAP, **as_reals})
        converter = _Converter(parsed.extra.encoding)
        if data.startswith(b"RD"):
            return list(converter.pairs(parsed.object).items())
        return [("", converter.value(parsed.object))]
    except Exception as error:  # a damaged or unusual file fails in as many ways as it has parts
        raise InputError(
            f"{path.name} cannot be read as R data ({str(error)[:100] or type(error).__name__}). "
            "In R, save the data alone with saveRDS(), or write them as CSV."
        ) from error


class _Converter:
    """Stands in for rdata's converter, which fails on any function and drops attributes."""

    def __init__(self, encoding: str | None) -> None:
        self.encoding = encoding or "utf-8"

    def pairs(self, node: Any) -> dict[str, RValue]:
        values = {}
        while node is not None and node.info.type.name in ("LIST", "ATTRLIST"):
            if node.tag is not None:
                name = self.text((node.tag.referenced_object or node.tag).value)
                values[str(name)] = self.value(node.value[0])
            node = node.value[1]
        return values

    def value(self, node: Any) -> RValue:
        kind = node.info.type.name
        if kind == "VEC":
            return RValue([self.value(part) for part in node.value], self.pairs(node.attributes))
        values = None
        if kind == "STR":
            values = np.array([self.text(part) for part in node.value], dtype=object)
        elif kind in ("LGL", "INT", "REAL"):
            values = np.ma.filled(np.ma.asarray(node.value).astype(float), np.nan)
        elif kind != "S4":
            return RValue()
        return RValue(values, self.pairs(node.attributes))

    def text(self, node: Any) -> str | None:
        if node.value is None:
            return None
        flags = node.info.gp
        try:
            return node.value.decode(
                "cp1252" if flags & _LATIN_1 else "utf-8" if flags & _UTF_8 else self.encoding
            )
        except (UnicodeDecodeError, LookupError):  # an older file does not name its code page
            return node.value.decode("cp1252", "replace")
