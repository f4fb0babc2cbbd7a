"""Models as JSON and labeled arrays, so that a store needs no pickle."""

import json
from collections.abc import Collection, Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from metapop import priors
from metapop.errors import InputError
from metapop.models.interface.protocol import Model

# Left out at their defaults, so that a store from a release without them can still be resumed.
_OPTIONAL: tuple[str, ...] = (
    "available",
    "gaps",
    "emigration",
    "fp",
    "certain",
    "b",
    "exact",
    "group",
)
_OPTIONAL += ("source", "sample", "theta", "waited", "duration")


class ByValue(Model):
    """A model whose arguments may be matrices, which dataclasses cannot compare."""

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ByValue):
            return NotImplemented
        (text, arrays), (other_text, other_arrays) = model_to_json(self), model_to_json(other)
        return text == other_text and arrays.equals(other_arrays)

    def __hash__(self) -> int:
        return hash(model_to_json(self)[0])


def model_to_json(model: Model) -> tuple[str, xr.Dataset]:
    """Return the model's class and arguments as JSON, and the matrices among those arguments."""
    arrays: dict[str, xr.DataArray] = {}
    text = json.dumps(_describe(model, arrays, ""), sort_keys=True)
    return text, xr.Dataset(arrays)


def model_from_json(
    text: str, arrays: Mapping[Any, xr.DataArray], classes: Collection[type[Model]]
) -> Model:
    description = json.loads(text, object_hook=lambda value: _decode(value, arrays))
    name, arguments = description["class"], description["arguments"]
    if not (model_class := next((known for known in classes if known.__name__ == name), None)):
        raise InputError(f"This fit's model, {name!r}, is unknown. Upgrade metapop-toolkit.")
    if "members" in arguments:
        arguments["members"] = {
            member: model_from_json(*member_to_json(text, arrays, member), classes)
            for member, _ in arguments["members"]
        }
    return model_class(**arguments)


def member_to_json(
    text: str, arrays: Mapping[Any, xr.DataArray], member: str
) -> tuple[str, xr.Dataset]:
    """Return what `model_to_json` gives for one member, from what it gave for the ensemble."""
    description, matrices = dict(json.loads(text)["arguments"]["members"])[member], {}
    for name, value in description["arguments"].items():
        if isinstance(value, dict) and "$array" in value:
            matrices[name] = _named_dims(_decode(value, arrays), name)
            value["$array"] = name
    return json.dumps(description, sort_keys=True), xr.Dataset(matrices)


def _describe(model: Model, arrays: dict[str, xr.DataArray], prefix: str) -> dict[str, Any]:
    """Return a model's class and arguments, and put its matrices in `arrays`, under `prefix`."""
    arguments: dict[str, object] = {}
    for field in fields(model):
        value, key = getattr(model, field.name), prefix + field.name
        if isinstance(value, xr.DataArray):
            arrays[key], arguments[field.name] = _named_dims(value, key), {"$array": key}
        elif field.name == "members":  # as pairs, which keep their order
            arguments[field.name] = [
                [name, _describe(member, arrays, f"member_{index}_")]
                for index, (name, member) in enumerate(value.items(), 1)
            ]
        elif field.init and not (field.name in _OPTIONAL and value == field.default):
            arguments[field.name] = to_plain(value)
    return {"class": type(model).__name__, "arguments": arguments}


def _named_dims(array: xr.DataArray, name: str) -> xr.DataArray:
    return array.rename({dim: f"{name}_{dim}" for dim in array.dims})


def from_plain(value: object) -> Any:
    """Rebuild the priors and shapes in a value that `to_plain` made fit for JSON."""
    return json.loads(json.dumps(value), object_hook=lambda item: _decode(item, {}))


def to_plain(value: Any) -> Any:
    if isinstance(value, priors.Prior):
        return {"$prior": type(value).__name__, "values": list(priors.packed(value)[1:])}
    if isinstance(value, pd.DataFrame):
        return {
            "$features": value.geometry.to_wkb(hex=True).tolist(),
            "crs": value.crs and value.crs.to_wkt(),
            "columns": value.drop(columns=value.geometry.name).to_dict("list"),
        }
    if isinstance(value, Mapping):
        return {str(key): to_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: dict[str, Any], arrays: Mapping[Any, xr.DataArray]) -> Any:
    if value.get("$prior") in priors.__all__:
        prior_class = getattr(priors, value["$prior"])
        return prior_class(*value["values"][: len(fields(prior_class))])
    if "$array" in value:
        array, prefix = arrays[value["$array"]].reset_coords(drop=True), f"{value['$array']}_"
        return array.rename({dim: str(dim).removeprefix(prefix) for dim in array.dims}).compute()
    if "$features" in value:
        import geopandas

        shapes = geopandas.GeoSeries.from_wkb(value["$features"], crs=value["crs"])
        return geopandas.GeoDataFrame(value["columns"], geometry=shapes)
    return value
