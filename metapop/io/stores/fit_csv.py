"""A fit or a forecast as one long table: group, variable, a column for each dimension, value.

The last rows, whose group is "metadata", hold as JSON what is no number: labels, text, units and
the model. With them the table is read back whole.
"""

import json
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import NotRequired, TypedDict

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import xarray as xr
from numpy.typing import ArrayLike

from metapop.errors import InputError
from metapop.io.stores.names import groups_of, tree_of
from metapop.io.tables.spreadsheet_text import escaped

_OWN = ("group", "variable", "value", "metadata")
_ROWS_AT_ONCE = 500_000
_CELL_LENGTH = 30_000  # a spreadsheet's cell holds 32,767 characters


class _Entry(TypedDict):
    dims: tuple[Hashable, ...]
    shape: tuple[int, ...]
    dtype: str
    attrs: dict[Hashable, object]
    coordinate: bool
    values: NotRequired[ArrayLike]  # of a variable that has no rows


class _Group(TypedDict):
    attrs: dict[Hashable, object]
    variables: dict[str, _Entry]


def write_fit_csv(result: xr.Dataset | xr.DataTree, path: Path) -> None:
    groups = groups_of(result, inherit=True)
    dims = dict.fromkeys(
        dim for group in groups.values() for values in group.values() for dim in values.dims
    )
    headings = ["group", "variable", *map(_heading, dims), "value", "metadata"]
    schema = _schema(headings, pa.string())
    description = {
        "tree": isinstance(result, xr.DataTree),
        "groups": {name: _describe(group) for name, group in groups.items()},
    }
    text = json.dumps(description, default=lambda value: np.asarray(value).tolist())
    # The bar keeps a piece from starting like a formula.
    pieces = [f"|{text[at : at + _CELL_LENGTH]}" for at in range(0, len(text), _CELL_LENGTH)]

    def write(columns: dict[str, pa.Array]) -> None:
        blank = pa.nulls(len(columns["value"]), pa.string())
        writer.write(pa.table([columns.get(name, blank) for name in headings], schema=schema))

    with pyarrow.csv.CSVWriter(path, schema) as writer:
        for name, group in groups.items():
            for values in filter(_is_tabled, group.values()):
                for columns in _rows(name, values):
                    write(columns)
        order = np.arange(len(pieces), dtype=float)
        write({"group": ["metadata"] * len(pieces), "value": order, "metadata": pieces})


def read_fit_csv(path: Path) -> xr.Dataset | xr.DataTree:
    """Read the fit or forecast in a table of `mp.write`. Its rows may be in any order."""
    try:
        with pyarrow.csv.open_csv(path) as reader:
            headings = reader.schema.names
        if not set(_OWN) <= set(headings):
            raise InputError(
                f"{path} holds no fit or forecast written by mp.write. Read a survey with "
                "mp.read_survey."
            )
        schema = _schema(headings, pa.dictionary(pa.int32(), pa.string()))
        table = pyarrow.csv.read_csv(
            path,
            parse_options=pyarrow.csv.ParseOptions(newlines_in_values=True),
            convert_options=pyarrow.csv.ConvertOptions(column_types=schema),
        ).to_pandas()
        parts = dict(iter(table.groupby(["group", "variable"], observed=True)))
        pieces = parts["metadata", ""].sort_values("value")["metadata"]
        description = json.loads("".join(piece[1:] for piece in pieces))
        groups = {
            name: _rebuild(name, group, parts) for name, group in description["groups"].items()
        }
        return tree_of(groups) if description["tree"] else groups["/"]
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(
            f"{path} is cut short or was edited ({error}). Write it again from its store with "
            "mp.write."
        ) from error


def _schema(headings: list[str], text: pa.DataType) -> pa.Schema:
    return pa.schema({name: pa.float64() if name == "value" else text for name in headings})


def _heading(dim: object) -> str:
    return f"{dim}_label" if dim in _OWN else escaped(str(dim))


def _is_tabled(values: xr.DataArray) -> bool:
    return values.dtype.kind in "biuf" and values.size > 0


def _labels(holder: xr.Dataset | xr.DataArray, dim: Hashable) -> list[str]:
    labels = [str(label) for label in holder[dim].values.tolist()]
    if holder[dim].dtype.kind not in "iuf":
        labels = [escaped(label) for label in labels]
    return labels if len(set(labels)) == len(labels) else [str(at) for at in range(len(labels))]


def _rows(group: str, values: xr.DataArray) -> Iterator[dict[str, pa.Array]]:
    labels = {_heading(dim): pa.array(_labels(values, dim), pa.string()) for dim in values.dims}
    flat = values.values.ravel()
    for start in range(0, flat.size, _ROWS_AT_ONCE):
        part = flat[start : start + _ROWS_AT_ONCE].astype(np.float64)
        indices = np.unravel_index(np.arange(start, start + len(part)), values.shape or (1,))
        yield {
            "group": pa.repeat(group.lstrip("/"), len(part)),
            "variable": pa.repeat(escaped(str(values.name)), len(part)),
            "value": pa.array(part, from_pandas=True),
            **{dim: labels[dim].take(at) for dim, at in zip(labels, indices, strict=False)},
        }


def _describe(group: xr.Dataset) -> _Group:
    variables = {}
    for name, variable in group.variables.items():
        kind = variable.dtype.kind
        entry: _Entry = {
            "dims": variable.dims,
            "shape": variable.shape,
            "dtype": "object" if kind in "OUT" else str(variable.dtype),
            "attrs": variable.attrs,
            "coordinate": name in group.coords,
        }
        if name in group.coords or not _is_tabled(group[name]):
            values = variable.values.ravel()
            entry["values"] = (values.astype(str) if kind == "M" else values).tolist()
        variables[str(name)] = entry
    return {"attrs": group.attrs, "variables": variables}


def _rebuild(path: str, group: _Group, parts: dict[tuple[str, str], pd.DataFrame]) -> xr.Dataset:
    """Return the described group, with the values in the table's `parts` by group and variable."""
    data: dict[str, tuple] = {}
    coords: dict[str, tuple] = {}
    coords_first = sorted(group["variables"].items(), key=lambda item: not item[1]["coordinate"])
    for name, entry in coords_first:
        if (values := entry.get("values")) is None:
            rows = parts[path.lstrip("/"), escaped(name)]
            values = _in_order(name, rows, entry, xr.Dataset(coords=coords))
        array = np.asarray(values, entry["dtype"]).reshape(entry["shape"])
        (coords if entry["coordinate"] else data)[name] = entry["dims"], array, entry["attrs"]
    return xr.Dataset(data, coords, group["attrs"])


def _in_order(name: str, rows: pd.DataFrame, entry: _Entry, labeled: xr.Dataset) -> np.ndarray:
    """Return a variable's values in its array's order. Each cell must have one row."""
    cells = np.zeros(len(rows), np.int64)
    for dim, size in zip(entry["dims"], entry["shape"], strict=True):
        labels = _labels(labeled, dim) if dim in labeled.coords else [str(at) for at in range(size)]
        indices = rows[_heading(dim)].cat.set_categories(labels).cat.codes.to_numpy()
        if (indices < 0).any():
            raise ValueError(f"{name!r} has an unknown {dim}")
        cells = cells * size + indices
    if len(cells) != np.prod(entry["shape"]) or np.bincount(cells).max() > 1:
        raise ValueError(f"{name!r} lacks rows or repeats them")
    return rows["value"].to_numpy()[np.argsort(cells, kind="stable")]
