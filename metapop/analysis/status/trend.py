"""The trend in the number of occupied sites."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from metapop.analysis.estimates.fit_view import FitView
from metapop.analysis.status.slopes import FEWEST_YEARS, Slopes
from metapop.common.arguments import whole_number
from metapop.errors import InputError, listing
from metapop.models.base.site_groups import site_groups
from metapop.models.fitted import Fit

Grouping: TypeAlias = "str | Mapping[str, object] | pd.Series | xr.DataArray | None"
DECLINE, RISE, UNCLEAR = "decline", "rise", "no clear trend"
OCCUPIED = "occupied_"  # begins the columns that stand beside a trend in animals
LIMITS, SLOPE_DRAWS = (0.025, 0.975), 20_000
_COLUMNS = [f"{name}{end}" for name in ("change", "annual") for end in ("", "_lower", "_upper")]


def trend(fit: Fit, years: Sequence[int] | None = None, group: Grouping = None) -> pd.DataFrame:
    """The log-linear trend in the number of occupied sites, allowing for missed detections.

    Parameters
    ----------
    fit
        What `sample` or `estimate` returned.
    years
        The first and the last year of the period; by default the whole survey.
    group
        A site covariate, or each site's group by its id. Each group gets a row.

    Returns
    -------
    pandas.DataFrame
        A row for each group and species. `change` is over the period, as a share: -0.3 is a fall by
        30%. `annual` is the same for one year. Their 95% limits allow for the scatter of the years
        about the line. The `verdict` is "decline" or "rise" where those exclude 0, and else "no
        clear trend" or the reason for a row without figures. For a model of abundance these are
        of the animals, and `occupied_change` and so on are of the occupied sites.

    Examples
    --------
    >>> import metapop as mp
    >>> fit = mp.estimate(mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ 1"), mp.example())
    >>> mp.trend(fit, years=(2015, 2024))["change"].item() < 0
    True
    """
    view, rows = FitView.of(fit), {}
    first, last = period(view, years)
    groups, z = groups_of(view, group), view.state_draws.sel(year=slice(first, last))
    surveyed = view.visits.sel(year=slice(first, last)).values > 0
    for name in groups.categories:
        sites = groups == name
        counts = z.values[:, :, sites].sum(axis=2)
        for k, species in enumerate(view.species):
            reason = _why_not(surveyed[sites], counts[:, k])
            rows[name, species] = {"verdict": reason} if reason else _row(counts[:, k])
            if view.bound.counts_animals and not reason:
                beside = _row((z.values[:, k, sites] > 0).sum(axis=1))
                rows[name, species] |= {OCCUPIED + key: value for key, value in beside.items()}
    index = pd.MultiIndex.from_tuples(rows, names=["group", "species"])
    columns = pd.Index([*_COLUMNS, "probability_decline", "verdict"])
    columns = columns.append(OCCUPIED + columns) if view.bound.counts_animals else columns
    table = pd.DataFrame(list(rows.values()), index, columns)
    if view.species == [None] or group is None:
        table = table.droplevel("species" if view.species == [None] else "group")
    table.attrs = {"first_year": first, "last_year": last}
    return table


def period(view: FitView, years: Sequence[int] | None) -> tuple[int, int]:
    """Return a period's first and last year, which must lie within the survey."""
    surveyed = view.visits["year"].values[(view.visits > 0).any("site").values]
    start, end = int(surveyed[0]), int(surveyed[-1])
    if end - start + 1 < FEWEST_YEARS:
        span = "one year" if start == end else "two years"
        raise InputError(f"The survey has {span}, and a trend needs {FEWEST_YEARS} or more.")
    if years is None:
        return start, end
    if np.ndim(years) != 1 or len(years) != 2:
        raise InputError(
            f"years={years!r} must be a first and a last year, as in ({start}, {end})."
        )
    first, last = (whole_number("year", year, least=0) for year in years)
    if first < start or last > end or last - first + 1 < FEWEST_YEARS:
        raise InputError(
            f"years=({first}, {last}) must run forward over {FEWEST_YEARS} years or more within "
            f"the survey, which is from {start} to {end}."
        )
    return first, last


def groups_of(view: FitView, group: Grouping) -> pd.Categorical:
    """Return each site's group. A site that a mapping does not list is in none."""
    sites = view.survey.get_index("site")
    if group is None:
        return pd.Categorical(["all"] * len(sites))
    if isinstance(group, str):
        return site_groups(view.survey, group)
    given = group.to_series() if isinstance(group, xr.DataArray) else pd.Series(group)
    given = given.set_axis(given.index.astype(str))
    if len(wrong := given.index[~given.index.isin(sites) | given.index.duplicated()]):
        raise InputError(
            f"group= has the unknown or repeated site {listing(wrong)}. Give a site covariate's "
            f"name, or a group for each id, as in {{{sites[0]!r}: 'north'}}."
        )
    return pd.Categorical(given.reindex(sites))


def _why_not(surveyed: np.ndarray, counts: np.ndarray) -> str:
    """Return why a group's counts (draw, year) can have no trend, or "" if they can."""
    if not len(surveyed):
        return "no sites"
    if surveyed.any(axis=0).sum() < FEWEST_YEARS:
        return f"surveyed in fewer than {FEWEST_YEARS} years"
    return "" if np.median(counts.sum(axis=1)) else "never occupied"


def slope_draws(counts: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the median slope of draws of the yearly counts, and draws of the true one."""
    slopes = Slopes.of(counts)
    return float(np.median(slopes.slope)), slopes.draw(SLOPE_DRAWS, np.random.default_rng(0))


def _row(counts: np.ndarray) -> dict[str, object]:
    slope, draws = slope_draws(counts)
    figures = np.array([slope, *np.quantile(draws, LIMITS)])
    with np.errstate(over="ignore"):
        shares = np.expm1(np.outer([counts.shape[1] - 1, 1], figures)).ravel()
    verdict = DECLINE if figures[2] < 0 else RISE if figures[1] > 0 else UNCLEAR
    figures_by_name = dict(zip(_COLUMNS, shares, strict=True))
    return figures_by_name | {"probability_decline": (draws < 0).mean(), "verdict": verdict}
