"""Seasonal ARIMA(1,1,1), fitted on the first rows of some series and filtered over all of them.

With c the change from one period to the next, and s the changes at this time of earlier seasons,

    (1 - ar B)(c - b's) = (1 + ma B) noise.

A plain seasonal difference would fix b at 1 and so double the noise, and a state-space filter
with a lag of a whole day takes minutes to fit.
"""

import numpy as np
from scipy.signal import lfilter

from nummodel.arrays import Floats
from nummodel.process.filters import filtered
from nummodel.reservation.extra import library
from nummodel.reservation.filters import delayed, ratio

SEASONS_KEPT = 7
# The (ar, ma) pairs of `by_search`, from a random walk to noise around a level.
_PAIRS = [(0.0, 0.0), (0.4, 0.0)] + [
    (ar, ma) for ar in (0.0, 0.4, 0.7) for ma in (-0.25, -0.5, -0.7, -0.85, -0.95) if ar < -ma
]


def by_likelihood(changes: Floats, fitted: int, season: int | None) -> Floats:
    """One-step forecasts of each column, with parameters from statsmodels."""
    seasonal = _seasonal_terms(changes, season)
    forecasts = np.zeros_like(changes)
    for index in np.flatnonzero(changes[:fitted].any(axis=0)):
        own, terms = changes[:, [index]], seasonal[:, [index]]
        pair = _best_pairs(own[:fitted], terms[:fitted])[0]
        regular = own - _seasonal_part(own, terms, fitted, _PAIRS[pair])
        ar, ma = _most_likely(regular[:fitted, 0], _PAIRS[pair])
        forecasts[:, [index]] = _filtered(own, terms, fitted, (ar, ma))
    return forecasts


def by_search(changes: Floats, fitted: int, season: int | None) -> Floats:
    """The same with the best of a few fixed parameters, which takes all columns at once."""
    seasonal = _seasonal_terms(changes, season)
    best = _best_pairs(changes[:fitted], seasonal[:fitted])
    forecasts = np.zeros_like(changes)
    for pair in np.unique(best):
        alike = best == pair
        forecasts[:, alike] = _filtered(changes[:, alike], seasonal[:, alike], fitted, _PAIRS[pair])
    return forecasts


def _seasonal_terms(changes: Floats, season: int | None) -> Floats:
    """The mean change at this time of earlier seasons: as it was, and smoothed over time."""
    if season is None:
        return np.zeros((*changes.shape, 0))
    # The window reaches less than a season ahead, where the earlier seasons are already known.
    reach = max(season // 12, 1)
    padded = np.pad(changes, ((0, reach), (0, 0)))
    seen = np.clip(np.arange(len(padded)) // season, 1, SEASONS_KEPT)
    sharp = sum(delayed(padded, season * back) for back in range(1, SEASONS_KEPT + 1))
    sharp = sharp / seen[:, None]
    window = np.hanning(2 * reach + 3)[1:-1]
    smooth = lfilter(window / window.sum(), [1.0], sharp, axis=0)[reach:]
    return np.stack([sharp[:-reach], smooth], axis=-1)


def _noise(series: Floats, pair: tuple[float, float]) -> Floats:
    ar, ma = pair
    return lfilter([1.0, -ar], [1.0, ma], series, axis=0)


def _seasonal_part(
    changes: Floats, seasonal: Floats, fitted: int, pair: tuple[float, float]
) -> Floats:
    """b's, with b by generalized least squares."""
    target, terms = _noise(changes[:fitted], pair), _noise(seasonal[:fitted], pair)
    terms = terms.transpose(1, 2, 0)
    gram = terms @ terms.transpose(0, 2, 1)
    # The ridge keeps b small while the earlier seasons have shown little.
    ridge = 4 * np.mean(target**2, axis=0) + 1e-150
    gram += ridge[:, None, None] * np.eye(gram.shape[1])
    weights = np.linalg.solve(gram, terms @ target.T[:, :, None])[..., 0]
    return np.einsum("tnk,nk->tn", seasonal, weights)


def _filtered(changes: Floats, seasonal: Floats, fitted: int, pair: tuple[float, float]) -> Floats:
    expected = _seasonal_part(changes, seasonal, fitted, pair)
    ar, ma = pair
    return expected + lfilter([0.0, ar + ma], [1.0, ma], changes - expected, axis=0)


def _best_pairs(changes: Floats, seasonal: Floats) -> Floats:
    misses = (changes - _filtered(changes, seasonal, len(changes), pair) for pair in _PAIRS)
    return np.argmin([np.sum(miss**2, axis=0) for miss in misses], axis=0)


def _most_likely(series: Floats, start: tuple[float, float]) -> tuple[float, float]:
    sarimax = library("statsmodels.tsa.statespace.sarimax")
    model = sarimax.SARIMAX(ratio(series, series.std()), order=(1, 0, 1), concentrate_scale=True)
    with filtered("ignore"):  # a rough fit is judged by its errors later
        try:
            ar, ma = model.fit(start, disp=False, return_params=True, maxiter=20)
        except np.linalg.LinAlgError:
            return start
    return (ar, max(ma, -0.99)) if np.isfinite([ar, ma]).all() else start
