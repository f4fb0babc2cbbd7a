"""The report, put together and written."""

import base64
import hashlib
import json
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path

import jinja2
import pandas as pd
import xarray as xr

from metapop.analysis.checks.goodness import FEWEST_REPLICATES
from metapop.analysis.estimates.fit_view import FitView
from metapop.analysis.futures.closed import closed_like
from metapop.analysis.futures.scenarios import by_scenario
from metapop.analysis.futures.track_record import TrackRecord
from metapop.analysis.futures.track_record import track_record as make_record
from metapop.errors import InputError, listing, warn
from metapop.forecasting.forecast import is_of
from metapop.forecasting.results import BY_GROUP
from metapop.io.location import Location, Source
from metapop.io.stores import placing
from metapop.models.fitted import Fit
from metapop.narrative import cautions, methods, outlook
from metapop.narrative import track_record as record_text
from metapop.narrative.check import check as check_fit
from metapop.narrative.findings import findings, fit_sentences
from metapop.plot.style import COLUMNS
from metapop.report import figures, site_map, tables
from metapop.space.positions import sites_of
from metapop.survey import ACCOUNT, counted

_RANKINGS = {name: COLUMNS[name] for name in ("capacity_loss", "occupancy_loss")}


def write_report(
    fit: Fit,
    path: Source,
    *,
    forecast: xr.Dataset | Mapping[str, xr.Dataset] | None = None,
    ranking: pd.DataFrame | None = None,
    check: bool | xr.Dataset = True,
    track_record: bool | xr.Dataset | None = None,
    overwrite: bool = False,
) -> Path | str:
    """Write one HTML file, which works offline, with a fit's findings, map, figures and methods.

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
        _require_own(view, result, f"The forecast {name!r}")
    values = _ranking_columns(view, ranking)
    checked = _checked(view, check)
    page = _render(view, forecasts, values, checked, _record(view, track_record, bool(forecasts)))
    with placing.whole_or_nothing(target, overwrite) as draft:
        draft.write_text(page, encoding="utf-8")
    return target.fetch() if target.local else target.url


def require_free(path: Source, overwrite: bool) -> Location:
    target = Location(path)
    if target.suffix not in (".html", ".htm") or target.is_folder():
        raise InputError(f"{path} must name a file that ends in .html, such as report.html.")
    placing.require_free(target, overwrite)
    return target


def _require_own(view: FitView, result: xr.Dataset | pd.DataFrame, name: str) -> None:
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
    """The check, or why it could not be made."""
    if isinstance(check, xr.Dataset) and "p_adjusted" in check:
        _require_own(view, check, "The check")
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
    _require_own(view, ranking, "The ranking")
    return pd.DataFrame(ranking[names]).reindex(sites).rename(columns=_RANKINGS)


def _render(
    view: FitView,
    forecasts: dict[str, xr.Dataset],
    values: pd.DataFrame,
    check: xr.Dataset | str | None,
    record: TrackRecord | None,
) -> str:
    checked = check if isinstance(check, xr.Dataset) else None
    frame, layers = sites_of(view.survey), site_map.layers(view, forecasts, values)
    shown = {"estimates": tables.estimates(view), "sites": tables.sites(view, frame, layers)}
    if view.bound.is_community:
        shown["species"] = tables.species(view.leading, next(iter(forecasts.values()), None))
    topics = findings(view)
    first = {"Occupancy": topics.pop("Occupancy", "")}
    if record or forecasts:
        ahead = max((future.sizes["year"] - 1 for future in forecasts.values()), default=None)
        first["Track record"] = record_text.paragraph(record, ahead)
    first |= outlook.findings(forecasts)
    if unchanged := [own for own in forecasts.values() if own.attrs.get("scenario", "[]") == "[]"]:
        closed = closed_like(unchanged[0], view)
        first["If closed"] = "" if closed is None else outlook.closed_paragraph(closed)
    if grouped := [own for own in forecasts.values() if BY_GROUP in own]:
        first["Groups"] = outlook.group_paragraph(grouped[0])
        shown["groups"] = tables.groups(grouped[0])
    topics = first | topics
    past = record.scores if record else None
    limits = cautions.forecast_limits(view) if forecasts else []
    doubts = (own.attrs.get("warnings", "").splitlines() for own in forecasts.values())
    limits += dict.fromkeys(doubt for own in doubts for doubt in own)
    remarks = [] if checked is None else cautions.check_remarks(checked)
    if checked is not None:
        shown["tests"], topics["Fit"] = tables.tests(checked), remarks[0]
    effects, more_effects = figures.of_effects(view)
    data = {
        "map": site_map.map_data(frame, layers),
        "tables": {name: vars(table) for name, table in shown.items()},
    }
    script = _asset("tables.js") + _asset("map.js")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string(_asset("report.html")).render(
        title=view.model.heading,
        subtitle=" ".join(fit_sentences(view)).removeprefix(f"{view.model.heading}: "),
        alerts=record_text.alerts(record) + cautions.alerts(view, checked, bool(forecasts)),
        findings={topic: text for topic, text in topics.items() if text},
        warnings=cautions.warnings(view, check) + limits,
        has_map=data["map"] is not None,
        survey_figures=list(figures.of_survey(view)),
        effort_figures=list(figures.of_effort(view)),
        account=counted(view.survey, ACCOUNT),
        record_figures=[] if past is None else list(figures.of_track_record(view, past)),
        forecast_figures=list(figures.of_forecasts(view, forecasts)),
        effect_figures=effects,
        more_effects=more_effects,
        check_figures=[] if checked is None else list(figures.of_check(view, checked)),
        check_remarks=remarks,
        chain_figures=list(figures.of_chains(view)),
        tables=shown,
        methods=methods.paragraph(view, forecasts, checked, record),
        citations=methods.citations(view),
        versions=methods.versions(),
        reader_notes=view.survey.attrs.get("notes", "").splitlines(),
        style=_asset("report.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        # No text of the user's can close the element that holds the data.
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
    )


def _asset(name: str) -> str:
    return (files("metapop.report") / "assets" / name).read_text(encoding="utf-8")
