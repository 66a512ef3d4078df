"""One-step forecasts of the change in demand. Row t of each reads only the rows before t."""

from collections.abc import Sequence

import numpy as np

from nummodel.arrays import Floats
from nummodel.reservation import arima
from nummodel.reservation.components import Fit, principal_axes
from nummodel.reservation.filters import past_mean, past_sum, ratio

_MEMORY = 1000  # periods of evidence that a model beats the last value


def by_factors(changes: Floats, fits: Sequence[Fit], season: int | None) -> Floats:
    """Forecast the principal components and each tenant's residual, and add them up."""
    expected = np.zeros_like(changes)
    for fit in fits:
        rows = changes[fit.first : fit.end]
        # Each in its own units, or a large tenant's spike would spill into the small ones.
        size = rows[: fit.fitted].std(axis=0)
        scaled = ratio(rows, size)
        levels = np.cumsum(scaled[: fit.fitted], axis=0)
        axes = principal_axes(levels - levels.mean(axis=0))
        scores = scaled @ axes
        common = arima.by_likelihood(scores, fit.fitted, season) @ axes.T
        own = arima.by_search(scaled - scores @ axes.T, fit.fitted, season)
        expected[fit.start : fit.end] = (common + own)[fit.fitted :] * size
    return expected


def by_tenant(changes: Floats, fits: Sequence[Fit], season: int | None) -> Floats:
    expected = np.zeros_like(changes)
    for fit in fits:
        own = arima.by_search(changes[fit.first : fit.end], fit.fitted, season)
        expected[fit.start : fit.end] = own[fit.fitted :]
    return expected


def trusted(expected: Floats, changes: Floats, seen: Floats) -> Floats:
    """As much of each expected change as the record supports. None of it is the last value.

    The share is the slope of real changes on expected ones, less two standard errors.
    """
    hits = expected * changes * seen
    # The slope's error comes from what is left unexplained, by the model or by no change at all.
    doubt = np.minimum(_spread(hits), _spread(hits - expected**2 * seen))
    proven = past_sum(hits, _MEMORY) - 2 * doubt
    share = ratio(proven, past_sum(expected**2 * seen, _MEMORY)).clip(0, 1)
    # Among many tenants some pass that test by luck, so the whole panel must pass one too.
    usual = past_mean(changes**2, seen, _MEMORY) + expected**2
    together = ratio(hits, usual).sum(axis=1, keepdims=True)
    share *= past_sum(together, _MEMORY) > 3 * _spread(together)
    # After a jump of a size not yet seen, stake only a part of what the model has saved so far.
    stake = np.sqrt(share * proven.clip(0)) / 2
    return (share * expected).clip(-stake, stake)


def _spread(terms: Floats) -> Floats:
    """The standard error of a `past_sum` of terms whose mean is zero."""
    return np.sqrt(past_sum(terms**2, _MEMORY / 2))
