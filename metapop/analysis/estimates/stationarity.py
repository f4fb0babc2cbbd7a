"""Geweke's (1992) and Heidelberger and Welch's (1983) tests of a chain's stationarity.

The windows and the autoregressive estimate of the spectrum are those customary in R's coda.
Functions take series as rows.
"""

import numpy as np
from scipy import signal, special

FEWEST_DRAWS = 100
LEVEL = 0.05
COLUMNS = ("geweke_z", "geweke_p", "heidelberger_p", "heidelberger_discard", "halfwidth")


def stationarity(draws: np.ndarray) -> dict[str, np.ndarray]:
    """Test each element of (chain, draw, element). A constant or a short run gets NaN.

    Each column reports the worst chain, and the p-values allow for the number of chains.
    """
    chains, count, elements = draws.shape
    result = {name: np.full(elements, np.nan) for name in COLUMNS}
    for element in range(elements if count >= FEWEST_DRAWS else 0):
        series = draws[:, :, element].astype(float)
        if not np.isfinite(series).all() or np.ptp(series) == 0:
            continue
        z = geweke(series)
        worst = z[np.argmax(abs(z))]
        p, discard, halfwidth = heidelberger_welch(series, 1 - (1 - LEVEL) ** (1 / chains))
        least = np.array([2 * special.ndtr(-abs(worst)), p.min()])
        figures = worst, *(1 - (1 - least) ** chains), discard.max(), halfwidth.max()
        for name, value in zip(COLUMNS, figures, strict=True):
            result[name][element] = value
    return result


def spectrum_at_zero(series: np.ndarray) -> np.ndarray:
    """Return n times the variance of the mean, by the Yule-Walker autoregression that AIC picks."""
    count, scale = series.shape[1], np.ptp(series, axis=1)
    orders = np.arange(min(count - 2, int(10 * np.log10(count))) + 1)
    # Scaled, since the squares of a tiny probability would underflow.
    centered = (series - series.mean(axis=1, keepdims=True)) / np.where(scale, scale, 1)[:, None]
    covariances = signal.fftconvolve(centered, centered[:, ::-1], axes=1)[:, count - 1 + orders]
    covariances[scale == 0] = orders == 0
    # One Cholesky factor L solves every order: its diagonal has the innovations' standard
    # deviations, and L^-1 1 has (1 - the sum of the coefficients) over each of those.
    factor = np.linalg.cholesky(covariances[:, abs(orders[:, None] - orders)] / count)
    aic = 2 * count * np.log(factor[:, orders, orders]) + 2 * orders
    spectra = count / (count - orders - 1) / np.linalg.solve(factor, np.ones(len(orders))) ** 2
    return spectra[np.arange(len(series)), aic.argmin(axis=1)] * scale**2


def geweke(series: np.ndarray) -> np.ndarray:
    """Return the z-score of the gap between the means of the first tenth and the last half."""
    count = series.shape[1]
    early, late = series[:, : count // 10], series[:, count // 2 :]
    variance = sum(spectrum_at_zero(part) / part.shape[1] for part in (early, late))
    with np.errstate(all="ignore"):
        z = (early.mean(axis=1) - late.mean(axis=1)) / np.sqrt(variance)
    return np.where(np.isnan(z), 0, z)


def heidelberger_welch(
    series: np.ndarray, level: float = LEVEL
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the whole chain's p-value, the share to discard, and the rest's halfwidth.

    The halfwidth is that of a 95% interval for the mean, relative to the mean. It and the share
    are NaN for a chain that still fails without its first 40%.
    """
    count = series.shape[1]
    spectrum = np.maximum(spectrum_at_zero(series[:, count // 2 :]), 1e-200)
    discard, halfwidth = np.full((2, len(series)), np.nan)
    p_values = []
    for tenths in range(5):
        kept = series[:, tenths * count // 10 :]
        mean = kept.mean(axis=1)
        bridge = np.cumsum(kept - mean[:, None], axis=1)
        p_values.append(cramer_von_mises_tail((bridge**2).mean(axis=1) / kept.shape[1] / spectrum))
        if (passes := np.isnan(discard) & (p_values[-1] > level)).any():
            discard[passes] = tenths / 10
            margin = 1.96 * np.sqrt(spectrum_at_zero(kept[passes]) / kept.shape[1])
            with np.errstate(all="ignore"):
                halfwidth[passes] = margin / abs(mean[passes])
        if not np.isnan(discard).any():
            break
    return p_values[0], discard, halfwidth


def cramer_von_mises_tail(statistic: np.ndarray) -> np.ndarray:
    """Return P(a Brownian bridge's integrated square is larger), by Anderson and Darling."""
    # Past 6 the probability is below 1e-13, and the series would need ever more terms.
    x, k = np.clip(statistic, 1e-3, 6)[..., None], np.arange(12)
    u = (4 * k + 1) ** 2 / (16 * x)
    terms = special.binom(k - 0.5, k) * np.sqrt(4 * k + 1) * np.exp(-u) * special.kv(0.25, u)
    return np.clip(1 - (terms / (np.pi * np.sqrt(x))).sum(axis=-1), 0, 1)
