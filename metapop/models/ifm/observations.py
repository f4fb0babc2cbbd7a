"""What a survey says of the states, under each variant."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from metapop.errors import InputError, listing
from metapop.models.parts.observation.detection import DETECTION
from metapop.models.parts.observation.structure import Observation
from metapop.models.parts.patches.availability import Availability
from metapop.survey import counts


@dataclass(frozen=True)
class Observations:
    """The visits and what they show. Arrays are (site, year), or (site, transition)."""

    visits: np.ndarray
    hits: np.ndarray
    sure: np.ndarray  # states with a detection that cannot be false
    unknown: np.ndarray  # states that the model treats as latent
    sending: np.ndarray  # transitions in which the site is a source, if occupied
    patches: np.ndarray  # where there may be one

    @classmethod
    def of(
        cls,
        survey: xr.DataArray,
        variant: str,
        availability: Availability | None = None,
        observation: Observation = DETECTION,
    ) -> "Observations":
        (visits, hits), proven = counts(survey), observation.beyond_doubt(survey)
        sure = (hits if proven is survey else counts(proven)[1]) > 0
        patches = availability.possible if availability else np.ones(visits.shape, bool)
        known = (visits > 0) | ~patches
        both = known[:, 1:] & known[:, :-1]
        if variant == "naive":
            return cls(visits, hits, sure, np.zeros_like(known), both, patches)
        unknown = ~sure & patches if variant == "robust" else ~known
        return cls(visits, hits, sure, unknown, np.ones_like(both), patches)

    @property
    def known(self) -> np.ndarray:
        """The states that a visit or the lack of a patch shows, if no detection is missed."""
        return np.asarray((self.visits > 0) | ~self.patches)

    @property
    def counted(self) -> np.ndarray:
        """The transitions in the likelihood."""
        return np.asarray(self.sending & self.patches[:, 1:])

    @property
    def detected(self) -> np.ndarray:
        return np.asarray((self.hits > 0) & self.patches)

    @property
    def last_seen(self) -> np.ndarray:
        """Each site's latest observed state; empty before its first survey."""
        latest = np.maximum.accumulate(self.known * np.arange(self.visits.shape[1]), axis=1)
        return np.take_along_axis(self.detected, latest, axis=1)

    def possible(self, background: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the sites that may start each transition occupied, and those sure to end it so."""
        maybe = self.sure | self.unknown
        for year in range(1, maybe.shape[1]):
            if self.sending[:, year - 1].all() and not (background or maybe[:, year - 1].any()):
                maybe[:, year] = self.sure[:, year]
        return maybe[:, :-1] & self.sending, self.sure[:, 1:] & self.counted


def refuse_impossible_arrivals(survey: xr.DataArray, variant: str, gaps: np.ndarray) -> None:
    """Refuse a colonization that has no possible source, where `gaps` is infinite."""
    stranded = np.isinf(gaps)
    if not stranded.any():
        return
    transition = int(stranded.any(axis=0).argmax())
    year = int(survey["year"][transition])
    among = " among those surveyed in both years" if variant == "naive" else ""
    raise InputError(
        f"Site {listing(survey['site'].values[stranded[:, transition]])} was colonized in "
        f"{year + 1}, but in {year} no other site that could reach it was occupied{among}, so the "
        "model makes that impossible. Allow colonization from outside with background=True "
        "(--background), or missed detections with variant='robust'."
    )
