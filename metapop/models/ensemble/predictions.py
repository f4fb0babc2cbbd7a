"""The predictions that all members make, each draw's from its own member."""

import json
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from metapop.models.ensemble.names import DRAWN, member_data
from metapop.models.interface.protocol import BoundModel

_NUMBERS_A_BLOCK = 5_000_000
_ORDER = ("sample", "state", "species", "site", "row", "transition", "year", "visit")

Part = tuple[np.ndarray, xr.Dataset]  # some draws' rows, and their predictions


def mixed_predictions(
    members: Mapping[str, BoundModel], draws: xr.Dataset, newdata: pd.DataFrame | None
) -> xr.Dataset:
    by_name = {name: member_data(name, draws) for name in members}
    # One draw shows what each member predicts, whether or not a draw stands for it.
    examples = [members[name].predict(by_name[name].isel(sample=[0]), newdata) for name in members]
    reasons = [json.loads(example.attrs.get("skipped", "{}")) for example in examples]
    common = [name for name in examples[0] if all(name in example for example in examples)]
    skipped = {
        name: reason
        for lacking in reasons
        for name, reason in lacking.items()
        if all(name in made or name in more for made, more in zip(examples, reasons, strict=True))
    }
    parts: list[Part] = []
    for index, (name, example) in enumerate(zip(members, examples, strict=True)):
        parts.append((np.zeros(0, int), example[common].isel(sample=[], missing_dims="ignore")))
        rows = np.flatnonzero(draws[DRAWN].values == index) if common else parts[-1][0]
        # In blocks, since what the others lack is worked out too, and then dropped.
        step = max(_NUMBERS_A_BLOCK * 8 // max(example.nbytes, 1), 1)
        for some in (rows[first : first + step] for first in range(0, len(rows), step)):
            predicted = members[name].predict(by_name[name].isel(sample=some), newdata)
            parts.append((some, predicted[common]))
    variables = {name: _mixed(str(name), parts, draws.sizes["sample"]) for name in common}
    coords = {dim: part[dim].variable for _, part in parts for dim in part.xindexes}
    attrs = {} if newdata is None else {"skipped": json.dumps(skipped)}
    return xr.Dataset(variables, coords, attrs)


def _mixed(name: str, parts: Sequence[Part], count: int) -> xr.Variable:
    """Join the parts of a prediction over all their dimensions, broadcast to save memory."""
    sizes = {dim: size for _, part in parts for dim, size in part[name].sizes.items()}
    sizes = {dim: sizes[dim] for dim in _ORDER if dim in sizes} | {"sample": count}
    pieces = []
    for rows, part in (item for item in parts if len(item[0])):
        values = part.variables[name].set_dims(sizes | {"sample": len(rows)}).values
        varying = (slice(None if stride else 1) for stride in values.strides[1:])
        pieces.append((rows, values[(slice(None), *varying)]))
    mixed = np.empty((count, *np.broadcast_shapes(*(values.shape[1:] for _, values in pieces))))
    for rows, values in pieces:
        mixed[rows] = values
    return xr.Variable([*sizes], np.broadcast_to(mixed, [*sizes.values()]), parts[0][1][name].attrs)
