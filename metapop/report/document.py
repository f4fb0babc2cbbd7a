"""The report, put together and written."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import xarray as xr

from metapop.analysis.checks.goodness import FEWEST_REPLICATES
from metapop.analysis.checks.goodness import check as check_fit
from metapop.analysis.estimates.fit_view import FitView
from metapop.analysis.futures.scenarios import by_scenario
from metapop.analysis.futures.track_record import TrackRecord
from metapop.analysis.futures.track_record import track_record as make_record
from metapop.errors import InputError, listing, warn
from metapop.forecasting.forecast import is_of
from metapop.io.location import Location, Source
from metapop.io.stores import placing
from metapop.models.fitted import Fit
from metapop.plot.style import COLUMNS
from metapop.report.page import Page
from metapop.report.results import flattened

_RANKINGS = {name: COLUMNS[name] for name in ("capacity_loss", "occupancy_loss")}


def write_report(
    fit: Fit,
    path: Source,
    *,
    forecast: xr.Dataset | Mapping[str, xr.Dataset] | None = None,
    ranking: pd.DataFrame | None = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
    title: str | None = None,
    check: bool | xr.Dataset = True,
    track_record: bool | xr.Dataset | None = None,
    overwrite: bool = False,
) -> Path | str:
    """Write one HTML file, which works offline, with a summary for deciding, and the detail.

    Parameters
    ----------
    fit
        What `sample` or `estimate` returned.
    path, overwrite
        A path or URL that ends in .html, and whether to replace one that exists.
    forecast
        A forecast of this fit, a dict of them by name, or the result of `compare_scenarios`.
    ranking
        The result of `rank_sites`.
    tables
        By any name, results of `trend`, `red_list`, `choose_sites`, `plan_visits`, `power` and
        `compare`.
    title
        By default the species' name, if the survey has it.
    check
        The result of `mp.check`, True for a quick one, or False for none.
    track_record
        How the model did on the survey's own later years: the result of `mp.hindcast`, True for
        the one that `metapop run` stored in the fit or else a quick one, or False for none. By
        default, a quick one is made only beside a forecast.

    Returns
    -------
    pathlib.Path or str
        The path or the URL written.

    Examples
    --------
    >>> import metapop as mp
    >>> fit = mp.estimate(mp.Occupancy(), mp.example().sel(year=[2024]))
    >>> mp.write_report(fit, "report.html", check=False).name
    'report.html'
    """
    target = require_free(path, overwrite)
    view = FitView.of(fit)
    forecasts = {} if forecast is None else by_scenario(forecast)
    for name, result in forecasts.items():
        _require_sequel(view, result, name)
        _require_same_fit(view, result, f"The forecast {name!r}")
    values = _ranking_columns(view, ranking)
    results = flattened({**({} if ranking is None else {"": ranking}), **(tables or {})})
    checked, record = _checked(view, check), _record(view, track_record, bool(forecasts))
    page = Page(view, forecasts, values, results, checked, record).render(title)
    with placing.whole_or_nothing(target, overwrite) as draft:
        draft.write_text(page, encoding="utf-8")
    return target.fetch() if target.local else target.url


def require_free(path: Source, overwrite: bool) -> Location:
    target = Location(path)
    if target.suffix not in (".html", ".htm") or target.is_folder():
        raise InputError(f"{path} must name a file that ends in .html, such as report.html.")
    placing.require_free(target, overwrite)
    return target


def _require_same_fit(view: FitView, result: xr.Dataset | pd.DataFrame, name: str) -> None:
    for key, what in {"model": "another model", "data_fingerprint": "another survey"}.items():
        if result.attrs.get(key, view.fit.attrs[key]) != view.fit.attrs[key]:
            raise InputError(f"{name} comes from {what} than this fit. Make it again from the fit.")
    if not is_of(result, view):
        raise InputError(
            f"{name} comes from another fit than this one. Make it again from the fit."
        )


def _require_sequel(view: FitView, forecast: xr.Dataset, name: str) -> None:
    covered = set(view.survey["site"].values.tolist()) <= set(forecast["site"].values.tolist())
    if not covered or forecast["year"].values[0] != view.survey["year"].values[-1]:
        raise InputError(
            f"The forecast {name!r} does not start from this fit's sites and last year. Make it "
            "again from the fit."
        )


def _checked(view: FitView, check: bool | xr.Dataset) -> xr.Dataset | str | None:
    """Return the check of the fit, or why it could not be made."""
    if isinstance(check, xr.Dataset) and "p_adjusted" in check:
        _require_same_fit(view, check, "The check")
        return check
    if not isinstance(check, bool):
        raise InputError("check= takes True, False or the result of mp.check(fit).")
    if not check:
        return None
    try:
        seed = int(view.fit.attrs["seed"])
        result = check_fit(view.fit, replicates=FEWEST_REPLICATES, bootstrap=False, seed=seed)
    except InputError as error:
        return str(error)
    if not result.attrs["passed"]:
        warn(f"{result.attrs['verdict']} The report shows where.")
    return result


def _record(view: FitView, given: object, has_forecast: bool) -> TrackRecord | None:
    if isinstance(given, xr.Dataset) and given.attrs.get("metapop_kind") == "hindcast":
        return TrackRecord.from_hindcast(given, view)
    if given is not None and not isinstance(given, bool):
        raise InputError("track_record= takes True, False or the result of mp.hindcast(fit).")
    if given is False or not view.model.has_dynamics:
        return None
    return TrackRecord.stored_in(view) or (make_record(view) if given or has_forecast else None)


def _ranking_columns(view: FitView, ranking: pd.DataFrame | None) -> pd.DataFrame:
    if ranking is None:
        return pd.DataFrame()
    names = [c for c in getattr(ranking, "columns", ()) if c in _RANKINGS]
    if not names:
        raise InputError("ranking= takes the result of mp.rank_sites(fit).")
    sites = view.survey["site"].values.tolist()
    if len(foreign := ranking.index.difference(sites)):
        raise InputError(f"The ranking has sites that this fit lacks: {listing(foreign)}.")
    _require_same_fit(view, ranking, "The ranking")
    return pd.DataFrame(ranking[names]).reindex(sites).rename(columns=_RANKINGS)
