"""Many species in a single season, which borrow strength (Dorazio and Royle 2005)."""

from collections.abc import Mapping
from dataclasses import dataclass

from metapop.models.base.description import GapsArgument, SharedArgument
from metapop.models.catalog.occupancy import Occupancy
from metapop.models.community.description import CommunityModel
from metapop.models.parts.scalars import Setting


@dataclass(frozen=True, kw_only=True, repr=False)
class Community(CommunityModel):
    """`Occupancy` for every species of a survey, with coefficients from common distributions.

    A fit has each species' `psi_coef`, their `psi_mean` and `psi_sd`, the same for `p`, and the
    `richness` of each site and year. `Community.member(fit, name)` gives one species' own fit.

    Parameters
    ----------
    psi
        The formula for occupancy.
    p
        The formula for detection on a visit.
    gaps
        Where a covariate is missing: "refuse", or "drop" those records.

    Examples
    --------
    >>> import metapop as mp
    >>> blank = mp.example().sel(year=[2024]).expand_dims(species=["fox", "hare", "mink"])
    >>> truth = {"psi_mean": [0], "psi_sd": [1], "p_mean": [0], "p_sd": [0.5]}
    >>> survey = mp.simulate(mp.Community(), blank, truth, seed=1)
    >>> fit = mp.sample(mp.Community(), survey, chains=1, draws=50, warmup=50, seed=1)
    >>> fit.posterior["psi_coef"].dims[2:], fit.posterior["richness"].dims[2:]
    (('species', 'psi_term'), ('site', 'year'))
    """

    psi: str = "~ 1"
    p: str = "~ 1"
    shared: SharedArgument | None = None
    link: Mapping[str, str] | None = None
    priors: Mapping[str, Setting] | None = None
    available: str | None = None
    gaps: GapsArgument = "refuse"

    title, of_one_species, process = "Community occupancy model", Occupancy, Occupancy.process
