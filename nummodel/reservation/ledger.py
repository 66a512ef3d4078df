"""The record of a run of trading: its arrays, its summary, its tables and its plots."""

import os
from typing import Any

import numpy as np

from nummodel.arrays import Floats, Mask
from nummodel.reservation import plots
from nummodel.reservation.forecasting import Forecast
from nummodel.reservation.market import Deal, net
from nummodel.reservation.saving import by_columns, by_period_and_tenant, save

_WHOLE = 0.999  # a portion from here up counts as the whole demand


class Ledger:
    """Made by `trade`. Its arrays have a row for each period."""

    def __init__(self, forecast: Forecast, algorithm: str, pools: int) -> None:
        self.forecast, self.algorithm = forecast, algorithm
        periods, tenants = forecast.mean.shape
        self.portion, self.price, self.discount = np.zeros((3, periods, tenants))
        self.guaranteed, self.usage, self.bill, self.surplus = np.zeros((4, periods, tenants))
        self.reservation = np.zeros((periods, pools))
        self.outage = np.zeros((periods, pools), dtype=bool)
        self.profit, self.settled_profit, self.welfare, self.gap = np.zeros((4, periods))
        self.rounds = np.zeros(periods, dtype=int)
        self.certified = np.zeros(periods, dtype=bool)

    def __len__(self) -> int:
        return len(self.rounds)

    def __repr__(self) -> str:
        return f"Ledger({len(self):,} periods, {self.certified.sum():,} certified)"

    def summary(self) -> dict[str, Any]:
        """The figures that `nummodel trade --json` prints. None means nothing to measure."""
        forecast, guaranteed = self.forecast.summary(), self.guaranteed.sum()
        measured = self.forecast._measured()
        figures = {
            **{key: forecast[key] for key in ("periods", "tenants", "train", "season", "risk")},
            "certified": int(self.certified.sum()),
            "outages": int(self.outage.any(axis=1).sum()),
            "outage_rate": float(self.outage[measured].mean()) if measured.any() else None,
            "headroom": float(self.reservation.sum() / guaranteed - 1) if guaranteed else None,
            "rmse": forecast["rmse"],
            "last_value_rmse": forecast["last_value_rmse"],
            "mean_discount": float(self.discount.mean()),
            "mean_portion": float(self.portion.mean()),
            "whole_portions": float(np.mean(self.portion >= _WHOLE)),
            "mean_rounds": float(self.rounds.mean()),
            "surplus": float(self.surplus.sum()),
            "profit": float(self.profit.sum()),
            "welfare": float(self.welfare.sum()),
            "settled_profit": float(self.settled_profit.sum()),
        }
        return {
            key: value if value is None or np.isfinite(value) else None
            for key, value in figures.items()
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write periods.csv, tenants.csv and prices.csv to a folder, or the first to a .csv file.

        The last has a row for each period and tenant.
        """
        forecast = self.forecast
        by_period = {
            "time": forecast.times,
            "reservation": self.reservation.sum(axis=1),
            "guaranteed": self.guaranteed.sum(axis=1),
            "usage": self.usage.sum(axis=1),
            "outage": self.outage.any(axis=1).astype(int),
            "mean_portion": self.portion.mean(axis=1),
            "mean_discount": self.discount.mean(axis=1),
            "surplus": self.surplus.sum(axis=1),
            "profit": self.profit,
            "welfare": self.welfare,
            "settled_profit": self.settled_profit,
            "rounds": self.rounds,
            "gap": self.gap,
            "certified": self.certified.astype(int),
        }
        by_tenant = {
            "tenant": forecast.tenants,
            "mean_portion": self.portion.mean(axis=0),
            "mean_price": self.price.mean(axis=0),
            "mean_discount": self.discount.mean(axis=0),
            "guaranteed": self.guaranteed.sum(axis=0),
            "usage": self.usage.sum(axis=0),
            "bill": self.bill.sum(axis=0),
            "surplus": self.surplus.sum(axis=0),
        }
        both = {
            "forecast": forecast.mean,
            "demand": forecast.demand,
            "portion": self.portion,
            "price": self.price,
            "usage": self.usage,
            "bill": self.bill,
        }
        save(
            path,
            periods=by_columns(by_period),
            tenants=by_columns(by_tenant),
            prices=by_period_and_tenant(forecast.times, forecast.tenants, both),
        )

    def plot_discounts(self, *, ax: object = None) -> Any:
        """Each period's discounts on the unpooled price."""
        return plots.discounts(self.discount, ax)

    def plot_portions(self, *, ax: object = None) -> Any:
        """Each tenant's guaranteed portion."""
        return plots.portions(self.portion, self.forecast.mean.mean(axis=0), ax)

    def plot_rounds(self, *, ax: object = None) -> Any:
        """The distribution of the rounds that a period took."""
        return plots.rounds(self.rounds, self.algorithm, ax)

    def _enter(
        self,
        period: int,
        deal: Deal,
        guaranteed: Floats,
        usage: Floats,
        bill: Floats,
        outage: Mask,
        cost: float,
    ) -> None:
        for name in ("portion", "price", "discount", "reservation", "surplus", "profit", "welfare"):
            getattr(self, name)[period] = getattr(deal, name)
        self.guaranteed[period], self.usage[period], self.bill[period] = guaranteed, usage, bill
        self.outage[period], self.certified[period] = outage, deal.certified
        self.settled_profit[period] = net(bill.sum(), cost)
        self.rounds[period] = deal.rounds
        self.gap[period] = 0.0 if deal.result is None else deal.result.gap
