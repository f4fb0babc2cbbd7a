"""The verdict on a model's goodness of fit."""

import xarray as xr

from metapop.analysis.checks.goodness import Goodness, Skipped, goodness_of_fit
from metapop.errors import listing
from metapop.inference.scheduler import ClientLike
from metapop.models.fitted import Fit

_MOST_INFLATION, _MOST_SKEW = 4, 1.5
_BOOTSTRAP = "MacKenzie-Bailey and c-hat"
_SKIPPED = {
    Skipped.NO_AREAS: "Checks by area: not every site has an area.",
    Skipped.NO_LOCATIONS: "Checks by connectivity: not every site has a location.",
    Skipped.NO_DEVIANCE: "Deviance: the model has no transition or detection to score.",
    Skipped.ONE_YEAR: "Colonization and extinction: the survey has one year.",
    Skipped.COUPLED_SITES: f"{_BOOTSTRAP}: they need independent sites.",
    Skipped.NO_BOOTSTRAP: f"{_BOOTSTRAP}: the bootstrap was turned off.",
    Skipped.FEW_REFITS: f"{_BOOTSTRAP}: too few refits.",
    Skipped.SATURATED: f"{_BOOTSTRAP}: any histories fit exactly.",
}


def check(
    fit: Fit,
    *,
    replicates: int = 500,
    bootstrap: bool = True,
    seed: int | None = None,
    client: ClientLike = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Compare a fit's survey with replicates simulated from the fit.

    Parameters
    ----------
    fit
        What `sample` or `estimate` returned.
    replicates
        How many surveys to simulate, 200 or more.
    bootstrap
        Whether a likelihood fit of independent sites gets MacKenzie and Bailey's test and c-hat,
        for which each replicate is refitted.
    seed, client, progress
        As for `sample`.

    Returns
    -------
    xarray.Dataset
        Along `test`: the deviance, events by latent state, and occupancy, colonization, extinction
        and detection by year, area and connectivity. A test is `flagged` when `p_adjusted`, which
        allows for the number of tests, is below 0.05. `by_year`, `by_area` and `by_connectivity`
        have the rates behind the tests. The attributes hold the `verdict`, `passed`, `c_hat` and
        what was `skipped`.

    Examples
    --------
    >>> import metapop as mp
    >>> fit = mp.estimate(mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ 1"), mp.example())
    >>> result = mp.check(fit, replicates=200, bootstrap=False, seed=1)
    >>> result["flagged"].sel(test="colonization by connectivity").item()
    True
    """
    found = goodness_of_fit(fit, replicates, bootstrap, seed, client, progress)
    result = found.dataset()
    result.attrs = {
        "verdict": verdict(result),
        "passed": int(not result["flagged"].any()),
        "skipped": "\n".join(_SKIPPED[reason] for reason in found.skipped),
        "notes": "\n".join(_notes(found, fit.attrs.get("converged", 1))),
    } | result.attrs
    return result


def verdict(result: xr.Dataset) -> str:
    tests = result["flagged"].sortby(result["p_adjusted"])
    if flagged := tests["test"].values[tests.values].tolist():
        return f"The model does not reproduce the survey: {listing(flagged, 8)} flagged."
    return f"None of {len(tests)} tests finds a lack of fit."


def _notes(found: Goodness, converged: int) -> list[str]:
    notes = list(found.plan.notes)
    if (scale := found.groups.assumed_scale_km) is not None:
        notes.append(
            "The model has no dispersal kernel, so connectivity uses an exponential one with "
            f"a scale of {scale:.3g} km."
        )
    if not converged:
        notes.append("The fit has not converged, so these checks may mislead.")
    if found.failed_refits:
        notes.append(f"{found.failed_refits} bootstrap surveys could not be fitted.")
    if found.attrs.get("c_hat", 1) > _MOST_INFLATION:
        notes.append("So large a c-hat points to a wrong model, which QAIC does not mend.")
    if found.skew > _MOST_SKEW:
        notes.append(
            "Rare histories dominate the chi-square, so c-hat is unstable; trust its p-value more."
        )
    return notes
