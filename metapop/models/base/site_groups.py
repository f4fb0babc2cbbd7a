"""Sites divided into groups, such as networks, by one of their covariates."""

import numpy as np
import pandas as pd
import xarray as xr

from metapop.errors import InputError, listing
from metapop.models.parts.formula.expressions import level_name
from metapop.survey import is_gap


def site_groups(survey: xr.DataArray, name: str) -> pd.Categorical:
    """Return each site's group as text, with the groups in the order of their values."""
    of_sites = [str(key) for key, values in survey.coords.items() if values.dims == ("site",)]
    if name not in of_sites:
        choices = [key for key in of_sites if key not in ("site", "x_km", "y_km", "geometry")]
        raise InputError(
            f"group={name!r} is not a column of the sites. Add it to their file"
            + (f", or choose from {listing(choices, 20)}." if choices else ".")
        )
    values = survey[name].values
    if (missing := is_gap(values)).any():
        raise InputError(
            f"Site {listing(survey['site'].values[missing])} has no {name!r}. Give every site a "
            "group; one that stands alone can have its own."
        )
    if values.dtype.kind == "f" and np.any(values % 1):
        raise InputError(f"group={name!r} holds measurements. Name a column of labels.")
    return pd.Categorical(values).rename_categories(level_name)
