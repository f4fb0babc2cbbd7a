"""The closed network's futures, to stand beside those of a model with inflow."""

import warnings

import xarray as xr

from metapop.errors import MetapopWarning
from metapop.forecasting.forecast import forecast
from metapop.forecasting.scenario import Scenario
from metapop.inference.scheduler import ClientLike
from metapop.models.fitted import Fitted


def closed_like(
    future: xr.Dataset,
    fitted: Fitted,
    scenario: Scenario | None = None,
    client: ClientLike = None,
    progress: bool | None = False,
) -> xr.Dataset | None:
    """Repeat a forecast with the network closed, or return None where that has no meaning."""
    if future.attrs.get("closed") or not (fitted.bound.has_inflow and fitted.bound.can_close):
        return None
    with warnings.catch_warnings(action="ignore", category=MetapopWarning):  # given the first time
        return forecast(
            fitted.fit,
            years=future.sizes["year"] - 1,
            replicates=future.sizes["replicate"],
            scenario=scenario,
            closed=True,
            seed=int(future.attrs["seed"]),
            client=client,
            progress=progress,
        )
