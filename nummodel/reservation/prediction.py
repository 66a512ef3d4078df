"""Means and covariances for every period of a trace, before any calibration."""

from numbers import Real

import numpy as np

from nummodel.arrays import Floats
from nummodel.errors import InputError, unknown
from nummodel.files.text import notes
from nummodel.reservation import means
from nummodel.reservation.calibration import Calibration
from nummodel.reservation.components import schedule
from nummodel.reservation.demand import Demand, whole
from nummodel.reservation.filters import delayed
from nummodel.reservation.outlook import Outlook, Pools
from nummodel.reservation.variances import Covariances

METHODS = ("factors", "per-tenant", "last")
SHORTEST_HISTORY = 24


def check_risk(risk: object) -> None:
    if not (isinstance(risk, Real) and 1e-12 <= float(risk) < 0.5):
        raise InputError(f"risk must be a probability above 0 and below 0.5, not {risk!r}")


def split(demand: Demand, train: int | None, periods: int | None) -> tuple[int, int]:
    """The periods to train on, by default five seasons or half of all, and the ones after."""
    if train is None:
        usual = max(5 * demand.season, 120) if demand.season else len(demand)
        train = max(min(usual, len(demand) // 2), min(SHORTEST_HISTORY, len(demand)))
    if (train := whole("train", train, least=1)) > len(demand):
        raise InputError(f"train is {train:,} periods, but the demand has only {len(demand):,}")
    if (known := int((~np.isnan(demand.values[:train])).any(axis=1).sum())) < SHORTEST_HISTORY:
        raise InputError(
            f"too short a history: {known} measured periods to train on, "
            f"and a forecast needs at least {SHORTEST_HISTORY}"
        )
    left = len(demand) - train
    if periods is not None and whole("periods", periods, least=1) > left:
        raise InputError(f"periods is {periods:,}, but only {left:,} follow the training")
    return train, left if periods is None else int(periods)


class Prediction:
    """Row t is made from the rows before t. There is one row past the last observation."""

    def __init__(self, demand: Demand, train: int, periods: int, method: str) -> None:
        if method not in METHODS:
            raise InputError(unknown("method", method, METHODS))
        if method != "last" and demand.season and train < 2 * demand.season:
            notes.warning(
                "%d periods of training are under two seasons of %d, so the cycle is learnt later",
                *(train, demand.season),
            )
        self.demand, self.train, self.periods = demand, train, periods
        values = np.pad(demand.values[: train + periods], ((0, 1), (0, 0)), constant_values=np.nan)
        known = ~np.isnan(values)
        latest = np.maximum.accumulate(known * np.arange(len(values))[:, None], axis=0)
        filled = np.nan_to_num(np.take_along_axis(values, latest, axis=0))
        self.last = delayed(filled)
        # A tenant's first value is neither a change nor an error.
        self.seen = (known & delayed(np.logical_or.accumulate(known, axis=0))).astype(float)
        changes = (filled - self.last) * self.seen
        fits = list(schedule(train, len(values), demand.season))
        self.mean = self.last.copy()
        if method == "factors":
            expected = means.by_factors(changes, fits, demand.season)
            self.mean += means.trusted(expected, changes, self.seen)
        elif method == "per-tenant":
            self.mean += means.by_tenant(changes, fits, demand.season)
        self.mean = self.mean.clip(0)
        self.errors = (filled - self.mean) * self.seen
        self._covariances = Covariances(self.errors, self.seen, fits if method == "factors" else [])
        # Errors from before the first fit are another model's, and would mislead a calibration.
        self.first_scored = fits[0].start

    def outlook(self, row: int) -> Outlook:
        return Outlook(self.mean[row], *self._covariances.at(row))

    def calibration(self, pools: Pools, risk: float) -> Calibration:
        """One that has seen the training periods, with all demand guaranteed."""
        calibration = Calibration(pools.count, len(self.mean), risk)
        everything = np.ones(len(pools.of))
        for row in range(self.first_scored, self.train):
            self.record(calibration, pools, row, everything)
        return calibration

    def record(self, calibration: Calibration, pools: Pools, row: int, portion: Floats) -> None:
        deviation = pools.deviation(self.outlook(row), portion)
        calibration.record(
            pools.total(self.errors[row] * portion), deviation, pools.total(self.seen[row])
        )
