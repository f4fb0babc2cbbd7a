"""What a user should know about a finished fit: weak parameters, outliers, approximations."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from metapop.errors import listing
from metapop.kernels.ifm.arrays import ALPHA, SHAPE
from metapop.models.ifm.geography import dispersal
from metapop.models.ifm.settings import SCALARS
from metapop.models.ifm.setup import NO_AREAS, Setup
from metapop.models.interface.protocol import Review
from metapop.priors import LogUniform
from metapop.space.matrices import RESISTANCE

BINS = 20
MOSTLY = 0.6  # overlap of prior and posterior
AT_A_BOUND = 0.02  # share of draws in the outermost twentieth of a log-uniform prior
REMOTE = 1e-5  # kernel at the distance that a colonization must have crossed
USUAL_AREAS = 1e-3, 1e4  # ha
MOST_OF_A_RANGE, NEAR_THE_TOP = 0.75, 0.15  # of a resistance, on the log scale
CHECKED_SITES = 256
TOLERANCE = 1e-3  # a tree's error in connectivity, as a share of S plus the network's mean S


def review(bound: Setup, posterior: xr.Dataset, latent: xr.Dataset) -> Review:
    medians = {name: np.median(posterior[name].values) for name in bound.scalars}
    theta = bound.parameters.join(medians, 1)[0]
    weak, meant = list(_mostly_prior(bound, posterior)), bound.description.priors_are_meant
    attrs: dict[str, str | float] = {"mostly_prior": " ".join(weak)}
    attrs["connectivity_method"] = "all pairs" if bound.geography.tree is None else "tree"
    warnings = [NO_AREAS] * (not (bound.sized or meant)) + list(remote_colonization(bound, theta))
    warnings += _vague_resistances(bound, posterior, weak)
    warnings += bound.doubts_of_posterior(posterior)
    if (others := [name for name in weak if not name.startswith(RESISTANCE)]) and not meant:
        warnings.append(
            f"The posterior of {listing(others, 10)} is mostly prior, or runs to the prior's "
            "bound: the data say little about it. Report it so, or give it a prior or a value from "
            "other studies with priors=."
        )
    typical_area = float(np.median(bound.geography.area))
    if {"mu", "delta"} & set(weak) and not USUAL_AREAS[0] < typical_area < USUAL_AREAS[1]:
        warnings.append(
            f"mu and delta refer to sites of 1 ha, and a typical one here has {typical_area:.2g} "
            "ha, so their default priors may be too narrow. Widen them with priors=, as in "
            "mp.priors.LogUniform(1e-12, 1e12)."
        )
    if bound.geography.tree is not None:
        error = connectivity_error(bound, theta, latent["z"][0, -1].values)
        attrs |= {"connectivity_tolerance": TOLERANCE, "connectivity_error": error}
        if error > TOLERANCE:
            warnings.append(
                f"Connectivity is off by up to {error:.2%} against the sum over all pairs, more "
                f"than the {TOLERANCE:.1%} intended. Give distances= as a matrix for the exact sum."
            )
    return Review(attrs, tuple(warnings))


def _vague_resistances(bound: Setup, posterior: xr.Dataset, weak: list[str]) -> Iterator[str]:
    for index in bound.geography.resistances:
        entry = bound.parameters.entries[index]
        if bound.parameters.fixed[index]:
            continue
        (low, high), draws = entry.kind.limits, posterior[entry.name].values
        lower, upper = np.quantile(draws, [0.025, 0.975])
        if entry.name in weak or np.log(upper / lower) > MOST_OF_A_RANGE * np.log(high / low):
            yield (
                f"The survey cannot tell {entry.name}: it could be {lower:.3g} to {upper:.3g}, of "
                f"the range {low:g} to {high:g} that it was given. Forecasts carry that doubt. It "
                "takes many colonizations, both across that ground and not, to narrow it."
            )
        elif np.median(draws) > high / (high / low) ** NEAR_THE_TOP:
            yield (
                f"{entry.name} runs to the top of its range, {high:g}. The survey shows that it is "
                f"above {lower:.3g}, but not how far. Widen the range, or make it impassable."
            )


def connectivity_error(bound: Setup, theta: np.ndarray, z: np.ndarray) -> float:
    """Return the largest error against the plain sum, at sites spread over the network."""
    targets = bound.geography.some_sites(CHECKED_SITES)
    exact = bound.geography.exact_connectivity(theta, z, targets)
    fast = bound.geography.connectivity(theta[None], z[None])[0, targets]
    return float((abs(fast - exact) / (exact + exact.mean() + 1e-30)).max())


def _mostly_prior(bound: Setup, posterior: xr.Dataset) -> Iterator[str]:
    """Name the parameters whose posterior overlaps their prior, or piles up at its bound."""
    parameters = bound.parameters
    named = {name: js for name, js in parameters.indices.items() if name not in parameters.latent}
    count = posterior.sizes["chain"] * posterior.sizes["draw"]
    step = max(count // 4000, 1)
    draws = np.tile(parameters.values[: len(parameters.entries)], (len(range(0, count, step)), 1))
    for name, indices in named.items():
        draws[:, indices.ravel()] = posterior[name].values.reshape(count, -1)[::step]
    for intercept, index, mean in bound.packed_priors.centers:  # to where the priors apply
        draws[:, int(intercept)] += mean * draws[:, int(index)]
    for name, indices in named.items():
        labels = [posterior[dim].values for dim in posterior[name].dims[2:]]
        for k in np.flatnonzero(~parameters.fixed[indices.ravel()]):
            entry = parameters.entries[indices.flat[k]]
            prior, cdf = entry.prior, entry.prior.distribution.cdf
            ranks = cdf(entry.in_prior(draws[:, indices.flat[k]]))
            span = tuple(cdf(entry.in_prior(np.array(entry.bounds))))
            shares = np.histogram(ranks, BINS, span)[0] / len(ranks)
            # An upper bound of 1, as beta's, is meant; others stand in for infinity.
            ends = [0] if prior.support[1] == 1 else [0, -1]
            drifts = isinstance(prior, LogUniform) and name in SCALARS
            piles_up = drifts and prior == entry.kind.default and shares[ends].max() > AT_A_BOUND
            if np.minimum(shares, 1 / BINS).sum() > MOSTLY or piles_up:
                yield f"{name}[{labels[0][k]}]" if labels else name


def remote_colonization(bound: Setup, theta: np.ndarray) -> Iterator[str]:
    gaps, model = bound.geography.gaps, bound.description
    if not gaps.size or model.background or "inflow" in bound.scalars:
        return
    with np.errstate(all="ignore"):
        remote = (gaps > 0) & (dispersal(model.kernel, gaps, theta[ALPHA], theta[SHAPE]) < REMOTE)
    if not remote.any():
        return
    site, transition = np.unravel_index(gaps.argmax(), gaps.shape)
    ids = bound.survey["site"].values
    others = [str(name) for name in ids[remote.any(axis=1)] if name != ids[site]]
    yield (
        f"Site {str(ids[site])!r} was colonized in {bound.coords['year'][transition + 1]}, "
        f"{gaps.max():.3g} km from any possible source. The model finds that all but impossible, "
        "and it distorts the other estimates."
        + (f" The same holds for {listing(others)}." if others else "")
        + " Check the record, or use background=True or kernel='fat_tailed'."
    )
