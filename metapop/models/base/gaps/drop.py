"""gaps="drop": a survey without the records that lack a covariate."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from metapop.errors import InputError, listing
from metapop.models.parts.formula import Level
from metapop.models.parts.formula.cells import AXES


def without_gaps(
    survey: xr.DataArray, lacking: Iterable[tuple[str, Level, np.ndarray]]
) -> tuple[xr.DataArray, str]:
    """Drop the cells (site, year, visit) that lack a covariate, and say in words what went.

    A visit or a single season can go alone. States that run through the years cannot, so a gap in
    a first year or a transition takes the whole site.
    """
    made = np.asarray(survey.notnull().values.reshape(-1, *survey.shape[-3:]).any(axis=0))
    visits, sites, ids = np.zeros_like(made), np.zeros(len(made), bool), survey["site"].values
    names: dict[bool, dict[str, None]] = {True: {}, False: {}}
    for name, level, cells in lacking:
        whole = level in ("first_year", "transition")
        if whole:
            sites |= cells.any(axis=(1, 2))
        else:
            visits |= cells & made
        names[whole][name] = None
    if not (visits.any() or sites.any()):
        return survey, ""
    visits[sites] = False
    if not (made & ~visits)[~sites].any():
        raise InputError(
            f"gaps='drop' would leave nothing, as {listing(names[True] or names[False])} has a gap "
            f"at every {'site' if names[True] else 'visit'}. Use gaps='impute', or fill them in."
        )
    parts, detected = [], np.asarray((survey.values == 1).reshape(-1, *made.shape).any(axis=0))
    if sites.any():
        parts.append(
            f"{sites.sum():,} of {len(sites):,} sites, with all their years and "
            f"{detected[sites].sum():,} detections, for gaps in {listing(names[True])} "
            f"(site {listing(ids[sites])})"
        )
    if visits.any():
        first = zip(AXES, np.argwhere(visits)[0], strict=True)
        site, year, visit = (survey[axis].values[index] for axis, index in first)
        parts.append(
            f"{visits.sum():,} of {made.sum():,} visits, with {detected[visits].sum():,} "
            f"detections, for gaps in {listing(names[False])} (the first is site "
            f"{str(site)!r} in year {year}, visit {visit})"
        )
    kept = survey.copy(data=np.where(visits, np.nan, survey.values)).isel(site=~sites)
    advice = " With mp.sample, gaps='impute' would keep them." * bool(sites.mean() > 0.1)
    return kept, f"gaps='drop' left out {'; and '.join(parts)}.{advice}"
