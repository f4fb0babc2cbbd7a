import numpy as np
import pytest

import metapop as mp
from metapop.kernels.sampling.priors import log_density
from metapop.priors import packed

P = mp.priors
EACH = [
    P.Uniform(0.1, 2),
    P.LogUniform(0.1, 2),
    P.Normal(1, 2),
    P.LogNormal(0.5, 2),
    P.HalfNormal(2),
    P.Logistic(1, 2),
    P.Beta(2, 3),
    P.Gamma(2, 3),
    P.InverseGamma(2, 3),
]


@pytest.mark.parametrize("prior", EACH, ids=repr)
def test_the_kernels_density_is_scipys_up_to_a_constant(prior):
    values = [0.2, 0.5, 0.9]
    found = [log_density(*packed(prior), value) for value in values]
    np.testing.assert_allclose(
        np.diff(found), np.diff(prior.distribution.logpdf(values)), atol=1e-9
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: P.Uniform(2, 1), "low must be below high"),
        (lambda: P.LogUniform(-10, 10), "low must be above 0"),
        (lambda: P.Normal(0, np.inf), "sd must be a finite number"),
        (lambda: mp.IFM(priors={"beta": "half"}), r"priors\['beta'\] is 'half'"),
    ],
)
def test_faults_are_named(make, message):
    with pytest.raises(mp.InputError, match=message):
        make()
