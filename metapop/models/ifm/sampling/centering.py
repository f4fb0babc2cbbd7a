"""Which intercepts a trajectory centers, and over which sites. See `kernels.ifm.centering`."""

import numpy as np

from metapop.kernels import layout
from metapop.kernels.basics.memory import aligned
from metapop.kernels.ifm.arrays import Centering
from metapop.models.ifm.setup import Setup


def centering(bound: Setup, linear: layout.Linear, moving: np.ndarray) -> Centering:
    """List the free, unbounded intercepts that belong to one predictor alone."""
    parameters, table, terms = bound.parameters, bound.packed_priors.table, linear.terms
    intercepts = {
        int(parameters.coefficients[root][design.terms.index("Intercept")])
        for root, design in bound.predictors.designs.items()
        if "Intercept" in design.terms
    }
    rows = [
        (linear.spans[:-1, layout.ROWS_AT].searchsorted(terms[k, layout.START]), k)
        for k, j in enumerate(terms[: linear.spans[0, layout.TERMS_AT], layout.INDEX])
        if j in intercepts
        and j in moving
        and np.isinf(table[j, [layout.LOW, layout.HIGH]]).all()
        and (terms[:, layout.INDEX] == j).sum() == 1
    ]
    # A site says much of transitions if it often changes, and of visits if it is often occupied.
    seen, geography = bound.observations, bound.geography
    share = (seen.hits > 0).sum(axis=1) / np.maximum((seen.visits > 0).sum(axis=1), 1)
    changes = (np.diff(seen.last_seen.astype(int)) != 0).sum(axis=1)
    of_visits = share * seen.visits.sum(axis=1)
    weights = geography.arrange(np.array([changes, of_visits]) + 0.1).astype(float)
    weights /= weights.sum(axis=1, keepdims=True)
    return Centering(np.array(rows, np.int64).reshape(-1, 2), aligned(*weights.shape, fill=weights))
