"""Simulated surveys."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from metapop.common.arguments import seed_or_random
from metapop.errors import InputError
from metapop.models.interface.protocol import BoundModel, Model, bind
from metapop.models.parts.observation.marks import with_results


def simulate(
    model: Model,
    survey: xr.DataArray,
    parameters: Mapping[str, object],
    *,
    seed: int | None = None,
) -> xr.DataArray:
    """Simulate a survey from a model.

    Parameters
    ----------
    model
        The process and its detection.
    survey
        The sites, covariates and visits to copy.
    parameters
        Values under the posterior's names: a dict, or one draw of a fit, such as
        `fit.posterior.sel(chain=0, draw=0)`. Those that the model fixes may be left out.
    seed
        As for `sample`.

    Returns
    -------
    xarray.DataArray
        A survey, with the true states as its coordinate `z`.

    Examples
    --------
    >>> import metapop as mp
    >>> survey = mp.simulate(mp.Occupancy(), mp.example(), {"psi": 0.6, "p": 0.4}, seed=1)
    >>> survey["z"].dims, round(survey["z"].mean().item(), 1)
    (('site', 'year'), 0.6)
    """
    if not isinstance(parameters, Mapping):
        raise InputError("parameters must be a dict of values by name, such as {'psi1': 0.6}.")
    values: Any = parameters.to_dataset() if isinstance(parameters, xr.DataTree) else parameters
    seed = seed_or_random(seed)
    rng = np.random.default_rng(seed)
    bound = bind(model, survey)
    try:
        draw = bound.as_draw(values, rng)
    except InputError as error:
        if (former := model.bind_former(survey)) is None:
            raise
        try:
            bound, draw = former, former.as_draw(values, rng)
        except InputError:
            raise error from None
    return simulated_survey(bound, draw, rng).assign_attrs(seed=seed)


def simulated_survey(bound: BoundModel, draw: xr.Dataset, rng: np.random.Generator) -> xr.DataArray:
    """Return a survey simulated at one draw, on the visits of the model's own survey."""
    (z, results), survey = bound.simulate(draw, rng), bound.survey
    recorded = np.where(survey.notnull().values, results, np.nan).astype(survey.dtype)
    simulated = with_results(survey, recorded, bound.mark)
    simulated.attrs = {"notes": f"Simulated from the model {type(bound.model).__name__}."}
    return simulated.assign_coords(z=(survey.dims[:-1], z.astype(bound.state_type)))
