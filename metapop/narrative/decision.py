"""The half page that a manager reads: status, trend, risk, what to do, and how sure that is."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd
import xarray as xr

from metapop.analysis.estimates.fit_view import FitView
from metapop.analysis.futures.persistence import milestones, risk_by_year
from metapop.analysis.futures.track_record import TrackRecord
from metapop.analysis.status.trend import trend
from metapop.errors import InputError
from metapop.narrative import community
from metapop.narrative.findings import status_sentences
from metapop.narrative.outlook import risk_bound
from metapop.narrative.status import red_list_sentence, trend_sentences
from metapop.narrative.wording import percent, plural, series, year

CHANGES = "changes"  # an updated fit's attribute, with sentences as JSON
_NAMED, _FIRM = 5, 0.8


@dataclass
class Decision:
    view: FitView
    forecast: xr.Dataset | None = None
    closed: xr.Dataset | None = None  # the same forecast, with the network closed
    record: TrackRecord | None = None
    results: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # by kind, without an index

    @cached_property
    def trend(self) -> pd.DataFrame | str:
        """Return the whole survey's trend, or why there is none."""
        try:
            return trend(self.view)  # type: ignore[arg-type]
        except InputError as error:
            return str(error)

    def paragraphs(self) -> dict[str, str]:
        """Return a short paragraph under each heading that has something to say."""
        status = status_sentences(self.view)
        if "red list" in self.results:
            status.append(red_list_sentence(self.results["red list"]))
        parts = {
            "What changed": json.loads(self.view.fit.attrs.get(CHANGES, "[]")),
            "Status": status,
            "Trend": [self.trend] if isinstance(self.trend, str) else trend_sentences(self.trend),
            "Risk": self._risk() + self._scenarios(),
            "What to do": self._actions(),
            "How sure": self._sureness(),
        }
        return {heading: " ".join(sentences) for heading, sentences in parts.items() if sentences}

    def _risk(self) -> list[str]:
        if self.forecast is None:
            return ["No forecast was made."]
        if self.view.bound.is_community:
            return community.forecast_sentences(self.forecast)[1:]
        sentences = []
        for species in self.view.species:
            *earlier, last = milestones(self.forecast)
            risks = extinction_probabilities(self.forecast, species, [last, *earlier[:1]])
            sentences.append(f"The chance that {species or 'it'} dies out here is {risks}.")
            if self.closed is not None:
                risks = extinction_probabilities(self.closed, species, [last, *earlier[:1]])
                sentences.append(f"If no colonists come from outside, it is {risks}.")
        return sentences

    def _scenarios(self) -> list[str]:
        table = self.results.get("scenarios")
        if table is None or "extinct_by" not in table or "species" in table:
            return []
        last = table[table["year"] == table["year"].max()].set_index("scenario")["extinct_by"]
        each = [f"{percent(risk)} under {str(name)!r}" for name, risk in last.iloc[1:].items()]
        return [
            f"By {year(int(table['year'].max()))}, it is {series(each)}, against "
            f"{percent(last.iloc[0])} in the baseline scenario."
        ]

    def _actions(self) -> list[str]:
        sentences = []
        if (purchase := self.results.get("purchase")) is not None:
            chosen = purchase[purchase["chosen"].astype(bool)]
            firm = (chosen["support"] >= _FIRM).sum()
            each = [f"{action} {_some(rows['site'])}" for action, rows in chosen.groupby("action")]
            sentences.append(
                f"Within the budget, {'; '.join(each)}. That costs {chosen['cost'].sum():,.10g}. "
                f"Firm choices: {firm:,} of {len(chosen):,}."
                if each
                else "No candidate site is within the budget."
            )
        if (ranking := self.results.get("ranking")) is not None:
            top = _some(ranking["site"][:_NAMED])
            sentences.append(f"The sites whose loss would cost most are {top}.")
        if (plan := self.results.get("plan")) is not None:
            visits = plan["visits"]
            sentences.append(
                f"Next year, make {visits.sum():,.0f} visits to the {(visits > 0).sum():,} sites "
                "of the survey plan."
            )
        if sentences or self.forecast is None:
            return sentences
        return [
            "No plan was asked for. To see which sites matter most, run again with --rank; to "
            "spend a budget, with --budget and --protect; to plan next year's survey, with "
            "--visit-budget."
        ]

    def _sureness(self) -> list[str]:
        sentences = ["Ranges in parentheses are 95% intervals."]
        if not self.view.fit.attrs.get("converged", 1):
            sentences.append("The fit did not converge, so rely on none of this yet.")
        if self.forecast is None:
            return sentences
        if self.record is None or self.record.scores is None:
            return [*sentences, "The model's forecasts are untested."]
        skill, error = (float(self.record.scores[name]) for name in ("skill", "skill_se"))
        verdict = "worse" if skill < 0 else "better" if skill > 2 * error else "a little better"
        return [
            *sentences,
            f"Tried on the survey's own later years, the model forecast {verdict} than each site's "
            "past record did. No test reaches decades ahead, so differences between plans are "
            "surer than the chance of dying out itself.",
        ]


def extinction_probabilities(forecast: xr.Dataset, species: str | None, steps: list[int]) -> str:
    """Return the risks of having been empty within so many years, in words."""
    occupied = forecast["occupied"].sel({} if species is None else {"species": species})
    risks, each = risk_by_year(occupied).values, []
    for step in steps:
        bound = risk_bound(forecast.sizes["replicate"])
        text = percent(risks[step]) if risks[step] else f"under {bound}"
        each.append(f"{text} within {plural(step, 'year')}")
    return series(each)


def _some(sites: pd.Series) -> str:
    names = [str(site) for site in sites]
    return series(names[:_NAMED] + [f"{len(names) - _NAMED:,} more"] * (len(names) > _NAMED))
