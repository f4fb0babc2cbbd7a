"""What a reader should know before relying on a fit."""

import re

import xarray as xr

from metapop.analysis.estimates.fit_view import FitView
from metapop.forecasting.forecast import ONLY_DETECTIONS, rests_on_detections_alone
from metapop.models.fitted import Fitted
from metapop.narrative.wording import series


def forecast_limits(view: FitView) -> list[str]:
    """What a forecast of this model cannot say."""
    return only_detections(view) + _without_dispersal(view) + _of_trends(view) + _of_patches(view)


def only_detections(fitted: Fitted) -> list[str]:
    return [ONLY_DETECTIONS] * rests_on_detections_alone(fitted)


def _of_patches(view: FitView) -> list[str]:
    availability = view.bound.availability
    if availability is None or (availability.possible == availability.possible[:, -1:]).all():
        return []
    return [
        "Patches came and went in the survey. The forecast keeps those of the last year, when "
        f"{(~availability.possible[:, -1]).sum():,} were missing, unless its scenario has drying. "
        "Where they go on drying and refilling, the risk will differ."
    ]


def _of_trends(view: FitView) -> list[str]:
    return [
        f"Trends and very bad years go on in the futures, but {view.survey.sizes['year']} years of "
        "survey say little about how long or how often. Risks further ahead than that rest largely "
        "on the priors."
    ] * any(str(name).endswith(("_effect_trend", "_effect_shock")) for name in view.parameters)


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
    """The flaws that must be read before any finding."""
    found = only_detections(view)
    if not view.fit.attrs.get("converged", 1):
        found.append("The fit has not converged, so these numbers may be wrong.")
    if checked is not None and not checked.attrs["passed"]:
        end = ", and its forecast may mislead." if has_forecast else "."
        found.append(f"{check_remarks(checked)[0]} Its intervals may be too narrow{end}")
    return found


def warnings(view: FitView, checked: xr.Dataset | str | None) -> list[str]:
    """`checked` is the check, or why it could not be made."""
    found = [
        *view.fit.attrs.get("dropped", "").splitlines(),
        *view.fit.attrs.get("warnings", "").splitlines(),
    ]
    if not view.fit.attrs.get("complete", 1):
        found.insert(0, "This fit is unfinished. Finish it with --resume before relying on it.")
    # Of the readers' notes, those that ask a question or name an option leave a doubt to settle.
    notes = view.survey.attrs.get("notes", "").splitlines()
    found += [note for note in notes if re.search(r"\w=[ .]|\?$", note)]
    if isinstance(checked, str):
        found.append(f"The fit could not be checked against its survey. {checked}")
    elif checked is not None and not checked.attrs["passed"]:
        found.append(f"{checked.attrs['verdict']} See 'Does the model fit?' below.")
    return found


def check_remarks(checked: xr.Dataset) -> list[str]:
    """The outcome in one sentence, then the notes and what was not tested."""
    flagged, skipped = int(checked["flagged"].sum()), checked.attrs["skipped"]
    failure = f"The model fails {flagged} of {checked.sizes['test']} tests of fit."
    return [
        failure if flagged else checked.attrs["verdict"],
        *checked.attrs["notes"].splitlines(),
        *(f"Not tested: {line.replace(': ', ', as ', 1)}" for line in skipped.splitlines()),
        *["The command metapop check runs the bootstrap."] * ("bootstrap" in skipped),
    ]
