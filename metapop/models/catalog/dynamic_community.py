"""Many species over several years, which borrow strength."""

from collections.abc import Mapping
from dataclasses import dataclass

from metapop.models.base.description import GapsArgument, SharedArgument
from metapop.models.catalog.dynamic import DynamicOccupancy
from metapop.models.community.description import CommunityModel
from metapop.models.parts.scalars import Setting


@dataclass(frozen=True, kw_only=True, repr=False)
class DynamicCommunity(CommunityModel):
    """`Community` over several years: `DynamicOccupancy` for every species of a survey.

    Parameters
    ----------
    psi1
        The formula for occupancy in the first year.
    phi
        The formula for survival, or "gamma" to tie the two.
    gamma
        The formula for colonization.
    p
        The formula for detection on a visit.
    gaps
        Where a covariate is missing: "refuse", or "drop" those records.

    Examples
    --------
    >>> import metapop as mp
    >>> mp.DynamicCommunity(phi="~ log(area_ha)", priors={"phi_sd": mp.priors.HalfNormal(1)}).phi
    '~ log(area_ha)'
    """

    psi1: str = "~ 1"
    phi: str = "~ 1"
    gamma: str = "~ 1"
    p: str = "~ 1"
    shared: SharedArgument | None = None
    link: Mapping[str, str] | None = None
    priors: Mapping[str, Setting] | None = None
    available: str | None = None
    gaps: GapsArgument = "refuse"

    title, single_season = "Dynamic community occupancy model", "Community"
    citations = (*CommunityModel.citations, *DynamicOccupancy.citations)
    of_one_species, process = DynamicOccupancy, DynamicOccupancy.process
