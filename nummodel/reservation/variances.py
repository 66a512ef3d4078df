"""The covariance of the next period's errors, as factors plus a diagonal."""

from collections.abc import Sequence

import numpy as np
from scipy.signal import lfilter

from nummodel.arrays import Floats
from nummodel.process.filters import filtered
from nummodel.reservation.components import MOST_FACTORS, Fit, principal_axes
from nummodel.reservation.extra import library
from nummodel.reservation.filters import past_mean, ratio

_MEMORIES = (10, 100)  # periods over which a tenant's recent errors set its scale
_OUTLIER = 5.0  # in those scales; one tenant's spike must not pass for a common shock


class Covariances:
    """Each tenant's recent error sets its scale, and scaled errors have GARCH components."""

    def __init__(self, errors: Floats, seen: Floats, fits: Sequence[Fit]) -> None:
        """Outside `fits` the covariance is diagonal."""
        recent = [past_mean(errors**2, seen, memory) for memory in _MEMORIES]
        self._scale = np.sqrt(np.mean(recent, axis=0))
        scaled = ratio(errors, self._scale).clip(-_OUTLIER, _OUTLIER)
        periods, tenants = errors.shape
        self._axes, self._own = [np.zeros((tenants, 0))], [np.ones(tenants)]
        self._fit = np.zeros(periods, dtype=int)
        self._deviations = np.zeros((periods, MOST_FACTORS))
        for fit in fits:
            rows = scaled[fit.first : fit.end]
            axes = principal_axes(rows[: fit.fitted])
            scores = rows @ axes
            for index, score in enumerate(scores.T):
                variance = _garch(score, fit.fitted)[fit.fitted :]
                self._deviations[fit.start : fit.end, index] = np.sqrt(variance)
            self._fit[fit.start : fit.end] = len(self._axes)
            self._axes.append(axes)
            # A scaled error has unit variance, so a tenant that was silent in the fit keeps all.
            shared = np.mean(scores[: fit.fitted] ** 2, axis=0) @ axes.T**2
            whole = np.mean(rows[: fit.fitted] ** 2, axis=0)
            self._own.append((1 - ratio(shared, whole)).clip(0.01, 1))

    def at(self, row: int) -> tuple[Floats, Floats]:
        """The loadings and the residual variances."""
        axes, scale = self._axes[self._fit[row]], self._scale[row]
        loadings = scale[:, None] * axes * self._deviations[row, : axes.shape[1]]
        return loadings, scale**2 * self._own[self._fit[row]]


def _garch(score: Floats, fitted: int) -> Floats:
    """One-step variances under GARCH(1,1), with parameters from the first rows."""
    usual = np.mean(score[:fitted] ** 2)
    unit = score / np.sqrt(usual)
    model = library("arch").arch_model(unit[:fitted], mean="Zero", p=1, q=1, rescale=False)
    with filtered("ignore"):  # the outcome is checked below
        found = model.fit(disp="off", show_warning=False)
    floor, shock, carry = found.params
    if found.convergence_flag or not (floor > 0 and shock >= 0 and 0 <= carry < 1):
        return np.full(len(score), usual)
    later, _ = lfilter([1.0], [1.0, -carry], floor + shock * unit[:-1] ** 2, zi=[carry])
    return usual * np.concatenate([[1.0], later])
