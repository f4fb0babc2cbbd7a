"""Continuing a fit from its store alone."""

from typing import Any

import xarray as xr

from metapop.errors import InputError
from metapop.inference.sample import sample
from metapop.io.stores.read import open_zarr
from metapop.io.stores.writer import Location, Source
from metapop.models.fitted import Fitted


def resume(
    store: Source, *, draws: int | None = None, client: Any = None, progress: bool | None = None
) -> xr.DataTree:
    """Finish or extend a stored fit, with the model, survey and seed that the store holds."""
    location = Location(store)
    attrs = location.attrs()
    if attrs.get("metapop_kind") != "fit" or "checkpoint" not in attrs:
        raise InputError(
            f"{location.url} holds no fit with a checkpoint. Repeat the original call to start it."
        )
    fitted = Fitted(open_zarr(location))
    return sample(
        fitted.model,
        fitted.survey.compute(),
        chains=attrs["chains"],
        draws=draws or attrs["draws_asked"] or None,
        store=store,
        client=client,
        resume=True,
        progress=progress,
    )
