"""The two covariates that follow from a site's detections, up to the year a transition starts."""

import numpy as np

from metapop.errors import InputError
from metapop.kernels.layout import CUSHION, FADING, FOUND, MISSED, NEVER
from metapop.models.parts.formula import Formula

NAMES = RECENT, NEVER_DETECTED = "recent_detections", "never_detected"
UNSURVEYED = np.array([0.0, 0.0, 1.0])  # tallies


def with_year(tallies: np.ndarray, detected: np.ndarray) -> np.ndarray:
    """Update tallies (site, tally) with a year's results, which are NaN without a survey."""
    after = tallies * np.column_stack([np.full((len(detected), 2), FADING), 1 - detected])
    after[:, FOUND] += detected
    after[:, MISSED] += 1 - detected
    return np.where(np.isnan(after), tallies, after)


def tallies_by_year(detected: np.ndarray) -> np.ndarray:
    """Return the tallies (site, year, tally) after each year of results (site, year)."""
    tallies = [np.tile(UNSURVEYED, (len(detected), 1))]
    for year in detected.T:
        tallies.append(with_year(tallies[-1], year))
    return np.stack(tallies[1:], axis=1)


def covariates(tallies: np.ndarray) -> dict[str, np.ndarray]:
    odds = (tallies[..., FOUND] + CUSHION) / (tallies[..., MISSED] + CUSHION)
    return {RECENT: np.log(odds), NEVER_DETECTED: tallies[..., NEVER]}


def require_plain(name: str, formula: Formula, rate: str) -> None:
    """Refuse a history's covariate inside another term, which a forecast could not keep up."""
    others = [*formula.offsets, *(effect.covariate for effect in formula.effects)]
    for label, term in zip(formula.labels, formula.terms, strict=True):
        others += term if label != name else ()
    groups = (group for effect in formula.effects for group in effect.groups)
    if name in groups or any(factor and name in factor.covariates for factor in others):
        raise InputError(f"In {rate}, {name} can only be a term of its own. Write '+ {name}'.")
