"""What a reader should know before relying on a fit."""

import re

import xarray as xr

from metapop.analysis.estimates.fit_view import FitView
from metapop.forecasting.forecast import ONLY_DETECTIONS, rests_on_detections_alone
from metapop.models.fitted import Fitted
from metapop.narrative.wording import series


def forecast_limits(view: FitView) -> list[str]:
    """Return what a forecast of this model cannot say."""
    limits = only_detections(view) + _without_dispersal(view)
    if any(str(name).endswith(("_effect_trend", "_effect_shock")) for name in view.parameters):
        limits.append(
            f"Trends and very bad years go on in the futures, but {view.survey.sizes['year']} "
            "years of survey say little about how long or how often. Risks further ahead than that "
            "rest largely on the priors."
        )
    patches = view.bound.availability
    if patches is not None and (patches.possible != patches.possible[:, -1:]).any():
        limits.append(
            "Patches came and went in the survey. The forecast keeps those of the last year, when "
            f"{(~patches.possible[:, -1]).sum():,} were missing, unless its scenario has drying. "
            "Where they go on drying and refilling, the risk will differ."
        )
    return limits


def only_detections(fitted: Fitted) -> list[str]:
    return [ONLY_DETECTIONS] * rests_on_detections_alone(fitted)


def _without_dispersal(view: FitView) -> list[str]:
    bound = view.bound
    lacking = [repr(n) for n, b in bound.members.items() if view.weights[n] and not b.has_dispersal]
    if bound.has_dispersal or (bound.members and not lacking):
        return []
    where = f"the futures that follow {series(lacking)}" if lacking else "this model"
    return [
        f"In {where}, colonization does not fall as the network empties, so "
        f"{'the forecast' if lacking else 'it'} understates the risk to a population that has no "
        "immigrants. The incidence function model allows for that."
    ]


def alerts(view: FitView, checked: xr.Dataset | None, has_forecast: bool) -> list[str]:
    """Return the flaws that must be read before any finding."""
    flaws = only_detections(view)
    if not view.fit.attrs.get("converged", 1):
        flaws.append("The fit has not converged, so these numbers may be wrong.")
    if checked is not None and not checked.attrs["passed"]:
        end = ", and its forecast may mislead." if has_forecast else "."
        flaws.append(f"{check_remarks(checked)[0]} Its intervals may be too narrow{end}")
    return flaws


def warnings(view: FitView, checked: xr.Dataset | str | None) -> list[str]:
    """Return every doubt about the fit. `checked` is its check, or why there is none."""
    doubts = [
        *view.fit.attrs.get("dropped", "").splitlines(),
        *view.fit.attrs.get("warnings", "").splitlines(),
    ]
    if not view.fit.attrs.get("complete", 1):
        doubts.insert(0, "This fit is unfinished. Finish it with --resume before relying on it.")
    # Of the readers' notes, those that ask a question or name an option leave a doubt to settle.
    notes = view.survey.attrs.get("notes", "").splitlines()
    doubts += [note for note in notes if re.search(r"\w=[ .]|\?$", note)]
    if isinstance(checked, str):
        doubts.append(f"The fit could not be checked against its survey. {checked}")
    elif checked is not None and not checked.attrs["passed"]:
        doubts.append(f"{checked.attrs['verdict']} See 'Does the model fit?' below.")
    return doubts


def check_remarks(checked: xr.Dataset) -> list[str]:
    """Return a check's outcome in one sentence, then its notes and what was not tested."""
    flagged, skipped = int(checked["flagged"].sum()), checked.attrs["skipped"]
    failure = f"The model fails {flagged} of {checked.sizes['test']} tests of fit."
    return [
        failure if flagged else checked.attrs["verdict"],
        *checked.attrs["notes"].splitlines(),
        *(f"Not tested: {line.replace(': ', ', as ', 1)}" for line in skipped.splitlines()),
        *["The command metapop check runs the bootstrap."] * ("bootstrap" in skipped),
    ]
