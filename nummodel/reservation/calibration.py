"""Widening Gaussian reserves until recent errors would have broken them as often as promised."""

import numpy as np
from scipy.special import ndtri

from nummodel.arrays import Floats
from nummodel.reservation.filters import ratio
from nummodel.reservation.outlook import margin

_TAIL = 15  # outages that the window of recent errors is expected to hold
_FEWEST = 3  # where it holds fewer, a milder risk is measured and the Gaussian tail goes on from it
_HALVING = 5  # outages beyond the promise that halve the risk aimed at
_MILDEST = 0.3  # nearer the median, a quantile says little of the spread
_REFRESH = 8  # periods between looks at the window
_LIMITS = (0.25, 100.0)


class Calibration:
    """A factor on each pool's deviation, from the errors that `record` has been given."""

    def __init__(self, pools: int, periods: int, risk: float) -> None:
        self._risk = risk
        self._scores = np.full((periods, pools), np.nan)
        self._count = 0
        self._factor, self._valid_until = np.ones(pools), 0
        self._excess = np.zeros(pools)

    def record(self, error: Floats, deviation: Floats, seen: Floats) -> None:
        """Each pool's error, its deviation before widening, and how many tenants were measured."""
        usable, score = (seen > 0) & (deviation > 0), ratio(error, deviation)
        self._scores[self._count] = np.where(usable, score, np.nan)
        if self._count < self._valid_until:
            excess = usable * ((score > self._factor * margin(self._risk)) - self._risk)
            self._excess = (self._excess + excess).clip(-_HALVING, 2 * _HALVING)
        self._count += 1

    def factor(self) -> Floats:
        if self._count >= self._valid_until:
            self._factor, self._valid_until = self._measured(), self._count + _REFRESH
        return self._factor

    def _measured(self) -> Floats:
        risk = self._risk
        # Old errors lag behind a drift, so the aim also leans against the outages that came.
        aim = risk * 0.5 ** (self._excess / _HALVING) if 2 * risk <= _MILDEST else risk
        first = max(self._count - round(_TAIL / min(risk, 0.05)), 0)
        ordered = np.sort(self._scores[first : self._count].T, axis=1)
        known = np.sum(~np.isnan(ordered), axis=1)
        level = np.maximum(aim, _FEWEST / (known + 1)).clip(max=_MILDEST)
        # The next score exceeds the k-th largest of n with probability k / (n + 1).
        above = np.maximum(np.round(level * (known + 1)), 1).astype(int)
        quantile = ordered[np.arange(len(known)), (known - above).clip(0)]
        factor = quantile / -ndtri(level) * ndtri(aim) / ndtri(risk)
        return np.where(known >= 10, factor.clip(*_LIMITS), 1.0)
