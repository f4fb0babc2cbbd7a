"""A Python object that R holds by reference, and that survives `saveRDS` as bytes."""

import pickle
from dataclasses import dataclass
from typing import Any

import xarray as xr

from metapop.errors import InputError, warn

MOST_BYTES = 1e9  # in memory, of which R keeps a second copy


@dataclass(eq=False)
class Held:
    """Wraps an object, so that reticulate does not convert it."""

    value: Any

    def saved(self) -> bytearray | None:
        if (size := _bytes_in_memory(self.value)) <= MOST_BYTES:
            return bytearray(pickle.dumps(self.value))
        warn(
            f"This result has {size / 1e9:.1f} GB, too much for saveRDS to keep. Store it with "
            "mp.write(result, 'result.zarr'), or give store= to the call that made it."
        )
        return None


def restored(saved: bytearray | None) -> Held:
    remedy = "Make it again, and keep it with mp.write or store=, which every release can open."
    if saved is None:
        raise InputError(f"This result was too large for saveRDS to keep. {remedy}")
    try:
        return Held(pickle.loads(saved))
    except Exception as error:  # a library has changed, or its store has gone
        raise InputError(f"This saved result cannot be restored ({error}). {remedy}") from error


def unwrapped(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: unwrapped(item) for name, item in value.items()}
    if isinstance(value, list):
        return [unwrapped(item) for item in value]
    if callable(value):  # a function in R
        return lambda *by_place, **by_name: unwrapped(value(Held(list(by_place)), Held(by_name)))
    return value.value if isinstance(value, Held) else value


def _bytes_in_memory(value: object) -> int:
    if isinstance(value, xr.DataTree):
        return sum(_bytes_in_memory(node.to_dataset()) for node in value.subtree)
    variables = value.variables.values() if isinstance(value, xr.Dataset) else ()
    return sum(variable.nbytes for variable in variables if not variable.chunks)
