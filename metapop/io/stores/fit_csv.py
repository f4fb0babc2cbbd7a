"""A fit or a forecast as one long table: group, variable, a column for each dimension, value.

The last rows, whose group is "metadata", hold as JSON what is no number: labels, text, units and
the model. With them the table is read back whole.
"""

import json
import os
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import NotRequired, TypedDict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import xarray as xr
from numpy.typing import ArrayLike

from metapop.errors import InputError
from metapop.io.stores.names import tree_of
from metapop.io.tables.spreadsheet_text import escaped, unescaped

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
    is_tree = isinstance(result, xr.DataTree)
    groups: dict[str, xr.Dataset] = (
        {node.path: node.to_dataset() for node in result.subtree}
        if isinstance(result, xr.DataTree)
        else {"/": result}
    )
    dims = dict.fromkeys(
        dim
        for group in groups.values()
        for values in group.data_vars.values()
        for dim in values.dims
    )
    headings = ["group", "variable", *map(_heading, dims), "value", "metadata"]
    schema = pa.schema(
        [(name, pa.float64() if name == "value" else pa.string()) for name in headings]
    )
    description = {
        "tree": is_tree,
        "groups": {name: _describe(group) for name, group in groups.items()},
    }
    text = json.dumps(description, default=lambda value: np.asarray(value).tolist())
    # The bar keeps a piece from starting like a formula.
    pieces = [f"|{text[at : at + _CELL_LENGTH]}" for at in range(0, len(text), _CELL_LENGTH)]

    def batch(columns: dict[str, pa.Array]) -> pa.Table:
        count = len(columns["value"])
        return pa.table(
            [columns.get(name, pa.nulls(count, pa.string())) for name in headings], schema=schema
        )

    with pyarrow.csv.CSVWriter(path, schema) as writer:
        for name, group in groups.items():
            for variable, values in group.data_vars.items():
                if _is_tabled(values):
                    for columns in _rows(name, str(variable), values):
                        writer.write(batch(columns))
        order = np.arange(len(pieces), dtype=float)
        writer.write(
            batch({"group": ["metadata"] * len(pieces), "value": order, "metadata": pieces})
        )


def read_fit_csv(path: str | os.PathLike[str]) -> xr.Dataset | xr.DataTree:
    """The fit or forecast in a table of `mp.write`. Its rows may be in any order."""
    try:
        with pyarrow.csv.open_csv(path) as reader:
            headings = reader.schema.names
        if not set(_OWN) <= set(headings):
            raise InputError(
                f"{path} holds no fit or forecast written by mp.write. Read a survey with "
                "mp.read_survey."
            )
        words = pa.dictionary(pa.int32(), pa.string())
        types = {name: pa.float64() if name == "value" else words for name in headings}
        table = pyarrow.csv.read_csv(
            path,
            parse_options=pyarrow.csv.ParseOptions(newlines_in_values=True),
            convert_options=pyarrow.csv.ConvertOptions(column_types=types),
        ).unify_dictionaries()
        rows = (
            table.select(["group", "variable"])
            .to_pandas()
            .groupby(["group", "variable"], observed=True)
            .indices
        )
        rows = {(group, unescaped(variable)): at for (group, variable), at in rows.items()}
        table = table.combine_chunks()
        pieces = table.take(rows["metadata", ""]).sort_by("value")["metadata"].to_pylist()
        description = json.loads("".join(piece[1:] for piece in pieces))
        groups = {
            name: _rebuild(name, group, table, rows)
            for name, group in description["groups"].items()
        }
        return tree_of(groups) if description["tree"] else groups["/"]
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(
            f"{path} is cut short or was edited ({error}). Write it again from its store with "
            "mp.write."
        ) from error


def _heading(dim: object) -> str:
    return f"{dim}_label" if dim in _OWN else escaped(str(dim))


def _is_tabled(values: xr.DataArray) -> bool:
    return values.dtype.kind in "biuf" and values.size > 0


def _labels(holder: xr.Dataset | xr.DataArray, dim: Hashable) -> list[str]:
    labels = [str(label) for label in holder[dim].values.tolist()]
    if holder[dim].dtype.kind not in "iuf":
        labels = [escaped(label) for label in labels]
    return labels if len(set(labels)) == len(labels) else [str(at) for at in range(len(labels))]


def _rows(group: str, name: str, values: xr.DataArray) -> Iterator[dict[str, pa.Array]]:
    labels = {_heading(dim): pa.array(_labels(values, dim), pa.string()) for dim in values.dims}
    flat = values.values.ravel()
    for start in range(0, flat.size, _ROWS_AT_ONCE):
        part = flat[start : start + _ROWS_AT_ONCE].astype(np.float64)
        places = np.unravel_index(np.arange(start, start + len(part)), values.shape or (1,))
        yield {
            "group": pa.repeat(group.lstrip("/"), len(part)),
            "variable": pa.repeat(escaped(name), len(part)),
            "value": pa.array(part, from_pandas=True),
            **{dim: labels[dim].take(at) for dim, at in zip(labels, places, strict=False)},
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


def _rebuild(
    path: str, description: _Group, table: pa.Table, rows: dict[tuple[str, str], np.ndarray]
) -> xr.Dataset:
    def variable(entry: _Entry, values: ArrayLike) -> xr.Variable:
        return xr.Variable(
            entry["dims"],
            np.asarray(values, entry["dtype"]).reshape(entry["shape"]),
            entry["attrs"],
        )

    entries = description["variables"]
    coords = {
        name: variable(entry, entry["values"])
        for name, entry in entries.items()
        if entry["coordinate"]
    }
    labeled = xr.Dataset(coords=coords)
    data: dict[str, xr.Variable] = {}
    for name, entry in entries.items():
        if "values" in entry:
            data |= {} if entry["coordinate"] else {name: variable(entry, entry["values"])}
            continue
        part = table.take(rows[path.lstrip("/"), name])
        cells = np.zeros(part.num_rows, np.int64)
        for dim, size in zip(entry["dims"], entry["shape"], strict=True):
            labels = (
                _labels(labeled, dim) if dim in labeled.coords else [str(at) for at in range(size)]
            )
            written = part[_heading(dim)].combine_chunks()
            at = pc.index_in(written.dictionary, pa.array(labels)).take(written.indices)
            if at.null_count:
                raise ValueError(f"{name!r} has an unknown {dim}")
            cells = cells * size + at.to_numpy()
        if len(cells) != np.prod(entry["shape"]) or np.bincount(cells).max() > 1:
            raise ValueError(f"{name!r} lacks rows or repeats them")
        values = np.empty(len(cells))
        values[cells] = part["value"].to_numpy()
        data[name] = variable(entry, values)
    return xr.Dataset(data, coords, description["attrs"])
