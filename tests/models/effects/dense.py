"""The random effects from their definitions, with dense covariances. Draws are the first axis."""

import numpy as np

from tests.models.ifm.plain import distances


def exponential(survey, reach):
    return np.exp(-distances(survey) / np.asarray(reach)[..., None, None])


def field(rng, survey, sd, reach, years=1):
    """(draw, site, year)."""
    noise = rng.normal(size=(len(sd), survey.sizes["site"], years))
    return sd[:, None, None] * np.linalg.cholesky(exponential(survey, reach)) @ noise


def ar1(rng, sd, rho, years):
    """(draw, year)."""
    values = [rng.normal(0, sd)]
    for _ in range(years - 1):
        values.append(rng.normal(rho * values[-1], sd * np.sqrt(1 - rho**2)))
    return np.column_stack(values)


def kriged(survey, reach, known):
    """The mean and correlation of a field at the last sites, given its values at the first."""
    near, count = exponential(survey, reach), len(known)
    weights = np.linalg.solve(near[:count, :count], near[:count, count:]).T
    return weights @ known, near[count:, count:] - weights @ near[:count, count:]


def cloglog(eta):
    return -np.expm1(-np.exp(eta))


def assert_weighted_prior(posterior, prior, weights):
    """`prior` has draws by a variable's name and index; the weights are their likelihoods."""
    assert weights.sum() ** 2 / (weights**2).sum() > 2000
    for (name, index), values in prior.items():
        points = np.quantile(values, [0.1, 0.5, 0.9], weights=weights, method="inverted_cdf")
        draws = posterior[name].values[(..., *index)].reshape(-1, 1)
        np.testing.assert_allclose(
            (draws < points).mean(0), [0.1, 0.5, 0.9], atol=0.035, err_msg=name
        )
