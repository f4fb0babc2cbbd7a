"""Leading eigenvalues of nonnegative matrices, whole and with sites left out. Plain arrays only."""

import numpy as np
import scipy.linalg
from scipy.sparse import linalg as sparse

_FEW_SITES = 40  # up to here a dense solver beats an iterative one
_NEWTON_STEPS = 300
_WORST_CONDITION = 1e6
_LANCZOS_STEPS = 8  # between tests of convergence


def _dense(matrices: np.ndarray, symmetric: bool) -> np.ndarray:
    if symmetric:
        return np.linalg.eigvalsh(matrices)[..., -1]
    return np.linalg.eigvals(matrices).real.max(axis=-1)


def leading_pair(
    operator: np.ndarray | sparse.LinearOperator,
    symmetric: bool,
    start: np.ndarray | None = None,
    tolerance: float = 1e-11,
) -> tuple[float, np.ndarray]:
    """Return the leading eigenvalue and vector by ARPACK, perhaps from a similar one's vector."""
    size = operator.shape[0]
    # An even part reaches the clusters of sites that `start` all but leaves out.
    start = np.ones(size) if start is None else start + 0.1 / np.sqrt(size)
    if not (operator @ start).any():
        return 0.0, start
    solve, which = (sparse.eigsh, "LA") if symmetric else (sparse.eigs, "LR")
    values, vectors = solve(operator, 1, which=which, v0=start, tol=tolerance)
    return float(values[0].real), np.abs(vectors[:, 0])


def leading(matrix: np.ndarray, symmetric: bool) -> float:
    # One-way dispersal can make a matrix defective, which misleads Arnoldi's method.
    if len(matrix) <= _FEW_SITES or not (symmetric or ((matrix > 0) == (matrix.T > 0)).all()):
        return float(_dense(matrix, symmetric)) if len(matrix) else 0.0
    return leading_pair(matrix, symmetric)[0]


def removal_losses(matrix: np.ndarray, symmetric: bool, sites: np.ndarray) -> np.ndarray:
    """Return the share of the leading eigenvalue that goes with each of `sites`, or NaN.

    One decomposition gives the characteristic polynomial without any one site: it is
    sum_k w[k] prod_(j != k) (x - value[j]), with w[k] that site's weight in eigenvector k. No root
    lies to the right of the leading one, so Newton's method descends to it from the old value.
    """
    if symmetric:
        values, vectors = scipy.linalg.eigh(matrix, driver="evd", check_finite=False)
        weights = vectors[sites] ** 2
    else:
        values, vectors = np.linalg.eig(matrix)
        inverse = np.linalg.pinv(vectors)
        weights = vectors[sites] * inverse.T[sites]
    top = int(values.real.argmax())
    whole = values[top].real
    if not whole > 0:
        return np.full(len(sites), np.nan)
    losses, pending = np.zeros(len(sites)), np.arange(len(sites))
    if symmetric or np.linalg.cond(vectors) < _WORST_CONDITION:
        gaps = 1 - np.delete(values, top) / whole
        pending = _descend(gaps, weights[:, top].real, np.delete(weights, top, axis=1), losses)
    for row in pending:
        rest = np.delete(np.arange(len(matrix)), sites[row])
        losses[row] = 1 - leading(matrix[np.ix_(rest, rest)], symmetric) / whole
    return losses.clip(0, 1)


def _descend(
    gaps: np.ndarray, top_weights: np.ndarray, others: np.ndarray, losses: np.ndarray
) -> np.ndarray:
    """Fill `losses` by Newton's method, and return the rows that it did not settle."""
    active, failed = np.arange(len(losses)), []
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            loss = losses[active]
            inverse = 1 / (gaps - loss[:, None])
            terms = others[active] * inverse
            value = top_weights[active] - loss * terms.sum(axis=1).real
            gradient = ((terms * inverse) @ gaps).real + value * inverse.sum(axis=1).real
            step = value / gradient
            lost = ~np.isfinite(step) | (step < -1e-9)
            losses[active] += np.where(lost, 0, step)
            failed += list(active[lost])
            active = active[~lost & (step > 1e-11 * loss + 1e-18)]
            if not len(active):
                break
    return np.array([*failed, *active], int)


def leading_of_subsets(matrix: np.ndarray, symmetric: bool, kept: np.ndarray) -> np.ndarray:
    """Return the leading eigenvalue of the sites in each row of the mask `kept`."""
    if len(matrix) <= _FEW_SITES // 2:
        return _dense(matrix * (kept[:, :, None] & kept[:, None]), symmetric)
    if not symmetric:
        return np.array([leading(matrix[np.ix_(row, row)], False) for row in kept])
    # Lanczos's method on every subset at once, so that each step is one matrix product.
    largest, active = np.zeros(len(kept)), np.arange(len(kept))
    vector = kept / np.sqrt(np.maximum(kept.sum(axis=1, keepdims=True), 1))
    before, norm = np.zeros_like(vector), np.zeros(len(kept))
    bands = np.zeros((len(kept), 2, 0))
    while len(active):
        more, mask = np.empty((len(active), 2, _LANCZOS_STEPS)), kept[active]
        for step in range(_LANCZOS_STEPS):
            image = (vector @ matrix) * mask - norm[:, None] * before
            diagonal = np.einsum("ij,ij->i", image, vector)
            image -= diagonal[:, None] * vector
            norm = np.sqrt(np.einsum("ij,ij->i", image, image))
            norm[norm <= 1e-12 * np.abs(diagonal)] = 0  # the subset's space is used up
            before, vector = vector, image / np.where(norm > 0, norm, np.inf)[:, None]
            more[:, 0, step], more[:, 1, step] = diagonal, norm
        bands = np.concatenate([bands, more], axis=2)
        steps = np.arange(bands.shape[2])
        tridiagonal = np.zeros((len(active), len(steps), len(steps)))
        tridiagonal[:, steps, steps] = bands[:, 0]
        tridiagonal[:, steps[1:], steps[:-1]] = bands[:, 1, :-1]
        values = np.linalg.eigvalsh(tridiagonal)[:, -1]
        going = (values - largest[active] > 1e-9 * values) & (norm > 0)
        largest[active] = values
        active, norm, bands = active[going], norm[going], bands[going]
        vector, before = vector[going], before[going]
    return largest
