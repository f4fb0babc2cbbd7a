"""A track record in plain words."""

import math

import xarray as xr

from metapop.analysis.futures.scores import within_limits
from metapop.analysis.futures.track_record import FEWEST_FITTED_YEARS, TrackRecord
from metapop.narrative.wording import duration, percent, plural, series, year

_UNTESTED = "Nothing here shows that this model can predict."
_ENOUGH_COVERAGE = 0.8


def paragraph(record: TrackRecord | None, years_ahead: int | None) -> str:
    """Describe a record, which is None if skipped, beside a forecast of `years_ahead` years."""
    if record is None:
        return f"The test was skipped. {_UNTESTED}"
    if record.scores is None and not record.failures:
        return (
            f"The survey is too short to test a forecast against the site average: that takes "
            f"{FEWEST_FITTED_YEARS} surveyed years to fit and a later one to score. {_UNTESTED}"
        )
    if record.scores is None:
        return (
            "The model could not be tested against the site average on the survey's later years. "
            f"{record.failures[-1]} {_UNTESTED}"
        )
    scores = record.scores
    sentences = [*_verdict(scores, record.chosen), *_doubts(scores)]
    if record.failures:
        count = duration(len(record.failures))
        sentences.append(f"From {count} more, no forecast could be made. {record.failures[0]}")
    return " ".join([*sentences, _reach(scores, years_ahead)])


def alerts(record: TrackRecord | None) -> list[str]:
    if record is None or record.scores is None or record.scores["skill"] >= 0:
        return []
    return ["On the survey's own later years, this model forecast worse than the site average."]


def methods(record: TrackRecord | None) -> list[str]:
    if record is None or record.scores is None:
        return []
    return [
        f"We {'chose and ' * record.chosen}fitted the model again on the years up to "
        f"{_origins(record.scores)}, and compared the log score of its forecasts of detections, "
        f"up to {duration(_longest_lead(record.scores))} ahead, with that of each site's past "
        "share of years with a detection."
    ]


def _origins(scores: xr.Dataset) -> str:
    return series([year(int(last)) for last in scores["origin"]])


def _longest_lead(scores: xr.Dataset) -> int:
    return int((scores["year"] - scores["origin"]).where(scores["total_observed"].notnull()).max())


def _verdict(scores: xr.Dataset, chosen: bool) -> list[str]:
    skill, error = float(scores["skill"]), float(scores["skill_se"])
    lost = skill < 0
    spread = "" if math.isnan(error) else f" (standard error {percent(error)})"
    sentences = [
        f"{'Chosen and fitted' if chosen else 'Fitted'} again on the years up to "
        f"{_origins(scores)}, this model forecast the survey's later years "
        f"{'WORSE' if lost else 'better'} than the site average, which is each site's past share "
        "of years with a detection.",
        f"Its error, by the log score, was {percent(abs(skill))} "
        f"{'larger' if lost else 'smaller'}{spread}.",
    ]
    if math.isnan(error):
        sentences.append("That rests on too few years or sites to say how sure it is.")
    elif abs(skill) < 2 * error:
        sentences.append("A difference so small could be chance.")
    sentences.append(_coverage(scores))
    if lost:
        remedy = "" if chosen else ", and try --model auto"
        sentences.append(f"Treat its forecast with doubt{remedy}.")
    return sentences


def _coverage(scores: xr.Dataset) -> str:
    inside = within_limits(scores)
    held, count = int(inside.sum()), int(inside.count())
    narrow = count - held > 1 and held < _ENOUGH_COVERAGE * count
    verdict = ", so they are too narrow" * narrow
    return f"Its 95% limits held {held} of {plural(count, 'yearly total')}{verdict}."


def _doubts(scores: xr.Dataset) -> list[str]:
    failed, count = int((scores["converged"] == 0).sum()), scores.sizes["origin"]
    which = f"Of the {count} quick refits, {failed}" if count > 1 else "The quick refit"
    remedy = "the command metapop hindcast fits them in full"
    return [f"{which} had not converged, so this is rough; {remedy}."] * (failed > 0)


def _reach(scores: xr.Dataset, years_ahead: int | None) -> str:
    tested = _longest_lead(scores)
    start = f"The model was tested up to {duration(tested)} ahead"
    if years_ahead is None:
        return f"{start}."
    if years_ahead <= tested:
        return f"{start}, which covers the forecast."
    return (
        f"{start}; the forecast of {duration(years_ahead)} reaches "
        f"{duration(years_ahead - tested)} beyond that."
    )
