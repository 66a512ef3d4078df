"""Forecasts of each period from the ones before it, and how well they did."""

import os
from typing import Any

import numpy as np

from nummodel.arrays import Floats
from nummodel.errors import InputError, unknown
from nummodel.reservation import plots
from nummodel.reservation.calibration import Calibration
from nummodel.reservation.demand import whole
from nummodel.reservation.outlook import Outlook, Pools, exceeds, margin, widened
from nummodel.reservation.prediction import Prediction, check_risk, split
from nummodel.reservation.reading import as_demand
from nummodel.reservation.saving import by_columns, by_period_and_tenant, save

_PLOTTED_RISKS = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2)


def forecast(
    demand: object,
    train: int | None = None,
    *,
    periods: int | None = None,
    method: str = "factors",
    risk: float = 0.01,
) -> "Forecast":
    """Forecast each of the `periods` after the first `train`, and the period that comes next.

    `demand` is a `Demand`, or anything that `read_demand` takes.
    `method` is "factors", or one of the baselines "per-tenant" and "last". The covariances are
    calibrated so that the total demand exceeds the reserve with probability `risk`.
    """
    check_risk(risk)
    demand = as_demand(demand)
    return Forecast(Prediction(demand, *split(demand, train, periods), method), risk)


class Forecast:
    """Made by `forecast`. Its arrays have a row for each period after the training."""

    def __init__(self, prediction: Prediction, risk: float) -> None:
        self._prediction, self.risk = prediction, float(risk)
        self._rows = slice(prediction.train, prediction.train + prediction.periods)
        self.tenants, self.times = prediction.demand.tenants, prediction.demand.times[self._rows]
        self.demand, self.mean = prediction.demand.values[self._rows], prediction.mean[self._rows]
        rows = range(prediction.first_scored, len(prediction.mean))
        pool = Pools(np.zeros(len(self.tenants), dtype=int))
        everything = np.ones(len(self.tenants))
        self._deviation = np.array(
            [pool.deviation(prediction.outlook(row), everything) for row in rows]
        )
        self._factors = self._calibrated(risk)
        self._reserves = self._reserve(risk, self._factors)
        self.reserve = self._reserves[:-1]

    def __len__(self) -> int:
        return len(self.times)

    def __repr__(self) -> str:
        return f"Forecast({len(self):,} periods, {len(self.tenants):,} tenants)"

    def outlook(self, period: int | None = None) -> Outlook:
        """One period's mean and covariance; by default, those of the period that comes next."""
        period = len(self) if period is None else whole("period", period, least=0)
        if period > len(self):
            raise InputError(f"period must be at most {len(self):,}, not {period:,}")
        raw = self._prediction.outlook(self._prediction.train + period)
        return widened(raw, np.full(len(self.tenants), self._factors[period]))

    def summary(self) -> dict[str, Any]:
        """The figures that `nummodel forecast --json` prints. None means nothing to measure."""
        outages, measured = self._outages(self.reserve)
        total, coming = self._settled().sum(), self.outlook()
        return {
            "periods": len(self),
            "tenants": len(self.tenants),
            "train": self._prediction.train,
            "season": self._prediction.demand.season,
            "risk": self.risk,
            "rmse": self._rmse(self.mean),
            "last_value_rmse": self._rmse(self._prediction.last[self._rows]),
            "outages": outages,
            "outage_rate": outages / measured if measured else None,
            "headroom": float(self.reserve.sum() / total - 1) if total else None,
            "next_reserve": float(self._reserves[-1]),
            "next_mean": dict(zip(self.tenants, coming.mean.tolist(), strict=True)),
            "next_sigma": dict(zip(self.tenants, coming.sigma.tolist(), strict=True)),
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write forecasts.csv and totals.csv to a folder, or the first alone to a .csv file.

        Each ends with the period that comes next.
        """
        times = [*self.times, "next"]
        mean = self._prediction.mean[self._prediction.train :]
        total = np.append(self._total(), np.nan)
        totals = {"forecast": mean.sum(axis=1), "reserve": self._reserves, "demand": total}
        each = {
            "forecast": mean,
            "sigma": np.array([self.outlook(period).sigma for period in range(len(times))]),
            "demand": np.pad(self.demand, ((0, 1), (0, 0)), constant_values=np.nan),
        }
        save(
            path,
            forecasts=by_period_and_tenant(times, self.tenants, each),
            totals=by_columns({"time": times, **totals}),
        )

    def plot(self, tenant: str | None = None, *, ax: object = None) -> Any:
        """Forecast against demand, for one tenant or for the total with its reserve."""
        if tenant is None:
            mean = self.mean.sum(axis=1)
            return plots.forecast("all tenants", self._total(), mean, self.reserve, ax)
        if tenant not in self.tenants:
            raise InputError(unknown("tenant", tenant, self.tenants))
        column = self.tenants.index(tenant)
        return plots.forecast(tenant, self.demand[:, column], self.mean[:, column], None, ax)

    def plot_calibration(self, *, ax: object = None) -> Any:
        """The share of outages against the promised risk, with and without calibration."""

        def rate(risk: float, factors: Floats | float) -> float:
            outages, measured = self._outages(self._reserve(risk, factors)[:-1])
            return outages / max(measured, 1)

        rates = {
            "calibrated": [rate(risk, self._calibrated(risk)) for risk in _PLOTTED_RISKS],
            "Gaussian": [rate(risk, 1.0) for risk in _PLOTTED_RISKS],
        }
        return plots.calibration(_PLOTTED_RISKS, rates, ax)

    def _calibrated(self, risk: float) -> Floats:
        prediction = self._prediction
        calibration = Calibration(1, len(prediction.mean), risk)
        errors, seen = (each.sum(axis=1) for each in (prediction.errors, prediction.seen))
        factors = []
        for row, deviation in enumerate(self._deviation, start=prediction.first_scored):
            if row >= prediction.train:
                factors.append(calibration.factor()[0])
            calibration.record(errors[row], deviation, seen[row])
        return np.array(factors)

    def _reserve(self, risk: float, factors: Floats | float) -> Floats:
        train = self._prediction.train
        spare = margin(risk) * factors * self._deviation[train - self._prediction.first_scored :, 0]
        return self._prediction.mean[train:].sum(axis=1) + spare

    def _settled(self) -> Floats:
        """The demand, with the forecast where it was not measured."""
        return np.where(np.isnan(self.demand), self.mean, self.demand)

    def _measured(self) -> Any:
        return (~np.isnan(self.demand)).any(axis=1)

    def _total(self) -> Floats:
        return np.where(self._measured(), self._settled().sum(axis=1), np.nan)

    def _outages(self, reserve: Floats) -> tuple[int, int]:
        short = exceeds(self._total(), reserve)
        return int(short.sum()), int(self._measured().sum())

    def _rmse(self, mean: Floats) -> float | None:
        errors = (self.demand - mean)[~np.isnan(self.demand)]
        return float(np.sqrt(np.mean(errors**2))) if errors.size else None
