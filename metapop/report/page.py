"""The report's page, from results that are known to belong together."""

import base64
import hashlib
import json
from dataclasses import dataclass
from importlib.resources import files

import jinja2
import pandas as pd
import xarray as xr

from metapop.analysis.estimates.fit_view import FitView
from metapop.analysis.futures.persistence import group_table
from metapop.analysis.futures.scenarios import closed_like
from metapop.analysis.futures.track_record import TrackRecord
from metapop.forecasting.results import BY_GROUP
from metapop.narrative import cautions, methods, outlook
from metapop.narrative import track_record as record_text
from metapop.narrative.decision import Decision
from metapop.narrative.findings import findings, fit_sentences
from metapop.report import figures, site_map, tables
from metapop.report.results import KINDS, as_table, notes_of
from metapop.space.positions import sites_of
from metapop.survey import ACCOUNT, counted

_MAPPED = {"occupancy_loss": "Occupancy lost if removed", "visits": "Visits next year"}
_MAPPED |= {"support": "Support for choosing it"}


@dataclass
class Page:
    view: FitView
    forecasts: dict[str, xr.Dataset]
    values: pd.DataFrame  # further layers of the map, by site
    results: dict[str, tuple[str, pd.DataFrame]]  # by name, each with its kind
    check: xr.Dataset | str | None  # or why it could not be made
    record: TrackRecord | None

    def __post_init__(self) -> None:
        self.checked = self.check if isinstance(self.check, xr.Dataset) else None
        self.first = next(iter(self.forecasts.values()), None)
        closed = None
        if self.first is not None and self.first.attrs.get("scenario", "[]") == "[]":
            closed = closed_like(self.first, self.view)
        if scenarios := [one for one in self.forecasts.values() if "extinct_by_difference" in one]:
            self.results = {"forecast": ("scenarios", self._compared(scenarios))} | self.results
        by_kind = dict(reversed(self.results.values()))
        self.decision = Decision(self.view, self.first, closed, self.record, by_kind)
        trend = self.decision.trend
        if not isinstance(trend, str) and len(trend) > 1 and "trend" not in by_kind:
            self.results = {"fit": ("trend", trend.reset_index())} | self.results

    def _compared(self, scenarios: list[xr.Dataset]) -> pd.DataFrame:
        names = KINDS["scenarios"].shown.split()
        frames = [one[[k for k in names if k in one.data_vars]].to_dataframe() for one in scenarios]
        return pd.concat(frames, keys=list(self.forecasts), names=["scenario"]).reset_index()

    def _topics(self) -> dict[str, str]:
        """Return the technical findings by heading, with the track record before any risk."""
        topics, first = findings(self.view), {}
        topics.pop("Occupancy", "")  # the summary has it
        if self.record or self.forecasts:
            ahead = max((one.sizes["year"] - 1 for one in self.forecasts.values()), default=None)
            first["Track record"] = record_text.paragraph(self.record, ahead)
        first |= outlook.findings(self.forecasts)
        if self.decision.closed is not None:
            first["If closed"] = outlook.closed_paragraph(self.decision.closed)
        if self.first is not None and BY_GROUP in self.first:
            first["Groups"] = outlook.group_paragraph(self.first)
        if self.checked is not None:
            topics["Fit"] = cautions.check_remarks(self.checked)[0]
        return first | topics

    def _warnings(self) -> list[str]:
        limits = cautions.forecast_limits(self.view) if self.forecasts else []
        doubts = "\n".join(future.attrs.get("warnings", "") for future in self.forecasts.values())
        limits += dict.fromkeys(filter(None, doubts.splitlines()))
        return cautions.warnings(self.view, self.check) + limits

    def _layers(self) -> list[site_map.Layer]:
        values, sites = self.values.copy(), self.view.survey.get_index("site")
        for kind, frame in self.results.values():
            for name in frame.columns.intersection(list(_MAPPED)) if "site" in frame else ():
                if name in KINDS[kind].shown:
                    values[_MAPPED[name]] = frame.set_index("site")[name].reindex(sites)
        return site_map.layers(self.view, self.forecasts, values)

    def _tables(self, sites: pd.DataFrame, layers: list[site_map.Layer]) -> dict[str, tables.Table]:
        view = self.view
        shown = {"estimates": tables.estimates(view), "sites": tables.sites(view, sites, layers)}
        if view.bound.is_community:
            shown["species"] = tables.species(view.leading, self.first)
        if self.first is not None and BY_GROUP in self.first:
            shown["groups"] = tables.of_frame(group_table(self.first).reset_index(), 25)
        if self.checked is not None:
            shown["tests"] = tables.tests(self.checked)
        for name, rows, headings in (
            ("settings", methods.specification_rows(view), ["Part", "As fitted"]),
            ("priors", methods.prior_rows(view), ["Parameter", "Prior"]),
        ):
            if rows:
                shown[name] = tables.of_frame(pd.DataFrame(rows, columns=pd.Index(headings)), 60)
        for k, (kind, frame) in enumerate(self.results.values()):
            shown[f"result-{k}"] = as_table(kind, frame)
        return shown

    def _figures(self) -> dict[str, list[figures.Picture]]:
        view, past = self.view, self.record.scores if self.record else None
        has_trend = not isinstance(self.decision.trend, str)
        return {
            "survey": list(figures.of_survey(view)),
            "trend": list(figures.of_trend(view, self.first)) if has_trend else [],
            "effort": list(figures.of_effort(view)),
            "record": [] if past is None else list(figures.of_track_record(view, past)),
            "forecast": list(figures.of_forecasts(view, self.forecasts)) if self.forecasts else [],
            "check": [] if self.checked is None else list(figures.of_check(view, self.checked)),
            "chains": list(figures.of_chains(view)),
        }

    def render(self, title: str | None) -> str:
        view, sites, layers = self.view, sites_of(self.view.survey), self._layers()
        shown, (effects, more_effects) = self._tables(sites, layers), figures.of_effects(view)
        data = {
            "map": site_map.map_data(sites, layers),
            "tables": {name: vars(table) for name, table in shown.items()},
        }
        names = f"{len(view.species):,} species" if view.bound.is_community else view.name
        script = _asset("tables.js") + _asset("map_view.js") + _asset("map.js")
        alerts = cautions.alerts(view, self.checked, bool(self.forecasts))
        environment = jinja2.Environment(
            autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        return environment.from_string(_asset("report.html")).render(
            title=title or names or "Status of the species",
            subtitle=" ".join(fit_sentences(view)),
            summary=self.decision.paragraphs(),
            alerts=record_text.alerts(self.record) + alerts,
            results=[
                (name, KINDS[kind], notes_of(frame)) for name, (kind, frame) in self.results.items()
            ],
            findings=self._topics(),
            warnings=self._warnings(),
            has_map=data["map"] is not None,
            figures=self._figures() | {"effects": effects},
            more_effects=more_effects,
            account=counted(view.survey, ACCOUNT),
            check_remarks=[] if self.checked is None else cautions.check_remarks(self.checked),
            tables=shown,
            methods=methods.paragraph(view, self.forecasts, self.checked, self.record),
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
