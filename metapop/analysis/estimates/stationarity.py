"""Geweke's (1992) and Heidelberger and Welch's (1983) tests of a chain's stationarity.

The windows and the autoregressive estimate of the spectrum are those customary in R's coda.
Functions take series as rows.
"""

import numpy as np
from scipy import fft, special

FEWEST_DRAWS = 100
LEVEL = 0.05
COLUMNS = ("geweke_z", "geweke_p", "heidelberger_p", "heidelberger_discard", "halfwidth")


def stationarity(draws: np.ndarray) -> dict[str, np.ndarray]:
    """The tests for each element of (chain, draw, element); NaN for a constant or a short run.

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
        found = worst, *(1 - (1 - least) ** chains), discard.max(), halfwidth.max()
        for name, value in zip(COLUMNS, found, strict=True):
            result[name][element] = value
    return result


def spectrum_at_zero(series: np.ndarray) -> np.ndarray:
    """n times the variance of the mean, from the Yule-Walker autoregression that AIC picks."""
    count = series.shape[1]
    most = min(count - 2, int(10 * np.log10(count)))
    size = fft.next_fast_len(count + most, real=True)
    power = abs(fft.rfft(series - series.mean(axis=1, keepdims=True), size)) ** 2
    covariances = fft.irfft(power, size)[:, : most + 1] / count
    moves = np.ptp(series, axis=1) > 0
    covariances[~moves] = np.arange(most + 1) == 0
    variance, weights = covariances[:, 0], np.empty((len(series), 0))
    scores, spectra = [], []
    for order in range(most + 1):
        if order:  # a step of the Levinson-Durbin recursion
            explained = (weights * covariances[:, order - 1 : 0 : -1]).sum(axis=1)
            last = ((covariances[:, order] - explained) / variance)[:, None]
            weights = np.hstack([weights - last * weights[:, ::-1], last])
            variance = variance * (1 - last[:, 0] ** 2)
        scores.append(count * np.log(variance) + 2 * order)
        spectra.append(variance * count / (count - order - 1) / (1 - weights.sum(axis=1)) ** 2)
    return np.array(spectra)[np.argmin(scores, axis=0), np.arange(len(series))] * moves


def geweke(series: np.ndarray) -> np.ndarray:
    """The z-score of the gap between the means of the first tenth and the last half."""
    count = series.shape[1]
    early, late = series[:, : count // 10], series[:, count // 2 :]
    variance = sum(spectrum_at_zero(part) / part.shape[1] for part in (early, late))
    with np.errstate(all="ignore"):
        z = (early.mean(axis=1) - late.mean(axis=1)) / np.sqrt(variance)
    return np.where(np.isnan(z), 0, z)


def heidelberger_welch(
    series: np.ndarray, level: float = LEVEL
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The whole chain's p-value; the share to discard before it passes; the rest's halfwidth.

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
    """The chance that a Brownian bridge's integrated square is larger (Anderson and Darling)."""
    # Past 6 the chance is below 1e-13, and the series would need ever more terms.
    x, k = np.clip(statistic, 1e-3, 6)[..., None], np.arange(12)
    u = (4 * k + 1) ** 2 / (16 * x)
    terms = special.binom(k - 0.5, k) * np.sqrt(4 * k + 1) * np.exp(-u) * special.kv(0.25, u)
    return np.clip(1 - (terms / (np.pi * np.sqrt(x))).sum(axis=-1), 0, 1)
